"""Estimation for posteriors in which shocks and measurement errors stand in for one another."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from dsgejax.arguments import require_whole_numbers
from dsgejax.errors import DsgeError, warn
from dsgejax.inference import checks, inputs
from dsgejax.inference.estimation import run_into
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.prior_mass import prior_mass
from dsgejax.inference.result import Result
from dsgejax.methods.shock_selection import signed_evidence
from dsgejax.methods.shock_selection.priors import variation
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.runs.threads import in_background, map_on_cores
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.multimodal import MOST_CHARTS, JumpingRun
from dsgejax.sampling.search.modes import Mode, Vector, find_modes
from dsgejax.sampling.search.peaks import Peak, find_peaks
from dsgejax.sampling.target import constrain, constrain_draws, evaluate

Mask = Bool[np.ndarray, " parameter"]
Draws = Float[np.ndarray, "chain draw parameter"]

# Probes for other peaks shrink or magnify a standard deviation by this factor, and let a
# measurement error take this share of its series' variation.
_PROBE_FACTOR, _LARGE_ERROR = 8.0, 0.6
# Near zero, a shock and its persistence form a funnel, which takes shorter steps than usual.
_CAREFUL_ACCEPTANCE = 0.9


@dataclass(frozen=True)
class Sampling:
    """How to draw, and where to keep the draws."""

    sampler: str = "nuts"
    draws: int | None = None
    chains: int = 4
    warmup: int | None = None
    target_acceptance: float | None = None
    seed: int = 0
    resume: bool = False
    overwrite: bool = False
    progress: bool | None = None
    label: str = ""  # begins each warning

    def __post_init__(self) -> None:
        if self.sampler not in SAMPLERS:
            remedy = f"Choose among {', '.join(SAMPLERS)}."
            raise DsgeError(f"There is no sampler '{self.sampler}' with sign switches.", remedy)
        require_whole_numbers(self, {"draws": 10, "chains": 1, "warmup": 0, "seed": 0})
        if self.target_acceptance is not None and not 0 < self.target_acceptance < 1:
            cause = f"The target acceptance rate is {self.target_acceptance}."
            raise DsgeError(cause, "Give a number between 0 and 1.")

    @property
    def identity(self) -> dict[str, object]:
        """The settings that decide the draws."""
        keys = ("sampler", "draws", "chains", "warmup", "target_acceptance", "seed")
        return {key: getattr(self, key) for key in keys}

    @property
    def _run(self) -> JumpingRun:
        sampler = SAMPLERS[self.sampler]
        usual = _CAREFUL_ACCEPTANCE if sampler.uses_gradient else sampler.target_acceptance
        sampler = sampler._replace(target_acceptance=self.target_acceptance or usual)
        return JumpingRun(sampler, self.chains, self.draws, self.warmup, self.seed)

    def run(self, posterior: Posterior, scales: Collection[str], folder: Path | None) -> Result:
        """Estimate, with the absolute values of `scales` as draws and their signs as an extra."""
        run = partial(self._estimate, posterior, scales)
        return run_into(
            folder, posterior, self.identity, run, resume=self.resume, overwrite=self.overwrite
        )

    def _estimate(
        self, posterior: Posterior, scales: Collection[str], pieces: Checkpoints
    ) -> Result:
        target, prior, progress = posterior.target, posterior.prior, Progress(self.progress)
        is_scale = np.isin(posterior.names, list(scales))
        signed = is_scale & (np.asarray(prior.lower) == -np.asarray(prior.upper))
        run, initial = self._run, np.asarray(posterior.initial)
        require_proper(posterior)
        checks.check_prior(posterior, initial)
        with progress.stage("Compiling and checking"):
            compiling = in_background(partial(run.compile, target, signed))
            checks.check_likelihood(posterior, initial, int(evaluate(target, initial)[2]))
            warnings = self._told(checks.check_data(posterior, initial))
        with progress.stage("Finding peaks"):
            peaks = find_peaks(target, initial, signed, partial(_probes, posterior, scales))
            modes = _modes(posterior, peaks[: 2 * MOST_CHARTS])
            compiling.join()
        positions, labels, stats = run.sample(target, peaks, signed, pieces, progress)
        with_signs, log_jacobian = constrain_draws(prior, positions)
        draws = np.where(is_scale, np.abs(with_signs), with_signs)
        stats |= {"lp": stats["lp"] - log_jacobian, "peak": labels}
        summary = diagnostics.summarize(draws, posterior.names)
        with progress.stage("Marginal likelihood"):
            mass = prior_mass(target, self.seed)
            found = signed_evidence.laplace(modes[0], prior, signed)
            found |= signed_evidence.from_draws(
                posterior, with_signs, stats["lp"], signed, self.seed
            )
        return Result(
            names=posterior.names,
            draws=draws,
            stats=stats,
            modes=modes,
            evidence={name: signed_evidence.corrected(each, mass) for name, each in found.items()},
            settings={},
            warnings=warnings + self._told(diagnostics.convergence_problems(summary, stats)),
            inputs=inputs.describe(posterior),
            extras={
                "signs": _signs(with_signs, prior.names, is_scale),
                "prior_mass": xr.Dataset(mass._asdict()),
            },
            get_posterior=lambda: posterior,
        )

    def _told(self, messages: list[str]) -> tuple[str, ...]:
        labelled = tuple(self.label + message for message in messages)
        for message in labelled:
            warn(message)
        return labelled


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
    errors = [f"stderr {name}" for name in posterior.model.observables]
    large = dict(zip(errors, _LARGE_ERROR * variation(posterior), strict=True))
    lower, upper = np.asarray(posterior.prior.lower), np.asarray(posterior.prior.upper)
    for i, name in enumerate(posterior.names):
        if name in scales or name.startswith("stderr "):
            on = large.get(name, max(_PROBE_FACTOR**0.5 * theta[i], float(posterior.initial[i])))
            values = theta[i] / _PROBE_FACTOR, on
            yield from ((i, x) for x in values if lower[i] < x < upper[i])


def _modes(posterior: Posterior, peaks: list[Peak]) -> tuple[Mode, ...]:
    """Return the distinct modes, in the model's own units, to which the peaks lead."""
    starts = [np.asarray(constrain(posterior.prior, peak.position)) for peak in peaks]
    found = map_on_cores(lambda theta: find_modes(posterior.target, theta, 1, 0)[0], starts)
    modes: list[Mode] = []
    for mode in sorted(found, key=lambda mode: -mode.log_posterior):
        if modes and modes[-1].log_posterior - mode.log_posterior < 1e-3:
            modes[-1] = replace(modes[-1], found=modes[-1].found + 1)
        else:
            modes.append(mode)
    return tuple(modes)
