import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from dsgejax import DsgeError, Posterior, load_model, load_result, priors
from dsgejax.methods.shock_selection.selection import Selection, select_shocks
from tests.cli.running import run
from tests.methods.shock_selection import exact

PRIORS = {
    "paper": (priors.normal(0.2, 5), stats.norm(0.2, 5)),
    "asymmetric": (priors.normal(0.03, 0.04), stats.norm(0.03, 0.04)),
    "exponential": (priors.exponential(0.05), stats.expon(scale=0.05)),
}


@pytest.fixture(scope="module")
def model():
    return load_model("small_rbc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "prior"),
    [
        *((s, p) for s in ("nuts", "hmc", "rwmh") for p in ("paper", "asymmetric")),
        ("rwmh", "exponential"),
    ],
)
def test_each_sampler_matches_quadrature(model, sampler, prior):
    data, (distribution, reference) = exact.simulate(0.02, 1), PRIORS[prior]
    truth = exact.posterior(data, reference.pdf)
    selection = select_shocks(
        Posterior(model, data[:, None], priors={"stderr e": distribution}),
        prior=distribution.family,
        sampler=sampler,
        draws=2500,
        compare=False,
    )
    summary, row = selection.result.summary(), selection.shocks.loc["e"]
    for name, mean in truth.means.items():
        error = truth.sds[name] / summary.loc[name, "ess_bulk"] ** 0.5
        assert abs(summary.loc[name, "mean"] - mean) < 4 * error
        assert summary.loc[name, "sd"] == pytest.approx(truth.sds[name], rel=0.06)
    assert (selection.signed_draws("e") > 0).mean() == pytest.approx(truth.positive, abs=0.025)
    assert abs(row["probability"] - expit(truth.log_bayes_factor)) < 4 * row["standard_error"] < 0.1
    assert selection.result.evidence["bridge"].value == pytest.approx(truth.log_evidence, abs=0.05)


@pytest.mark.slow
def test_the_command_stores_and_reports_its_verdict(tmp_path, capsys):
    command = f"select-shocks small_rbc --sampler rwmh --json --out {tmp_path}"
    printed = json.loads(run(command, capsys).out)
    assert printed["shocks"]["e"]["probability"] < 0.01
    assert printed["unidentified"] == ["alpha", "rho"]
    own, forced = printed["parameters"], printed["inverse_gamma"]["parameters"]
    assert own["stderr e"]["median"] < 0.02 < forced["stderr e"]["q05"]
    assert forced["rho"]["median"] < 0.3 < own["rho"]["median"]
    assert "Which shocks exist" in (page := (tmp_path / "report.html").read_text())
    assert "could not be computed" not in page

    stored = Selection(load_result(tmp_path))
    assert stored.shocks.to_dict("index") == printed["shocks"]
    np.testing.assert_array_equal(np.abs(stored.signed_draws("e")), stored.result["stderr e"])
    assert "already holds a result" in run(command, capsys, status=1).err
    assert json.loads(run(f"{command} --resume", capsys).out)["shocks"] == printed["shocks"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prior_odds": 0}, "positive"),
        ({"sampler": "smc"}, "no sampler 'smc'"),
        ({"draws": 0}, "from 10 up"),
        ({"resume": True}, "no folder"),
    ],
)
def test_bad_settings_are_explained(model, arguments, message):
    with pytest.raises(DsgeError, match=message):
        select_shocks(Posterior(model), **arguments)


def test_every_parameter_needs_a_prior(model):
    with pytest.raises(DsgeError, match="these have none: rho"):
        select_shocks(Posterior(model, priors={"rho": None}), errors="none")


@pytest.mark.slow
def test_the_shocks_that_were_switched_off_are_found():
    model = load_model("smets_wouters_simulated")
    selection = select_shocks(Posterior(model), compare=False)
    chances = selection.shocks["probability"]
    assert (chances[["eqs", "epinf", "ew"]] < 0.1).all()
    assert (chances[["ea", "eb", "eg", "em"]] > 0.95).all()
    assert selection.unidentified == ("crhoqs", "crhopinf", "crhow")
