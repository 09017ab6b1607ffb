"""Maximisation by Optax's L-BFGS directions, one evaluation of the objective at a time.

The caller evaluates the objective at `proposal(state)` and hands the result to `update`. So a
compiled search holds a single copy of the gradient, searches under `vmap` never wait for each
other's line search, and a search from Python can reuse a gradient that is already compiled. The
line search is the weak Wolfe bisection of Lewis and Overton (2013), to which minus infinity is
just a step too long.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Int

from dsgejax.types import Scalar, Square, ValueAndGradient, Vector

MAX_EVALUATIONS = 3000
_DIRECTIONS = optax.scale_by_lbfgs(memory_size=60)
_SUFFICIENT_RISE, _SUFFICIENT_CURVATURE = 1e-4, 0.9
_MAX_TRIALS = 25
# Longer moves would saturate a logit, where the gradient vanishes and the search would stick.
_LONGEST_MOVE = 2.0
# The predicted gain at which to stop, and one that rounding errors may keep out of reach.
_TOLERANCE, ROUNDING = 1e-10, 1e-5


class SearchState(NamedTuple):
    position: Vector
    value: Scalar
    direction: Vector
    slope: Scalar
    step: Scalar
    too_short: Scalar
    too_long: Scalar
    memory: Any
    trials: Int[Array, ""]
    evaluations: Int[Array, ""]
    done: Bool[Array, ""]

    @property
    def converged(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.value) & (self.slope < ROUNDING)


@jax.jit
def init(position: Vector) -> SearchState:
    """Return the state before the first evaluation, which is at `position`."""
    zero, infinite = jnp.zeros(()), jnp.full((), jnp.inf, dtype=float)
    return SearchState(
        position=position,
        value=-infinite,
        direction=jnp.zeros_like(position),
        slope=zero + 1,
        step=zero,
        too_short=zero,
        too_long=infinite,
        memory=_DIRECTIONS.init(position),
        trials=jnp.int32(0),
        evaluations=jnp.int32(0),
        done=jnp.array(False),
    )


@jax.jit
def proposal(state: SearchState) -> Vector:
    """Return the point to evaluate next."""
    return state.position + state.step * state.direction


@jax.jit
def update(state: SearchState, value: Scalar, gradient: Vector) -> SearchState:
    """Take in the objective and its gradient at `proposal(state)`."""
    finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    rises = finite & (value >= state.value + _SUFFICIENT_RISE * state.step * state.slope)
    flattens = gradient @ state.direction <= _SUFFICIENT_CURVATURE * state.slope
    # A rise that never flattens runs into a wall, such as the edge of determinacy.
    accept = rises & (flattens | (state.trials >= _MAX_TRIALS // 2))
    moved, retried = _move(state, value, gradient, flattens), _retry(state, rises)
    new = jax.tree.map(lambda a, b: jnp.where(accept, a, b), moved, retried)
    done = new.done | jnp.isinf(new.value) | (state.evaluations + 1 >= MAX_EVALUATIONS)
    return new._replace(evaluations=state.evaluations + 1, done=done)


def _move(
    state: SearchState, value: Scalar, gradient: Vector, curved: Bool[Array, ""]
) -> SearchState:
    position = proposal(state)
    fresh = init(position)
    # A pair without curvature would make the approximate Hessian indefinite.
    memory = jax.tree.map(lambda a, b: jnp.where(curved, a, b), state.memory, fresh.memory)
    descent, memory = _DIRECTIONS.update(-gradient, memory, position)
    slope = -gradient @ descent
    stalled = (value - state.value < _TOLERANCE) & ((slope < _TOLERANCE) | ~curved)
    step = jnp.minimum(1.0, _LONGEST_MOVE / jnp.abs(descent).max())
    return fresh._replace(
        value=value, direction=-descent, slope=slope, step=step, memory=memory, done=stalled
    )


def _retry(state: SearchState, rises: Bool[Array, ""]) -> SearchState:
    too_short = jnp.where(rises, state.step, state.too_short)
    too_long = jnp.where(rises, state.too_long, state.step)
    return state._replace(
        step=jnp.where(jnp.isinf(too_long), 2 * state.step, (too_short + too_long) / 2),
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
) -> Summit:
    """Maximise from Python, until less than `tolerance` is left to gain or for `most` evaluations.

    The search moves along the columns of `directions`, which give it its units. If they do not span
    the space, the rest is held.
    """
    basis = np.eye(len(start)) if directions is None else directions
    state = init(np.zeros(len(start)))
    for count in range(most):
        value, gradient = objective(start + basis @ np.asarray(proposal(state)))
        state = update(state, value, np.asarray(gradient) @ basis)
        # The first predictions of the gain know no curvature yet.
        if state.done or (count > 3 and float(state.slope) < tolerance):
            break
    end = start + basis @ np.asarray(state.position)
    return Summit(end, float(state.value), bool(state.converged))
