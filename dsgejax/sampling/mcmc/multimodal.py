"""A whole run of `JumpStep`: a chart is tuned at each peak, and then the chains roam among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.adaptation import start_averaging, update_covariance
from dsgejax.sampling.mcmc.chains import Chains, join
from dsgejax.sampling.mcmc.jumps import Charts, JumpContext, JumpRecord, JumpState, JumpStep
from dsgejax.sampling.mcmc.kernels import Sampler
from dsgejax.sampling.search.curvature import Matrix, Vector
from dsgejax.sampling.search.peaks import Peak
from dsgejax.sampling.target import Target

Mask = Bool[np.ndarray, " n"]
Positions = Float[np.ndarray, "chain draw n"]

MOST_CHARTS = 8
_WARMUP, _CHUNK, _FIRST_ROUND, _MOST = 200, 25, 400, 2500
# Shares of the warm-up: windows that each end with new charts, and a last one in which chains jump.
_WINDOWS, _SETTLING = (0.15, 0.25, 0.45), 0.15
# A chart with this much less log mass than the best is dropped; the others take over its ground.
_DROPPED_GAP = 7.0


class Roamed(NamedTuple):
    positions: Positions  # unconstrained and signed
    labels: Int[np.ndarray, "chain draw"]
    stats: dict[str, np.ndarray]  # "lp" is the log density of the position


class _Chart(NamedTuple):
    mean: Vector
    covariance: Matrix
    step_size: float
    log_mass: float
    start: Vector  # a point at which the density is known to be finite


@dataclass(frozen=True)
class JumpingRun:
    """The settings of a run. Without `draws`, it goes on until R-hat and ESS are good."""

    sampler: Sampler
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    seed: int = 0

    def compile(self, target: Target, signed: Mask) -> None:
        """Compile the chains' program, which needs no peaks."""
        charts = [_Chart(np.zeros(len(signed)), np.eye(len(signed)), 1.0, 0.0, 0.0 * signed)]
        context = JumpContext(target, _stack(charts, signed), np.False_)  # type: ignore[arg-type]
        self._chains(charts, self.chains, 0, Checkpoints()).compile(context)

    def sample(
        self,
        target: Target,
        peaks: Sequence[Peak],
        signed: Mask,
        checkpoints: Checkpoints,
        progress: Progress,
    ) -> Roamed:
        """Convergence is judged on the absolute values of the `signed` parameters."""
        warmup = _WARMUP if self.warmup is None else self.warmup
        first_size = self.sampler.first_step_size(len(signed))
        charts = [
            _Chart(peak.position, peak.covariance, first_size, peak.log_mass, peak.position)
            for peak in peaks[:MOST_CHARTS]
        ]
        with progress.stage("Warming up at each peak", sum(_WINDOWS)) as stage:
            for phase, share in enumerate(_WINDOWS, start=1):
                if (length := round(share * warmup)) > 3:
                    chains = self._chains(charts, max(len(charts), self.chains), phase, checkpoints)
                    charts = self._tune(chains, target, charts, signed, length)
                stage.advance(share)

        chains = self._chains(charts, self.chains, 0, checkpoints)
        context = JumpContext(target, _stack(charts, signed), np.False_)  # type: ignore[arg-type]
        wanted, done, rounds = self.draws or _FIRST_ROUND, 0, []
        with progress.stage("Sampling") as stage:
            chains.advance(max(round(_SETTLING * warmup), 1), context)
            while done < wanted:
                stage.resize(wanted * self.chains)
                rounds.append(chains.advance(wanted - done, context, on_progress=stage.advance))
                done, record = wanted, join(rounds, axis=1)
                sizes = np.where(signed, np.abs(record.point.position), record.point.position)
                if self.draws is None and not diagnostics.converged(sizes):
                    wanted = min(done + done // 4, _MOST)
        return Roamed(record.signs * record.point.position, record.label, record.stats)

    def _chains(
        self, charts: Sequence[_Chart], count: int, phase: int, checkpoints: Checkpoints
    ) -> Chains:
        """Start chains in all the charts by turns, so that R-hat shows a failure to jump."""
        labels = np.arange(count) % len(charts)
        starts = np.array([charts[k].start for k in labels.tolist()])
        averaging = join([start_averaging(charts[k].step_size, 1) for k in labels.tolist()], axis=0)
        return Chains(
            JumpStep(self.sampler),
            JumpState(starts, np.ones_like(starts), labels, averaging),  # type: ignore[arg-type]
            seed=int(np.random.default_rng([self.seed, phase]).integers(2**63)),
            chunk=_CHUNK * (8 if starts.shape[1] < 8 else 1),
            checkpoints=_Phase(checkpoints, phase),
        )

    def _tune(
        self, chains: Chains, target: Target, charts: list[_Chart], signed: Mask, length: int
    ) -> list[_Chart]:
        context = JumpContext(target, _stack(charts, signed), np.True_)  # type: ignore[arg-type]
        record: JumpRecord = chains.advance(length, context)
        fitted = []
        for k, chart in enumerate(charts):
            own = chains.states.label == k
            positions, values, gradients = (np.asarray(each)[own, 2:] for each in record.point)
            scores = gradients if self.sampler.uses_gradient else None
            covariance = update_covariance(chart.covariance, positions, scores)
            mean = positions.mean(axis=(0, 1))
            if scores is not None:  # their mean is zero, which makes them a control variate
                mean = mean + covariance @ scores.mean(axis=(0, 1))
            step_size = np.exp(np.median(chains.states.averaging.log_step_size_avg[own]))
            log_mass = values.mean() + np.linalg.slogdet(covariance)[1] / 2
            fitted.append(_Chart(mean, covariance, step_size, log_mass, positions[0, -1]))
        fitted.sort(key=lambda chart: -chart.log_mass)
        return [chart for chart in fitted if chart.log_mass > fitted[0].log_mass - _DROPPED_GAP]


def _stack(charts: Sequence[_Chart], signed: Mask) -> Charts:
    """Take symmetric roots relative to one factor, so that a jump changes only what differs."""
    padded = [charts[k % len(charts)] for k in range(MOST_CHARTS)]
    common = np.linalg.cholesky(charts[0].covariance)
    whiten = np.linalg.inv(common)
    values, vectors = np.linalg.eigh([whiten @ chart.covariance @ whiten.T for chart in padded])
    factors = common @ (vectors * np.sqrt(values)[:, None]) @ vectors.mT
    fields: Any = (
        np.array([chart.mean for chart in padded]),
        factors,
        np.linalg.inv(factors),
        np.linalg.slogdet(factors)[1],
        np.array([chart.step_size for chart in padded]),
        np.int64(len(charts)),
        signed,
    )
    return Charts(*fields)


class _Phase(Checkpoints):
    """Keeps the pieces of one set of chains apart from those of the others."""

    def __init__(self, checkpoints: Checkpoints, phase: int) -> None:
        self._checkpoints, self._phase = checkpoints, phase

    def remember(self, name: str, compute: Callable[[], Any], like: Callable[[], object]) -> Any:
        return self._checkpoints.remember(f"phase{self._phase}_{name}", compute, like)
