"""Paths of a system, from given or random innovations. Works under `jit`, `vmap` and `grad`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from dsgejax.linalg import solve_lyapunov
from dsgejax.statespace.system import Gaussian, StateSpace

# What is left of a variance below this share of it is rounding error.
_EXHAUSTED = 1e-13


class Simulation(NamedTuple):
    """Periods 1 to T, and the state x(0) before them."""

    observations: Float[Array, "period observable"]
    states: Float[Array, "period state"]
    innovations: Float[Array, "period innovation"]
    initial: Float[Array, " state"]


def propagate(
    system: StateSpace,
    initial: Float[Array, " state"],
    innovations: Float[Array, "period innovation"],
) -> Simulation:
    """Return the path that `innovations` produce from the state `initial`."""

    def step(state: Array, impulse: Array) -> tuple[Array, Array]:
        return system.A @ state + impulse, state

    impulses = innovations @ system.B.T
    _, lagged = lax.scan(step, jnp.asarray(initial, dtype=float), impulses)
    observations = system.mean[None] + lagged @ system.C.T + innovations @ system.D.T
    return Simulation(observations, lagged @ system.A.T + impulses, innovations, initial)


def simulate(
    key: PRNGKeyArray,
    system: StateSpace,
    periods: int,
    initial: Gaussian | Float[Array, " state"] | None = None,
) -> Simulation:
    """Draw a path from a state, from a distribution of it, or from the stationary distribution.

    The last is the default, and gives NaN if the system has a unit root.
    """
    if initial is None:
        P, stable = solve_lyapunov(system.A, system.B @ system.B.T)
        initial = Gaussian(jnp.where(stable, jnp.zeros(len(P)), jnp.nan), P)
    states, innovations = system.B.shape
    normal = jax.random.normal(key, (states + periods * innovations,))
    if isinstance(initial, Gaussian):
        initial = initial.mean + semidefinite_factor(initial.covariance) @ normal[:states]
    return propagate(system, initial, normal[states:].reshape(periods, innovations))


def semidefinite_factor(covariance: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Return L with LL' = `covariance`, which may be singular: Cholesky's method with pivoting."""
    if not covariance.size:
        return covariance
    floor = _EXHAUSTED * jnp.abs(jnp.diagonal(covariance))

    def eliminate(rest: Array, _: None) -> tuple[Array, Array]:
        variances = jnp.diagonal(rest)
        live = variances > floor
        pivot = jnp.argmax(
            jnp.where(live, variances / floor, 0)
        )  # the least explained, in any units
        scale = lax.rsqrt(jnp.where(live[pivot], variances[pivot], 1))
        column = jnp.where(live & live[pivot], rest[pivot] * scale, 0)
        return rest - jnp.outer(column, column), column

    return lax.scan(eliminate, covariance, length=len(covariance))[1].T
