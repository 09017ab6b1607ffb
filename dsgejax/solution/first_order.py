"""The stable solution of a linear rational-expectations model, in any units.

With s the lagged variables and f the forward-looking ones, the model is

    A f(t+1) + B v(t) + C s(t-1) + D u(t) = 0.

If f(t+1) is expected to be X s(t), and N is B with A X added to the columns of s, then

    v(t) = -N⁻¹ (C s(t-1) + D u(t)),

and X is right when it equals the rows of f in -N⁻¹C. The solution is the only stable one when the
rows of s in -N⁻¹C and the rows of f in -N⁻¹A both have spectral radii below one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import UNIT_ROOT_TOLERANCE, is_stable, solve_stein
from dsgejax.linalg.stability import powers_vanish
from dsgejax.solution.doubling import Pass, iterate, refine, selectors
from dsgejax.solution.equilibration import has_odd_units, in_units, natural_units
from dsgejax.solution.types import Jacobians
from dsgejax.status import Status, failure_unless, first_failure
from dsgejax.types import AnyArray, Matrix

_BOUND = 1 + UNIT_ROOT_TOLERANCE
# Relative errors of X and of the equations: one that needs no refinement, and one that is accepted.
_ACCURATE, _ACCEPTABLE = 1e-11, 1e-7
# Where sizes differ by more than this factor, the large one's rounding errors spoil the small one.
_DISPARITY = 1e6
_CAREFUL_STEPS, _MOST_STEPS = 2, 3
# A response below this share of the terms that make it up is rounding error, and is set to zero.
_NOISE = 1e-14
# So is one below this share of the largest to its cause, if its equations do not bear it out.
_LEFT_OVER = 1e-20

Sizes = Float[AnyArray, " shock"]


class _Rule(NamedTuple):
    policy: Float[Array, "variable cause"]  # -N⁻¹ [C D]
    resolvent: Float[Array, "variable variable"]  # -N⁻¹
    status: Int[AnyArray, ""]


class _Attempt(NamedTuple):
    """A solution for the variables divided by `units`."""

    units: Float[Array, " variable"]
    last: Pass
    policy: Float[Array, "variable cause"]
    accurate: Bool[Array, ""]
    acceptable: Bool[Array, ""]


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
def _solve(jacobians: Jacobians, shock_sizes: Sizes) -> _Rule:
    """Try the model's own units unless they look odd, and natural ones before giving up."""

    def attempt(state: tuple[_Attempt, Array, Array]) -> tuple[_Attempt, Array, Array]:
        rescale = state[1]
        found = _attempt(jacobians, shock_sizes, rescale)
        doubtful = ~found.acceptable | (jnp.abs(found.policy).max(initial=0) > _DISPARITY)
        return found, jnp.array(True), doubtful & ~rescale

    start = (_nothing(jacobians), has_odd_units(jacobians), jnp.array(True))
    (units, last, policy, _, acceptable), *_ = lax.while_loop(lambda s: s[2], attempt, start)
    E, _, F = last.blocks
    finite = jnp.isfinite(sum(matrix.sum() for matrix in jax.tree.leaves(jacobians)))
    status = first_failure(
        failure_unless(finite, Status.JACOBIAN_NOT_FINITE),
        failure_unless(~last.converged | jnp.isfinite(last.resolvent).all(), Status.SINGULAR_MODEL),
        failure_unless(~last.converged | acceptable, Status.INACCURATE),
        failure_unless(is_stable(E, _BOUND), Status.EXPLOSIVE),
        failure_unless(last.converged & powers_vanish(F * _BOUND)[0], Status.INDETERMINATE),
    )
    states = units[np.array(jacobians.states, dtype=int)]
    causes = jnp.concatenate([states, jnp.ones_like(shock_sizes)])
    return _Rule(units[:, None] * policy / causes[None], units[:, None] * last.resolvent, status)


@_solve.defjvp
def _solve_jvp(
    primals: tuple[Jacobians, Sizes], tangents: tuple[Jacobians, Sizes]
) -> tuple[_Rule, _Rule]:
    jacobians, change = primals[0], tangents[0]
    rule = policy, resolvent, _ = _solve(*primals)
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
    return rule, _Rule(
        policy=direct + anticipation @ (dX @ next_states),
        resolvent=resolvent @ dN @ resolvent,
        status=np.zeros((), jax.dtypes.float0),
    )


def _attempt(jacobians: Jacobians, shock_sizes: Sizes, rescale: Bool[Array, ""]) -> _Attempt:
    units = natural_units(jacobians, rescale)
    scaled = in_units(jacobians, units)
    causes, last = jnp.hstack([scaled.lag, scaled.shock]), iterate(scaled)
    policy = last.resolvent @ causes
    largest = jnp.abs(policy).max(axis=0)
    impacts = largest[len(scaled.states) :] * shock_sizes
    uneven = ((impacts > 0) & (_DISPARITY * impacts < impacts.max(initial=0))).any()
    fewest = jnp.where(rescale | uneven, _CAREFUL_STEPS, 0)

    def checked(last: Pass, policy: Matrix, terms: Matrix) -> _Attempt:
        policy = jnp.where(jnp.abs(policy) <= _NOISE * terms, 0, policy)
        strict, lenient = _residuals(scaled, policy)
        accurate = jnp.maximum(last.error, strict) <= _ACCURATE
        acceptable = last.converged & (jnp.maximum(last.error, lenient) < _ACCEPTABLE)
        return _Attempt(units, last, policy, accurate, acceptable)

    def unfinished(state: tuple[_Attempt, Array]) -> Bool[Array, ""]:
        found, steps = state
        hopeful = found.last.converged & (found.last.error < 1) & (steps < _MOST_STEPS)
        return hopeful & (~found.accurate | (steps < fewest))

    def improve(state: tuple[_Attempt, Array]) -> tuple[_Attempt, Array]:
        better = refine(scaled, state[0].last)
        policy = better.resolvent @ causes
        doubt = jnp.abs(better.resolvent @ _equations(scaled, policy, jnp.eye(policy.shape[1])))
        left_over = jnp.abs(policy) < jnp.minimum(_LEFT_OVER * largest[None], _DISPARITY * doubt)
        policy = jnp.where(left_over, 0, policy)
        terms = _equations(jax.tree.map(jnp.abs, scaled), jnp.abs(policy), jnp.eye(policy.shape[1]))
        return checked(better, policy, jnp.abs(better.resolvent) @ terms), state[1] + 1

    first = checked(last, policy, 10 * largest[None])
    return lax.while_loop(unfinished, improve, (first, jnp.int32(0)))[0]


def _equations(jacobians: Jacobians, policy: Matrix, causes: Matrix) -> Matrix:
    """Return the left sides of the equations, for each column of lagged states and shocks."""
    (forward, states), count = selectors(jacobians), len(jacobians.states)
    now = policy @ causes
    ahead = forward @ (policy[:, :count] @ (states @ now))
    given = jacobians.lag @ causes[:count] + jacobians.shock @ causes[count:]
    return jacobians.lead @ ahead + jacobians.current @ now + given


def _residuals(jacobians: Jacobians, policy: Matrix) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Return the largest residual of an equation relative to its own terms, at a generic point.

    The second number spares an equation whose variables never move, so that its terms are noise.
    """
    largest = jnp.abs(policy).max(axis=0)
    generic = np.random.default_rng(0).uniform(0.5, 1, len(largest))
    causes = jnp.where(largest > 0, generic / largest, 0)[:, None]
    sizes = jax.tree.map(jnp.abs, jacobians)
    residuals = jnp.abs(_equations(jacobians, policy, causes))[:, 0]
    terms = _equations(sizes, jnp.abs(policy), causes)[:, 0]
    floor = (sizes.current.sum(axis=1) + sizes.lead.sum(axis=1)) / _DISPARITY
    ratios = (jnp.where(residuals == 0, 0, residuals / each) for each in (terms, terms + floor))
    strict, lenient = (each.max() for each in ratios)
    return strict, lenient


def _nothing(jacobians: Jacobians) -> _Attempt:
    """Return an attempt of the right shapes, for a loop to start from."""
    (size, shocks), f, s = jacobians.shock.shape, len(jacobians.forward), len(jacobians.states)
    no, zeros = jnp.array(False), jnp.zeros
    last = Pass(zeros((f, s)), zeros((size, size)), zeros((f + s, f + s)), zeros(()), no)
    return _Attempt(zeros(size), last, zeros((size, s + shocks)), no, no)
