import json
from functools import cache

import numpy as np
import pytest
import xarray as xr

import dsgejax
from dsgejax import priors
from dsgejax.cli.commands.study import describe_study
from dsgejax.cli.output import Output
from dsgejax.modfile import parse_model
from dsgejax.report.views import view
from dsgejax.studies.monte_carlo import study
from dsgejax.studies.result import Study, load_study
from tests.cli.running import run
from tests.inference import autoregression as ar

HOSTILE = "<script>$x^$"
PRIORS = {"file": "file", HOSTILE: {"rho": priors.beta(0.9, 0.01)}}


def modes(replications=40, **settings):
    settings = {"priors": PRIORS, "method": "mode", "batch_size": 4} | settings
    return study(ar.posterior().model, replications, 12, **settings)


@cache
def shared():
    return modes()


def test_tables_follow_their_definitions_and_count_what_failed():
    results = shared().results.copy(deep=True)
    results["mode"][0, 3], results["outcome"][0, 3] = np.nan, "failed"
    results["outcome"][0, 5] = "unconverged"
    found = Study(results)
    assert found.outcomes().to_numpy().tolist() == [[38, 1, 1], [40, 0, 0]]
    assert found.problems().index.tolist() == [("file", 3), ("file", 5)]

    own = results.sel(prior="file", parameter="rho").drop_isel(replication=3)
    errors = own["mode"].values - 0.5
    covers = ((own["q05"] < 0.5) & (own["q95"] > 0.5)).values
    row = found.accuracy().loc["file", "rho"]
    assert (row["truth"], row["count"]) == (0.5, 39)
    np.testing.assert_allclose(
        row[["bias", "bias_error", "rmse", "coverage", "coverage_error"]],
        [
            errors.mean(),
            errors.std(ddof=1) / 39**0.5,
            np.sqrt(np.mean(errors**2)),
            covers.mean(),
            covers.std(ddof=1) / 39**0.5,
        ],
    )


def test_a_dogmatic_prior_shows_as_bias_and_lost_coverage():
    table = shared().accuracy().xs("rho", level="parameter")
    assert abs(table.loc["file", "bias"]) < 0.1
    assert table.loc["file", "coverage"] > 0.8
    assert table.loc[HOSTILE, ["bias", "coverage"]].tolist() == pytest.approx([0.4, 0], abs=0.01)


def test_a_replication_depends_only_on_the_seed_and_its_number():
    fewer = modes(7, priors=["file"], chunk_size=5).results
    xr.testing.assert_allclose(fewer, shared().results.isel(prior=[0], replication=slice(7)))
    assert not np.isin(modes(7, seed=1).estimates, shared().estimates).any()


def test_a_stored_study_loads_grows_and_refuses_other_settings(tmp_path):
    modes(16, out=tmp_path)
    modes(40, out=tmp_path, resume=True)
    xr.testing.assert_allclose(load_study(tmp_path).results, shared().results)
    with pytest.raises(dsgejax.DsgeError, match="differs in seed"):
        modes(40, out=tmp_path, resume=True, seed=1)
    with pytest.raises(dsgejax.DsgeError, match="has 40 replications, more than 16"):
        modes(16, out=tmp_path, resume=True)
    assert load_study(tmp_path).results.sizes["replication"] == 40
    (tmp_path / "study.nc").write_text("damaged")
    with pytest.raises(dsgejax.DsgeError, match="damaged"):
        load_study(tmp_path)


def test_priors_without_a_name_go_by_their_position():
    listed = modes(4, priors=list(PRIORS.values())).results
    assert listed["prior"].values.tolist() == ["file", "1"]
    np.testing.assert_allclose(listed["mode"], shared().estimates[:, :4])


def test_a_rival_model_must_expect_the_data_as_they_are_prepared():
    demeaning = parse_model(ar.TEXT + "estimation(prefilter=1);")
    with pytest.raises(dsgejax.DsgeError, match="differ in the option prefilter"):
        modes(4, priors={"rival": demeaning})


def test_output_keeps_labels_as_text(tmp_path, capsys):
    page = dsgejax.write_report(shared(), tmp_path, figures=False).read_text()
    assert "could not be computed" not in page
    assert "<script>" not in page
    assert len((tmp_path / "tables" / "replications.csv").read_text().splitlines()) == 1 + 160
    output = Output(as_json=True)
    output.show(view(shared()))
    output.json(describe_study(shared()))
    content = json.loads(capsys.readouterr().out)
    assert content["bias"] == shared().accuracy().loc["file", "bias"].to_dict()
    assert content["priors"][HOSTILE]["coverage"]["rho"] == 0


def test_ranks_tell_a_posterior_that_is_too_narrow():
    rng, shape = np.random.default_rng(0), (1, 400, 2)
    dimensions = ("prior", "replication", "parameter")
    draws = rng.normal(size=(*shape, 39)) * np.array([[1.0], [0.6]])
    variables = {
        "truth": (dimensions, rng.normal(size=shape)),
        "mean": (dimensions, np.zeros(shape)),
        "draws": ((*dimensions, "draw"), draws),
    }
    table = Study(xr.Dataset(variables, {"parameter": ["right", "narrow"]})).calibration()
    assert (table["p_value"] < 0.01).tolist() == (table["spread"] > 1.1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replications": 0}, "replications is 0"),
        ({"seed": None}, "seed is None"),
        ({"truth": [0.5]}, "truth is list"),
        ({"priors": ["flat"]}, "no prior 'flat'"),
        ({"truth": {"rho": 1.5}}, "At the true values"),
        ({"truth": {"roh": 0.5}}, "Did you mean 'rho'"),
        ({"truth": "prior", "processes": "y"}, "at fixed true values"),
        ({"presmaple": 2}, "no option 'presmaple'"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(dsgejax.DsgeError, match=message):
        modes(**arguments)


@pytest.mark.slow
def test_calibration_passes_with_signed_scales_and_a_prior_cut_by_instability(tmp_path, capsys):
    text = ar.TEXT.replace("gamma_pdf, 1, 0.5", "normal_pdf, 1, 1")
    (tmp_path / "ar.mod").write_text(text.replace("beta_pdf, 0.5, 0.2", "normal_pdf, 0.5, 0.4"))
    command = f"study {tmp_path}/ar.mod --replications 400 --periods 12 --calibrate --json"
    content = json.loads(run(f"{command} --out {tmp_path}/out", capsys).out)
    assert content["outcomes"]["failed"] == 0
    for name in ("stderr e", "rho"):
        assert content["calibration"][name]["p_value"] > 0.002
        assert content["coverage"][name] == pytest.approx(0.9, abs=0.05)
    assert "could not be computed" not in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_a_shock_is_selected_only_if_it_exists():
    model = dsgejax.load_model("small_rbc")
    for scale, share in ((0.0, 0), (0.3, 1)):
        found = study(model, 8, 100, truth={"stderr e": scale}, priors=["file", "inverse_gamma"])
        assert found.shocks()["selected"].to_dict() == {("file", "e"): share}


@pytest.mark.slow
def test_the_order_of_another_true_model_is_selected(tmp_path):
    truth = parse_model(ar.TEXT.replace("rho*y(-1)", "1.2*y(-1) - 0.6*y(-2)"), name="ar2")
    found = study(ar.posterior().model, 4, 300, truth=truth, processes="y", max_ar=2, max_ma=1)
    assert found.orders()["selected"].idxmax() == ("file", "y", 2, 0)
    assert describe_study(found)["orders"]["y"]["2,0"] >= 0.75
    assert abs(found.accuracy().loc[("file", "stderr e"), "bias"]) < 0.1
    assert "could not be computed" not in dsgejax.write_report(found, tmp_path).read_text()
