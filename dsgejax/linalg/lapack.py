"""Factorisations that are safe under `vmap`: on a CPU, a large stack goes to LAPACK in chunks.

jaxlib 0.10 hands a large stack to XLA's thread pool, and blocks one of the pool's threads until it
is done. As many such calls at once as there are cores deadlock. So compiled code calls no
factorisation of `jnp.linalg` or `jax.scipy.linalg` except through `in_turn`.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jaxtyping import Array, Inexact

from dsgejax.types import AnyArray, Square

Stack = Inexact[AnyArray, "*batch _rows _columns"]

# The pool takes a stack of several matrices from this much work, as jaxlib counts it: for a matrix
# with longest side n, at most n³ for LU, Cholesky and triangular systems and 10 n³ for any other
# method. Complex numbers count threefold.
THREADED_WORK = 200_000


def in_turn(function: Callable[..., Any], cost: int = 10) -> Callable[..., Any]:
    """Return `function`, of equally long stacks of matrices, made safe for any batch.

    `cost` is its work in units of n³. Derivatives are right, but JAX's rules for them may call
    LAPACK unprotected: to differentiate a batch, use `inverse`, `cholesky` or a solver below.
    """

    def whole(*stacks: Stack) -> Any:
        side = max(n for stack in stacks for n in stack.shape[-2:])
        work = cost * side**3 * (3 if any(map(jnp.iscomplexobj, stacks)) else 1)
        count = math.prod(stacks[0].shape[:-2])
        if count < 2 or count * work < THREADED_WORK:
            return function(*stacks)
        chunked = partial(in_chunks, function, work)
        return lax.platform_dependent(*stacks, cpu=chunked, default=function)

    mapped = jax.custom_batching.custom_vmap(whole)
    # `custom_vmap` has no reverse mode, and differentiating its rule would recurse for ever.
    safe = jax.custom_jvp(lambda *stacks: mapped(*stacks))
    safe.defjvp(partial(jax.jvp, whole))

    @mapped.def_vmap
    def stacked(size: int, batched: list[bool], *stacks: Stack) -> tuple[Any, Any]:
        pairs = zip(stacks, batched, strict=True)
        outcome = safe(*(x if has_axis else lax.broadcast(x, (size,)) for x, has_axis in pairs))
        return outcome, jax.tree.map(lambda _: True, outcome)

    return safe


def in_chunks(function: Callable[..., Any], work: int, *stacks: Stack) -> Any:
    """Return `function(*stacks)`, from calls too small for the pool if a matrix takes `work`."""
    batch = stacks[0].shape[:-2]
    count = math.prod(batch)
    chunks = math.ceil(count / max(1, (THREADED_WORK - 1) // work))

    def split(stack: Stack) -> Array:
        shape = stack.shape[-2:]
        padded = jnp.pad(stack.reshape(count, *shape), ((0, -count % chunks), (0, 0), (0, 0)))
        return padded.reshape(chunks, len(padded) // chunks, *shape)

    def join(parts: Array) -> Array:
        return lax.collapse(parts, 0, 2)[:count].reshape(*batch, *parts.shape[2:])

    return jax.tree.map(join, lax.map(lambda chunk: function(*chunk), tuple(map(split, stacks))))


eigh, qr = in_turn(jnp.linalg.eigh), in_turn(jnp.linalg.qr)
_cholesky, _solve = in_turn(jnp.linalg.cholesky, 1), in_turn(jnp.linalg.solve, 1)


def pinv(matrix: Square, rtol: float) -> Square:
    """Return the pseudo-inverse, without singular values below `rtol` times the largest."""
    return in_turn(partial(jnp.linalg.pinv, rtol=rtol))(matrix)


@jax.custom_jvp
def cholesky(matrix: Square) -> Square:
    """Return the lower triangular L with LL' = `matrix`; NaN unless that is positive definite."""
    return _cholesky(matrix)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    # L⁻¹ dA L⁻ᵀ is the sum of the lower triangular L⁻¹ dL and its transpose.
    factor, (change,) = cholesky(*primals), tangents
    identity = jnp.eye(len(factor))
    undo = solve_triangular(factor, identity, lower=True)
    both = undo @ (change + change.T) @ undo.T / 2
    return factor, factor @ (both * (jnp.tri(len(factor)) - identity / 2))


def solve(matrix: Inexact[Array, "n n"], right: Inexact[Array, "n k"]) -> Inexact[Array, "n k"]:
    """Return X with `matrix` X = `right`. Both are real, or both complex."""
    return lax.custom_linear_solve(
        lambda X: matrix @ X,
        right,
        solve=lambda _, B: _solve(matrix, B),
        transpose_solve=lambda _, B: _solve(matrix.T, B),
    )


def solve_triangular(
    matrix: Square, right: Inexact[AnyArray, "n *k"], lower: bool = False, trans: int = 0
) -> Inexact[Array, "n *k"]:
    """Return X with T X = `right`, or with `trans` T'X = `right`, for a triangle T of `matrix`."""

    def substitute(trans: int, _: object, B: Array) -> Array:
        method = partial(jax.scipy.linalg.solve_triangular, lower=lower, trans=trans)
        return in_turn(method, 1)(matrix, B if B.ndim == 2 else B[:, None]).reshape(B.shape)

    triangle = jnp.tril(matrix) if lower else jnp.triu(matrix)
    return lax.custom_linear_solve(
        lambda X: (triangle.T if trans else triangle) @ X,
        jnp.asarray(right),
        solve=partial(substitute, trans),
        transpose_solve=partial(substitute, 1 - trans),
    )


def cho_solve(factor: Square, right: Inexact[AnyArray, "n *k"]) -> Inexact[Array, "n *k"]:
    """Return X with LL'X = `right`, for the lower triangular `factor` L."""
    return solve_triangular(factor, solve_triangular(factor, right, True), True, trans=1)
