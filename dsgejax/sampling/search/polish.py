"""The last steps to a mode, in the model's own units: onto bounds and walls, and then Newton's.

L-BFGS stops where the density no longer rises measurably, some 1e-5 standard errors from the peak,
or where it has stalled. The Hessian tells which, and the gradient leads the rest of the way.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.sampling.search.curvature import (
    FLAT,
    RIDGE,
    is_curved,
    negative_hessian,
    unit_diagonal,
)
from dsgejax.sampling.search.lbfgs import ROUNDING
from dsgejax.types import Mask, Square, ValueAndGradient, Vector

# Shares of a parameter's reach: that count as beside a bound or wall, and to which a wall is found.
_BESIDE, _TOUCHING = 1e-3, 1e-8
# Newton decrements, which are squared standard errors: to stop at, and that leave the Hessian be.
_EXACT, _UNMOVED = 1e-20, 1e-13
_MOST_STEPS = 8
# A fall of the log density that may be rounding.
_NOISE = 1e-7


class Polished(NamedTuple):
    theta: Vector
    value: float
    hessian: Square  # of minus the density
    at_bound: Mask
    at_wall: Mask  # the density rises to where the model has no solution
    stationary: bool  # in all other parameters
    close: bool  # Newton's steps were so short that the bounds and walls found before them stand


def polish(
    density: ValueAndGradient, theta: Vector, lower: Vector, upper: Vector, reach: Vector
) -> Polished:
    """Finish a climb that ended at `theta`. `reach` is what a `Gauge` found there."""
    theta, at_bound, stuck = _onto_bounds(density, theta, lower, upper, reach)
    clear = np.minimum(theta - lower, upper - theta) > _TOUCHING * reach
    theta, at_wall = _onto_walls(density, theta, np.where(clear, reach, np.inf))
    free, widths, close = np.isfinite(reach) & ~at_bound & ~at_wall, reach, True
    # The first Hessian is a cheap one, which leads to the point and the steps for an accurate one.
    for central in (False, True, True, True):
        hessian = negative_hessian(density, theta, widths, central)
        curved, used = is_curved(hessian, reach), widths
        widths = np.where(curved, np.where(curved, np.diagonal(hessian), 1.0) ** -0.5, reach)
        theta, gained, left = _newton(density, theta, hessian, free & curved)
        close &= gained < ROUNDING
        if central and gained < _UNMOVED and not (widths < used / 10)[free].any():
            break
    value, gradient = map(np.asarray, density(theta))
    with np.errstate(over="ignore"):
        left += np.square(gradient[free & ~curved] * reach[free & ~curved]).sum() / FLAT
    stationary = bool(np.isfinite(value) and left < ROUNDING and not stuck.any())
    return Polished(theta, float(value), hessian, at_bound, at_wall, stationary, close)


def _onto_bounds(
    density: ValueAndGradient, theta: Vector, lower: Vector, upper: Vector, reach: Vector
) -> tuple[Vector, Mask, Mask]:
    """Return the point, the parameters on a bound, and those stuck beside one that repels them."""
    below, above = theta - lower, upper - theta
    beside = np.isfinite(reach) & (np.minimum(below, above) < _BESIDE * reach)
    stuck = np.zeros_like(beside)
    for i in np.flatnonzero(beside).tolist():
        bound, inward = (lower[i], 1) if below[i] < above[i] else (upper[i], -1)
        # On the bound itself the gradient by a standard deviation is zero either way.
        value, gradient = density(_with(theta, i, bound + inward * _BESIDE * reach[i]))
        stuck[i] = np.isfinite(value) and inward * np.asarray(gradient)[i] > 0
        value, gradient = density(on_bound := _with(theta, i, bound))
        if not stuck[i] and value > density(theta)[0] - _NOISE and np.isfinite(gradient).all():
            theta = on_bound
    return theta, beside & ~stuck, stuck


def _onto_walls(density: ValueAndGradient, theta: Vector, reach: Vector) -> tuple[Vector, Mask]:
    """Move each parameter that rises to a wall right up to it, by bisection."""
    gradient = np.asarray(density(theta)[1])
    at_wall = np.isfinite(reach) & (np.abs(gradient) > _BESIDE / reach)
    for i in np.flatnonzero(at_wall).tolist():
        uphill = np.sign(gradient[i]) * reach[i] * (np.arange(len(theta)) == i)
        inside, outside, trial = 0.0, _BESIDE, _TOUCHING
        at_wall[i] = not np.isfinite(density(theta + outside * uphill)[0])
        while at_wall[i] and outside - inside > _TOUCHING:
            possible = np.isfinite(density(theta + trial * uphill)[0])
            inside, outside = (trial, outside) if possible else (inside, trial)
            trial = (inside + outside) / 2
        theta = theta + inside * uphill
    return theta, at_wall


def _newton(
    density: ValueAndGradient, theta: Vector, hessian: Square, moving: Mask
) -> tuple[Vector, float, float]:
    """Return where steps lead, how far they lowered the decrement, and what is left of it."""
    scaled, scale = unit_diagonal(hessian[np.ix_(moving, moving)])
    values, vectors = np.linalg.eigh(scaled)
    axes = np.eye(len(theta))[:, moving] @ (vectors / scale[:, None])
    # Nothing moves along a ridge, but a slope along one counts against convergence.
    weights = 1 / np.maximum(np.abs(values), RIDGE)
    peaked = weights * (values > RIDGE)

    def look(point: Vector) -> tuple[float, Float[np.ndarray, " axis"]]:
        value, gradient = density(point)
        return float(value), np.where(moving, gradient, 0.0) @ axes

    value, slopes = look(theta)
    first = decrement = peaked @ slopes**2
    for _ in range(_MOST_STEPS):
        if not decrement > _EXACT:
            break
        new_value, new_slopes = look(point := theta + axes @ (peaked * slopes))
        if not (new_value > value - _NOISE and peaked @ new_slopes**2 < decrement):
            break
        theta, value, slopes, decrement = point, new_value, new_slopes, peaked @ new_slopes**2
    return theta, float(first - decrement), float(weights @ slopes**2)


def _with(theta: Vector, i: int, value: float) -> Vector:
    return np.where(np.arange(len(theta)) == i, value, theta)
