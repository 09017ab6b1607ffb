"""Mixtures of normals fitted to draws: proposals for the evidence and for jumps between modes."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_triangular
from scipy.special import logsumexp

from dsgejax.types import Points

_MOST_COMPONENTS, _ITERATIONS = 6, 20


class Mixture(NamedTuple):
    shares: Float[np.ndarray, " component"]
    means: Float[np.ndarray, "component n"]
    factors: Float[np.ndarray, "component n n"]  # Cholesky factors of the covariances

    @property
    def within(self) -> Float[np.ndarray, "n n"]:
        """The average covariance inside a component, which distant modes do not stretch."""
        return np.einsum("k,kij,klj->il", self.shares, self.factors, self.factors)

    def log_density(self, points: Points, radius: float = math.inf) -> Float[np.ndarray, " point"]:
        """Return it with each component cut off at the squared Mahalanobis distance `radius`."""
        return logsumexp(self._log_terms(points, radius), axis=0)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.means.shape[1]))
        return (self.means[:, None] + noise @ self.factors.mT)[chosen, np.arange(count)]

    def _log_terms(
        self, points: Points, radius: float = math.inf
    ) -> Float[np.ndarray, "component point"]:
        whitened = [
            solve_triangular(factor, (points - mean).T, lower=True, check_finite=False)
            for mean, factor in zip(self.means, self.factors, strict=True)
        ]
        distances = np.square(whitened).sum(axis=1)
        widths = math.sqrt(2 * math.pi) * np.diagonal(self.factors, axis1=1, axis2=2)
        heights = np.log(self.shares) - np.log(widths).sum(axis=1)
        return np.where(distances < radius, heights[:, None] - distances / 2, -np.inf)


def inverse_factor(factor: Float[np.ndarray, "*stack n n"]) -> Float[np.ndarray, "*stack n n"]:
    """Invert a square root of a covariance, on pivots that do not depend on the units."""
    sd = np.linalg.norm(factor, axis=-1, keepdims=True)
    return np.linalg.inv(factor / sd) / sd.mT


def fit_mixture(points: Points, effective: float) -> Mixture:
    """Split components for as long as Schwarz's criterion improves, for this `effective` count.

    Raises `LinAlgError` if the points do not span their space.
    """
    size = points.shape[1]
    penalty = (size + 1) * (size + 2) / 4 * math.log(max(effective, 2)) / max(effective, 2)
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
    best = Mixture(np.ones(1), points.mean(axis=0)[None], factor[None])
    # A component gains a few log points at most, so in many dimensions trying is a waste.
    while len(best.shares) < _MOST_COMPONENTS and penalty < 3:
        rivals = [_refine(points, _split(best, points, k)) for k in range(len(best.shares))]
        fits = [each.log_density(points).mean() for each in rivals]
        if max(fits) < best.log_density(points).mean() + penalty:
            break
        best = rivals[int(np.argmax(fits))]
    return best


def refit(mixture: Mixture, points: Points) -> Mixture:
    """Fit as many components as `mixture` has, starting from it."""
    return _refine(points, _memberships(mixture, points))


def _split(mixture: Mixture, points: Points, k: int) -> Float[np.ndarray, "component point"]:
    """Return memberships in which component k is cut where one coordinate separates best."""
    members = _memberships(mixture, points)
    own = points[members[k] >= np.minimum(0.5, np.sort(members[k])[-2])]
    ordered = np.sort(own - own.mean(axis=0), axis=0)
    below = np.arange(1, len(own))[:, None]
    # The share of the variance that lies between the two sides of each possible cut.
    between = np.cumsum(ordered, axis=0)[:-1] ** 2 / (below * (len(own) - below))
    between /= np.maximum(ordered.var(axis=0), np.finfo(float).tiny)
    cut, axis = np.unravel_index(np.argmax(between), between.shape)
    above = points[:, axis] > np.sort(own[:, axis])[cut]
    return np.vstack([np.delete(members, k, axis=0), members[k] * above, members[k] * ~above])


def _memberships(mixture: Mixture, points: Points) -> Float[np.ndarray, "component point"]:
    terms = mixture._log_terms(points)
    odds = np.exp(terms - terms.max(axis=0))
    return odds / odds.sum(axis=0)


def _refine(points: Points, members: Float[np.ndarray, "component point"]) -> Mixture:
    """Run EM. Imaginary points with the pooled covariance keep a component from collapsing."""
    imaginary = points.shape[1] + 2
    floor = 1e-9 * np.diag(points.var(axis=0))
    for _ in range(_ITERATIONS):
        counts = members.sum(axis=1) + 1e-9
        means = members @ points / counts[:, None]
        gaps = points - means[:, None]
        scatter = (members[:, :, None] * gaps).mT @ gaps
        pooled = scatter.sum(axis=0) / len(points) + floor
        covariances = (scatter + imaginary * pooled) / (counts + imaginary)[:, None, None]
        mixture = Mixture(counts / counts.sum(), means, np.linalg.cholesky(covariances))
        members = _memberships(mixture, points)
    return mixture
