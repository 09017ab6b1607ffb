"""The Kalman filter, one period at a time: for missing values, changing matrices and smoothing.

With x(t-1) ~ N(m, P) given the past, the forecast error v = y - Cm has the covariance
F = CPC' + DD', and x(t) ~ N(Am + Kv, APA' + BB' - KFK') with the gain K = (APC' + BD')F⁻¹.
Any of A, B, C and D may have a leading axis of periods. NaN in the data is a missing value.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import invert_covariance
from dsgejax.statespace.system import Gaussian, StateSpace

Filtered = tuple[Float[Array, ""], Gaussian, Bool[Array, ""]]

# A forecast error is taken to be determined by the others below this share of its variance.
_SINGULAR = 1e-13


class Steps(NamedTuple):
    """What the filter computes in each period. Rows and columns of missing values are zero."""

    before: Gaussian  # x(t-1) given the data up to t-1
    error: Float[Array, "period observable"]  # v
    precision: Float[Array, "period observable observable"]  # F⁻¹
    gain: Float[Array, "period state observable"]  # K
    log_density: Float[Array, " period"]
    regular: Bool[Array, " period"]  # whether F is positive definite


def filter_sequentially(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Gaussian
) -> Filtered:
    """Return the log likelihood, the state at the end, and whether the filter succeeded.

    `deviations` are the observations net of their mean, and `start` is the distribution of x(0).
    """
    steps, end = kalman_steps(system, deviations, start)
    return steps.log_density.sum(), end, steps.regular.all()


def kalman_steps(
    system: StateSpace,
    deviations: Float[Array, "period observable"],
    start: Gaussian,
    seen: Bool[Array, "period observable"] | None = None,
) -> tuple[Steps, Gaussian]:
    """Run the filter on the entries that are `seen`: by default, all but NaN."""

    def step(state: Gaussian, period: tuple[Array, Array, Array]) -> tuple[Gaussian, Steps]:
        t, y, seen = period
        return _update(at_period(system, t), state, y, seen)

    seen = ~jnp.isnan(deviations) if seen is None else seen
    periods = (jnp.arange(len(deviations)), jnp.where(seen, deviations, 0), seen.astype(float))
    end, steps = lax.scan(step, Gaussian(*start), periods)
    return steps, end


def at_period(system: StateSpace, t: Array | int) -> StateSpace:
    """Return the matrices of one period, counted from zero."""
    A, B, C, D = (M if M.ndim == 2 else jnp.asarray(M)[t] for M in system[:4])
    return StateSpace(A, B, C, D, system.mean)


def is_regular(F: Float[Array, "m m"], F_inverse: Float[Array, "m m"]) -> Bool[Array, ""]:
    """Say whether each forecast error keeps a positive variance given the others."""
    variance = jnp.diagonal(F)
    return ((1 / jnp.diagonal(F_inverse) > _SINGULAR * variance) & (variance > 0)).all()


def _update(
    system: StateSpace,
    state: Gaussian,
    y: Float[Array, " observable"],
    seen: Float[Array, " observable"],
) -> tuple[Gaussian, Steps]:
    (A, B, C, D, _), (mean, P) = system, state
    C, D, unseen = seen[:, None] * C, seen[:, None] * D, jnp.diag(1 - seen)
    PC = P @ C.T
    F, S = C @ PC + D @ D.T + unseen, A @ PC + B @ D.T
    F_inverse, log_det = invert_covariance(F)
    error, K = y - C @ mean, S @ F_inverse
    # In Joseph's form, the rounding error of K enters only squared.
    Phi, surprise = A - K @ C, B - K @ D
    P = Phi @ P @ Phi.T + surprise @ surprise.T
    log_density = -(seen.sum() * math.log(2 * math.pi) + log_det + error @ F_inverse @ error) / 2
    step = Steps(state, error, F_inverse - unseen, K, log_density, is_regular(F, F_inverse))
    return Gaussian(A @ mean + K @ error, (P + P.T) / 2), step
