"""Explicit inverses, whose derivatives are matrix products and need no second factorisation."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg.lapack import THREADED_WORK, in_chunks
from dsgejax.types import Square, Vector

Stack = Float[Array, "*batch n n"]


@jax.custom_jvp
def inverse_and_log_det(matrix: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    """Return the inverse and log |det| from one LU factorisation. Singular input gives inf."""
    if matrix.size == 0:
        return matrix, jnp.zeros(matrix.shape[:-2])
    return _invert(matrix)


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(
    primals: tuple[Square], tangents: tuple[Square]
) -> tuple[tuple[Square, Float[Array, ""]], tuple[Square, Float[Array, ""]]]:
    both = inverse_and_log_det(*primals)
    return both, _changes(both[0], tangents[0])


def inverse(matrix: Square) -> Square:
    """Return the inverse. Singular input gives inf or NaN."""
    return inverse_and_log_det(matrix)[0]


@jax.custom_jvp
def inverse_in_units(matrix: Square, units: Vector) -> tuple[Square, Float[Array, ""]]:
    """Return `inverse_and_log_det`, with pivots chosen as if the columns were times `units`.

    Each pivot is the largest entry of a row, so the scales of the rows never matter.
    """
    result, log_det = inverse_and_log_det(matrix * units[None])
    return units[:, None] * result, log_det - jnp.log(units).sum()


@inverse_in_units.defjvp
def _inverse_in_units_jvp(
    primals: tuple[Square, Vector], tangents: tuple[Square, Vector]
) -> tuple[tuple[Square, Float[Array, ""]], tuple[Square, Float[Array, ""]]]:
    both = inverse_in_units(*primals)
    return both, _changes(both[0], tangents[0])


def _changes(result: Stack, change: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    return -(result @ change) @ result, (result.mT * change).sum((-2, -1))


def invert_covariance(covariance: Square) -> tuple[Square, Float[Array, ""]]:
    """Return `inverse_and_log_det`, as accurately in any units as for the correlations."""
    return inverse_in_units(covariance, lax.rsqrt(jnp.diagonal(lax.stop_gradient(covariance))))


@jax.custom_batching.custom_vmap
def _invert(matrices: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    small = matrices.ndim == 2 or 2 * matrices.size * matrices.shape[-1] < THREADED_WORK
    on_cpu = _invert_beside_identity if small else _invert_in_chunks
    return lax.platform_dependent(matrices, cpu=on_cpu, default=_invert_at_once)


@_invert.def_vmap
def _invert_batched(size: int, batched: list[bool], matrices: Stack) -> tuple[Any, Any]:
    # Not `_invert` itself: JAX may differentiate this rule, and would then recurse for ever.
    return inverse_and_log_det(matrices), (batched[0], batched[0])


def _invert_at_once(matrices: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    # LAPACK stores by columns, so working on the transpose spares two copies.
    factors, _, permutation = lax.linalg.lu(matrices.mT)
    swaps = jax.nn.one_hot(permutation, matrices.shape[-1], dtype=float)
    half = lax.linalg.triangular_solve(
        factors, swaps, left_side=True, lower=True, unit_diagonal=True
    )
    transposed = lax.linalg.triangular_solve(factors, half, left_side=True)
    return transposed.mT, jnp.log(jnp.abs(jnp.linalg.diagonal(factors))).sum(axis=-1)


def _invert_in_chunks(matrices: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    return in_chunks(_invert_beside_identity, 2 * matrices.shape[-1] ** 3, matrices)


def _invert_beside_identity(matrices: Stack) -> tuple[Stack, Float[Array, "*batch"]]:
    # Factoring [matrix I] permutes and forward-solves I, which spares a slow loop over the pivots.
    # A GPU factors batches of square matrices only.
    identity = jnp.broadcast_to(jnp.eye(matrices.shape[-1]), matrices.shape)
    factors = lax.linalg.lu(jnp.concatenate([matrices.mT, identity], axis=-1))[0]
    upper, half = jnp.split(factors, 2, axis=-1)
    transposed = lax.linalg.triangular_solve(upper, half, left_side=True)
    return transposed.mT, jnp.log(jnp.abs(jnp.linalg.diagonal(upper))).sum(axis=-1)
