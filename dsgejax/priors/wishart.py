"""Distributions of covariance matrices of reduced rank.

The singular inverse Wishart W⁺(r, ν, G) lives on the range of G, which has rank r. In an
orthonormal basis U of that range, U'ΣU is inverse Wishart with ν degrees of freedom and scale U'GU.
So Σ⁺ is a Wishart whose scale is the pseudo-inverse of G, not G itself.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from scipy.special import multigammaln

from dsgejax.linalg import inverse_and_log_det
from dsgejax.linalg.lapack import cholesky, qr, solve, solve_triangular

Factor = Float[Array, "n rank"]


def sample_singular_inverse_wishart(
    key: PRNGKeyArray, freedom: Float[ArrayLike, ""], scale_factor: Factor
) -> Factor:
    """Draw a factor F of Σ = FF', where the scale G is `scale_factor` times its transpose."""
    rank = scale_factor.shape[1]
    normal_key, gamma_key = jax.random.split(key)
    squares = 2 * jax.random.gamma(gamma_key, (freedom - jnp.arange(rank)) / 2)
    bartlett = jnp.tril(jax.random.normal(normal_key, (rank, rank)), -1) + jnp.diag(squares**0.5)
    return solve_triangular(bartlett, scale_factor.T, lower=True).T


def log_singular_inverse_wishart(
    factor: Factor, freedom: float, scale_factor: Factor
) -> Float[Array, ""]:
    """Return the log density of FF' among the covariances whose range is that of the scale."""
    rank = factor.shape[1]
    basis, scale_root = qr(scale_factor)
    root = basis.T @ factor
    log_scale = freedom * inverse_and_log_det(scale_root)[1]
    log_kernel = -(freedom + rank + 1) * inverse_and_log_det(root)[1]
    trace = jnp.square(solve(root, scale_root)).sum()
    return log_scale + log_kernel - trace / 2 - _log_normaliser(freedom, rank)


def log_factor_density(factor: Factor, freedom: float, scale: float) -> Float[Array, ""]:
    """Return the log density of the Cholesky factor of a random covariance of reduced rank.

    The range is uniformly distributed, and on it the covariance is W⁺(r, `freedom`, `scale` times
    the projection). `factor` is lower trapezoidal with a positive diagonal. The density integrates
    to one, and the distribution does not depend on the order of the rows.
    """
    size, rank = factor.shape
    root = cholesky(factor.T @ factor)
    trace = jnp.square(solve_triangular(root, jnp.eye(rank), lower=True)).sum()
    log_kernel = -(freedom + size) * jnp.log(jnp.diagonal(root)).sum() - scale * trace / 2
    log_jacobian = jnp.arange(rank - 1.0, -1, -1) @ jnp.log(jnp.diagonal(factor))
    # The volume of the rotations that give the same covariance, over that of all r-frames.
    log_volumes = (
        rank * math.log(2)
        + rank * (rank - size) / 2 * math.log(math.pi)
        + multigammaln(size / 2, rank)
        - multigammaln(rank / 2, rank)
    )
    log_constant = freedom * rank / 2 * math.log(scale) - _log_normaliser(freedom, rank)
    return log_kernel + log_jacobian + log_volumes + log_constant


def _log_normaliser(freedom: float, rank: int) -> float:
    return freedom * rank / 2 * math.log(2) + float(multigammaln(freedom / 2, rank))
