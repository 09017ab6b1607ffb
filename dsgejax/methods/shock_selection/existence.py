"""The probability that a shock exists, from the Savage-Dickey ratio at zero.

The Bayes factor of σ = 0 against a prior that includes zero is p(σ = 0 | y) / p(σ = 0), where both
densities may be those of |σ|. The numerator is the average over draws of p(|σ| = 0 | y, the other
parameters), and each of those is a ratio of the posterior kernel to its integral over |σ|.
"""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy.special import expit, logsumexp

from dsgejax.errors import DsgeError
from dsgejax.priors import Prior
from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling import diagnostics
from dsgejax.sampling.target import Target
from dsgejax.types import Points

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
# The integral ends where the kernel is this far below its peak, in logs.
_TAIL = 10.0
# A draw whose kernel falls by more than this at zero adds nothing that a probability could show.
_NEGLIGIBLE = 25.0
_GROWTH, _MOST_GROWTH_STEPS = 1.6, 100
_BLOCK = 256


def existence_probabilities(
    target: Target,
    draws: Float[np.ndarray, "chain draw parameter"],
    scales: Mapping[str, str],
    *,
    prior_odds: float = 1.0,
    count: int = 1000,
) -> pd.DataFrame:
    """Return `probability`, its Monte Carlo `standard_error`, and `log_bayes_factor`, by shock.

    `scales` names the parameter that scales each shock; the draws' signs do not matter. About
    `count` evenly spaced draws are used, at some twenty likelihoods each for a doubtful shock and
    one for a certain one. A Bayes factor above a few hundred is overstated: no draw is near zero.
    """
    chains, length, size = draws.shape
    spaced = np.array(draws[:, :: max(1, chains * length // count)])
    rows = {}
    for shock, name in scales.items():
        index = target.prior.names.index(name)
        ordinates = log_ordinates(target, spaced.reshape(-1, size), index)
        log_mean, error = _log_mean(ordinates.reshape(chains, -1))
        log_factor = _log_prior_ordinate(target.prior, index) - log_mean
        probability = expit(log_factor + np.log(prior_odds))
        rows[shock] = (probability, probability * (1 - probability) * error, log_factor)
    columns = ["probability", "standard_error", "log_bayes_factor"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("shock")


def log_ordinates(target: Target, points: Points, index: int) -> Float[np.ndarray, " point"]:
    """Return the log density at zero of one parameter's absolute value, given all the others."""

    def kernel(rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        moved = np.repeat(points[rows], sizes.size // max(len(rows), 1), axis=0)
        moved[:, index] = sizes.ravel()
        return _log_kernels(target, moved, index).reshape(sizes.shape)

    everyone, drawn = np.arange(len(points)), np.maximum(np.abs(points[:, index]), 1e-300)
    at_zero, at_draw = kernel(everyone, np.zeros(len(points))), kernel(everyone, drawn)
    ordinates = at_zero - at_draw - np.log(drawn)  # the right order of magnitude, for the far ones
    near = np.flatnonzero(at_draw - at_zero < _NEGLIGIBLE)

    # A draw next to zero says nothing of the width, so the search starts no lower than most do.
    reach, peak = np.maximum(drawn, np.quantile(drawn, 0.25)), np.maximum(at_zero, at_draw)
    growing, limit = near, float(np.max(np.abs([target.prior.lower, target.prior.upper])[:, index]))
    for _ in range(_MOST_GROWTH_STEPS):
        reach[growing] = np.minimum(_GROWTH * reach[growing], limit)
        values = kernel(growing, reach[growing])
        peak[growing] = np.maximum(peak[growing], values)
        growing = growing[(values > peak[growing] - _TAIL) & (reach[growing] < limit)]
        if not len(growing):
            break
    half = reach[near, None] / 2
    integrals = logsumexp(kernel(near, half * (1 + _NODES)), b=half * _WEIGHTS, axis=1)
    ordinates[near] = at_zero[near] - integrals
    return ordinates


def _log_kernels(target: Target, points: Points, index: int) -> Float[np.ndarray, " point"]:
    def evaluate(block: Points) -> Float[np.ndarray, " point"]:
        padded = np.resize(block, (_BLOCK, block.shape[1]))
        return np.asarray(_log_kernel_block(target, padded, len(block), index))[: len(block)]

    blocks = [points[first : first + _BLOCK] for first in range(0, len(points), _BLOCK)]
    return np.concatenate([np.zeros(0), *map_on_cores(evaluate, blocks)])


@jax.jit
def _log_kernel_block(
    target: Target, points: Float[Array, "point parameter"], count: int, index: int
) -> Float[Array, " point"]:
    """Evaluate the first `count` points. The count is traced, so that one program serves all."""

    def fill(i: int, values: Float[Array, " point"]) -> Float[Array, " point"]:
        value = target.log_likelihood(points[i]) + _log_folded(target.prior, points[i], index)
        return values.at[i].set(value)

    return jax.lax.fori_loop(0, count, fill, jnp.zeros(len(points)))


def _log_folded(prior: Prior, theta: Float[Array, " parameter"], index: int) -> Float[Array, ""]:
    """Return the log of p(σ) + p(-σ); at zero, its limit from above."""
    mirrored = jnp.where(prior.lower[index] < 0, prior.log_probs(-theta)[index], -np.inf)
    return jnp.logaddexp(prior.log_probs(theta)[index], mirrored)


def _log_prior_ordinate(prior: Prior, index: int) -> float:
    name = prior.names[index]
    alone = prior.select([index])
    value = float(alone.log_prob(np.zeros(1)) - alone.log_mass_within_bounds())
    if not (alone.is_proper and np.isfinite(value)):
        raise DsgeError(
            f"The prior of '{name}' has no positive density at zero.",
            "Estimate with a normal or exponential prior, as select_shocks does.",
        )
    return value + np.log(2) * (prior.bounds[name][0] < 0)


def _log_mean(logs: Float[np.ndarray, "chain draw"]) -> tuple[float, float]:
    """Return the log of the mean, and the mean's relative standard error."""
    if not np.isfinite(peak := logs.max()):
        return -np.inf, 0.0
    values = np.exp(logs - peak)
    size = np.fmin(diagnostics.ess(values[..., None], "mean")[0], values.size)
    return peak + np.log(values.mean()), values.std() / values.mean() / np.sqrt(size)
