"""The stable solution of a linear rational-expectations model, in any units.

With s the lagged variables and f the forward-looking ones, the model is

    A f(t+1) + B v(t) + C s(t-1) + D u(t) = 0.

If f(t+1) is expected to be X s(t), and N is B with A X added to the columns of s, then

    v(t) = -N⁻¹ (C s(t-1) + D u(t)),

and X is right when it equals the rows of f in -N⁻¹C. The solution is the only stable one when the
rows of s in -N⁻¹C and the rows of f in -N⁻¹A both have spectral radii below one.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import is_stable
from dsgejax.linalg.fallback import only_if
from dsgejax.linalg.stability import powers_vanish
from dsgejax.solution.doubling import (
    NOISE,
    Pass,
    first_guess,
    iterate,
    newton_step,
    selectors,
    unassessed,
)
from dsgejax.solution.equilibration import has_odd_units, in_units, natural_units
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
from dsgejax.solution.types import Jacobians
from dsgejax.status import Status, failure_unless, first_failure
from dsgejax.types import Matrix

_ACCEPTABLE = 1e-7  # a relative error of X and of the equations
# A response below this share of the largest to its cause may be left over from the first guess.
_LEFT_OVER = 1e-20
# Newton steps: those that make small responses right, and the most that are tried.
_CAREFUL_STEPS, _MOST_STEPS = 2, 3


class _Attempt(NamedTuple):
    """A solution for the variables divided by `units`, and what to try next."""

    units: Float[Array, " variable"]
    last: Pass  # with the guess for the next attempt
    policy: Float[Array, "variable cause"]
    acceptable: Bool[Array, ""]
    rescale: Bool[Array, ""]
    steps: Int[Array, ""]  # Newton steps in these units, before the next attempt
    done: Bool[Array, ""]


@jax.jit
def solve_linear(
    jacobians: Jacobians, shock_sizes: Sizes | None = None
) -> tuple[Float[Array, "variable state"], Float[Array, "variable shock"], Int[Array, ""]]:
    """Return the responses of all variables to lagged states and to shocks, and a `Status`.

    A root counts as stable below 1 + 1e-6. Derivatives of any order come from the equation.
    `shock_sizes` tell which responses must be accurate beside which others.
    """
    sizes = jnp.ones(jacobians.shock.shape[1]) if shock_sizes is None else shock_sizes
    rule = _solve(jacobians, lax.stop_gradient(sizes))
    transition, impact = jnp.split(rule.policy, [len(jacobians.states)], axis=1)
    return transition, impact, rule.status


@jax.custom_jvp
def _solve(jacobians: Jacobians, shock_sizes: Sizes) -> Rule:
    size, no = len(jacobians.current), jnp.array(False)
    start = _Attempt(
        units=jnp.ones(size),
        last=unassessed(first_guess(jacobians), size),
        policy=jnp.zeros((size, len(jacobians.states) + len(shock_sizes))),
        acceptable=no,
        rescale=has_odd_units(jacobians),
        steps=jnp.int32(0),
        done=no,
    )
    # One loop serves first attempts, refinements and retries, so that each part compiles once.
    attempt = partial(_attempt, jacobians, shock_sizes)
    units, last, policy, acceptable, *_ = lax.while_loop(lambda each: ~each.done, attempt, start)
    E, _, F = last.blocks

    def numerical_fault() -> Int[Array, ""]:
        finite = jnp.isfinite(sum(matrix.sum() for matrix in jax.tree.leaves(jacobians)))
        regular = ~last.converged | jnp.isfinite(last.resolvent).all()
        return first_failure(
            failure_unless(finite, Status.JACOBIAN_NOT_FINITE),
            failure_unless(regular, Status.SINGULAR_MODEL),
            failure_unless(~last.converged, Status.INACCURATE),
        )

    status = first_failure(
        only_if(~acceptable, failure_unless(acceptable, Status.INACCURATE), numerical_fault),
        failure_unless(is_stable(E, BOUND), Status.EXPLOSIVE),
        failure_unless(last.converged & powers_vanish(F * BOUND)[0][0], Status.INDETERMINATE),
    )
    states = units[np.array(jacobians.states, dtype=int)]
    causes = jnp.concatenate([states, jnp.ones_like(shock_sizes)])
    return Rule(units[:, None] * policy / causes[None], units[:, None] * last.resolvent, status)


@_solve.defjvp
def _solve_jvp(
    primals: tuple[Jacobians, Sizes], tangents: tuple[Jacobians, Sizes]
) -> tuple[Rule, Rule]:
    rule = _solve(*primals)
    return rule, change_in(rule, primals[0], tangents[0])


def _attempt(jacobians: Jacobians, shock_sizes: Sizes, before: _Attempt) -> _Attempt:
    """Solve, and decide whether to refine, to start again in natural units, or to stop."""
    rescale, steps, count = before.rescale, before.steps, len(jacobians.states)
    units = only_if(rescale & (steps == 0), before.units, lambda: natural_units(jacobians))
    scaled, careful = in_units(jacobians, units), rescale | (steps > 0)
    last = iterate(scaled, before.last.guess, careful)
    raw = last.resolvent @ jnp.hstack([scaled.lag, scaled.shock])
    policy, effects = without_noise(raw)
    policy = only_if(careful, policy, lambda: _cleared(scaled, last, raw))
    strict, lenient = errors(scaled, last.resolvent, policy, effects)

    uneven = is_uneven(effects[count:] * shock_sizes)
    rough = (jnp.maximum(last.error, strict) > ACCURATE) | (
        (rescale | uneven) & (steps < _CAREFUL_STEPS)
    )
    acceptable = last.converged & (jnp.maximum(last.error, lenient) < _ACCEPTABLE)
    refine = rough & last.converged & (last.error < 1) & (steps < _MOST_STEPS)
    again = ~rescale & ((~acceptable & ~refine) | (effects.max(initial=0) > DISPARITY))
    guess = only_if(refine & ~again, first_guess(jacobians), lambda: newton_step(last))
    steps, done = jnp.where(again, 0, steps + 1), ~(refine | again)
    return _Attempt(
        units, last._replace(guess=guess), policy, acceptable, rescale | again, steps, done
    )


def _cleared(jacobians: Jacobians, last: Pass, policy: Matrix) -> Matrix:
    """Clear responses whose terms cancel, and tiny ones that their equations do not bear out."""
    (forward, states), resolvent = selectors(jacobians), last.resolvent
    given = jnp.hstack([jacobians.lag, jacobians.shock])
    policy = jnp.where(jnp.abs(policy) <= NOISE * jnp.abs(resolvent) @ jnp.abs(given), 0, policy)
    ahead = forward @ policy[:, : len(states)] @ (states @ policy)
    doubt = jnp.abs(resolvent @ (jacobians.lead @ ahead + jacobians.current @ policy + given))
    tiny = _LEFT_OVER * jnp.abs(policy).max(axis=0, keepdims=True)
    return jnp.where(jnp.abs(policy) < jnp.minimum(tiny, DISPARITY * doubt), 0, policy)
