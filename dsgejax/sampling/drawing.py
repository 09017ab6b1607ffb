"""Draws from a target by chains or by particles, laid out alike."""

from functools import partial

import numpy as np

from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.adaptation import Density
from dsgejax.sampling.mcmc.unimodal import Drawn, Run, scatter_starts
from dsgejax.sampling.search.peaks import nearest_peak
from dsgejax.sampling.smc.tempering import Particles, Tempering
from dsgejax.sampling.target import Target, constrain_draws, evaluate_unconstrained
from dsgejax.types import Vector


def run_chains(
    run: Run,
    target: Target,
    theta: Vector,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
    density: Density | None = None,
) -> Drawn:
    """Run chains from around the peak nearest to `theta`. The kernel sees `density`, if given."""
    centre, covariance, _ = nearest_peak(target, theta)
    return run.sample(
        density or target,
        scatter_starts(
            partial(evaluate_unconstrained, target), centre, covariance, run.chains, run.seed
        ),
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
) -> tuple[Drawn, Particles]:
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
    dealt = Drawn(deal(particles.positions), deal(particles.log_density), {})
    return dealt, particles
