import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.stats

import dsgejax
from dsgejax import DsgeError, DsgeWarning, priors
from dsgejax.inference import evidence
from dsgejax.inference.comparison import compare, predictive_likelihood
from dsgejax.sampling.search.modes import Mode
from tests.cli.running import run
from tests.inference import autoregression as ar

# Bounds cut off both tails of this prior, and above one the model is explosive.
WIDE = {"priors": {"rho": priors.normal(0.8, 0.4)}, "bounds": {"rho": (0.2, 1.4)}}
RHO = scipy.stats.norm(0.8, 0.4)


@cache
def estimated(periods=12, wide=False, seed=1, draws=500):
    data = {"y": ar.simulate(periods, seed)}
    posterior = dsgejax.Posterior(ar.posterior().model, data, **(WIDE if wide else {}))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DsgeWarning)
        return dsgejax.estimate(posterior, chains=2, draws=draws, starts=1)


def by_quadrature(periods=12, wide=False):
    edges = np.linspace(0.05, 4, 801), np.linspace(0.2 if wide else 0, 1, 2001)
    sigma, rho = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
    log_prior = ar.log_prior(sigma, rho)
    if wide:
        log_prior = scipy.stats.gamma.logpdf(sigma, 4, scale=0.25) + RHO.logpdf(rho)
    density = np.exp(ar.log_likelihood(sigma, rho, ar.simulate(periods)) + log_prior)
    return np.log(density.sum() * np.diff(edges[0])[0] * np.diff(edges[1])[0])


@pytest.mark.parametrize("method", ["harmonic_mean", "bridge"])
def test_estimates_from_draws_match_quadrature(method):
    found = estimated().evidence[method]
    assert found.standard_error < 0.03
    assert found.value == pytest.approx(by_quadrature(), abs=4 * found.standard_error)
    assert found.corrected == pytest.approx(found.value)


def test_laplace_is_near_quadrature_and_the_sum_of_its_parts():
    found = estimated().evidence["laplace"]
    assert found.value == pytest.approx(by_quadrature(), abs=0.15)
    assert found.value == pytest.approx(sum(found.parts.values()))
    assert found.parts["log_prior"] == pytest.approx(ar.log_prior(*estimated().mode.theta))


def test_laplace_is_exact_for_a_normal_and_withheld_without_a_peak():
    precision = np.array([[4.0, 1.0], [1.0, 2.0]])
    peak = scipy.stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf([0, 0])
    mode = Mode(("a", "b"), np.zeros(2), peak - 3, 0.0, precision, converged=True)
    assert evidence.laplace(mode).value == pytest.approx(-3)
    assert evidence.laplace(replace(mode, hessian=np.ones((2, 2)))) is None
    assert evidence.laplace(replace(mode, at_bound=("a",))) is None


@pytest.mark.slow
def test_lost_prior_mass_is_reported_and_corrected_for():
    result = estimated(wide=True, draws=2000)
    mass, within, stable = result.prior_mass, *(RHO.cdf([1.4, 1]) - RHO.cdf(0.2))
    assert mass.within_bounds == pytest.approx(within)
    assert mass.explosive == pytest.approx(1 - stable / within, abs=0.025)
    assert mass.indeterminate == 0
    exact = by_quadrature(wide=True)
    for found in (result.evidence["bridge"], result.evidence["harmonic_mean"]):
        assert found.value == pytest.approx(exact, abs=4 * found.standard_error)
        assert found.corrected == pytest.approx(
            exact - np.log(stable), abs=4 * found.corrected_error
        )


def test_a_few_draws_give_laplace_alone():
    assert list(estimated(draws=10).evidence) == list(estimated(draws=0).evidence) == ["laplace"]


def test_disagreement_is_pointed_out():
    found = estimated().evidence
    assert not list(evidence.problems(found))
    far = {"smc": evidence.Evidence(found["bridge"].value + 3, 0.1)}
    assert "differ by 3.0" in next(evidence.problems(found | far))


def better_by(gap):
    found = estimated().evidence.items()
    moved = {name: each._replace(corrected=each.corrected + gap) for name, each in found}
    return replace(estimated(), evidence=moved)


def test_bayes_factors_are_against_the_best():
    table = compare({"one": estimated(), "other": better_by(np.log(3))})
    assert table.attrs["method"] == "bridge"
    np.testing.assert_allclose(table["log_bayes_factor"], [-np.log(3), 0])
    np.testing.assert_allclose(table["probability"], [0.25, 0.75])
    np.testing.assert_allclose(table["factor_error"], table["standard_error"] * [2**0.5, 0])
    as_dynare = compare([estimated(), better_by(1)], corrected=False)
    np.testing.assert_allclose(as_dynare["probability"], 0.5)
    assert compare([estimated(), estimated(draws=0)]).attrs["method"] == "laplace"


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(DsgeError, match="'y' of one is not among the data"):
        compare([estimated(), estimated(seed=2, draws=0)])
    with pytest.raises(DsgeError, match="share no estimate of the evidence by smc"):
        compare([estimated(), estimated()], method="smc")
    with pytest.raises(DsgeError, match="two results or more"):
        compare([estimated()])
    with pytest.raises(DsgeError, match="not shorter"):
        predictive_likelihood(estimated(), estimated())


def test_the_command_compares_folders(tmp_path, capsys):
    estimated().save(tmp_path / "a")
    better_by(-2).save(tmp_path / "b")
    assert dsgejax.load_result(tmp_path / "a").prior_mass == estimated().prior_mass
    printed = run(f"compare {tmp_path / 'a'} {tmp_path / 'b'} --json", capsys)
    rows = json.loads(printed.out)["results"]
    assert rows[str(tmp_path / "b")]["log_bayes_factor"] == pytest.approx(-2)
    assert "no result here" in run(f"compare {tmp_path / 'a'} {tmp_path}", capsys, status=1).err


@pytest.mark.slow
def test_the_predictive_likelihood_matches_quadrature():
    found = predictive_likelihood(estimated(20), estimated())
    exact = by_quadrature(20) - by_quadrature(12)
    assert found.value == pytest.approx(exact, abs=4 * found.standard_error)
    table = compare([estimated(20)], training=[estimated()])
    assert table["log_marginal_likelihood"].item() == found.value
    with pytest.raises(DsgeError, match="not the beginning"):
        predictive_likelihood(estimated(20), estimated(seed=2, draws=0))
