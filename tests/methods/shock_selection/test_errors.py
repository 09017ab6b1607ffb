import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

from dsgejax import priors
from dsgejax.methods.shock_selection.existence import existence_probabilities
from dsgejax.sampling.drawing import run_chains
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.unimodal import Run
from dsgejax.sampling.target import Target, constrain_draws

COUNT, SQUARES = 30, 50.0


def two_sources(theta, data):
    """The data have the variance of a doubtful shock plus that of a certain one."""
    variance = theta @ theta
    return -(COUNT * jnp.log(variance) + SQUARES / variance) / 2, jnp.int32(0)


@pytest.mark.slow
def test_the_error_of_a_probability_is_as_large_as_it_is_said_to_be():
    chosen = {"a": priors.exponential(0.5), "b": priors.gamma(1, 0.25)}
    target = Target(two_sources, np.zeros(0), priors.Prior.build("ab", chosen))
    a, b = np.meshgrid(np.linspace(0, 6, 3001), np.linspace(0.1, 3, 1500))
    weights = scipy.stats.gamma.pdf(b, 16, scale=1 / 16)
    likelihood = weights * np.exp(-(COUNT * np.log(a**2 + b**2) + SQUARES / (a**2 + b**2)) / 2)
    present = np.trapezoid(likelihood * scipy.stats.expon.pdf(a, scale=0.5), a).sum()
    exact, scores = present / (present + likelihood[:, 0].sum()), []
    for seed in range(50):
        drawn = run_chains(Run(SAMPLERS["nuts"], draws=250, seed=seed), target, np.ones(2))
        draws = constrain_draws(target.prior, drawn.positions)[0]
        row = existence_probabilities(target, draws, {"e": "a"}).loc["e"]
        scores.append((row.probability - exact) / row.standard_error)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.2
