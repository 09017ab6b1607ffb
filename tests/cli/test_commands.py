import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import io

import dsgejax
from dsgejax.cli.options import split_names
from tests.cli.running import run
from tests.inference import autoregression as ar


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ar.mod").write_text(ar.TEXT)
    rows = (f"{1990 + i}, {y!r}" for i, y in enumerate(ar.simulate().tolist()))
    (tmp_path / "y.csv").write_text("\n".join(["year,y", *rows]))


def test_solve_gives_responses_to_one_standard_deviation_or_to_unit_shocks(capsys):
    command = "solve ar.mod --irf 3 --set rho=0.8 --set 'stderr e=2' --json"
    solved = json.loads(run(command, capsys).out)
    assert solved["irf"]["e"]["y"] == pytest.approx([2, 1.6, 1.28])
    assert (solved["parameters"], solved["shock_covariance"]) == ({"rho": 0.8}, [[4]])
    unit = json.loads(run(f"{command} --unit-shocks", capsys).out)
    assert unit["irf"]["e"]["y"] == pytest.approx([1, 0.8, 0.64])
    assert "0.2500" in run("solve ar.mod --irf 3", capsys).out


@pytest.mark.parametrize(("initial", "used"), [(1.5, 0.7), (0.3, 0.3)])
def test_likelihood_is_at_the_mode_file_if_the_initial_values_fail(tmp_path, capsys, initial, used):
    io.savemat(tmp_path / "found.mat", {"xparam1": [[1.2], [0.7]]})
    start = f"estimated_params_init; stderr e, 1.2; rho, {initial}; end;"
    (tmp_path / "ar.mod").write_text(ar.TEXT + start + "estimation(mode_file=found);")
    printed, y = (
        run("likelihood ar.mod --data y.csv --first-obs 3 --json", capsys),
        ar.simulate()[2:],
    )
    assert json.loads(printed.out)["log_likelihood"] == pytest.approx(
        ar.log_likelihood(1.2, used, y)
    )
    assert ("is at the values in found" in printed.err) == (used != initial)
    assert used != initial or f"{ar.log_likelihood(1.2, 0.7, y):.6f}" in printed.err


def test_likelihood_at_given_parameters_on_a_chosen_sample(tmp_path, capsys):
    (tmp_path / "p.csv").write_text("name,value\nrho,0.7\nstderr e,1.2\n")
    printed = run("likelihood ar.mod --data y.csv --params p.csv --first-obs 3 --json", capsys)
    found, y = json.loads(printed.out), ar.simulate()[2:]
    assert found["estimated"] == {"stderr e": 1.2, "rho": 0.7}
    assert found["log_likelihood"] == pytest.approx(ar.log_likelihood(1.2, 0.7, y))
    assert found["log_prior"] == pytest.approx(ar.log_prior(1.2, 0.7))
    slope = (ar.log_likelihood(1.2, 0.7 + 1e-6, y) - ar.log_likelihood(1.2, 0.7 - 1e-6, y)) / 2e-6
    assert found["gradient"]["rho"] == pytest.approx(slope)
    assert "1992" in printed.err


def test_estimate_writes_a_new_folder_and_keeps_an_old_one(tmp_path, capsys):
    (tmp_path / "ar_results").mkdir()
    command = "estimate ar.mod --data y.csv --sampler rwmh --chains 2 --starts 1 --json"
    found = json.loads(run(command, capsys).out)
    assert set(found["parameters"]["rho"]) == {
        *("mean", "sd", "median", "q05", "q95", "ess_bulk", "r_hat", "hpd_low", "hpd_high")
    }
    mean, sd = ar.exact_moments()
    assert found["parameters"]["rho"]["mean"] == pytest.approx(mean[1], abs=sd[1] / 5)
    stored = dsgejax.load_result("ar_2_results")
    assert stored.mode.values == found["mode"]
    np.testing.assert_array_equal(stored.posterior.sample.values[:, 0], ar.simulate())
    assert "already holds a result" in run(f"{command} --out ar_2_results", capsys, status=1).err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve absent.mod", "absent.mod"),
        ("solve ar.mod --set rho", "--set rho=0.9"),
        ("solve ar.mod --set roh=1", "Did you mean 'rho'"),
        ("solve ar.mod --set rho=2", "explosive"),
        ("likelihood ar.mod", "There are no data"),
        ("estimate ar.mod --data y.csv --out y.csv", "not a folder"),
        ("example nonesuch", "smets_wouters"),
    ],
)
def test_failures_are_messages(command, message, capsys):
    printed = run(f"{command} --json", capsys, status=1)
    assert message in printed.err
    assert printed.out == ""


def test_names_may_be_repeated_or_listed():
    assert split_names(["y, infl", "r"]) == ["y", "infl", "r"]
    assert split_names(None) == []


def test_example_is_copied_with_its_data(tmp_path, capsys):
    assert "smets_wouters" in run("example", capsys).out
    run("example smets_wouters --out copy", capsys)
    assert {path.suffix for path in (tmp_path / "copy").iterdir()} == {".mod", ".csv"}


def test_the_list_of_commands_cuts_no_description_short(capsys):
    assert "..." not in run("--help", capsys).out.partition("Commands:")[2]


def test_help_imports_no_numerical_library():
    code = "import sys, dsgejax.cli; print({'jax', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
