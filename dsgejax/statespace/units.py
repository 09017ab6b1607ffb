"""Units for a system's states that come from the system itself, for pivots and thresholds."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.statespace.sizes import reciprocal
from dsgejax.statespace.system import Gaussian, StateSpace, Stationary
from dsgejax.types import Square, Vector

_ROUGHLY = 100.0  # the factor to within which a unit is right
_STILL = 1e-100


def reach(A: Square, pushes: Float[Array, "n push"]) -> Vector:
    """Return roughly the largest response of each state to any of the `pushes`."""

    def spread(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        response, largest, _, steps = state
        sizes = jnp.abs(response).max(axis=1, initial=0)
        grew = (sizes > _ROUGHLY * largest).any()
        return A @ response, jnp.maximum(largest, sizes), grew & (steps < len(A)), steps + 1

    A, pushes = lax.stop_gradient((A, pushes))
    start = (pushes, jnp.zeros(len(A)), jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda state: state[2], spread, start)[1]


def filter_units(system: StateSpace, start: Gaussian) -> Vector:
    """Return how far each state moves. One that never does gets next to nothing."""
    if isinstance(start, Stationary):
        return jnp.sqrt(jnp.abs(jnp.diagonal(lax.stop_gradient(start.covariance))) + _STILL**2)
    initial = jnp.sqrt(jnp.abs(jnp.diagonal(lax.stop_gradient(start.covariance))))
    return jnp.maximum(reach(system.A, jnp.column_stack([system.B, initial])), _STILL)


def balanced(system: StateSpace, boost: float = 1.0) -> tuple[StateSpace, Vector]:
    """Return the system with states and observables of size one, and the units of the states.

    A state that no innovation moves is measured by its effect on the others. So is one that they
    hardly move, as far as that makes its unit at most `boost` times as large.
    """
    A, B, C, D, _ = lax.stop_gradient(system)
    moved = reach(A, B)
    sizes = jnp.abs(jnp.hstack([C * moved[None], D])).max(axis=1, initial=0)
    sizes = jnp.where(sizes > 0, sizes, 1)[:, None]
    felt = reciprocal(reach(A.T, (C / sizes).T))
    units = jnp.where(moved > 0, jnp.clip(felt, moved, boost * moved), felt)
    unseen = reciprocal(reach(A.T, reciprocal(units)[:, None]))
    units = jnp.where(units > 0, units, jnp.where(unseen > 0, unseen, 1))
    A, B, C, D, mean = system
    rows = units[:, None]
    return StateSpace(A * rows.T / rows, B / rows, C * rows.T / sizes, D / sizes, mean), units
