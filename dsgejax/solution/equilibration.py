"""Units for the variables in which a linear model is well scaled, whatever units it came in.

Least squares on the logs of the coefficients (Curtis and Reid 1972) gives the same scaled model
from any units. It also raises coefficients that are only rounding noise, which can hide the ones
that determine a variable. So the units then grow until no variable's response, as bounded by
|G⁻¹||G| for the model G at an arbitrary growth rate, is far above its unit (Bauer 1963).

Equations need no scaling: `linalg.inverse` chooses each pivot within one equation.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from dsgejax.linalg import inverse
from dsgejax.solution.types import Jacobians
from dsgejax.types import Square, Vector

# A coefficient below this share of all in its equation is a sign of odd units.
_SMALL_COEFFICIENT = 1e-7
_LARGEST_RESPONSE, _MOST_STEPS = 1e5, 6
# Fixes the common unit, which the coefficients leave open.
_RIDGE = 1e-9


def has_odd_units(jacobians: Jacobians) -> Bool[Array, ""]:
    parts = [jnp.abs(each) for each in (jacobians.lead, jacobians.current, jacobians.lag)]
    # Sums by products, since XLA reduces one number at a time.
    least = jnp.asarray(sum(each @ jnp.full(each.shape[1], _SMALL_COEFFICIENT) for each in parts))
    small = (((each > 0) & (each < least[:, None])).astype(float) for each in parts)
    return jnp.sum(sum(each @ jnp.ones(each.shape[1]) for each in small)) > 0


def natural_units(jacobians: Jacobians) -> Vector:
    """Return a power of two for each variable."""
    sizes = _summed(jax.tree.map(jnp.abs, jacobians), 1.0, 1.0)
    normal, logs = _normal_equations(sizes)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        units, _, step = state
        # One call serves both kinds of step, since each costs a compilation.
        first, generic = step == 0, _summed(jacobians, -0.61, -1.37) * units[None]
        inverted = inverse(jnp.where(first, normal, generic))
        bound = jnp.abs(inverted) @ (sizes @ units)
        grows = jnp.isfinite(bound).all() & (bound.max() > _LARGEST_RESPONSE)
        powers = jnp.where(first, -inverted @ logs, jnp.where(grows, jnp.log2(bound), 0))
        return jnp.ldexp(units, jnp.round(powers).astype(int)), first | grows, step + 1

    start = (jnp.ones(len(jacobians.current)), jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda state: state[1] & (state[2] < _MOST_STEPS), improve, start)[0]


def in_units(jacobians: Jacobians, units: Vector) -> Jacobians:
    """Return the model of the variables divided by `units`."""
    return replace(
        jacobians,
        lead=jacobians.lead * units[None, np.array(jacobians.forward, dtype=int)],
        current=jacobians.current * units[None],
        lag=jacobians.lag * units[None, np.array(jacobians.states, dtype=int)],
    )


@jax.jit
def equilibrated(jacobians: Jacobians) -> Jacobians:
    """Return the model in natural units, with each equation's largest coefficient at one."""
    scaled = in_units(jacobians, natural_units(jacobians))
    sizes = jnp.abs(jnp.hstack([scaled.lead, scaled.current, scaled.lag])).max(1, keepdims=True)
    return jax.tree.map(lambda matrix: matrix / jnp.where(sizes > 0, sizes, 1), scaled)


def _summed(jacobians: Jacobians, on_leads: float, on_lags: float) -> Square:
    """Add up the coefficients of each variable's dates."""
    identity = np.eye(len(jacobians.current))
    leads = jacobians.lead @ (on_leads * identity[list(jacobians.forward)])
    return jacobians.current + leads + jacobians.lag @ (on_lags * identity[list(jacobians.states)])


def _normal_equations(sizes: Square) -> tuple[Square, Vector]:
    """Return those of the logs of the units, with each equation's own factor concentrated out."""
    present = (sizes > 0) & jnp.isfinite(sizes)
    counts, logs = present.astype(float), jnp.log2(jnp.where(present, sizes, 1))
    shares = counts / jnp.maximum(counts.sum(axis=1, keepdims=True), 1)
    normal = jnp.diag(counts.sum(axis=0) + _RIDGE) - counts.T @ shares
    return normal, logs.sum(axis=0) - logs.sum(axis=1) @ shares
