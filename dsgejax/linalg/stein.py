"""Stein and Lyapunov equations, summed by doubling and differentiated as linear equations."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg.stability import UNIT_ROOT_TOLERANCE, squared_norm
from dsgejax.types import Square

_State = tuple[Array, ...]  # the sum, the powers, their size, and the number of doublings

# 2**40 terms suffice for roots whose product is below 1 - 1e-10.
_MAX_DOUBLINGS = 40
# Bounds on the squared norms of the two powers, multiplied: what is left of the sum is below
# rounding error, or the sum diverges.
_NEGLIGIBLE, _DIVERGED = 1e-30, 1e200


def solve_stein(
    A: Float[Array, "m m"], B: Float[Array, "n n"], Q: Float[Array, "m n"]
) -> Float[Array, "m n"]:
    """Solve X = A X B + Q, where the spectral radii of A and B have a product below one."""
    if Q.size == 0:
        return Q
    return lax.custom_linear_solve(
        lambda X: X - A @ X @ B,
        Q,
        solve=lambda _, right: _sum_stein(A, B, right),
        transpose_solve=lambda _, right: _sum_stein(A.T, B.T, right),
    )


@jax.custom_jvp
def solve_lyapunov(A: Square, Q: Square) -> tuple[Square, Bool[Array, ""]]:
    """Solve P = A P A' + Q, and say whether all roots of A are below 1 - 1e-6 in modulus."""
    return _sum_lyapunov(A, Q) if Q.size else (Q, jnp.array(True))


@solve_lyapunov.defjvp
def _solve_lyapunov_jvp(
    primals: tuple[Square, Square], tangents: tuple[Square, Square]
) -> tuple[tuple[Square, Bool[Array, ""]], tuple[Square, Any]]:
    (A, _), (dA, dQ) = primals, tangents
    P, stable = solve_lyapunov(*primals)
    change = lax.custom_linear_solve(
        lambda X: X - A @ X @ A.T,
        dA @ (P @ A.T) + (A @ P) @ dA.T + dQ,
        solve=lambda _, right: _sum_lyapunov(A, right)[0],
        transpose_solve=lambda _, right: _sum_lyapunov(A.T, right)[0],
    )
    return (P, stable), (change, np.zeros((), jax.dtypes.float0))


def _repeat(double: Callable[[_State], _State], *matrices: Array) -> _State:
    # A norm bounds the roots in any units, but not the links of a chain of lags, which may be small
    # only because of their units. So the sum has a few terms for each link, unless they are zero.
    fewest = math.log2(4 * max(*matrices[0].shape, 1))

    def unfinished(state: _State) -> Bool[Array, ""]:
        *_, size, doublings = state
        matters = (size > _NEGLIGIBLE) | ((size > 0) & (doublings < fewest))
        return matters & (size < _DIVERGED) & (doublings < _MAX_DOUBLINGS)

    # Two doublings at a time, since deciding whether to go on costs half as much as one.
    start = (*matrices, jnp.ones(()), jnp.zeros(()))
    return lax.while_loop(unfinished, lambda state: double(double(state)), start)


def _sum_stein(
    A: Float[Array, "m m"], B: Float[Array, "n n"], Q: Float[Array, "m n"]
) -> Float[Array, "m n"]:
    def double(state: _State) -> _State:
        X, A, B, _, doublings = state
        X, A, B = X + A @ X @ B, A @ A, B @ B
        return X, A, B, squared_norm(A) * squared_norm(B), doublings + 1

    return _repeat(double, Q, A, B)[0]


def _sum_lyapunov(A: Square, Q: Square) -> tuple[Square, Bool[Array, ""]]:
    def double(state: _State) -> _State:
        P, A, _, doublings = state
        P, A = P + A @ P @ A.T, A @ A
        return P, A, squared_norm(A) ** 2, doublings + 1

    P, _, size, doublings = _repeat(double, Q, A)
    # The norm of a power bounds that power of the spectral radius.
    return P, jnp.log(size) / 4 < -UNIT_ROOT_TOLERANCE * 2**doublings
