"""Maximisation by L-BFGS, one evaluation of the objective at a time. For NumPy and compiled code.

The caller evaluates the objective at `proposal(state)` and hands the result to `update`. So a
compiled search holds a single copy of the gradient, searches under `vmap` never wait for each
other's line search, and a search from Python can reuse a gradient that is already compiled. The
line search is the weak Wolfe bisection of Lewis and Overton (2013), to which minus infinity is
just a step too long.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from dsgejax.types import AnyArray, Scalar, Square, ValueAndGradient, Vector, namespace

MAX_EVALUATIONS = 3000
_SUFFICIENT_RISE, _SUFFICIENT_CURVATURE = 1e-4, 0.9
_MAX_TRIALS = 25
# Longer moves would saturate a logit, where the gradient vanishes and the search would stick.
_LONGEST_MOVE = 2.0
# The predicted gain at which to stop, and one that rounding errors may keep out of reach.
_TOLERANCE, ROUNDING = 1e-10, 1e-5


class SearchState(NamedTuple):
    position: Vector
    value: Scalar
    gradient: Vector
    direction: Vector
    slope: Scalar
    step: Scalar
    too_short: Scalar
    too_long: Scalar
    # The inverse Hessian is the first of two matrices times the latest scale, plus the second. That
    # is L-BFGS with a memory of all steps. Zeros stand for a memory of none.
    memory: AnyArray
    trials: AnyArray
    evaluations: AnyArray
    done: AnyArray

    @property
    def converged(self) -> AnyArray:
        return (self.value > -np.inf) & (self.slope < ROUNDING)


def init(position: Vector) -> SearchState:
    """Return the state before the first evaluation, which is at `position`."""
    xp, size = namespace(position), len(position)
    zero, zeros, count = xp.zeros(()), xp.zeros(size), xp.zeros((), np.int32)
    return SearchState(
        position=position,
        value=zero - np.inf,
        gradient=zeros,
        direction=zeros,
        slope=zero + 1,
        step=zero,
        too_short=zero,
        too_long=zero + np.inf,
        memory=xp.zeros((2, size, size)),
        trials=count,
        evaluations=count,
        done=zero > 0,
    )


def proposal(state: SearchState) -> Vector:
    """Return the point to evaluate next."""
    return state.position + state.step * state.direction


@np.errstate(all="ignore")
def update(state: SearchState, value: Scalar, gradient: Vector) -> SearchState:
    """Take in the objective and its gradient at `proposal(state)`."""
    xp = namespace(gradient)
    finite = xp.isfinite(value) & xp.isfinite(gradient).all()
    rises = finite & (value >= state.value + _SUFFICIENT_RISE * state.step * state.slope)
    flattens = gradient @ state.direction <= _SUFFICIENT_CURVATURE * state.slope
    # A rise that never flattens runs into a wall, such as the edge of determinacy.
    accept = rises & (flattens | (state.trials >= _MAX_TRIALS // 2))
    if xp is np:
        new = _move(state, value, gradient, flattens) if accept else _retry(state, rises)
    else:
        moved, retried = _move(state, value, gradient, flattens), _retry(state, rises)
        new = jax.tree.map(lambda a, b: xp.where(accept, a, b), moved, retried)
    done = new.done | xp.isinf(new.value) | (state.evaluations + 1 >= MAX_EVALUATIONS)
    return new._replace(evaluations=state.evaluations + 1, done=done)


def _move(state: SearchState, value: Scalar, gradient: Vector, curved: Any) -> SearchState:
    xp, s, y = namespace(gradient), state.step * state.direction, state.gradient - gradient
    # A pair without curvature would make the approximate Hessian indefinite.
    paired, weight = curved & (s @ y > 0), 1 / (s @ y)
    memory = xp.where(paired, _updated(state.memory, s, y, weight), 0.0)
    unscaled, learnt = memory @ gradient
    first = gradient * xp.minimum(1.0, 1 / xp.sqrt(gradient @ gradient))
    direction = xp.where(paired, unscaled / (weight * (y @ y)) + learnt, first)
    slope, zero = gradient @ direction, xp.zeros(())
    stalled = (value - state.value < _TOLERANCE) & ((slope < _TOLERANCE) | ~curved)
    step = xp.minimum(1.0, _LONGEST_MOVE / xp.abs(direction).max())
    limits, counts = (zero, zero + np.inf), (0 * state.trials, state.evaluations)
    point = state.position + s, value, gradient
    return SearchState(*point, direction, slope, step, *limits, memory, *counts, stalled)


def _updated(memory: AnyArray, s: Vector, y: Vector, weight: Scalar) -> AnyArray:
    """Apply H → (I - wsy')H(I - wys') to both matrices, and add wss' to the second."""
    xp = namespace(s, y)
    memory = xp.where(memory.any(), memory, np.multiply.outer([1.0, 0.0], np.eye(len(s))))
    Hy = weight * (memory @ y)
    half = (weight * (Hy @ y + np.arange(2)) / 2)[:, None] * s[None] - Hy
    change = half[:, :, None] * s[None, None]
    return memory + change + change.mT


def _retry(state: SearchState, rises: Any) -> SearchState:
    xp = namespace(state.direction)
    too_short = xp.where(rises, state.step, state.too_short)
    too_long = xp.where(rises, state.too_long, state.step)
    return state._replace(
        step=xp.where(xp.isinf(too_long), 2 * state.step, (too_short + too_long) / 2),
        too_short=too_short,
        too_long=too_long,
        trials=state.trials + 1,
        done=(state.trials + 1 >= _MAX_TRIALS) | (state.slope < _TOLERANCE),
    )


class Summit(NamedTuple):
    """Where a climb ended."""

    position: Vector
    value: float
    converged: bool


def climb(
    objective: ValueAndGradient,
    start: Vector,
    directions: Square | None = None,
    *,
    tolerance: float = 0.0,
    most: int = MAX_EVALUATIONS,
    arrived: Callable[[Vector], bool] = lambda position: False,
) -> Summit:
    """Maximise from Python, until less than `tolerance` is left to gain or for `most` evaluations.

    The search moves along the columns of `directions`, which give it its units. If they do not span
    the space, the rest is held. It also ends at a point that has `arrived` somewhere known.
    """
    basis = np.eye(len(start)) if directions is None else directions
    state, end, calm = init(np.zeros(len(start))), np.asarray(start), 0
    for _ in range(most):
        value, gradient = objective(start + basis @ proposal(state))
        before, state = state.value, update(state, np.float64(value), np.asarray(gradient) @ basis)
        if not state.trials:
            end, blocked = start + basis @ state.position, not state.memory.any()
            # One small prediction may only lack the curvature along a ridge.
            small = state.value - before < tolerance and (state.slope < tolerance or blocked)
            calm = (calm + 1) * small
            if calm > 2 or (calm and blocked) or arrived(end):
                return Summit(end, float(state.value), not blocked or bool(state.converged))
        if state.done:
            break
    return Summit(end, float(state.value), bool(state.converged))
