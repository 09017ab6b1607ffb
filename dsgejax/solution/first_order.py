"""The stable solution of a linear rational-expectations model, by structure-preserving doubling.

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

from dsgejax.linalg import UNIT_ROOT_TOLERANCE, inverse, is_stable, solve_stein
from dsgejax.linalg.fallback import redo_if
from dsgejax.linalg.stability import powers_vanish, squared_norm
from dsgejax.solution.types import Jacobians
from dsgejax.status import Status, failure_unless, first_failure

_BOUND = 1 + UNIT_ROOT_TOLERANCE
_MAX_DOUBLINGS = 40
_MAX_PASSES = 5  # one for the guess, one to solve, and the rest to refine
# Relative errors in X: one that ends the passes, one that needs no polishing after them, and one
# that is accepted in the end.
_POLISHABLE, _ACCURATE, _ACCEPTABLE = 1e-5, 1e-11, 1e-7
# A larger X means that the stable roots' subspace does not span the states.
_RANK_FAILURE = 1e10
_NEGLIGIBLE, _EXPLODED = 1e-28, 1e120  # squared norms


class _Rule(NamedTuple):
    policy: Float[Array, "variable cause"]  # -N⁻¹ [C D]
    resolvent: Float[Array, "variable variable"]  # -N⁻¹
    status: Int[Array, ""]


@jax.jit
def solve_linear(
    jacobians: Jacobians,
) -> tuple[Float[Array, "variable state"], Float[Array, "variable shock"], Int[Array, ""]]:
    """Return the responses of all variables to lagged states and to shocks, and a `Status`.

    A root counts as stable below 1 + 1e-6. Derivatives of any order come from the equation.
    """
    rule = _solve(jacobians)
    transition, impact = jnp.split(rule.policy, [len(jacobians.states)], axis=1)
    return transition, impact, rule.status


def _selectors(
    jacobians: Jacobians,
) -> tuple[Float[Array, "forward variable"], Float[Array, "state variable"]]:
    """Return matrices that pick the rows of f and of s: cheaper than gathers and scatters."""
    identity = np.eye(len(jacobians.current))
    return jnp.asarray(identity[list(jacobians.forward)]), jnp.asarray(
        identity[list(jacobians.states)]
    )


@jax.custom_jvp
def _solve(jacobians: Jacobians) -> _Rule:
    A, B, C, D = jacobians.lead, jacobians.current, jacobians.lag, jacobians.shock
    forward, states = _selectors(jacobians)
    if len(forward) and len(states):
        _, resolvent, span, error, converged, _ = _iterate(jacobians)
        E, _, F = _blocks(span, len(states))
        regular = ~converged | (error < _ACCEPTABLE)
    else:
        resolvent = -inverse(B)
        E, F = states @ resolvent @ C, forward @ resolvent @ A
        regular, converged = jnp.isfinite(resolvent).all(), jnp.array(True)
    finite = jnp.isfinite(A.sum() + B.sum() + C.sum() + D.sum())
    status = first_failure(
        failure_unless(finite, Status.JACOBIAN_NOT_FINITE),
        failure_unless(regular, Status.SINGULAR_MODEL),
        failure_unless(is_stable(E, _BOUND), Status.EXPLOSIVE),
        failure_unless(converged & powers_vanish(F * _BOUND)[0], Status.INDETERMINATE),
    )
    return _Rule(resolvent @ jnp.hstack([C, D]), resolvent, status)


@_solve.defjvp
def _solve_jvp(primals: tuple[Jacobians], tangents: tuple[Jacobians]) -> tuple[_Rule, _Rule]:
    (jacobians,), (change,) = primals, tangents
    rule = policy, resolvent, _ = _solve(jacobians)
    forward, states = _selectors(jacobians)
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
        status=np.zeros((), jax.dtypes.float0),  # type: ignore[arg-type]
    )


# A span is the model over periods t to t + k, with g the gap between f and its guessed value:
#
#     [s(t+k)]   [E Y] [s(t-1)  ]
#     [g(t)  ] = [X F] [g(t+k+1)]
#
# It is one matrix because two large products take a third of the time of eight small ones.
_Span = Float[Array, "span span"]


class _Pass(NamedTuple):
    guess: Float[Array, "forward state"]
    resolvent: Float[Array, "variable variable"]
    span: _Span
    error: Float[Array, ""]
    converged: Bool[Array, ""]
    number: Int[Array, ""]


def _blocks(span: _Span, count: int) -> tuple[Array, Array, Array]:
    """Return E, X and F."""
    return span[:count, :count], span[count:, :count], span[count:, count:]


def _iterate(jacobians: Jacobians) -> _Pass:
    """Find X and -N⁻¹. Each pass corrects the guess of X and measures what is left."""
    A, B, C = jacobians.lead, jacobians.current, jacobians.lag
    forward, states = _selectors(jacobians)
    count, rows, sides = len(states), jnp.vstack([states, forward]), jnp.hstack([C, A])

    def unfinished(state: _Pass) -> Bool[Array, ""]:
        return (state.error > _POLISHABLE) & state.converged & (state.number < _MAX_PASSES)

    def assess(state: _Pass, guess: Array, resolvent: Array) -> _Pass:
        span = rows @ resolvent @ sides - jnp.pad(guess, ((count, 0), (0, len(forward))))
        error = jnp.abs(_blocks(span, count)[1]).max() / (1 + jnp.abs(guess).max())
        # Doubling fails where a complex pair of roots straddles the divide, or where an exogenous
        # process has a root beyond it. The long span still shows whether the states explode.
        span = jnp.where(state.converged, span, state.span)
        return _Pass(guess, resolvent, span, error, state.converged, state.number + 1)

    def improve(state: _Pass) -> _Pass:
        long, converged = _double_to_infinity(state.span, count)
        guess = state.guess + _blocks(long, count)[1]
        resolvent = -inverse(B + A @ (guess @ states))
        return assess(state._replace(span=long, converged=converged), guess, resolvent)

    def polish(state: _Pass) -> _Pass:
        # One Newton step costs a quarter of a pass, for which a whole batch would have to wait.
        E, X, F = _blocks(jnp.where(state.converged, state.span, 0), count)
        step, R = solve_stein(F, E, X), state.resolvent
        return assess(state, state.guess + step, R + (R @ A) @ step @ (states @ R))

    # A guess of zero fails where B is singular, or where a state would explode unless f reacts to
    # it (assets under the permanent income hypothesis). Almost any other guess does not.
    guess = jnp.asarray(np.random.default_rng(0).uniform(-0.05, 0.05, (len(forward), count)))
    nothing = jnp.zeros((len(rows), len(rows)))
    start = _Pass(guess, jnp.zeros_like(B), nothing, jnp.ones(()), jnp.array(True), jnp.int32(0))
    last = lax.while_loop(unfinished, improve, start)
    return redo_if(last.converged & (last.error > _ACCURATE), last, polish, last)


def _double_to_infinity(span: _Span, count: int) -> tuple[_Span, Bool[Array, ""]]:
    """Join spans of doubling length, and say whether the far future lost its effect on X."""
    State = tuple[_Span, Array, Array, Array]
    upper = np.arange(len(span))[:, None] < count

    def measure(span: _Span, doublings: Int[Array, ""]) -> State:
        past, rule, future = map(squared_norm, _blocks(span, count))
        bounded = (past + future < _EXPLODED) & (rule < _RANK_FAILURE**2)
        return span, past * future < _NEGLIGIBLE, bounded, doublings

    def unfinished(state: State) -> Bool[Array, ""]:
        _, negligible, bounded, doublings = state
        return ~negligible & bounded & (doublings < _MAX_DOUBLINGS)

    def double(state: State) -> State:
        # The doubled span is [EE Y; X 0] + [EY; F] (I - XY)⁻¹ [XE F].
        span, _, _, doublings = state
        products = span[:, :count] @ span[:count]
        W = inverse(jnp.eye(len(span) - count) - products[count:, count:])
        left = jnp.where(upper, products[:, count:], span[:, count:])
        right = jnp.where(upper.T, products[count:], span[count:])
        base = jnp.where(upper & upper.T, products, jnp.where(upper | upper.T, span, 0))
        return measure(base + left @ (W @ right), doublings + 1)

    span, negligible, bounded, _ = lax.while_loop(unfinished, double, measure(span, jnp.int32(0)))
    return span, negligible & bounded
