"""ARMA processes: partial autocorrelations, state-space form, and equivalent moving averages.

    z(t) = ar[0] z(t-1) + ... + w(t) + ma[0] w(t-1) + ...

Arrays are padded with zeros beyond the order, so that one shape serves all orders.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from dsgejax.statespace.system import StateSpace

Lags = Float[Array, "*batch lag"]


def from_partial_autocorrelations(partials: Float[ArrayLike, "*batch lag"]) -> Lags:
    """Return the a of 1 - a[0] L - a[1] L² - ..., which is stable if all partials are in (-1, 1).

    This is the Levinson recursion, on the polynomial and its mirror image (Monahan 1984).
    """

    def raise_order(pair: tuple[Array, Array], r: Array) -> tuple[tuple[Array, Array], None]:
        polynomial, mirror = pair[0], jnp.roll(pair[1], 1, axis=-1)
        return (polynomial - r * mirror, mirror - r * polynomial), None

    partials = jnp.asarray(partials)
    one = _polynomial(jnp.zeros_like(partials))
    steps = jnp.moveaxis(partials, -1, 0)[..., None]
    return -lax.scan(raise_order, (one, one), steps)[0][0][..., 1:]


def to_partial_autocorrelations(coefficients: Lags) -> Lags:
    """Invert `from_partial_autocorrelations`. If unstable, some are not in (-1, 1)."""

    def lower_order(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        polynomial, mirror = pair
        r = -mirror[..., :1]
        lowered = polynomial + r * mirror, jnp.roll(mirror + r * polynomial, -1, axis=-1)
        return (lowered[0] / (1 - r**2), lowered[1] / (1 - r**2)), r[..., 0]

    start = _polynomial(coefficients)
    lags = coefficients.shape[-1]
    partials = lax.scan(lower_order, (start, start[..., ::-1]), length=lags, reverse=True)[1]
    return jnp.moveaxis(partials, 0, -1)


def log_jacobian(partials: Lags) -> Float[Array, "*batch"]:
    """Return log |det| of the derivative of the coefficients (Barndorff-Nielsen and Schou 1973)."""
    lag = np.broadcast_to(np.arange(1, partials.shape[-1] + 1), partials.shape)
    return (lag // 2 * jnp.log1p(-partials) + (lag - 1) // 2 * jnp.log1p(partials)).sum(axis=-1)


def _polynomial(coefficients: Lags) -> Float[Array, "*batch lag+1"]:
    return jnp.concatenate([jnp.ones_like(coefficients[..., :1]), -coefficients], axis=-1)


def arma_system(ar: Float[Array, "process lag"], ma: Float[Array, "process lag"]) -> StateSpace:
    """Return separate processes, driven by their w. The first state of each is its forecast."""
    count, lags = ar.shape
    owner, first = np.kron(np.eye(count), np.ones((lags, 1))), np.eye(count * lags)[::lags]
    return StateSpace(
        A=ar.reshape(-1, 1) * (owner @ first) + np.kron(np.eye(count), np.eye(lags, k=1)),
        B=(ar + ma).reshape(-1, 1) * owner,
        C=jnp.asarray(first),
        D=jnp.eye(count),
        mean=jnp.zeros(count),
    )


def flip_roots(
    ma: Float[ArrayLike, " lag"], rng: np.random.Generator
) -> Float[np.ndarray, " weight"]:
    """Draw uniformly among the real moving averages that have the autocovariances of 1, *ma.

    Each factor 1 - λL becomes L - λ with probability one half, a conjugate pair together (Lippi
    and Reichlin 1994). The result starts with the weight of w(t), which is no longer one.
    """
    padded = np.asarray(ma, dtype=float)
    roots = np.roots([1.0, *np.trim_zeros(padded, "b")])
    flipped = np.ones(1)
    for root in roots[roots.imag >= 0]:
        factor = [1, -2 * root.real, abs(root) ** 2] if root.imag else [1, -root.real]
        flipped = np.convolve(flipped, factor[::-1] if rng.random() < 0.5 else factor)
    return np.pad(flipped, (0, len(padded) + 1 - len(flipped)))
