"""The sampler's metric, as a square root of the posterior's covariance, without leaving the device.

The formulas are those of `curvature.repaired_covariance` and `adaptation.update_covariance`.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import inverse

Matrix = Float[Array, "parameter parameter"]
Path = Float[Array, "draw chain parameter"]


def first_factor(hessian: Matrix, width: Float[Array, " parameter"]) -> Matrix:
    """Invert minus the Hessian, with no direction wider than `width`."""
    values, vectors = _eigh(hessian * jnp.outer(width, width))
    return width[:, None] * (vectors * lax.rsqrt(jnp.maximum(jnp.abs(values), 1.0))) @ vectors.T


def refitted_factor(factor: Matrix, positions: Path, gradients: Path) -> Matrix:
    """Take the geometric mean of the draws' covariance and the inverse of the gradients'."""
    root = _power(_shrunk_scatter(positions @ inverse(factor).T), 0.5)
    better = factor @ root @ _power(root @ _shrunk_scatter(gradients @ factor) @ root, -0.25)
    return jnp.where(jnp.isfinite(better).all(), better, factor)


def _shrunk_scatter(whitened: Path) -> Matrix:
    n = whitened.shape[-1]
    centred = (whitened - whitened.mean(axis=(0, 1))).reshape(-1, n)
    return (centred.T @ centred + n * jnp.eye(n)) / (len(centred) + n)


def _power(matrix: Matrix, exponent: float) -> Matrix:
    values, vectors = _eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _eigh(matrix: Matrix) -> tuple[Float[Array, " parameter"], Matrix]:
    def together(matrix: Matrix) -> tuple[Array, Array]:
        values, vectors = jnp.linalg.eigh(matrix)
        return values, vectors

    # On a CPU, large batches of factorisations from several threads can deadlock XLA's pool.
    one_by_one = jax.custom_batching.sequential_vmap(together)
    return lax.platform_dependent(matrix, cpu=one_by_one, default=together)
