"""A whole run of `ChartStep`: a chart is tuned at each peak, then the chains roam among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.adaptation import start_averaging, update_covariance
from dsgejax.sampling.mcmc.chains import Chains, join
from dsgejax.sampling.mcmc.charts import MOST_CHARTS, Chart, aligned_factors, heaviest
from dsgejax.sampling.mcmc.jumps import ChartContext, ChartRecord, Charts, ChartState, ChartStep
from dsgejax.sampling.mcmc.kernels import Sampler
from dsgejax.sampling.mcmc.unimodal import Drawn
from dsgejax.sampling.mixture import inverse_factor
from dsgejax.sampling.search.peaks import Peak
from dsgejax.sampling.target import Target
from dsgejax.types import Mask

_WARMUP, _CHUNK, _FIRST_ROUND, _MOST = 200, 25, 400, 2500
# Shares of the warm-up: windows that each end with new charts, and a last one in which chains jump.
_WINDOWS, _SETTLING = (0.15, 0.25, 0.45), 0.15
# A chart with this much less log mass than the best is dropped.
_DROPPED_GAP = 7.0


@dataclass(frozen=True)
class MultimodalRun:
    """The settings of a run. Without `draws`, it goes on until R-hat and ESS are good."""

    sampler: Sampler
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    seed: int = 0

    def compile(self, target: Target, signed: Mask) -> None:
        """Compile the chains' program, which needs no peaks."""
        charts = [Chart.at(Peak(np.zeros(len(signed)), np.eye(len(signed)), 0.0), 1.0, 0)]
        context = ChartContext(target, _stack(charts, signed), np.False_)
        self._chains(charts, self.chains, 0, Checkpoints()).compile(context)

    def sample(
        self,
        target: Target,
        peaks: Sequence[Peak],
        signed: Mask,
        checkpoints: Checkpoints,
        progress: Progress,
    ) -> Drawn:
        """Convergence is judged on the absolute values of the `signed` parameters."""
        warmup = _WARMUP if self.warmup is None else self.warmup
        first_size = self.sampler.first_step_size(len(signed))
        charts = [Chart.at(peak, first_size, k) for k, peak in enumerate(peaks[:MOST_CHARTS])]
        with progress.stage("Warming up at each peak", sum(_WINDOWS)) as stage:
            for phase, share in enumerate(_WINDOWS, start=1):
                if (length := round(share * warmup)) > 3:
                    chains = self._chains(charts, max(len(charts), self.chains), phase, checkpoints)
                    charts = self._tune(chains, target, charts, signed, length)
                stage.advance(share)

        chains = self._chains(charts, self.chains, 0, checkpoints)
        context = ChartContext(target, _stack(charts, signed), np.False_)
        chains.advance(max(round(_SETTLING * warmup), 1), context)

        def shortfall(record: ChartRecord) -> float:
            positions = np.asarray(record.point.position)
            return diagnostics.shortfall(np.where(signed, np.abs(positions), positions))

        record = chains.draw_until(
            shortfall, context, progress, draws=self.draws, first=_FIRST_ROUND, most=_MOST
        )
        stats = record.stats | {"peak": record.label}
        return Drawn(record.signs * record.point.position, stats.pop("lp"), stats)

    def _chains(
        self, charts: Sequence[Chart], count: int, phase: int, checkpoints: Checkpoints
    ) -> Chains:
        """Start chains in all the charts by turns, so that R-hat shows a failure to jump."""
        labels = np.arange(count) % len(charts)
        starts = np.array([charts[k].starts[0] for k in labels.tolist()])
        averaging = join([start_averaging(charts[k].step_size, 1) for k in labels.tolist()], axis=0)
        return Chains(
            ChartStep(self.sampler),
            ChartState(starts, np.ones_like(starts), labels, averaging),
            seed=int(np.random.default_rng([self.seed, phase]).integers(2**63)),
            chunk=_CHUNK * (8 if starts.shape[1] < 8 else 1),
            checkpoints=checkpoints.within(f"phase{phase}"),
        )

    def _tune(
        self, chains: Chains, target: Target, charts: list[Chart], signed: Mask, length: int
    ) -> list[Chart]:
        context = ChartContext(target, _stack(charts, signed), np.True_)
        record: ChartRecord = chains.advance(length, context)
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
            fitted.append(
                chart.fitted(mean, covariance, step_size, positions[:, -1], values.mean())
            )
        return heaviest(fitted, _DROPPED_GAP)


def _stack(charts: Sequence[Chart], signed: Mask) -> Charts:
    padded = [charts[k % len(charts)] for k in range(MOST_CHARTS)]
    factors, log_volumes = aligned_factors(padded)
    return Charts(
        np.array([chart.mean for chart in padded]),
        factors,
        inverse_factor(factors),
        log_volumes,
        np.array([chart.step_size for chart in padded]),
        np.int64(len(charts)),
        signed,
    )
