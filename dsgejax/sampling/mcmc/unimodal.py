"""A whole MCMC run: starting points, a short warm-up, and draws until the chains have converged."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.adaptation import (
    AdaptiveStep,
    ChainState,
    Context,
    Density,
    Record,
    pooled_step_size,
    start_averaging,
    update_covariance,
)
from dsgejax.sampling.mcmc.chains import Chains
from dsgejax.sampling.mcmc.kernels import Point, Sampler
from dsgejax.types import ByDraw, Draws, Square, ValueAndGradient, Vector

# Counted in moves: steps of NUTS, or as many of the random walk as go equally far.
_WARMUP, _CHUNK, _FIRST_ROUND, _MOST = 150, 25, 400, 5000
# Shares of the warm-up: two windows that each end with a new metric, and one for the step size.
_WINDOWS = (0.3, 0.5, 0.2)


class Drawn(NamedTuple):
    """Unconstrained draws, with the sampler's statistics under ArviZ's names."""

    positions: Draws
    log_density: ByDraw
    stats: dict[str, np.ndarray]


@dataclass(frozen=True)
class Run:
    """The settings of a run. Without `draws`, it goes on until R-hat and ESS are good."""

    sampler: Sampler
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None
    seed: int = 0

    def compile(self, target: Density, dimension: int) -> None:
        """Compile the chains' program, which needs no starting point."""
        nowhere = np.zeros((self.chains, dimension))
        chains = self._chains(Point(nowhere, nowhere[:, 0], nowhere), None)
        chains.compile(Context(target, np.eye(dimension), np.False_))

    def sample(
        self,
        target: Density,
        starts: Point,
        covariance: Square,
        *,
        watched: Callable[[Draws], Draws] = lambda positions: positions,
        checkpoints: Checkpoints | None = None,
        progress: Progress | None = None,
    ) -> Drawn:
        """Warm up from `starts`, with `covariance` as the first metric, and draw.

        Convergence is judged on `watched` of the positions.
        """
        progress = progress or Progress(False)
        chains = self._chains(starts, checkpoints)
        covariance = self._warm_up(chains, target, covariance, progress)
        context = Context(target, np.linalg.cholesky(covariance), np.False_)
        move = self.sampler.steps_per_move(len(covariance))
        thin = self.thin or (1 if self.draws else move)
        record = chains.draw_until(
            lambda record: diagnostics.shortfall(watched(record.point.position)),
            context,
            progress,
            draws=self.draws,
            first=max(_FIRST_ROUND * move // thin, 4),
            most=max(_MOST * move // thin, 4),
            thin=thin,
        )
        return Drawn(record.point.position, record.point.logdensity, record.stats)

    def _chains(self, starts: Point, checkpoints: Checkpoints | None) -> Chains:
        dimension = np.asarray(starts.position).shape[1]
        averaging = start_averaging(self.sampler.first_step_size(dimension), self.chains)
        return Chains(
            AdaptiveStep(self.sampler),
            ChainState(starts, averaging),
            seed=self.seed,
            chunk=_CHUNK * self.sampler.steps_per_move(dimension) * (8 if dimension < 8 else 1),
            checkpoints=checkpoints,
        )

    def _warm_up(
        self, chains: Chains, target: Density, covariance: Square, progress: Progress
    ) -> Square:
        move = self.sampler.steps_per_move(len(covariance))
        moves = _WARMUP if self.warmup is None else self.warmup / move
        lengths = [round(share * moves) for share in _WINDOWS]
        with progress.stage("Warming up", sum(lengths) * move * self.chains) as stage:
            for window, length in enumerate(lengths, start=1):
                if length == 0:
                    continue
                context = Context(target, np.linalg.cholesky(covariance), np.True_)
                record: Record = chains.advance(
                    length, context, thin=move, on_progress=stage.advance
                )
                if window < len(lengths):
                    positions, _, gradients = map(np.asarray, record.point)
                    scores = gradients if self.sampler.uses_gradient else None
                    covariance = update_covariance(covariance, positions, scores)
                step_size = pooled_step_size(chains.states.averaging)
                chains.states = chains.states._replace(
                    averaging=start_averaging(step_size, self.chains)
                )
        return covariance


def scatter_starts(
    value_and_gradient: ValueAndGradient, centre: Vector, covariance: Square, chains: int, seed: int
) -> Point:
    """Draw a start for each chain from a normal, drawing it in to where the density is not tiny."""
    rng = np.random.default_rng(seed)
    lowest = float(np.asarray(value_and_gradient(centre)[0])) - 2 * len(centre) - 10
    points = []
    for _ in range(chains):
        for reach in [*0.8 ** np.arange(40), 0.0]:
            noise = np.linalg.cholesky(covariance) @ rng.standard_normal(len(centre))
            position = centre + reach * noise
            value, gradient = map(np.asarray, value_and_gradient(position))
            if value > lowest and np.isfinite(gradient).all():
                break
        points.append((position, value, gradient))
    return Point(*map(np.stack, zip(*points, strict=True)))
