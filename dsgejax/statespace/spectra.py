"""Spectra, and the Hodrick-Prescott filter. All of it works under `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float

from dsgejax.linalg.lapack import solve
from dsgejax.statespace.moments import autocovariances
from dsgejax.statespace.system import StateSpace


def frequency_response(
    system: StateSpace, frequencies: Float[ArrayLike, " frequency"]
) -> Complex[Array, "frequency observable innovation"]:
    """Return H(ω) = D + C (e^(iω) I - A)⁻¹ B, the transform of the impulse responses."""
    A, B, C, D, _ = system

    def at(frequency: Float[Array, ""]) -> Complex[Array, "observable innovation"]:
        return D + C @ solve(jnp.exp(1j * frequency) * jnp.eye(len(A)) - A, B + 0j)

    return jax.vmap(at)(jnp.asarray(frequencies))


def spectral_density(
    system: StateSpace, frequencies: Float[ArrayLike, " frequency"]
) -> Complex[Array, "frequency observable observable"]:
    """Return H(ω) H(ω)* / 2π, which integrates to the covariance over -π to π.

    With unit roots it is the pseudo-spectrum, which has poles at their frequencies.
    """
    response = frequency_response(system, frequencies)
    return response @ response.conj().mT / (2 * jnp.pi)


def hp_gain(frequencies: ArrayLike, smoothing: ArrayLike) -> Array:
    """Return the gain of the HP filter's cycle, 4λ(1 - cos ω)² / (1 + 4λ(1 - cos ω)²)."""
    penalty = 16 * jnp.sin(jnp.asarray(frequencies) / 2) ** 4 * smoothing
    return penalty / (1 + penalty)


def hp_filtered(system: StateSpace, smoothing: ArrayLike) -> StateSpace:
    """Return a system with exactly the spectrum, and so the moments, of the HP cycle of y.

    The two-sided filter has the gain of the one-sided g(L)², where, with z the stable root of
    z + 1/z = 2 + i/√λ,

        g(L) = |z| (1 - L)² / ((1 - zL)(1 - z̄L))

    That is applied to the innovations, with four more states for each. Paths are not those of
    the two-sided cycle. Roots of one stay in the state, but are no longer excited: remove them
    with `stationary_part(..., from_rest=True)`.
    """
    shift = 0.5j / jnp.sqrt(smoothing)
    z = 1 + shift - jnp.sqrt(shift * (2 + shift))
    residue = (z - 1) ** 2 / (z - z.conj())
    one_series = (
        jnp.array([[z.real, -z.imag], [z.imag, z.real]]),
        jnp.array([[1.0], [0.0]]),
        2 * jnp.abs(z) * jnp.array([[residue.real, -residue.imag]]),
        jnp.abs(z).reshape(1, 1),
    )
    count = system.B.shape[1]
    A, B, C, D = (jnp.kron(jnp.eye(count), matrix) for matrix in one_series)
    g = StateSpace(A, B, C, D, jnp.zeros(count))
    return _driven_by(system, _driven_by(g, g))._replace(mean=jnp.zeros_like(system.mean))


def hp_autocovariances(
    system: StateSpace, lags: int, smoothing: ArrayLike
) -> Float[Array, "lag observable observable"]:
    """Return the autocovariances of the HP cycle of a stationary system, with no frequency grid."""
    return autocovariances(hp_filtered(system, smoothing), lags)


def _driven_by(system: StateSpace, source: StateSpace) -> StateSpace:
    """Return `system` with the output of `source`, net of its mean, as its innovations."""
    no_feedback = jnp.zeros((len(source.A), len(system.A)))
    return StateSpace(
        A=jnp.block([[system.A, system.B @ source.C], [no_feedback, source.A]]),
        B=jnp.vstack([system.B @ source.D, source.B]),
        C=jnp.hstack([system.C, system.D @ source.C]),
        D=system.D @ source.D,
        mean=system.mean,
    )
