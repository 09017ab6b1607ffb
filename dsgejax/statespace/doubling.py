"""The exact Kalman likelihood of complete data, by doubling over time.

A block summarises consecutive periods. Let the state before them be N(δ, P), for one fixed P.
Then their log density is c + η'δ - δ'Gδ/2, and the state after them is N(Φδ + b, P + H). Blocks of
equal length share Φ, H and G, so joining all neighbouring pairs costs one factorisation and a few
matrix products, and about log₂ T such levels cover the sample.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import inverse_and_log_det
from dsgejax.statespace.system import Gaussian, StateSpace


class _Blocks(NamedTuple):
    Phi: Float[Array, "state state"]
    H: Float[Array, "state state"]
    G: Float[Array, "state state"]
    b: Float[Array, "block state"]
    eta: Float[Array, "block state"]


def filter_by_doubling(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Gaussian
) -> tuple[Float[Array, ""], Gaussian, Bool[Array, ""]]:
    """Return the log likelihood, the state at the end, and whether the filter succeeded."""
    A, B, C, D, _ = system
    P = start.covariance
    n, periods = len(A), len(deviations)
    F = C @ P @ C.T + D @ D.T
    S = A @ P @ C.T + B @ D.T
    Fi, log_det = inverse_and_log_det(F)
    K = S @ Fi
    weighted = deviations @ Fi
    total = -0.5 * (periods * log_det + deviations.size * jnp.log(2 * jnp.pi) + jnp.vdot(weighted, deviations))
    Phi, H, G, b, eta = A - K @ C, A @ P @ A.T + B @ B.T - K @ S.T - P, C.T @ Fi @ C, deviations @ K.T, weighted @ C
    mean, gap = start.mean, jnp.zeros_like(P)
    while len(b):
        if len(b) % 2:
            W, log_det = inverse_and_log_det(jnp.eye(n) + gap @ G)
            z = W @ (mean + gap @ eta[0])
            total += 0.5 * (-log_det + eta[0] @ (z + mean) - mean @ G @ z)
            mean, gap = Phi @ z + b[0], H + Phi @ W @ gap @ Phi.T
            b, eta = b[1:], eta[1:]
        if len(b):
            b1, b2, eta1, eta2 = b[::2], b[1::2], eta[::2], eta[1::2]
            W, log_det = inverse_and_log_det(jnp.eye(n) + H @ G)
            z = (b1 + eta2 @ H) @ W.T
            residual = eta2 - b1 @ G
            total += 0.5 * (-len(z) * log_det + jnp.vdot(residual, z) + jnp.vdot(eta2, b1))
            WPhi = W @ Phi
            b, eta = z @ Phi.T + b2, eta1 + residual @ WPhi
            Phi, H, G = Phi @ WPhi, H + Phi @ W @ H @ Phi.T, G + WPhi.T @ G @ Phi
    return total, Gaussian(mean, P + gap), jnp.isfinite(total) & jnp.isfinite(jnp.linalg.cholesky(F)).all()
