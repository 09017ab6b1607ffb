"""Explicit inverses, whose derivatives are matrix products and need no second factorisation."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Square = Float[Array, "n n"]


@jax.custom_jvp
def inverse_and_log_det(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    """Return the inverse and log |det| from one LU factorisation. Singular input gives inf."""
    size = matrix.shape[0]
    if size == 0:
        return matrix, jnp.zeros(())
    factors, _, permutation = lax.linalg.lu(matrix)
    result = (permutation[:, None] == jnp.arange(size)).astype(matrix.dtype)
    result = lax.linalg.triangular_solve(
        factors, result, left_side=True, lower=True, unit_diagonal=True
    )
    result = lax.linalg.triangular_solve(factors, result, left_side=True, lower=False)
    return result, jnp.log(jnp.abs(jnp.diagonal(factors))).sum()


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(
    primals: tuple[Square], tangents: tuple[Square]
) -> tuple[tuple[Square, Float[Array, ""]], tuple[Square, Float[Array, ""]]]:
    result, log_det = inverse_and_log_det(*primals)
    (change,) = tangents
    return (result, log_det), (-(result @ change) @ result, (result.T * change).sum())


def inverse(matrix: Square) -> Square:
    """Return the inverse. Singular input gives inf or NaN."""
    return inverse_and_log_det(matrix)[0]
