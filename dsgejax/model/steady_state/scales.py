"""The scales against which a steady state is judged, in NumPy or JAX. None depends on units.

A residual is compared with the size of its equation: the sum of the magnitudes of its terms. A
slope is compared with the sum of the magnitudes of its own terms. A variable is compared with its
reach, the least change that would move some equation by its size, or with its spread, the change
that moving every equation by its size could cause in it (Skeel 1979).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax.types import Mask, Scalar, Square, Vector, namespace

DYNARE_TOLERANCE = 1e-5  # on each residual, in the user's units
ROUNDING = 1e-10  # of an equation's size: what a long calculation may leave of a zero
NOISE = 1e-14  # of a variable's scale: what one linear solve leaves of a zero
RANK_TOLERANCE = 1e-12
MAX_CONDITION = 1e11  # of the sum of relative gains, which no scaling of rows or columns changes
_SMALL, _DOUBTFUL, _WRONG = 1e-5, 1e-4, 1e-3  # of an equation's size


class Local(NamedTuple):
    """The static equations at a point."""

    residuals: Vector
    jacobian: Square
    sizes: Vector
    slope_sizes: Square

    @classmethod
    def at(
        cls, point: Vector, residuals: Vector, jacobian: Square, sizes: Vector, slope_sizes: Square
    ) -> "Local":
        """Complete the sizes, and drop slopes whose terms cancel, as they do at a unit root."""
        xp = namespace(point, residuals, jacobian, sizes, slope_sizes)
        hold = jax.lax.stop_gradient if xp is jnp else np.asarray
        slope_sizes = hold(xp.maximum(_finite(abs(jacobian)), _finite(slope_sizes)))
        sizes = xp.maximum(xp.maximum(abs(residuals), _finite(sizes)), slope_sizes @ abs(point))
        noise = xp.where(abs(jacobian) <= RANK_TOLERANCE * slope_sizes, jacobian, 0.0)
        return cls(residuals, jacobian - hold(noise), hold(sizes), slope_sizes)

    def reach(self, otherwise: Vector) -> Vector:
        """Return each variable's reach, or `otherwise` if all its equations have no size."""
        xp = namespace(self.sizes)
        shares = (self.slope_sizes * reciprocal(self.sizes)[:, None]).max(axis=0)
        return xp.where(shares > 0, reciprocal(shares), otherwise)

    def balanced(self, spread: Vector) -> Mask:
        """Mark the equations that hold to rounding, or nearly so both absolutely and relatively."""
        rounding = ROUNDING * self.sizes + NOISE * abs(self.jacobian) @ spread
        small = namespace(self.sizes).minimum(DYNARE_TOLERANCE, _SMALL * self.sizes)
        return abs(self.residuals) <= rounding + small


class Tolerance(NamedTuple):
    """What is asked of the residuals of a steady state that does not come from a search."""

    noise: Vector  # what variables that are zero but for rounding may leave in each equation
    firm: Mask  # the equations whose terms are surely more than such noise

    def allows(self, residuals: Vector, sizes: Vector) -> Mask:
        """Mark what is rounding, or passes Dynare's test and is not plainly wrong."""
        xp, sizes = namespace(residuals, sizes), _finite(sizes)
        limit = xp.minimum(DYNARE_TOLERANCE, xp.where(self.firm, _WRONG * sizes, np.inf))
        return abs(residuals) <= limit + ROUNDING * sizes + self.noise

    def doubts(self, residuals: Vector, sizes: Vector) -> Mask:
        return abs(residuals) > _DOUBTFUL * sizes + self.noise


def is_rounding(residuals: Vector, sizes: Vector) -> Mask:
    return abs(residuals) <= ROUNDING * _finite(sizes)


def is_residue(value: float) -> bool:
    """Whether a number has only the last few bits of a sum near one, as 1 - 0.7 - 0.3 has."""
    return 0 < abs(value) < NOISE and value % 2.0**-62 == 0


def relative_error(step: Vector, spread: Vector) -> Scalar:
    """Return the largest share of a variable's spread that a Newton step covers."""
    return (abs(step) * reciprocal(spread)).max()


def without_noise(point: Vector, reach: Vector, spread: Vector) -> Vector:
    """Put exact zeros for what a step leaves of them, which is never small on its own scale."""
    xp = namespace(point)
    return xp.where(abs(point) <= NOISE * xp.clip(spread, reach, 1e8 * reach), 0.0, point)


def equilibrated(matrix: Square, units: Vector) -> tuple[Square, Vector]:
    """Return the matrix with its columns in `units` and rows of size one, and the rows' weights."""
    scaled = matrix * units[None]
    weights = reciprocal(abs(scaled).max(axis=1))
    weights = jax.lax.stop_gradient(weights) if namespace(weights) is jnp else weights
    return weights[:, None] * scaled, weights


def reciprocal(sizes: Vector) -> Vector:
    """Return one over `sizes`, or zero where there is none."""
    xp, some = namespace(sizes), sizes > 1e-300
    return xp.where(some, 1 / xp.where(some, sizes, 1.0), 0.0)


def _finite(sizes: Any) -> Any:
    return namespace(sizes).where(sizes < np.inf, sizes, 0.0)
