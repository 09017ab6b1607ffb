"""A bend of each coordinate that makes a skewed or heavy-tailed peak more nearly normal.

    x = centre + width (sinh(tail asinh(v) + skew) - sinh(skew)) / (tail cosh(skew))

with v = (u - centre) / width, so that x is u near the centre (Jones and Pewsey 2009). Skews and
tails are fitted to bring the gradients of the density of u nearest to those of a normal.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.sampling.mcmc.adaptation import update_covariance
from dsgejax.sampling.search.lbfgs import climb
from dsgejax.types import Points, Square, Vector

Coordinates = Float[np.ndarray, "*_stack n"]

_WIDTH = 3.0  # in standard deviations
# A bend must earn this much for each squared skew and log tail, in draws' squared gradients.
_PENALTY = 10.0
_STEP, _MOST_EVALUATIONS = 1e-6, 30


class Bend(NamedTuple):
    """Of one chart, or with a first axis of charts."""

    centre: Coordinates
    width: Coordinates
    skew: Coordinates
    tail: Coordinates

    @classmethod
    def none(cls, centre: Vector, covariance: Square) -> "Bend":
        zeros = np.zeros_like(centre)
        return cls(centre, _WIDTH * np.sqrt(np.diagonal(covariance)), zeros, zeros + 1)

    def position(self, u: Coordinates) -> tuple[Coordinates, Coordinates, Coordinates]:
        """Return x, its slope by u, and the slope of the log of that."""
        centre, width, skew, tail = self
        v = (u - centre) / width
        root, angle, norm = np.hypot(v, 1), tail * np.arcsinh(v) + skew, np.cosh(skew)
        sinh, cosh = np.sinh(angle), np.cosh(angle)
        x = centre + width * (sinh - np.sinh(skew)) / (tail * norm)
        return x, cosh / (norm * root), (tail * sinh / cosh - v / root) / (root * width)

    def inverse(self, x: Coordinates) -> Coordinates:
        centre, width, skew, tail = self
        angle = np.arcsinh((x - centre) / width * tail * np.cosh(skew) + np.sinh(skew))
        return centre + width * np.sinh((angle - skew) / tail)

    def straightened(self, positions: Points, gradients: Points) -> tuple[Points, Points]:
        """Return u and the gradients of its log density."""
        _, slopes, turns = self.position(u := self.inverse(positions))
        return u, gradients * slopes + turns


def fit_bend(positions: Points, gradients: Points, covariance: Square) -> Bend:
    """Minimise the Fisher divergence from the best normal, which `covariance` is a guess of."""
    plain, (count, size) = Bend.none(positions.mean(axis=0), covariance), positions.shape

    def bent(shape: Vector) -> Bend:
        return plain._replace(skew=shape[:size], tail=np.exp(shape[size:]))

    def closeness(shape: Vector) -> tuple[float, Vector]:
        u, scores = bent(shape).straightened(positions, gradients)
        if not (np.isfinite(scores).all() and np.abs(shape).max() < 2):
            return -np.inf, shape
        best = update_covariance(covariance, u[None], scores[None])
        misses = (misses := scores @ best + u) - misses.mean(axis=0)
        weighted = np.linalg.solve(best, misses.T).T
        slopes = []
        for nudge in np.kron(np.eye(2), np.full(size, _STEP)):
            moved, rescored = bent(shape + nudge).straightened(positions, gradients)
            slopes.append((misses * (rescored - scores) + weighted * (moved - u)).sum(axis=0))
        value = (misses * weighted).sum() + _PENALTY * shape @ shape
        return -value / count, -2 * (np.concatenate(slopes) / _STEP + _PENALTY * shape) / count

    directions = 0.3 * np.eye(2 * size)
    with np.errstate(all="ignore"):
        fit = climb(
            closeness, np.zeros(2 * size), directions, tolerance=1e-3 * size, most=_MOST_EVALUATIONS
        )
    return bent(fit.position)
