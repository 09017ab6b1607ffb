"""The likelihood of a stationary series from its autocovariances, by a block Levinson recursion.

The sample is one draw from a normal with a block-Toeplitz covariance. At order n the recursion
holds the errors f(t) of predicting y(t) from the n periods before it, the errors b(t) of predicting
y(t-n) from the n periods after it, and the covariances of both with the past. They all obey

    f'(t) = f(t) - Δ U⁻¹ b(t-1),    b'(t) = b(t-1) - Δ' V⁻¹ f(t)

where V and U are the variances of f and b, and Δ = Cov(f(t), b(t-1)) (Whittle 1963).
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import invert_covariance, solve_lyapunov
from dsgejax.statespace.sequential import is_regular
from dsgejax.statespace.system import StateSpace
from dsgejax.types import Observations, Vector

Autocovariances = Float[Array, "period observable observable"]

# For each later period: the covariance with the series, and in the last column the error itself.
_Errors = Float[Array, "observable period column"]
_Carry = tuple[_Errors, _Errors]


def sample_autocovariances(
    system: StateSpace, periods: int
) -> tuple[Autocovariances, Bool[Array, ""]]:
    """Return Cov(y(t), y(t-k)) for k below `periods`, and whether the system is stationary."""
    A, B, C, D, _ = system
    P, stable = solve_lyapunov(A, B @ B.T)
    later, power = (A @ P @ C.T + B @ D.T).T, A.T
    while len(later) < (periods - 1) * len(C):  # doubling the lags spares a long loop
        later, power = jnp.vstack([later, later @ power]), power @ power
    later = (later @ C.T).reshape(-1, len(C), len(C)).mT
    return jnp.concatenate([(C @ P @ C.T + D @ D.T)[None], later])[:periods], stable


def toeplitz_log_likelihood(
    autocovariances: Autocovariances, deviations: Observations
) -> Float[Array, ""]:
    """Return the log likelihood, or NaN if the covariance is not positive definite.

    The cost grows with the square of the periods.
    """
    if deviations.shape[1] == 1:
        return _one_series(autocovariances[:, 0, 0], deviations[:, 0])
    return _several_series(autocovariances, deviations)


def _several_series(autocovariances: Autocovariances, deviations: Observations) -> Float[Array, ""]:
    size = deviations.shape[1]

    def raise_order(carry: tuple[_Carry, Array], _: None) -> tuple[tuple[_Carry, Array], tuple]:
        (forward, backward), V = carry
        V_inverse, log_det = invert_covariance(V)
        error = forward[:, 0, -1]
        log_density = -(size * math.log(2 * math.pi) + log_det + error @ V_inverse @ error) / 2

        forward = jnp.pad(forward[:, 1:], ((0, 0), (0, 1), (0, 0)))
        gap, U = forward[:, 0, :-1], backward[:, 0, :-1]
        gain = gap @ invert_covariance(U)[0]
        errors = (
            forward - jnp.tensordot(gain, backward, 1),
            backward - jnp.tensordot(gap.T @ V_inverse, forward, 1),
        )
        return (errors, V - gain @ gap.T), (log_density, is_regular(V, V_inverse))

    start = jnp.concatenate([autocovariances, deviations[:, :, None]], axis=2).swapaxes(0, 1)
    carry = (start, start), autocovariances[0]
    log_densities, regular = lax.scan(raise_order, carry, length=len(deviations))[1]
    return jnp.where(regular.all(), log_densities.sum(), jnp.nan)


@jax.custom_jvp
def _one_series(autocovariances: Vector, deviations: Vector) -> Float[Array, ""]:
    return _with_gradients(autocovariances, deviations)[0]


@_one_series.defjvp
def _one_series_jvp(primals: tuple[Vector, Vector], tangents: tuple[Vector, Vector]) -> tuple:
    value, by_lag, by_period = _with_gradients(*primals)
    return value, by_lag @ tangents[0] + by_period @ tangents[1]


def _with_gradients(autocovariances: Vector, y: Vector) -> tuple[Float[Array, ""], Vector, Vector]:
    """Return the log likelihood of one series, and its derivatives by both arguments.

    The longest predictor gives the whole inverse, Ψ⁻¹ = (AA' - BB') / v, where A and B convolve
    with it and with its mirror image (Gohberg and Semencul). The derivative by Ψ is half of
    Ψ⁻¹yy'Ψ⁻¹ - Ψ⁻¹, and each autocovariance collects its diagonals.
    """
    periods, signs = len(y), np.array([[1.0], [-1.0]])
    length = 2 ** math.ceil(math.log2(2 * periods))

    def transform(series: Array) -> Array:
        return jnp.fft.rfft(series, length)

    def restore(spectrum: Array) -> Array:
        return jnp.fft.irfft(spectrum, length)[..., :periods]

    filters, variances = _durbin(autocovariances)
    spectra, weights = transform(filters), signs / variances[-1]
    halves = restore(spectra.conj() * transform(y)[None])
    log_det = jnp.log(variances).sum()
    value = -(periods * math.log(2 * math.pi) + log_det + (weights * halves**2).sum()) / 2

    solved = restore((weights * spectra * transform(halves)).sum(axis=0))
    tapered = transform(filters * np.arange(periods, 0, -1)[None])
    inverse = (weights * tapered * spectra.conj()).sum(axis=0)
    diagonals = restore(jnp.abs(transform(solved)) ** 2 - inverse)
    return value, diagonals * np.where(np.arange(periods), 1, 0.5), -solved


def _durbin(autocovariances: Vector) -> tuple[Float[Array, "2 period"], Vector]:
    """Return the last prediction filter and its lagged mirror image, and all error variances."""

    def raise_order(filters: Array, _: None) -> tuple[Array, Array]:
        variance, gap = filters @ autocovariances
        ahead, mirror = filters - gap / variance * filters[::-1]
        return jnp.stack([ahead, jnp.pad(mirror[:-1], (1, 0))]), variance

    periods = len(autocovariances)
    filters, variances = lax.scan(raise_order, jnp.eye(2, periods), length=periods - 1)
    return filters, jnp.append(variances, filters[0] @ autocovariances)
