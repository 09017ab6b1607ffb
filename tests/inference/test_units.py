"""An AR(1) with a mean, estimated on data in units from 1e-9 to 1e9."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.optimize

import dsgejax
from dsgejax import priors
from dsgejax.modfile import parse_model
from tests.inference import autoregression as ar

TEXT = """
var y; varexo e; parameters mu rho;
mu = 0; rho = 0.5;
model(linear); y - mu = rho*(y(-1) - mu) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; stderr e, 1; mu, 0; rho, 0.5, -1, 1; end;
"""
Y, UNITS = 30 + ar.simulate(80), (1e-9, 1.0, 1e9)

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.DsgeWarning")


@cache
def model():
    return parse_model(TEXT, name="mean")


def posterior(unit, proper=False):
    """The mean's prior is a million times too wide."""
    stated = {
        "stderr e": priors.inv_gamma1(unit, 2 * unit),
        "mu": priors.normal(0, 1e6 * unit),
        "rho": priors.beta(0.5, 0.2),
    }
    return dsgejax.Posterior(
        model(), {"y": unit * Y}, priors=stated if proper else None, initial={"stderr e": unit}
    )


def in_standard_units(values, unit):
    return np.asarray(values) / [unit, unit, 1]


@pytest.mark.slow
def test_maximum_likelihood_is_the_same_in_any_units_and_is_stored_with_its_reach(tmp_path):
    def misfit(theta):
        return -ar.log_likelihood(theta[0], theta[2], Y - theta[1])

    exact = scipy.optimize.minimize(misfit, [1, 30, 0.8], method="Nelder-Mead", tol=1e-11).x
    results = {unit: dsgejax.estimate(posterior(unit), draws=0) for unit in UNITS}
    np.testing.assert_allclose(results[1].mode.theta, exact, rtol=1e-6)
    for unit, result in results.items():
        result.save(tmp_path, overwrite=True)
        mode = dsgejax.load_result(tmp_path).mode
        assert (mode.converged, mode.flat, mode.at_bound) == (True, (), ())
        for field, tolerance in (("theta", 1e-9), ("standard_errors", 1e-7)):
            own = in_standard_units(getattr(mode, field), unit)
            np.testing.assert_allclose(own, getattr(results[1].mode, field), rtol=tolerance)
    # A file without the reach keeps its verdict, which compares the curvature with max(|θ|, 1).
    blunt = replace(results[1].mode, hessian=np.diag([1, 1e-11, 1e-6]), reach=None)
    replace(results[1], modes=(blunt,)).save(tmp_path, overwrite=True)
    assert dsgejax.load_result(tmp_path).mode.flat == ("mu",)


@pytest.mark.slow
def test_draws_and_evidence_are_the_same_in_any_units():
    results = {unit: dsgejax.estimate(posterior(unit, proper=True), draws=300) for unit in UNITS}
    standard = results[1].summary()
    for unit, result in results.items():
        summary = result.summary()
        assert (summary["ess_bulk"] > 100).all()
        gaps = in_standard_units(summary["median"], unit) - standard["median"]
        assert (abs(gaps) < 0.3 * standard["sd"]).all()
        for method, tolerance in (("laplace", 1e-6), ("bridge", 0.15)):
            own = result.evidence[method].value + len(Y) * np.log(unit)
            assert own == pytest.approx(results[1].evidence[method].value, abs=tolerance)


@pytest.mark.slow
def test_batches_are_the_same_in_any_units():
    single = dsgejax.estimate(posterior(1.0, proper=True), draws=0, evidence=False).mode
    for unit in UNITS:
        own, data = posterior(unit, proper=True), unit * Y[None, :, None]
        modes = dsgejax.estimate_batch(own, data, method="mode", batch_size=1).squeeze()
        drawn = dsgejax.estimate_batch(own, data, batch_size=1).squeeze()
        assert modes["outcome"] == drawn["outcome"] == "converged"
        np.testing.assert_allclose(in_standard_units(modes["mode"], unit), single.theta, rtol=1e-7)
        errors = single.standard_errors
        np.testing.assert_allclose(in_standard_units(modes["sd"], unit), errors, rtol=1e-5)
        assert (abs(in_standard_units(drawn["median"], unit) - single.theta) < errors).all()
