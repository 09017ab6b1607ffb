"""Draws from a target by chains or by particles, laid out alike."""

from functools import partial

import numpy as np

from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.unimodal import Draws, Run, scatter_starts
from dsgejax.sampling.search.modes import Vector, gaussian_approximation
from dsgejax.sampling.smc.tempering import Particles, Tempering
from dsgejax.sampling.target import Target, constrain_draws, evaluate_unconstrained


def run_chains(
    run: Run,
    target: Target,
    theta: Vector,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> Draws:
    """Run chains from around the peak that is nearest to `theta`."""
    centre, covariance = gaussian_approximation(target, theta)
    density = partial(evaluate_unconstrained, target)
    return run.sample(
        target,
        scatter_starts(density, centre, covariance, run.chains, run.seed),
        covariance,
        watched=lambda positions: constrain_draws(target.prior, positions)[0],
        checkpoints=checkpoints,
        progress=progress,
    )


def run_particles(
    tempering: Tempering,
    target: Target,
    chains: int,
    draws: int | None,
    checkpoints: Checkpoints,
    progress: Progress,
) -> tuple[Draws, Particles]:
    """Run SMC, and deal its particles in order into as many runs as there would be chains."""

    def deal(values: np.ndarray) -> np.ndarray:
        count = chains * (draws or len(values) // chains)
        chosen = np.arange(count) * len(values) // count
        return values[chosen.reshape(chains, -1)]

    def enough(positions: np.ndarray) -> bool:
        return draws is not None or diagnostics.converged(
            constrain_draws(target.prior, deal(positions))[0]
        )

    particles = tempering.sample(target, enough=enough, checkpoints=checkpoints, progress=progress)
    dealt = Draws(deal(particles.positions), deal(particles.log_density), {})
    return dealt, particles
