import json

import pytest

from tests.cli.running import run


def test_verdicts_remedies_and_a_package(capsys):
    command = "recover ireland_2011 --no-data --package eps_e=1,eps_z=-1 --irf 2 --json"
    printed = run(command, capsys)
    found = json.loads(printed.out)
    expected = {"eps_a": 0.200, "eps_e": 0.551, "eps_z": 0.249, "eps_r": 0}
    assert found["smoothed"] == pytest.approx(expected, abs=5e-4)
    assert found["remedies"]["observe"]["y"]["unrecoverable"] == 0
    assert found["package"]["responses"]["e"] == pytest.approx([0.0017 / 2**0.5, 0])
    assert "cannot recover eps_a, eps_e, eps_z" in printed.err


def test_observing_hours_makes_every_shock_invertible(capsys):
    assert (
        "Every shock is invertible"
        in run("recover ireland_2011 --observe g,pi,r,y --no-data", capsys).out
    )


@pytest.mark.parametrize(("psi1", "verdict"), [(0.7, "not recoverable"), (1.5, "no effect")])
def test_the_sunspot_matters_under_passive_policy_alone(capsys, psi1, verdict):
    command = f"recover lubik_schorfheide --sunspot pi --set psi1={psi1} --no-data --json"
    assert json.loads(run(command, capsys).out)["verdict"]["sunspot_pi"] == verdict


def test_a_missing_datafile_costs_only_the_diagnostics(capsys, tmp_path):
    model = tmp_path / "noise.mod"
    model.write_text(
        "var y; varexo e; model; y = e; end; estimated_params; stderr e, 3; stderr y, 1; end;"
        "varobs y; estimation(datafile=absent);"
    )
    printed = run(f"recover {model} --json --irf 3 --out {tmp_path}", capsys)
    assert json.loads(printed.out)["filtered"] == pytest.approx({"e": 0.1, "error y": 0.9})
    assert "not estimated from data" in printed.err
    assert "cannot recover e, error y" in (tmp_path / "report.html").read_text()
    assert "Error" in run(f"recover {model} --data {tmp_path}/absent.csv", capsys, status=1).err


def test_bad_weights_are_explained(capsys):
    printed = run("recover ireland_2011 --package eps_e=1,eps_z", capsys, status=1)
    assert "does not give each shock a number" in printed.err
