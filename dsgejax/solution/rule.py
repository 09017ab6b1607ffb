"""A decision rule: how accurate it is, and its derivative. The letters are `first_order`'s."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import UNIT_ROOT_TOLERANCE, solve_stein
from dsgejax.solution.doubling import selectors
from dsgejax.solution.types import Jacobians
from dsgejax.types import AnyArray, Matrix

BOUND = 1 + UNIT_ROOT_TOLERANCE  # of a stable root
ACCURATE = 1e-11  # a relative error of X and of the equations that needs no refinement
# Where sizes differ by more than this factor, the large one's rounding errors spoil the small one.
DISPARITY = 1e6
_ILL_CONDITIONED = 1e12

Sizes = Float[AnyArray, " shock"]


class Rule(NamedTuple):
    policy: Float[Array, "variable cause"]  # -N⁻¹ [C D]
    resolvent: Float[Array, "variable variable"]  # -N⁻¹
    status: Int[AnyArray, ""]


def change_in(rule: Rule, jacobians: Jacobians, change: Jacobians) -> Rule:
    """Return the derivative of the `rule` of `jacobians` in the direction of `change`."""
    policy, resolvent, _ = rule
    forward, states = selectors(jacobians)
    count = len(states)
    X, next_states = forward @ policy[:, :count], states @ policy
    anticipation = resolvent @ jacobians.lead

    # The change at fixed expectations, and the Stein equation for the change in X.
    direct = resolvent @ (
        change.lead @ (X @ next_states)
        + change.current @ policy
        + jnp.hstack([change.lag, change.shock])
    )
    dX = solve_stein(forward @ anticipation, next_states[:, :count], forward @ direct[:, :count])
    dN = change.current + (change.lead @ X + jacobians.lead @ dX) @ states
    return Rule(
        policy=direct + anticipation @ (dX @ next_states),
        resolvent=resolvent @ dN @ resolvent,
        status=np.zeros((), jax.dtypes.float0),
    )


def without_noise(
    policy: Float[Array, "variable cause"],
) -> tuple[Float[Array, "variable cause"], Float[Array, " cause"]]:
    """Clear responses that may be rounding errors. Return also the total effect of each cause.

    Unless each entry of the resolvent is right, all have the rounding errors of the largest. If a
    true response is cleared with them, its equation fails the check of `errors`.
    """
    effects = jnp.ones(len(policy)) @ jnp.abs(policy)
    return jnp.where(jnp.abs(policy) <= 3 * ACCURATE * effects[None], 0, policy), effects


def is_uneven(impacts: Sizes) -> Bool[Array, ""]:
    """Say whether the rounding errors of one shock's effects may hide those of another."""
    return ((impacts > 0) & (DISPARITY * impacts < impacts.max(initial=0))).any()


def errors(
    jacobians: Jacobians,
    resolvent: Matrix,
    policy: Matrix,
    effects: Float[Array, " cause"],
    condition: float = _ILL_CONDITIONED,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Return the largest residual of an equation, relative to that equation's own terms.

    They are taken at arbitrary lagged states and shocks whose `effects` are about one. The second
    number spares an equation whose variables never move, so that its terms are noise. It is
    infinite for a model so nearly singular that rounding decides its responses.
    """
    forward, states = (np.array(each, dtype=int) for each in (jacobians.forward, jacobians.states))
    weights = np.random.default_rng(0).uniform(0.5, 1, len(effects))
    causes = weights / jnp.where(effects > 0, effects, 1)
    now = policy @ causes
    ahead = policy @ jnp.pad(now[states], (0, len(causes) - len(states)))
    slopes = (jacobians.lead, jacobians.current, jacobians.lag, jacobians.shock)
    terms = list(zip(slopes, (ahead[forward], now, *jnp.split(causes, [len(states)])), strict=True))
    residuals = jnp.abs(sum(slope @ value for slope, value in terms))
    sizes = sum(jnp.abs(slope) @ jnp.abs(value) for slope, value in terms)
    floors = sum(jnp.abs(slope) @ jnp.full(slope.shape[1], 1 / DISPARITY) for slope in slopes[:2])
    regular = jnp.abs(resolvent) @ sizes < condition
    strict = jnp.where(residuals == 0, 0, residuals / sizes)
    lenient = jnp.where(regular, residuals / (sizes + floors), jnp.inf)
    return strict.max(initial=0), lenient.max(initial=0)
