"""The curvature of a log density at its peak, and the directions in which it is flat."""

from collections.abc import Sequence

import numpy as np

from dsgejax.types import Mask, Square, ValueAndGradient, Vector

# Eigenvalues of the unit-diagonal Hessian below this cannot be told from zero.
RIDGE = 1e-7
# A parameter is flat if its curvature explains less than this share of the fall over its reach.
FLAT = 1e-3
# A covariance with a larger condition number may have no Cholesky factor.
_STEEPEST = 1e13
# Steps of differences as shares of a width, and the share of a parameter's size that they resolve.
_CENTRAL_STEP, _FORWARD_STEP, _LONGEST_STEP, _RESOLVED = 2e-4, 1e-5, 1e-2, 1e-9


def negative_hessian(
    value_and_gradient: ValueAndGradient, point: Vector, widths: Vector, central: bool = True
) -> Square:
    """Return minus the Hessian, from differences of the exact gradient over a share of `widths`.

    Central ones agree with `jax.hessian` to about seven digits and spare its compilation, the
    longest of all. Where one side is impossible, as at a bound, the difference is one-sided. A
    parameter of infinite width has no effect, and gets zeros.
    """
    centre, matters = np.asarray(value_and_gradient(point)[1]), np.isfinite(widths)
    least = np.minimum(_RESOLVED * np.abs(point), _LONGEST_STEP * widths)
    steps = np.maximum((_CENTRAL_STEP if central else _FORWARD_STEP) * widths, least)

    def side(i: int, step: float) -> tuple[Vector, float]:
        moved = np.where(np.arange(len(point)) == i, point + step, point)
        value, gradient = value_and_gradient(moved)
        return (np.asarray(gradient), (moved - point)[i]) if np.isfinite(value) else (centre, 0.0)

    change = np.zeros((len(point), len(point)))
    for i in np.flatnonzero(matters).tolist():
        above, up = side(i, steps[i])
        below, down = side(i, -steps[i]) if central or not up else (centre, 0.0)
        with np.errstate(all="ignore"):
            change[i] = np.nan_to_num(matters * (above - below) / (up - down), posinf=0, neginf=0)
    return -(change / 2 + change.T / 2)


def is_curved(hessian: Square, reach: Vector) -> Mask:
    """Say which parameters have a curvature that counts beside their `reach`."""
    with np.errstate(all="ignore"):
        return np.isfinite(reach) & (np.diagonal(hessian) * reach**2 >= FLAT)


def unit_diagonal(matrix: Square) -> tuple[Square, Vector]:
    """Return a matrix with a positive diagonal freed of its units, and the roots of that."""
    scale = np.sqrt(np.diagonal(matrix))
    return matrix / np.outer(scale, scale), scale


def log_determinant(matrix: Square) -> float:
    """Return that of a covariance or its inverse."""
    scaled, scale = unit_diagonal(matrix)
    return float(np.linalg.slogdet(scaled)[1] + 2 * np.log(scale).sum())


def flat_parameters(hessian: Square, reach: Vector, names: Sequence[str]) -> tuple[str, ...]:
    """Name the parameters along which minus the Hessian is not positive definite."""
    flat = ~is_curved(hessian, reach)
    values, vectors = np.linalg.eigh(unit_diagonal(hessian[np.ix_(~flat, ~flat)])[0])
    weight = (vectors[:, values < RIDGE] ** 2).sum(axis=1)
    flat[~flat] = weight > 0.05 * weight.max(initial=0)
    return tuple(name for name, is_flat in zip(names, flat, strict=True) if is_flat)


def repaired_covariance(hessian: Square, width: Vector) -> Square:
    """Invert minus the Hessian for use as a proposal, with no direction wider than `width`."""
    values, vectors = np.linalg.eigh(hessian * np.outer(width, width))
    return (vectors / np.clip(np.abs(values), 1.0, _STEEPEST)) @ vectors.T * np.outer(width, width)
