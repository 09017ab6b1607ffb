"""The expectations X of `first_order`, by structure-preserving doubling and then Newton's method.

A span is the model over periods t to t + k, with g the gap between f and its guessed value:

    [s(t+k)]   [E Y] [s(t-1)  ]
    [g(t)  ] = [X F] [g(t+k+1)]

It is one matrix because two large products take a third of the time of eight small ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import inverse, solve_stein
from dsgejax.linalg.fallback import only_if
from dsgejax.linalg.stability import squared_norm
from dsgejax.solution.types import Jacobians
from dsgejax.types import Matrix

_MAX_DOUBLINGS = 40
_MAX_PASSES = 5  # one for the guess, one to solve, and the rest to come near enough for Newton
_NEAR = 1e-5  # a relative error in X
# A larger X means that the stable roots' subspace does not span the states.
_RANK_FAILURE = 1e10
_NEGLIGIBLE, _EXPLODED = 1e-28, 1e120  # squared norms
# An entry that a correction shrinks by this factor was all rounding error.
_SHRUNK = 1e-6
# So is one below this share of the terms that make it up.
NOISE = 1e-14

_Span = Float[Array, "span span"]


class Pass(NamedTuple):
    """A guess of X, and the model given that guess."""

    guess: Float[Array, "forward state"]
    resolvent: Float[Array, "variable variable"]  # -N⁻¹
    span: _Span
    error: Float[Array, ""]
    converged: Bool[Array, ""]

    @property
    def blocks(self) -> tuple[Array, Array, Array]:
        """E, X and F."""
        return _blocks(self.span, self.guess.shape[1])


def has_rank(last: Pass) -> Bool[Array, ""]:
    """Say whether doubling kept X finite, so that a failure was one of the roots."""
    return squared_norm(last.blocks[1]) < _RANK_FAILURE**2


def selectors(
    jacobians: Jacobians,
) -> tuple[Float[Array, "forward variable"], Float[Array, "state variable"]]:
    """Return matrices that pick the rows of f and of s: cheaper than gathers and scatters."""
    identity = np.eye(len(jacobians.current))
    forward, states = identity[list(jacobians.forward)], identity[list(jacobians.states)]
    return jnp.asarray(forward), jnp.asarray(states)


def first_guess(jacobians: Jacobians) -> Float[Array, "forward state"]:
    """Return an arbitrary guess of X.

    Zero fails where B is singular, or where a state would explode unless f reacts to it (assets
    under the permanent income hypothesis). Almost any other guess does not.
    """
    shape = len(jacobians.forward), len(jacobians.states)
    return jnp.asarray(np.random.default_rng(0).uniform(-0.05, 0.05, shape))


def unassessed(guess: Matrix, size: int) -> Pass:
    """Return a pass whose span is empty, so that the next one only assesses its guess."""
    span = jnp.zeros((sum(guess.shape),) * 2)
    return Pass(guess, jnp.zeros((size, size)), span, jnp.ones(()), jnp.array(True))


def iterate(
    jacobians: Jacobians, guess: Matrix, careful: Bool[Array, ""] | bool, near: float = _NEAR
) -> Pass:
    """Find X and -N⁻¹. Each pass corrects the guess of X, until what is left is below `near`."""
    count = guess.shape[1]

    def unfinished(state: tuple[Pass, Array]) -> Bool[Array, ""]:
        return (state[0].error > near) & state[0].converged & (state[1] < _MAX_PASSES)

    def improve(state: tuple[Pass, Array]) -> tuple[Pass, Array]:
        long, converged = _double_to_infinity(state[0].span, count)
        new = _assessed(jacobians, state[0].guess + _blocks(long, count)[1], careful)
        # Doubling fails where a complex pair of roots straddles the divide, or where an exogenous
        # process has a root beyond it. The long span still shows whether the states explode.
        span = jnp.where(converged, new.span, long)
        return new._replace(span=span, converged=converged), state[1] + 1

    if not guess.size:
        return _assessed(jacobians, guess, careful)
    start = unassessed(guess, len(jacobians.current))
    return lax.while_loop(unfinished, improve, (start, jnp.int32(0)))[0]


def newton_step(last: Pass) -> Float[Array, "forward state"]:
    """Return a better guess of X, at a quarter of the cost of a pass."""
    E, residual, F = _blocks(jnp.where(last.converged, last.span, 0), last.guess.shape[1])
    better = last.guess + solve_stein(F, E, residual)
    return jnp.where(jnp.abs(better) < _SHRUNK * jnp.abs(last.guess), 0, better)


def _assessed(jacobians: Jacobians, guess: Matrix, careful: Bool[Array, ""] | bool) -> Pass:
    """Return the model given `guess`. If `careful`, even the small entries of -N⁻¹ are right.

    Pivoting leaves rounding errors of the large entries where the model has zeros. A Newton step
    shrinks those by as much again, and a second one brings back what was cleared by mistake.
    """
    (forward, states), (rows, count) = selectors(jacobians), guess.shape
    N = jacobians.current + jacobians.lead @ (guess @ states)

    def improve(step: Array, R: Matrix) -> Matrix:
        better = R + R @ (jnp.eye(len(N)) + N @ R)
        cancelled = NOISE * jnp.abs(R) @ jnp.abs(N) @ jnp.abs(R)
        return jnp.where(
            jnp.abs(better) < jnp.where(step, cancelled, _SHRUNK * jnp.abs(R)), 0, better
        )

    plain = -inverse(N)
    resolvent = only_if(careful, plain, lambda: lax.fori_loop(0, 2, improve, plain))
    span = jnp.vstack([states, forward]) @ resolvent @ jnp.hstack([jacobians.lag, jacobians.lead])
    span -= jnp.pad(guess, ((count, 0), (0, rows)))
    error = jnp.abs(_blocks(span, count)[1]).max(initial=0) / (1 + jnp.abs(guess).max(initial=0))
    return Pass(guess, resolvent, span, error, jnp.array(True))


def _blocks(span: _Span, count: int) -> tuple[Array, Array, Array]:
    return span[:count, :count], span[count:, :count], span[count:, count:]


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
