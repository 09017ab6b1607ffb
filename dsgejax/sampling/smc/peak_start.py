"""The peaks of a posterior as a start for SMC, which then has a much shorter way to go."""

import math
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy.special import gammaln, softmax

from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling.mixture import Mixture
from dsgejax.sampling.search.modes import Vector, gaussian_approximation
from dsgejax.sampling.target import Target, evaluate_many, evaluate_unconstrained, prior_draws

_MOST_PEAKS, _DEGREES, _NEIGHBOURS = 6, 8, 16
# A peak with this many log points less mass than the best, by Laplace's method, is dropped.
_NEGLIGIBLE = 8.0


def find_peaks(target: Target, known: list[Vector], searches: int, seed: int) -> Mixture:
    """Climb from `known` points and from prior draws. Return normals in unconstrained space.

    Their shares are nearer to each other than their masses by Laplace's method, which is rough.
    """
    rng = np.random.default_rng(seed)
    draws = prior_draws(rng, target.prior, 4 * searches)
    noise = rng.standard_normal((_NEIGHBOURS, draws.shape[1]))
    starts = [*known, *draws[np.isfinite(evaluate_many(target, draws)[0])][:searches]]

    def climb(theta: Vector) -> tuple[float, Vector, np.ndarray]:
        centre, covariance = gaussian_approximation(target, theta)
        factor = np.linalg.cholesky(covariance)
        around = [evaluate_unconstrained(target, centre + factor @ each)[0] for each in noise]
        # Rounding errors can raise a spike where a model is degenerate. A true peak has a
        # neighbourhood that is nearly as high as its normal says.
        implied = np.sort(np.nan_to_num(np.add(around, (noise**2).sum(axis=1) / 2), nan=-np.inf))
        height = min(float(evaluate_unconstrained(target, centre)[0]), implied[-3] + _NEGLIGIBLE)
        return height + np.log(np.diagonal(factor)).sum(), centre, factor

    found = [peak for peak in map_on_cores(climb, starts) if math.isfinite(peak[0])]
    kept: list[tuple[float, Vector, np.ndarray]] = []
    for mass, centre, factor in sorted(found, key=lambda peak: -peak[0]):
        is_new = all(np.linalg.norm(np.linalg.solve(f, centre - c)) > 1 for _, c, f in kept)
        if is_new and (not kept or mass > kept[0][0] - _NEGLIGIBLE):
            kept.append((mass, centre, factor))
    masses, centres, factors = map(np.array, zip(*kept[:_MOST_PEAKS], strict=True))
    return Mixture(softmax(masses / 2), centres, factors)


def from_peaks(target: Target, peaks: Mixture) -> Target:
    """Return the same density of the same positions, as a mixture times a "likelihood"."""
    # Repeating components fills a fixed number of places, so that one program serves any count.
    places = np.arange(_MOST_PEAKS) % len(peaks.shares)
    shares = peaks.shares[places] / np.bincount(places)[places]
    factors = peaks.factors[places]
    start = _Students(
        target.prior.names, shares, peaks.means[places], factors, np.linalg.inv(factors)
    )
    return Target(_remainder, (target, start), start)  # type: ignore[arg-type]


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
        whitened = jnp.einsum("kij,kj->ki", self.inverses, position - self.means)
        heights = jnp.log(jnp.diagonal(self.inverses, axis1=1, axis2=2)).sum(axis=1)
        terms = heights - power * jnp.log1p((whitened**2).sum(axis=1) / _DEGREES)
        return constant + jax.nn.logsumexp(terms + jnp.log(self.shares))

    def sample(self, key: PRNGKeyArray, n: int) -> Float[np.ndarray, "draws n"]:
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        chosen = rng.choice(_MOST_PEAKS, n, p=np.asarray(self.shares))
        noise = rng.standard_normal((n, len(self.names), 1))
        noise /= np.sqrt(rng.chisquare(_DEGREES, (n, 1, 1)) / _DEGREES)
        return np.asarray(self.means)[chosen] + (np.asarray(self.factors)[chosen] @ noise)[..., 0]

    def constrain(self, position: Float[Array, " n"]) -> Float[Array, " n"]:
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
