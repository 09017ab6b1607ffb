"""The sampler's metric, as a square root of the posterior's covariance, without leaving the device.

The formulas are those of `curvature.repaired_covariance` and `adaptation.update_covariance`.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from dsgejax.linalg import inverse
from dsgejax.linalg.lapack import eigh
from dsgejax.types import Square

History = Float[Array, "draw chain parameter"]


def first_factor(hessian: Square, width: Float[Array, " parameter"]) -> Square:
    """Invert minus the Hessian, with no direction wider than `width`."""
    values, vectors = eigh(hessian * jnp.outer(width, width))
    spreads = lax.rsqrt(jnp.maximum(jnp.abs(values), 1.0))
    return width[:, None] * (vectors * spreads[None]) @ vectors.T


def refitted_factor(factor: Square, positions: History, gradients: History) -> Square:
    """Take the geometric mean of the draws' covariance and the inverse of the gradients'."""
    root = _power(_shrunk_scatter(positions @ inverse(factor).T), 0.5)
    better = factor @ root @ _power(root @ _shrunk_scatter(gradients @ factor) @ root, -0.25)
    return jnp.where(jnp.isfinite(better).all(), better, factor)


def _shrunk_scatter(whitened: History) -> Square:
    n = whitened.shape[-1]
    centred = (whitened - whitened.mean(axis=(0, 1), keepdims=True)).reshape(-1, n)
    return (centred.T @ centred + n * jnp.eye(n)) / (len(centred) + n)


def _power(matrix: Square, exponent: float) -> Square:
    values, vectors = eigh(matrix)
    return (vectors * values[None] ** exponent) @ vectors.T
