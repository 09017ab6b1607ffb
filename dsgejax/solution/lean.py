"""`solve_linear` without its remedies: one attempt, which says when it cannot be trusted.

The exogenous variables z, if they come first, stay out of the quadratic equation. Their own
equations give z(t) = R z(t-1) + ..., and the expectations of the others then depend on z by

    M = F M R + G,

where G is the response of the forward-looking variables to z while those expectations stay fixed.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from dsgejax.linalg import UNIT_ROOT_TOLERANCE, inverse, solve_stein
from dsgejax.linalg.stability import powers_vanish
from dsgejax.solution.doubling import Pass, first_guess, has_rank, iterate, selectors
from dsgejax.solution.equilibration import has_odd_units
from dsgejax.solution.rule import (
    ACCURATE,
    BOUND,
    DISPARITY,
    Rule,
    Sizes,
    change_in,
    errors,
    is_uneven,
    without_noise,
)
from dsgejax.solution.types import Jacobians, Solution
from dsgejax.status import Effort, Status, failure_unless, first_failure
from dsgejax.types import Square

_TRUSTED = 1e-9  # a relative error of X and of the equations
# Below this condition, the rounding of Jacobians from which variables were eliminated is harmless.
_WELL_CONDITIONED = 1e7


@partial(jax.jit, static_argnames=("exogenous", "outputs", "stationary"), inline=True)
def solve_lean(
    jacobians: Jacobians,
    shock_sizes: Sizes | None = None,
    exogenous: int = 0,
    outputs: int = 0,
    stationary: bool = False,
) -> tuple[Float[Array, "variable state"], Float[Array, "variable shock"], Int[Array, ""]]:
    """Return what `solve_linear` does, or the status that asks for it.

    The first `exogenous` equations have no leads, and only the first `exogenous` variables. Each of
    the last `outputs` variables is in its own equation alone, with a coefficient of one. If the
    model must be `stationary`, repeated unit roots may be called explosive.
    """
    sizes = jnp.ones(jacobians.shock.shape[1]) if shock_sizes is None else shock_sizes
    size, count = len(jacobians.current) - outputs, len(jacobians.states)
    core = _top(jacobians, size)
    policy, _, status = _solve(exogenous, stationary, core, lax.stop_gradient(sizes))
    if outputs:
        forward, states = selectors(core)
        expected = jacobians.lead[size:] @ forward @ policy[:, :count] @ states
        given = jnp.hstack([jacobians.lag[size:], jacobians.shock[size:]])
        policy = jnp.vstack(
            [policy, -(jacobians.current[size:, :size] + expected) @ policy - given]
        )
    transition, impact = jnp.split(policy, [count], axis=1)
    return transition, impact, status


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
@partial(jax.jit, static_argnums=(0, 1), inline=True)
def _solve(exogenous: int, stationary: bool, jacobians: Jacobians, shock_sizes: Sizes) -> Rule:
    core = _endogenous(jacobians, exogenous)
    last = iterate(core, first_guess(core), False, ACCURATE)
    (E, _, F), resolvent, laws = last.blocks, last.resolvent, list[Square]()
    if exogenous:
        resolvent, law = _with_exogenous(jacobians, core, last)
        laws.append(law)
    policy, effects = without_noise(resolvent @ jnp.hstack([jacobians.lag, jacobians.shock]))
    error = jnp.maximum(*errors(jacobians, resolvent, policy, effects, _WELL_CONDITIONED))
    stable, in_doubt = powers_vanish(F * BOUND, *(each / BOUND for each in (E, *laws)))

    accurate = (jnp.maximum(last.error, error) < _TRUSTED) & (effects.max(initial=0) < DISPARITY)
    accurate &= ~is_uneven(effects[len(jacobians.states) :] * shock_sizes)
    # A failure needs no accurate rule, which an explosive process does not have.
    settled = jnp.where(last.converged, last.error < _TRUSTED, has_rank(last))
    plain_failure = ~(last.converged & stable.all()) & settled & ~has_odd_units(jacobians)
    plain_failure |= ~stable[2:].all() & jnp.isfinite(sum(each.sum() for each in laws))
    finite = jnp.isfinite(last.resolvent).all() | ~last.converged
    status = first_failure(
        Effort.FULL.unless(((accurate & last.converged) | plain_failure) & finite),
        Effort.FULL.unless(stationary | ~in_doubt[1:].any()),
        failure_unless(stable[1:].all(), Status.EXPLOSIVE),
        failure_unless(last.converged & stable[0], Status.INDETERMINATE),
    )
    return Rule(policy, resolvent, status)


@_solve.defjvp
def _solve_jvp(
    exogenous: int,
    stationary: bool,
    primals: tuple[Jacobians, Sizes],
    tangents: tuple[Jacobians, Sizes],
) -> tuple[Rule, Rule]:
    rule = _solve(exogenous, stationary, *primals)
    return rule, change_in(rule, primals[0], tangents[0])


def without_states(
    solution: Solution, unseen: tuple[int, ...], unmoved: tuple[int, ...]
) -> Solution:
    """Drop states that the equations of the observables do not hold, and those without a shock.

    They must be stationary like the rest. An unseen state can still matter, as debt does under the
    fiscal theory of the price level, and then the status asks for the whole solution.
    """
    if not (dropped := sorted(unseen + unmoved)):
        return solution
    states, transition = np.array(solution.states), lax.stop_gradient(solution.transition)
    kept = np.delete(np.arange(len(states)), dropped)
    felt = transition[np.append(states[kept], solution.observed)][:, np.array(unseen, dtype=int)]
    own = transition[np.ix_(states[dropped], np.array(dropped))] / (1 - UNIT_ROOT_TOLERANCE)
    settles = failure_unless(powers_vanish(own)[0][0], Status.NOT_STATIONARY)
    return replace(
        solution,
        transition=solution.transition[:, kept],
        states=tuple(states[kept].tolist()),
        status=first_failure(solution.status, Effort.FULL.unless(~felt.any()), settles),
    )


def _top(jacobians: Jacobians, size: int) -> Jacobians:
    lead, current, lag, shock = (matrix[:size] for matrix in jax.tree.leaves(jacobians))
    return replace(jacobians, lead=lead, current=current[:, :size], lag=lag, shock=shock)


def _endogenous(jacobians: Jacobians, count: int) -> Jacobians:
    """Return the model with its first `count` variables at zero."""
    forward, states = (
        tuple(i - count for i in each if i >= count)
        for each in (jacobians.forward, jacobians.states)
    )
    return Jacobians(
        lead=jacobians.lead[count:, len(jacobians.forward) - len(forward) :],
        current=jacobians.current[count:, count:],
        lag=jacobians.lag[count:, len(jacobians.states) - len(states) :],
        shock=jacobians.shock[count:],
        forward=forward,
        states=states,
    )


def _with_exogenous(
    jacobians: Jacobians, core: Jacobians, last: Pass
) -> tuple[Float[Array, "variable variable"], Square]:
    """Return the whole model's -N⁻¹, and R."""
    count = len(jacobians.current) - len(core.current)
    led, lagged = (
        np.array([i for i in each if i < count], dtype=int)
        for each in (jacobians.forward, jacobians.states)
    )
    own = -inverse(jacobians.current[:count, :count])
    law, pick = own @ jacobians.lag[:count, : len(lagged)], np.eye(count)[lagged]
    felt = jacobians.current[count:, :count] + jacobians.lead[count:, : len(led)] @ law[led] @ pick
    push = felt @ law + jacobians.lag[count:, : len(lagged)]
    G = last.resolvent[np.array(core.forward, dtype=int)] @ push
    felt += core.lead @ solve_stein(last.blocks[2], law[lagged], G) @ pick
    above = jnp.pad(own, ((0, 0), (0, len(core.current))))
    below = jnp.hstack([last.resolvent @ felt @ own, last.resolvent])
    return jnp.vstack([above, below]), law[lagged]
