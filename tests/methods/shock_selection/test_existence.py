import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from dsgejax import DsgeError, priors
from dsgejax.methods.shock_selection.existence import existence_probabilities
from dsgejax.sampling.target import Target
from tests.methods.shock_selection import exact

SCALES = {"e": "sigma"}
# Each prior with its bounds, and the same in SciPy.
PRIORS = {
    "wide": (priors.normal(0.2, 5), (-np.inf, np.inf), stats.norm(0.2, 5)),
    "asymmetric": (priors.normal(0.03, 0.02), (-np.inf, np.inf), stats.norm(0.03, 0.02)),
    "bounded": (priors.normal(0, 0.1), (0, 0.03), stats.truncnorm(0, 0.3, 0, 0.1)),
    "exponential": (priors.exponential(0.05), (0, np.inf), stats.expon(scale=0.05)),
}


def likelihood(theta, spectrum):
    return exact.log_likelihood(*spectrum, *theta, xp=jnp), 0


def target_of(data, distribution, bounds=(-np.inf, np.inf)):
    distributions = {"sigma": distribution, "omega": priors.uniform(lower=0.03, upper=0.14)}
    prior = priors.Prior.build(list(distributions), distributions, {"sigma": bounds})
    return Target(likelihood, exact.spectrum(0.33, 0.7, data), prior)


def draws_and_factor(target, density):
    """Return exact draws from a fine grid, and the log Bayes factor as a ratio of two integrals."""
    sigma, omega = np.arange(-0.1998, 0.2, 4e-4), np.linspace(0.03, 0.14, 60)
    mass = np.exp(exact.log_likelihood(*target.observations, sigma[:, None], omega))
    mass *= 4e-4 * density(sigma)[:, None]
    without = np.exp(exact.log_likelihood(*target.observations, np.zeros(1), omega)).sum()
    chosen = np.random.default_rng(0).choice(mass.size, (2, 300), p=mass.ravel() / mass.sum())
    rows, columns = np.unravel_index(chosen, mass.shape)
    return np.stack([sigma[rows], omega[columns]], axis=-1), np.log(mass.sum() / without)


@pytest.mark.parametrize("sigma", [0, 0.015])
@pytest.mark.parametrize("name", PRIORS)
def test_the_ratio_is_the_exact_bayes_factor(name, sigma):
    distribution, bounds, reference = PRIORS[name]
    target = target_of(exact.simulate(sigma, 1), distribution, bounds)
    draws, log_factor = draws_and_factor(target, reference.pdf)
    row = existence_probabilities(target, draws, SCALES, prior_odds=2).loc["e"]
    assert row["log_bayes_factor"] == pytest.approx(log_factor, abs=0.2)
    assert (
        abs(row["probability"] - expit(log_factor + np.log(2))) < 4 * row["standard_error"] + 1e-4
    )
    assert 0 < row["standard_error"] < 0.02


def test_a_shock_that_is_certain_has_probability_one():
    target = target_of(exact.simulate(0.1, 1), priors.normal(0.2, 5))
    draws, _ = draws_and_factor(target, stats.norm(0.2, 5).pdf)
    assert existence_probabilities(target, draws, SCALES).loc["e", "probability"] > 0.9999


def test_a_prior_that_excludes_zero_is_refused():
    target = target_of(exact.simulate(0, 1), priors.inv_gamma1(0.1, 2))
    with pytest.raises(DsgeError, match="no positive density at zero"):
        existence_probabilities(target, np.full((1, 8, 2), 0.08), SCALES)
