"""Explicit inverses, whose derivatives are matrix products and need no second factorisation."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Square = Float[Array, "n n"]
Columns = Float[Array, "n k"]


def solve(matrix: Square, right: Columns) -> Columns:
    """Return matrix⁻¹ right. For use inside iterations, which are not differentiated."""
    return _eliminate(matrix, right)[0]


def _eliminate(matrix: Square, right: Columns) -> tuple[Columns, Float[Array, " n"]]:
    """Return matrix⁻¹ right, and the pivots."""
    return lax.platform_dependent(matrix, right, cpu=_factor_together, default=_factor_apart)


def _factor_together(matrix: Square, right: Columns) -> tuple[Columns, Float[Array, " n"]]:
    # Factoring [matrix right] also permutes and forward-solves the right side, which on a CPU
    # spares a loop over the pivots and half the operations.
    upper, reduced = jnp.split(lax.linalg.lu(jnp.hstack([matrix, right]))[0], [len(matrix)], axis=1)
    return lax.linalg.triangular_solve(upper, reduced, left_side=True), jnp.diagonal(upper)


def _factor_apart(matrix: Square, right: Columns) -> tuple[Columns, Float[Array, " n"]]:
    # A GPU factors batches of square matrices only.
    factors, _, permutation = lax.linalg.lu(matrix)
    reduced = lax.linalg.triangular_solve(
        factors, right[permutation], left_side=True, lower=True, unit_diagonal=True
    )
    return lax.linalg.triangular_solve(factors, reduced, left_side=True), jnp.diagonal(factors)


@jax.custom_jvp
def inverse_and_log_det(matrix: Square) -> tuple[Square, Float[Array, ""]]:
    """Return the inverse and log |det| from one LU factorisation. Singular input gives inf."""
    if matrix.size == 0:
        return matrix, jnp.zeros(())
    # LAPACK stores by columns, so working on the transpose spares two copies.
    transposed, pivots = _eliminate(matrix.T, jnp.eye(len(matrix)))
    return transposed.T, jnp.log(jnp.abs(pivots)).sum()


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
