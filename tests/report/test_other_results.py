"""`write_report`, `dsgejax report` and `plot` on results other than a plain estimation's."""

import json

import numpy as np
import pytest
import xarray as xr

import dsgejax
from dsgejax.inference.evidence import Evidence
from dsgejax.methods.rank.result import RankSelection, ReducedRank
from dsgejax.studies.result import STORE
from tests.cli.running import run


@pytest.fixture
def ranks():
    rng = np.random.default_rng(0)
    fits = {
        rank: ReducedRank(
            ("a", "b"),
            ("rho",),
            rng.uniform(size=(2, 20, 1)),
            rng.normal(size=(2, 20, 2, rank)),
            Evidence(-3.0 * rank, 0.1, {}, -1.0, 0.2),
            (f"Rank {rank}: too few draws.",),
        )
        for rank in (1, 2)
    }
    return RankSelection(fits, ("y",), "toy")


def test_stored_ranks_are_read_whole(ranks, tmp_path):
    loaded = dsgejax.load_ranks(ranks.save(tmp_path))
    assert (loaded.added_errors, loaded.model_name) == (("y",), "toy")
    assert list(loaded.fits) == [1, 2]
    for rank, fit in ranks.fits.items():
        np.testing.assert_equal(vars(loaded.fits[rank]), vars(fit))


def test_ranks_that_cannot_be_read(ranks, tmp_path):
    with pytest.raises(dsgejax.DsgeError, match="no result here"):
        dsgejax.load_ranks(tmp_path)
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(tmp_path / "ranks.nc", engine="h5netcdf")
    with pytest.raises(dsgejax.DsgeError, match="Upgrade"):
        dsgejax.load_ranks(tmp_path)
    (tmp_path / "ranks.nc").write_text("text")
    with pytest.raises(dsgejax.DsgeError, match="damaged"):
        dsgejax.load_ranks(tmp_path)


def test_the_command_writes_the_page_of_ranks_again(ranks, tmp_path, capsys):
    ranks.save(tmp_path)
    first = dsgejax.write_report(ranks, tmp_path, figures=False).read_text()
    assert "in toy" in first and "Rank 2: too few draws." in first and "notice bad" not in first
    printed = json.loads(run(f"report {tmp_path} --no-figures --json", capsys).out)
    assert printed == {"report": str(tmp_path / "report.html"), "out": str(tmp_path)}
    assert (tmp_path / "report.html").read_text() == first
    for flag in ("--shock a", "--irf 5"):
        assert "Leave out" in run(f"report {tmp_path} {flag}", capsys, 1).err


def test_the_command_writes_the_page_of_a_study(tmp_path, capsys):
    dims, modes = ("prior", "replication", "parameter"), np.array([[[0.4], [0.8]]])
    variables = {
        "truth": (dims[1:], [[0.5], [0.5]]),
        **{name: (dims, modes + gap) for name, gap in {"mode": 0, "q05": -0.2, "q95": 0.2}.items()},
        "outcome": (dims[:2], [["converged"] * 2]),
    }
    settings = json.dumps({"periods": 9, "seed": 0})
    attrs = {"format_version": STORE.format_version, "model": "toy", "settings": settings}
    results = xr.Dataset(variables, {"prior": ["file"], "parameter": ["rho"]}, attrs)
    results.to_netcdf(tmp_path / "study.nc", engine="h5netcdf")
    run(f"report {tmp_path / 'study.nc'} --no-figures", capsys)
    page = (tmp_path / "report.html").read_text()
    assert "Monte Carlo study of toy" in page and "notice bad" not in page


def test_mistakes(ranks, tmp_path, capsys):
    (tmp_path / "batch.nc").touch()
    assert "dsgejax.plot" in run(f"report {tmp_path}", capsys, 1).err
    with pytest.raises(dsgejax.DsgeError, match="no report of a str"):
        dsgejax.write_report("results", tmp_path)
    with pytest.raises(dsgejax.DsgeError, match="no option 'shocks'"):
        dsgejax.plot(ranks, shocks="a")
