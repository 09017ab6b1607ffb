"""A target with two far-apart modes of unlike shapes, an edge and a bound, known by quadrature."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import scipy.stats

from dsgejax import priors
from dsgejax.sampling.target import Target
from dsgejax.status import Status

# Centre, standard deviations and height of each peak of the likelihood.
PEAKS = np.array([[-1.5, 0.5, 0.02, 0.03, 0.0], [2.0, 1.5, 0.1, 0.05, -0.5]])
EDGE, BOUND = 2.1, 2.5


def likelihood(theta, peaks):
    heights = peaks[:, 4] - (((theta[None] - peaks[:, :2]) / peaks[:, 2:4]) ** 2).sum(axis=1) / 2
    solved = theta[0] < EDGE
    value = jnp.where(solved, jnp.logaddexp(*heights), -jnp.inf)
    return value, jnp.where(solved, Status.OK, Status.INDETERMINATE)


@cache
def target():
    distributions = {"a": priors.normal(0, 2), "b": priors.gamma(1.5, 1.5**0.5)}
    return Target(likelihood, PEAKS, priors.Prior.build("ab", distributions, {"b": (0, BOUND)}))


@cache
def exact():
    """Return the log evidence, and the posterior probability that a is positive."""
    masses = []
    for a0, b0, a_sd, b_sd, height in PEAKS:
        a = np.linspace(a0 - 8 * a_sd, min(a0 + 8 * a_sd, EDGE), 2001)
        b = np.linspace(b0 - 8 * b_sd, b0 + 8 * b_sd, 2001)
        along_a = np.exp(-(((a - a0) / a_sd) ** 2) / 2) * scipy.stats.norm.pdf(a, 0, 2)
        along_b = np.exp(-(((b - b0) / b_sd) ** 2) / 2) * scipy.stats.gamma.pdf(b, 1.5)
        masses.append(np.exp(height) * np.trapezoid(along_a, a) * np.trapezoid(along_b, b))
    return np.log(sum(masses)), masses[1] / sum(masses)
