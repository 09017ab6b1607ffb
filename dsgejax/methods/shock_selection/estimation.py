"""Estimation for posteriors in which shocks and measurement errors stand in for one another."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from dsgejax.arguments import one_of, require_whole_numbers
from dsgejax.errors import DsgeError
from dsgejax.inference import inputs
from dsgejax.inference.checks import preflight
from dsgejax.inference.evidence import corrected
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.prior_mass import prior_mass
from dsgejax.inference.result import STORE, Result
from dsgejax.keys import Key, stderr_key
from dsgejax.methods.shock_selection import signed_evidence
from dsgejax.methods.shock_selection.priors import variation
from dsgejax.runs.folders import Folder, RunContext, run_into
from dsgejax.runs.progress import Progress
from dsgejax.runs.threads import spare_thread
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.charts import MOST_CHARTS
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.multimodal import MultimodalRun
from dsgejax.sampling.search.exploration import modes_of
from dsgejax.sampling.search.peaks import find_peaks
from dsgejax.sampling.target import constrain, constrain_draws, status_of
from dsgejax.types import Draws, Mask, Vector

# Probes for other peaks shrink or magnify a standard deviation by this factor, and let a
# measurement error take this share of its series' variation.
_PROBE_FACTOR, _LARGE_ERROR = 8.0, 0.6
# Near zero, a shock and its persistence form a funnel, which takes shorter steps than usual.
_CAREFUL_ACCEPTANCE = 0.9


@dataclass(frozen=True)
class Sampling:
    """The settings that decide the draws."""

    sampler: str = "nuts"
    draws: int | None = None
    chains: int = 4
    warmup: int | None = None
    target_acceptance: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        one_of(self.sampler, SAMPLERS, "sampler")
        require_whole_numbers(self, {"draws": 10, "chains": 1, "warmup": 0, "seed": 0})
        self.method()

    def method(self) -> MultimodalRun:
        sampler = SAMPLERS[self.sampler]
        sampler = sampler.aiming_at(_CAREFUL_ACCEPTANCE if sampler.uses_gradient else None)
        sampler = sampler.aiming_at(self.target_acceptance)
        return MultimodalRun(sampler, self.chains, self.draws, self.warmup, self.seed)


def estimate_with_signs(
    posterior: Posterior,
    scales: Collection[str],
    sampling: Sampling,
    folder: Folder,
    progress: Progress,
    label: str = "",
) -> Result:
    """Estimate, with the absolute values of `scales` as draws and their signs as an extra.

    `label` begins each warning.
    """
    compute = partial(_estimate, posterior, scales, sampling.method(), progress, label)
    result = run_into(folder, inputs.identity(posterior) | asdict(sampling), compute, STORE)
    return replace(result, get_posterior=lambda: posterior)


def _estimate(
    posterior: Posterior,
    scales: Collection[str],
    run: MultimodalRun,
    progress: Progress,
    label: str,
    context: RunContext,
) -> Result:
    target, prior, tell = posterior.target, posterior.prior, partial(context.tell, label=label)
    is_scale = np.isin(posterior.names, list(scales))
    signed = is_scale & (np.asarray(prior.lower) == -np.asarray(prior.upper))
    require_proper(posterior)
    compiling = spare_thread(partial(run.compile, target, signed))
    with progress.stage("Compiling and checking"):
        tell(preflight(posterior, status_at=partial(status_of, target), meanwhile=compiling))
    with progress.stage("Finding peaks"):
        probes = partial(_probes, posterior, scales)
        peaks = find_peaks(target, [np.asarray(posterior.initial)], probes, signed)
        tops = [np.asarray(constrain(prior, peak.position)) for peak in peaks[: 2 * MOST_CHARTS]]
        modes = modes_of(target, tops, [1] * len(tops))[0]
        compiling.join()
    drawn = run.sample(target, peaks, signed, context.checkpoints, progress)
    with_signs, log_jacobian = constrain_draws(prior, drawn.positions)
    draws = np.where(is_scale, np.abs(with_signs), with_signs)
    stats = drawn.stats | {"lp": drawn.log_density - log_jacobian}
    tell(diagnostics.convergence_problems(diagnostics.summarize(draws, posterior.names), stats))
    with progress.stage("Marginal likelihood"):
        mass = prior_mass(target, run.seed)
        found = signed_evidence.laplace(modes[0], prior, signed)
        found |= signed_evidence.from_draws(posterior, with_signs, stats["lp"], signed, run.seed)
    return Result(
        names=posterior.names,
        draws=draws,
        stats=stats,
        modes=modes,
        evidence={name: corrected(each, mass, prior) for name, each in found.items()},
        settings=context.settings,
        warnings=context.warnings,
        inputs=inputs.describe(posterior),
        extras={
            "signs": _signs(with_signs, prior.names, is_scale),
            "prior_mass": xr.Dataset(mass._asdict()),
        },
        get_posterior=lambda: posterior,
    )


def require_proper(posterior: Posterior) -> None:
    if flat := [name for name, prior in posterior.prior.distributions.items() if prior is None]:
        raise DsgeError(
            f"Selection needs a prior for every parameter; these have none: {'; '.join(flat)}.",
            "Give each a prior in estimated_params, or calibrate it.",
        )


def _signs(draws: Draws, names: tuple[str, ...], chosen: Mask) -> xr.Dataset:
    signs = np.where(draws < 0, -1, 1).astype(np.int8)[..., chosen]
    labels = {"scale": np.array(names)[chosen].tolist()}
    return xr.Dataset({"sign": (("chain", "draw", "scale"), signs)}, labels)


def _probes(
    posterior: Posterior, scales: Collection[str], theta: Vector
) -> Iterator[tuple[int, float]]:
    """Switch each shock and measurement error off, and on."""
    errors = [stderr_key(name) for name in posterior.model.observables]
    large = dict(zip(errors, _LARGE_ERROR * variation(posterior), strict=True))
    for i, (name, (lower, upper)) in enumerate(posterior.prior.bounds.items()):
        if name in scales or Key.of(name).kind == "stderr":
            on = large.get(name, max(_PROBE_FACTOR**0.5 * theta[i], float(posterior.initial[i])))
            values = theta[i] / _PROBE_FACTOR, on
            yield from ((i, x) for x in values if lower < x < upper)
