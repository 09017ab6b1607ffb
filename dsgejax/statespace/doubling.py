"""The exact Kalman likelihood of complete data, by doubling over time.

A block summarises consecutive periods. Let the state before them be N(δ, P), for one fixed P.
Then their log density is c + η'δ - δ'Gδ/2, and the state after them is N(Φδ + b, P + H). Blocks of
equal length share Φ, H and G, so joining all neighbouring pairs costs one factorisation and a few
matrix products, and about log₂ T such levels cover the sample.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import inverse_in_units, invert_covariance
from dsgejax.linalg.fallback import redo_if, with_fallback
from dsgejax.statespace.inversion import filter_by_inversion
from dsgejax.statespace.sequential import Filtered, filter_sequentially, is_regular, kalman_steps
from dsgejax.statespace.system import Gaussian, StateSpace
from dsgejax.statespace.units import filter_units
from dsgejax.types import Square, Vector

# Digits are lost where a block's data shrink a variance of P by a large factor, which the trace of
# W measures, and where the start is far wider than what the data leave unknown.
_LARGEST_SHRINKAGE, _WIDEST_START = 500.0, 3e5


class _Blocks(NamedTuple):
    Phi: Float[Array, "state state"]
    H: Float[Array, "state state"]
    G: Float[Array, "state state"]
    b: Float[Array, "block state"]
    eta: Float[Array, "block state"]


def filter_by_doubling(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Gaussian
) -> Filtered:
    """Return the log likelihood, the state at the end, and whether the filter succeeded.

    `deviations` are the observations net of their mean, and `start` is the distribution of x(0).
    A square system takes the faster `filter_by_inversion` wherever that gives the same number.
    Where doubling would lose digits, the sequential filter takes over.
    """
    observables, innovations = system.D.shape
    if observables != innovations or not len(system.A):
        return _double(system, deviations, start)
    return with_fallback(filter_by_inversion, _double, system, deviations, start)


def _double(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Gaussian
) -> Filtered:
    # Any P gives the same likelihood. That after one period is near those of the rest.
    first, (_, P) = kalman_steps(*lax.stop_gradient((system, deviations[:1], start)))
    blocks, total, regular = _single_periods(system, deviations, P)
    prefix, accurate = Gaussian(start.mean, start.covariance - P), jnp.array(True)
    units = filter_units(system, start)
    while len(blocks.b):
        if len(blocks.b) % 2:
            accurate &= jnp.abs((prefix.covariance * blocks.G).sum()) < _WIDEST_START
            prefix, gain, W = _absorb_first(prefix, blocks, units)
            blocks = blocks._replace(b=blocks.b[1:], eta=blocks.eta[1:])
        else:
            blocks, gain, W = _join_pairs(blocks, units)
        total += gain
        accurate &= jnp.abs(jnp.trace(W)) < len(W) + _LARGEST_SHRINKAGE
    end = Gaussian(prefix.mean, P + prefix.covariance)
    usable = first.regular.all() & regular & jnp.isfinite(total)
    return redo_if(
        usable & ~accurate, (total, end, usable), filter_sequentially, system, deviations, start
    )


def _single_periods(
    system: StateSpace, y: Float[Array, "period observable"], P: Float[Array, "state state"]
) -> tuple[_Blocks, Float[Array, ""], Bool[Array, ""]]:
    """Return a block for each period, the sum of their c, and whether F is positive definite."""
    A, B, C, D, _ = system
    PC = P @ C.T
    F, S = C @ PC + D @ D.T, A @ PC + B @ D.T
    F_inverse, log_det = invert_covariance(F)
    K, weighted = S @ F_inverse, y @ F_inverse
    Phi, surprise = A - K @ C, B - K @ D
    H = Phi @ P @ Phi.T + surprise @ surprise.T - P
    blocks = _Blocks(Phi, H, C.T @ F_inverse @ C, y @ K.T, weighted @ C)
    total = -(len(y) * log_det + y.size * math.log(2 * math.pi) + (weighted * y).sum()) / 2
    return blocks, total, is_regular(F, F_inverse)


def _join_pairs(blocks: _Blocks, units: Vector) -> tuple[_Blocks, Float[Array, ""], Square]:
    """Join neighbours. Return also what that adds to the sum of c, and W = (I + HG)⁻¹."""
    Phi, H, G, b, eta = blocks
    (b1, b2), (eta1, eta2) = (
        jnp.split(rows.reshape(len(b) // 2, 2 * len(Phi)), 2, axis=1) for rows in (b, eta)
    )
    W, log_det = inverse_in_units(jnp.eye(len(Phi)) + H @ G, units)
    z, residual, WPhi = (b1 + eta2 @ H) @ W.T, eta2 - b1 @ G, W @ Phi
    joined = _Blocks(
        Phi=Phi @ WPhi,
        H=H + Phi @ W @ H @ Phi.T,
        G=G + WPhi.T @ G @ Phi,
        b=z @ Phi.T + b2,
        eta=eta1 + residual @ WPhi,
    )
    return joined, ((residual * z + eta2 * b1).sum() - len(z) * log_det) / 2, W


def _absorb_first(
    prefix: Gaussian, blocks: _Blocks, units: Vector
) -> tuple[Gaussian, Float[Array, ""], Square]:
    """Move the state, whose covariance is held net of P, past the first block."""
    (mean, gap), (Phi, H, G, b, eta) = prefix, blocks
    W, log_det = inverse_in_units(jnp.eye(len(Phi)) + gap @ G, units)
    z = W @ (mean + gap @ eta[0])
    gain = (((eta[0] - mean @ G) * z + eta[0] * mean).sum() - log_det) / 2
    return Gaussian(Phi @ z + b[0], H + Phi @ W @ gap @ Phi.T), gain, W
