"""Impulse responses and second moments. All of it works under `jit`, `vmap` and `grad`."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import solve_lyapunov
from dsgejax.linalg.projection import unit_root_projector
from dsgejax.statespace.system import StateSpace
from dsgejax.statespace.units import balanced
from dsgejax.types import Square

# A loading on unit roots below this, relative to the observable's others, is rounding error.
_NO_LOADING = 1e-8


def impulse_responses(
    system: StateSpace, periods: int
) -> Float[Array, "period observable innovation"]:
    """Return the responses to each unit innovation, from impact on: D, CB, CAB and so on."""
    later = system.C @ _powers_times(system.A, system.B, max(periods - 1, 0))
    return jnp.concatenate([system.D[None], later])[:periods]


def autocovariances(system: StateSpace, lags: int) -> Float[Array, "lag observable observable"]:
    """Return Cov(y(t), y(t-k)) for k = 0 to `lags`, or NaN if the state is not stationary.

    With P = APA' + BB' these are CPC' + DD', and then C A^(k-1) (APC' + BD').
    """
    A, B, C, D, _ = system
    P, stable = solve_lyapunov(A, B @ B.T)
    later = C @ _powers_times(A, A @ P @ C.T + B @ D.T, lags)
    return jnp.where(stable, jnp.concatenate([(C @ P @ C.T + D @ D.T)[None], later]), jnp.nan)


def variance_by_innovation(system: StateSpace) -> Float[Array, "observable innovation"]:
    """Return the variance that each innovation causes, or NaN if the state is not stationary."""

    def through_state(loading: Float[Array, " state"]) -> Float[Array, " observable"]:
        P, stable = solve_lyapunov(system.A, jnp.outer(loading, loading))
        return jnp.where(stable, (system.C @ P * system.C).sum(axis=1), jnp.nan)

    return jax.vmap(through_state, in_axes=1, out_axes=1)(system.B) + system.D**2


def stationary_part(
    system: StateSpace, *, from_rest: bool = False
) -> tuple[StateSpace, Bool[Array, " observable"]]:
    """Return the system without its unit roots, and which observables that leaves unchanged.

    Those are the stationary ones, such as the growth rate of a random walk. The moments that the
    new system gives the others mean nothing. With `from_rest` the state starts at zero, so that a
    unit root which no innovation excites does not count.
    """
    if not system.A.size:
        return system, jnp.ones(len(system.C), dtype=bool)
    (A, B, C, D, _), units = balanced(system)
    stable = jnp.eye(len(A)) - unit_root_projector(A)
    rounding, loading = _NO_LOADING * jnp.abs(jnp.hstack([C, D])).max(axis=1), C - C @ stable
    stationary = jnp.abs(loading).max(axis=1) <= rounding
    if from_rest:
        lasting = loading @ _powers_times(A, B - stable @ B, len(A))
        reach = len(A) * jnp.abs(B).max(initial=0.0) * jnp.abs(stable).max(initial=1.0)
        stationary |= jnp.abs(lasting).max(axis=(0, 2), initial=0.0) <= rounding * reach
    stable = units[:, None] * stable / units[None]
    return system._replace(A=system.A @ stable, B=stable @ system.B), stationary


def _powers_times(
    A: Square, start: Float[Array, "n column"], count: int
) -> Float[Array, "count n column"]:
    return lax.scan(lambda power, _: (A @ power, power), start, length=count)[1]
