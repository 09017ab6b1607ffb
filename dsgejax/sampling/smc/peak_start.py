"""The peaks of a posterior as a start for SMC, which then has a much shorter way to go."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.special import gammaln, softmax

from dsgejax.priors import Prior
from dsgejax.sampling.mcmc.charts import Chart, heaviest
from dsgejax.sampling.mixture import Mixture, inverse_factor
from dsgejax.sampling.search.peaks import find_peaks
from dsgejax.sampling.target import Target, evaluate_many, prior_draws
from dsgejax.types import Theta

_MOST_PEAKS, _DEGREES = 6, 8
# A peak with this many log points less mass than the best, by Laplace's method, is dropped.
_NEGLIGIBLE = 8.0


def peak_mixture(target: Target, known: list[Theta], searches: int, seed: int) -> Mixture:
    """Climb from `known` points and from prior draws. Return normals in unconstrained space."""
    draws = prior_draws(np.random.default_rng(seed), target.prior, 4 * searches)
    usable = draws[np.isfinite(evaluate_many(target, draws)[0])]
    peaks = find_peaks(target, [*known, *usable[:searches]])
    return mixture_of([Chart.at(peak, 1.0, k) for k, peak in enumerate(peaks)])


def mixture_of(charts: Sequence[Chart]) -> Mixture:
    """The shares are nearer to each other than the charts' masses, which are rough."""
    charts = heaviest(charts, _NEGLIGIBLE)[:_MOST_PEAKS]
    shares = softmax([chart.log_mass / 2 for chart in charts])
    factors = np.linalg.cholesky([chart.covariance for chart in charts])
    return Mixture(shares, np.array([chart.mean for chart in charts]), factors)


def from_peaks(target: Target, peaks: Mixture) -> Target:
    """Return the same density of the same positions, as a mixture times a "likelihood"."""
    # Repeating components fills a fixed number of places, so that one program serves any count.
    places = np.arange(_MOST_PEAKS) % len(peaks.shares)
    shares = peaks.shares[places] / np.bincount(places)[places]
    factors = peaks.factors[places]
    start = _Students(
        target.prior.names, shares, peaks.means[places], factors, inverse_factor(factors)
    )
    return Target(_remainder, (target, start), cast(Prior, start))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Students:
    """A mixture of Student's t, with as much of a `Prior` as SMC uses."""

    names: tuple[str, ...] = field(metadata={"static": True})
    shares: Float[np.ndarray, " component"]
    means: Float[np.ndarray, "component n"]
    factors: Float[np.ndarray, "component n n"]
    inverses: Float[np.ndarray, "component n n"]

    def log_prob(self, position: Float[Array, " n"]) -> Float[Array, ""]:
        n, power = len(self.names), (_DEGREES + len(self.names)) / 2
        constant = gammaln(power) - gammaln(_DEGREES / 2) - n / 2 * math.log(_DEGREES * math.pi)
        whitened = jnp.einsum("kij,kj->ki", self.inverses, position[None] - self.means)
        heights = jnp.log(jnp.diagonal(self.inverses, axis1=1, axis2=2)).sum(axis=1)
        terms = heights - power * jnp.log1p((whitened**2).sum(axis=1) / _DEGREES)
        return constant + jax.nn.logsumexp(terms + jnp.log(self.shares))

    def sample(self, key: PRNGKeyArray, n: int) -> Float[np.ndarray, "draws n"]:
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        chosen = rng.choice(_MOST_PEAKS, n, p=np.asarray(self.shares))
        noise = rng.standard_normal((n, len(self.names), 1))
        noise /= np.sqrt(rng.chisquare(_DEGREES, (n, 1, 1)) / _DEGREES)
        return np.asarray(self.means)[chosen] + (np.asarray(self.factors)[chosen] @ noise)[..., 0]

    def constrain(self, position: Float[Array, "*draws n"]) -> Float[Array, "*draws n"]:
        return position

    unconstrain = constrain

    def log_jacobian(self, position: Float[Array, " n"]) -> float:
        return 0.0

    def log_mass_within_bounds(self) -> float:
        return 0.0


def _remainder(
    position: Float[Array, " n"], parts: tuple[Target, _Students]
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    target, start = parts
    return target.log_density(position) - start.log_prob(position), jnp.int32(0)
