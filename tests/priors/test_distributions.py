import math
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpyro.distributions.transforms import biject_to
from scipy import integrate, stats

from dsgejax import DsgeError, DsgeWarning, priors
from dsgejax.errors import Location
from dsgejax.priors.constructors import from_spec
from dsgejax.priors.spec import PriorSpec

AGAINST_SCIPY = {
    "beta": (priors.beta(0.5, 0.2), stats.beta(2.625, 2.625)),
    "shifted beta": (priors.beta(-0.2, 0.4, -1, 1), stats.beta(2, 3, -1, 2)),
    "gamma": (priors.gamma(1.5, 0.5), stats.gamma(9, scale=1 / 6)),
    "shifted gamma": (priors.gamma(3, 1, 1), stats.gamma(4, 1, 0.5)),
    "exponential": (priors.exponential(0.4), stats.expon(scale=0.4)),
    "normal": (priors.normal(2, 0.75), stats.norm(2, 0.75)),
    "truncated": (priors.truncated_normal(1, 2, 0, 5), stats.truncnorm(-0.5, 2, 1, 2)),
    "far tail": (priors.truncated_normal(0, 1, 9), stats.truncnorm(9, np.inf)),
    "uniform": (priors.uniform(lower=1, upper=4), stats.uniform(1, 3)),
    "uniform by moments": (priors.uniform(mean=0, sd=3**-0.5), stats.uniform(-1, 2)),
    "inv_gamma2": (priors.inv_gamma2(1, 1), stats.invgamma(3, scale=2)),
    "inv_gamma1": (priors.inv_gamma1_s_nu(8, 6), stats.gengamma(3, -2, scale=2)),
    "weibull": (priors.weibull(2, 2, 0), stats.weibull_min(1, scale=2)),
}


@pytest.mark.parametrize("ours, theirs", AGAINST_SCIPY.values(), ids=AGAINST_SCIPY)
def test_densities_and_moments_match_scipy(ours, theirs):
    levels = np.array([0.001, 0.2, 0.5, 0.9, 0.999])
    x = theirs.ppf(levels)
    np.testing.assert_allclose(ours.log_prob(x), theirs.logpdf(x), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(ours.cdf(x), levels, rtol=1e-8)
    np.testing.assert_allclose([ours.mean, ours.variance], theirs.stats(), rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("name", ["shifted beta", "inv_gamma1", "far tail"])
def test_distributions_sample_and_pass_through_jit(name):
    ours, theirs = AGAINST_SCIPY[name]

    @jax.jit
    def draw(distribution, key):
        inside = biject_to(distribution.support)(0.0)
        return distribution.sample(key, (4000,)), inside, distribution.log_prob(inside)

    draws, inside, log_density = draw(ours, jax.random.key(0))
    assert stats.kstest(np.asarray(draws), theirs.cdf).pvalue > 0.01
    assert log_density == pytest.approx(theirs.logpdf(inside))


@pytest.mark.parametrize("make", [priors.inv_gamma1, priors.inv_gamma2, priors.weibull])
def test_solved_hyperparameters_give_the_stated_moments(make):
    distribution = make(0.7, 0.2)
    x = np.linspace(1e-6, 60, 600_001)
    density = np.exp(distribution.log_prob(x))
    moments = [integrate.simpson(density * x**order, x=x) for order in range(3)]
    np.testing.assert_allclose(moments, [1, 0.7, 0.53], rtol=1e-7)


def test_infinite_standard_deviations_follow_dynare():
    first, second = priors.inv_gamma1(0.1, math.inf), priors.inv_gamma2(0.1, math.inf)
    assert first.hyperparameters == pytest.approx({"s": 0.02 / math.pi, "nu": 2, "lower": 0})
    assert second.hyperparameters == pytest.approx({"s": 0.2, "nu": 4, "lower": 0})
    assert (first.mean, first.variance) == pytest.approx((0.1, math.inf))
    assert (second.mean, second.variance) == pytest.approx((0.1, math.inf))


def test_an_inverse_gamma_is_shifted_whole_as_in_dynare():
    shifted = priors.inv_gamma1(0.5, 0.1, 0.2)
    assert shifted.log_prob(0.6) == pytest.approx(priors.inv_gamma1(0.5, 0.1).log_prob(0.4))


def test_the_exponential_is_smooth_at_zero():
    value, slope = jax.jit(jax.value_and_grad(priors.exponential(0.25).log_prob))(0.0)
    assert (value, slope) == pytest.approx((math.log(4), -4))


@pytest.mark.parametrize(
    "spec, words",
    [
        (PriorSpec("beta", 0.5, 0.6), "must be below 0.5"),
        (PriorSpec("beta", 1.5, 0.1), "between 0 and 1"),
        (PriorSpec("gamma", -1, 0.1), "above 0"),
        (PriorSpec("gamma", 1, math.inf), "only the inverse gammas"),
        (PriorSpec("normal", 1, 0), "must be positive"),
        (PriorSpec("normal", 1, None), "lacks a mean or a standard deviation"),
        (PriorSpec("normal", math.nan, 1), "lacks a mean"),
        (PriorSpec("uniform", None, None, 2, 1), "increasing order"),
        (PriorSpec("uniform", None, None, 0, None), "both its ends"),
        (PriorSpec("inv_gamma1", 0, 1), "above 0"),
        (PriorSpec("weibull", 1, 1e-12), "out of proportion"),
    ],
)
def test_an_impossible_prior_names_the_parameter_and_the_line(spec, words):
    with pytest.raises(DsgeError, match=words) as caught:
        from_spec(spec, "rho", Location("a.mod", 7))
    assert str(caught.value).startswith(f"a.mod:7: The {spec.shape} prior of 'rho'")


def test_an_unbounded_beta_warns_with_a_standard_deviation_that_is_safe():
    with pytest.warns(DsgeWarning, match="'rho' has an unbounded density at 1.* is 0.0904"):
        from_spec(PriorSpec("beta", 0.9, 0.1), "rho")
    assert 1 <= priors.beta(0.9, 0.0904).hyperparameters["b"] < 1.01


def test_an_ignored_upper_end_warns():
    with pytest.warns(DsgeWarning, match="no fourth parameter"):
        from_spec(PriorSpec("gamma", 1, 0.5, 0, 3), "phi")


def test_importing_the_package_does_not_load_numpyro():
    code = "import sys, dsgejax.priors.spec; sys.exit('numpyro' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
