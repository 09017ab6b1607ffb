"""Estimates of the innovations and states from the data so far, and from all the data.

Any of the system's matrices may have a leading axis of periods, and data may be missing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from dsgejax.statespace.diffuse import Diffuse, filter_augmented
from dsgejax.statespace.sequential import Steps, at_period, kalman_steps
from dsgejax.statespace.simulation import semidefinite_factor
from dsgejax.statespace.system import Gaussian, StateSpace
from dsgejax.types import Observations


class Estimates(NamedTuple):
    """x(t-1) and e(t), from which all else in period t follows."""

    lagged: Float[Array, "period state"]
    innovations: Float[Array, "period innovation"]


def update(system: StateSpace, deviations: Observations, start: Gaussian | Diffuse) -> Estimates:
    """Return the expectations given the data up to and including each period."""
    steps = _steps(system, deviations, start, whole_sample=False)

    def learn(t: Array, step: Steps) -> Estimates:
        _, _, C, D, _ = at_period(system, t)
        weighted = step.precision @ step.error
        return Estimates(step.before.mean + step.before.covariance @ (weighted @ C), weighted @ D)

    return jax.vmap(learn)(jnp.arange(len(deviations)), steps)


def smooth(system: StateSpace, deviations: Observations, start: Gaussian | Diffuse) -> Estimates:
    """Return the expectations given all the data: the smoother of Koopman (1993)."""
    steps = _steps(system, deviations, start, whole_sample=True)

    def look_back(score: Array, period: tuple[Array, Steps]) -> tuple[Array, Array]:
        # `score` is the derivative of the later data's log density by the mean of x(t).
        t, step = period
        A, B, C, D, _ = at_period(system, t)
        weighted = step.precision @ step.error - score @ step.gain
        return score @ A + weighted @ C, score @ B + weighted @ D

    mean, P = steps.before.mean[0], steps.before.covariance[0]
    periods = (jnp.arange(len(deviations)), steps)
    score, innovations = lax.scan(look_back, jnp.zeros_like(mean), periods, reverse=True)
    return Estimates(_follow(system, mean + P @ score, innovations)[0], innovations)


def draw(
    key: PRNGKeyArray, system: StateSpace, deviations: Observations, start: Gaussian | Diffuse
) -> Estimates:
    """Draw given all the data: the simulation smoother of Durbin and Koopman (2002)."""
    covariance = (start.proper if isinstance(start, Diffuse) else start).covariance
    state_key, key = jax.random.split(key)
    initial = semidefinite_factor(covariance) @ jax.random.normal(state_key, (len(covariance),))
    innovations = jax.random.normal(key, (len(deviations), system.B.shape[-1]))
    lagged, simulated = _follow(system, initial, innovations)
    correction = smooth(system, deviations - simulated, start)
    return Estimates(lagged + correction.lagged, innovations + correction.innovations)


def _steps(
    system: StateSpace, deviations: Observations, start: Gaussian | Diffuse, whole_sample: bool
) -> Steps:
    """Run the filter, with a diffuse δ at its estimate from the whole sample or the data so far."""
    if not isinstance(start, Diffuse):
        return kalman_steps(system, deviations, start)[0]
    run = filter_augmented(system, deviations, start)
    if whole_sample:
        delta = run.revealed(-1).mean[None]
    else:
        delta = lax.map(lambda t: run.revealed(t + 1).mean, jnp.arange(len(deviations)))
    steps, delta = run.steps, delta[:, None]
    before = steps.before._replace(mean=steps.before.mean + (run.state_slope * delta).sum(axis=-1))
    return steps._replace(before=before, error=steps.error + (run.error_slope * delta).sum(axis=-1))


def _follow(
    system: StateSpace,
    initial: Float[Array, " state"],
    innovations: Float[Array, "period innovation"],
) -> tuple[Float[Array, "period state"], Observations]:
    """Return x(t-1) and y(t) net of its mean."""

    def step(state: Array, period: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        t, e = period
        A, B, C, D, _ = at_period(system, t)
        return A @ state + B @ e, (state, C @ state + D @ e)

    return lax.scan(step, initial, (jnp.arange(len(innovations)), innovations))[1]
