"""Moves of SMC's particles at one temperature: HMC, and jumps between modes."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.mcmc import hmc
from jaxtyping import Array, Float, Int

from dsgejax.runs.threads import map_on_cores, on_accelerator
from dsgejax.sampling.mcmc.chains import join
from dsgejax.sampling.mcmc.kernels import Point
from dsgejax.sampling.mixture import Mixture
from dsgejax.sampling.target import Target
from dsgejax.types import AnyArray, Points

Numbers = Float[AnyArray, "*particles"]

# Particles to a call on a CPU. It does not depend on the cores, so neither do the draws.
BATCH = 16
_TRAJECTORY, _MOST_LEAPFROGS = 1.3, 10


class Cloud(NamedTuple):
    """Particles with the log of prior times tempered likelihood, and its gradient."""

    position: Float[AnyArray, "*particles n"]
    log_density: Numbers
    gradient: Float[AnyArray, "*particles n"]
    log_likelihood: Numbers

    def take(self, index: Int[np.ndarray, " chosen"] | slice) -> "Cloud":
        return Cloud(*(each[index] for each in self))


def evaluate(target: Target, temperature: float, positions: Points) -> Cloud:
    """Return the cloud at `positions`, as the end of a step of length zero: one program serves."""
    nothing, size = np.zeros(len(positions)), positions.shape[1]
    start = Cloud(positions, nothing - np.inf, np.zeros_like(positions), nothing)
    seeds = np.zeros(len(positions), dtype=np.int64)
    return _on_cores(target, temperature, np.eye(size), 1, seeds, nothing, start)[0]


def hamiltonian_move(
    rng: np.random.Generator,
    target: Target,
    temperature: float,
    cloud: Cloud,
    covariance: Float[np.ndarray, "n n"],
    step_size: float,
) -> tuple[Cloud, Numbers]:
    """Return the cloud after a step of HMC, and the acceptance probabilities.

    Each particle draws its own step size, so that one in a narrow corner gets out at times.
    """
    count = len(cloud.position)
    steps = step_size * np.exp(rng.uniform(-0.8, 0.5, count))
    leapfrogs = min(math.ceil(_TRAJECTORY / step_size), _MOST_LEAPFROGS)
    seeds = rng.integers(2**63, size=count)
    return _on_cores(target, temperature, covariance, leapfrogs, seeds, steps, cloud)


def jump(
    rng: np.random.Generator,
    target: Target,
    temperature: float,
    cloud: Cloud,
    proposals: tuple[Mixture, Mixture],
) -> tuple[Cloud, float]:
    """Return the cloud after a step of independence Metropolis, and the share that moved.

    Each half of the cloud has its own proposal.
    """
    halves = list(zip(proposals, np.split(cloud.position, 2), strict=True))
    there = [proposal.sample(rng, len(here)) for proposal, here in halves]
    log_odds = np.concatenate(
        [
            proposal.log_density(here) - proposal.log_density(points)
            for (proposal, here), points in zip(halves, there, strict=True)
        ]
    )
    offered = evaluate(target, temperature, np.concatenate(there))
    log_odds += offered.log_density - cloud.log_density
    moved = -rng.exponential(size=len(log_odds)) < log_odds
    both: Cloud = join([cloud, offered], axis=0)
    return both.take(np.arange(len(moved)) + len(moved) * moved), float(moved.mean())


def _on_cores(
    target: Target,
    temperature: float,
    covariance: Float[np.ndarray, "n n"],
    leapfrogs: int,
    seeds: Int[np.ndarray, " particle"],
    steps: Numbers,
    cloud: Cloud,
) -> tuple[Cloud, Numbers]:
    size = len(seeds) if on_accelerator() else BATCH
    shared = (target, np.float64(temperature), covariance, leapfrogs)

    def run(first: int) -> tuple[Cloud, Numbers]:
        part = slice(first, first + size)
        return jax.device_get(_step_batch(shared, (seeds[part], steps[part], cloud.take(part))))

    return join(map_on_cores(run, range(0, len(seeds), size)), axis=0)


def _step(
    target: Target,
    temperature: Float[Array, ""],
    covariance: Float[Array, "n n"],
    leapfrogs: int,
    seed: Int[Array, ""],
    step_size: float,
    particle: Cloud,
) -> tuple[Cloud, Float[Array, ""]]:
    prior = target.prior

    def log_prior(position: Float[Array, " n"]) -> Float[Array, ""]:
        return prior.log_prob(prior.constrain(position)) + prior.log_jacobian(position)

    def log_density(position: Float[Array, " n"]) -> Float[Array, ""]:
        return log_prior(position) + temperature * target.log_likelihood(prior.constrain(position))

    state, info = hmc.build_kernel()(
        jax.random.key(seed),
        Point(particle.position, particle.log_density, particle.gradient),
        log_density,
        step_size,
        covariance,
        leapfrogs,
    )
    # The kernel returns only the sum, and the prior is the cheaper part to evaluate again.
    log_likelihood = (state.logdensity - log_prior(state.position)) / temperature
    log_likelihood = jnp.where(jnp.isfinite(log_likelihood), log_likelihood, -jnp.inf)
    moved = Cloud(state.position, state.logdensity, state.logdensity_grad, log_likelihood)
    return moved, info.acceptance_rate


@jax.jit
def _step_batch(shared: tuple[Any, ...], batch: tuple[Any, ...]) -> tuple[Cloud, Array]:
    def step(own: tuple[Any, ...]) -> tuple[Cloud, Array]:
        return _step(*shared, *own)

    # On a CPU, mapped LAPACK calls from several threads can deadlock XLA's pool of threads.
    return jax.vmap(step)(batch) if on_accelerator() else jax.lax.map(step, batch)
