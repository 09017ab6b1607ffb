"""The curvature of a log density at its peak, and the directions in which it is flat."""

from collections.abc import Sequence

import numpy as np

from dsgejax.types import Square, ValueAndGradient, Vector

# Eigenvalues of the unit-diagonal Hessian below this cannot be told from zero.
_FLAT = 1e-7
# A covariance with a larger condition number may have no Cholesky factor.
_STEEPEST = 1e13


def negative_hessian(value_and_gradient: ValueAndGradient, point: Vector) -> Square:
    """Return minus the Hessian, from central differences of the exact gradient.

    That agrees with `jax.hessian` to about seven digits and spares its compilation, the longest of
    all. A first pass finds each direction's width, of which the second steps a small share. Where
    one side is impossible, as at a bound, the difference is one-sided.
    """
    size = np.maximum(np.abs(point), 1e-2)
    rough = np.abs(np.diagonal(_differences(value_and_gradient, point, 1e-6 * size)))
    width = 1 / np.sqrt(rough + 1 / size**2)
    change = _differences(value_and_gradient, point, 2e-4 * width)
    return -(change + change.T) / 2


def _differences(value_and_gradient: ValueAndGradient, point: Vector, steps: Vector) -> Square:
    centre = np.asarray(value_and_gradient(point)[1])

    def side(move: Vector) -> tuple[Vector, int]:
        value, gradient = value_and_gradient(point + move)
        return (np.asarray(gradient), 1) if np.isfinite(value) else (centre, 0)

    rows = []
    for step, move in zip(steps, np.diag(steps), strict=True):
        (above, up), (below, down) = side(move), side(-move)
        rows.append((above - below) / (max(up + down, 1) * step))
    return np.nan_to_num(np.array(rows), posinf=0, neginf=0)


def flat_parameters(hessian: Square, point: Vector, names: Sequence[str]) -> tuple[str, ...]:
    """Name the parameters along which minus the Hessian is not positive definite."""
    diagonal = np.diagonal(hessian)
    flat = diagonal * np.maximum(np.abs(point), 1.0) ** 2 < _FLAT
    scale = np.sqrt(diagonal[~flat])
    values, vectors = np.linalg.eigh(hessian[np.ix_(~flat, ~flat)] / np.outer(scale, scale))
    weight = (vectors[:, values < _FLAT] ** 2).sum(axis=1)
    flat[~flat] = weight > 0.05 * weight.max(initial=0)
    return tuple(name for name, is_flat in zip(names, flat, strict=True) if is_flat)


def repaired_covariance(hessian: Square, width: Vector) -> Square:
    """Invert minus the Hessian for use as a proposal, with no direction wider than `width`."""
    values, vectors = np.linalg.eigh(hessian * np.outer(width, width))
    return (vectors / np.clip(np.abs(values), 1.0, _STEEPEST)) @ vectors.T * np.outer(width, width)
