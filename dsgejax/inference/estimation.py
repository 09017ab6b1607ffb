"""`estimate`: checks, modes, draws and evidence, in one call."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from dsgejax.arguments import one_of, require_share, require_whole_numbers, unused
from dsgejax.data import read_mode_file
from dsgejax.errors import DsgeError, warn
from dsgejax.inference import evidence, inputs
from dsgejax.inference.checks import preflight
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.prior_mass import prior_mass
from dsgejax.inference.result import STORE, Result
from dsgejax.runs.folders import Folder, RunContext, run_into
from dsgejax.runs.progress import Progress
from dsgejax.runs.threads import spare_thread
from dsgejax.sampling import diagnostics
from dsgejax.sampling.drawing import run_chains, run_particles
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.unimodal import Run
from dsgejax.sampling.mixture import Mixture
from dsgejax.sampling.search.modes import Mode, find_modes
from dsgejax.sampling.smc.peak_start import peak_mixture
from dsgejax.sampling.smc.tempering import Tempering
from dsgejax.sampling.target import constrain_draws, status_of
from dsgejax.types import Vector

# Another mode matters for the posterior when it is within this many log points of the best.
_RIVAL = 3.0
_PARTICLE_SAMPLERS = ("smc", "smc-modes")
# Under "smc-modes", searches for peaks from prior draws, for each of `starts`.
_SEARCHES = 6
_SMALLEST = {"draws": 0, "chains": 1, "warmup": 0, "thin": 1, "starts": 1, "seed": 0}


@dataclass(frozen=True)
class Settings:
    """The arguments of `estimate` that decide its result."""

    sampler: str = "nuts"
    draws: int | None = None
    chains: int = 4
    warmup: int | None = None
    thin: int | None = None
    target_acceptance: float | None = None
    starts: int = 4
    seed: int = 0
    evidence: bool = True

    def __post_init__(self) -> None:
        one_of(self.sampler, (*SAMPLERS, *_PARTICLE_SAMPLERS), "sampler")
        require_whole_numbers(self, _SMALLEST)
        if self.target_acceptance is not None:
            require_share(self.target_acceptance, "The target acceptance rate")
        if self.sampler in _PARTICLE_SAMPLERS and (self.warmup, self.thin) != (None, None):
            remedy = "Leave them out. It has chains times draws particles."
            raise DsgeError("SMC has no warm-up and no thinning.", remedy)

    def method(self, size: int) -> Run | Tempering:
        """Return the sampler. Until the peaks are known, a standard normal stands in for them."""
        if self.sampler in _PARTICLE_SAMPLERS:
            usual = Tempering()
            particles = self.chains * self.draws if self.draws else usual.particles
            acceptance = self.target_acceptance or usual.target_acceptance
            standard = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
            peaks = standard if self.sampler == "smc-modes" else None
            return Tempering(max(particles, self.chains), self.seed, acceptance, peaks)
        sampler = SAMPLERS[self.sampler].aiming_at(self.target_acceptance)
        return Run(sampler, self.chains, self.draws, self.warmup, self.thin, self.seed)


def estimate(
    posterior: Posterior,
    *,
    sampler: str = "nuts",
    draws: int | None = None,
    chains: int = 4,
    warmup: int | None = None,
    thin: int | None = None,
    target_acceptance: float | None = None,
    starts: int = 4,
    seed: int = 0,
    evidence: bool = True,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Result:
    """Find the posterior's modes and draw from it; without priors, maximise the likelihood.

    Parameters
    ----------
    sampler
        "nuts", "hmc", "rwmh" (adaptive random-walk Metropolis), or "smc" for a posterior with
        several modes: tempered sequential Monte Carlo with `chains` times `draws` particles.
        "smc-modes" is faster: it starts from the modes that six times `starts` searches find.
    draws
        Draws kept from each chain. By default sampling goes on until every R-hat is at most 1.01
        and every bulk ESS at least 400. With 0, it stops after the modes.
    warmup, thin
        Steps of each chain that tune the sampler, and steps for each draw that is kept.
    starts
        How many searches for a mode: one from the initial values, the others from random points.
    evidence
        Whether to estimate the log marginal likelihood, which takes 1,500 likelihoods or so.
    out
        A folder for `posterior.nc` and, until that is written, for the chains so far. With
        `resume` an interrupted run continues there, and only with `overwrite` is one replaced.
    progress
        Whether to show progress bars. By default, in a terminal or a notebook.
    """
    if not isinstance(posterior, Posterior):
        cause = f"estimate takes a Posterior, not {type(posterior).__name__}."
        raise DsgeError(cause, "Call dsgejax.estimate(dsgejax.Posterior(model)).")
    if not posterior.names:
        remedy = "List parameters in an estimated_params block, or pass priors to Posterior."
        raise DsgeError("There is nothing to estimate.", remedy)
    settings = Settings(
        sampler, draws, chains, warmup, thin, target_acceptance, starts, seed, bool(evidence)
    )
    identity = inputs.identity(posterior) | asdict(settings)
    compute = partial(_estimate, posterior, settings, Progress(progress))
    result = run_into(Folder(out, resume, overwrite), identity, compute, STORE)
    return replace(result, get_posterior=lambda: posterior)


def _estimate(
    posterior: Posterior, settings: Settings, progress: Progress, context: RunContext
) -> Result:
    target, names = posterior.target, posterior.names
    checkpoints, tell = context.checkpoints, context.tell
    method = settings.method(len(names))
    sampling = settings.draws != 0 and posterior.prior.is_proper
    weighing = settings.evidence and posterior.prior.is_proper
    if settings.draws and len(posterior.prior.flat) == len(names):
        tell(["No draws are taken: no parameter has a prior, so the likelihood is maximised."])
    if not sampling:
        how = ("sampler", "chains", "warmup", "thin", "target_acceptance")
        changed = {name: getattr(settings, name) != getattr(Settings, name) for name in how}
        unused("No draws are taken", **changed)
    initial = starting_point(posterior)
    compiling = spare_thread(partial(method.compile, target, len(names))) if sampling else None
    with progress.stage("Compiling and checking"):
        tell(
            preflight(posterior, initial, status_at=partial(status_of, target), meanwhile=compiling)
        )
    with progress.stage("Finding modes"):
        modes = find_modes(target, initial, settings.starts, settings.seed)
        modes = tuple(map(posterior._with_whole_prior, modes))
        tell(_mode_problems(posterior, modes, sampling, isinstance(method, Run)))
        if sampling and isinstance(method, Tempering) and method.peaks:
            known, searches = [mode.theta for mode in modes], _SEARCHES * settings.starts
            method = replace(method, peaks=peak_mixture(target, known, searches, settings.seed))
        mass = prior_mass(target, settings.seed) if weighing else None
        if compiling:
            compiling.join()

    draws, stats, drawn, found = np.zeros((0, 0, len(names))), {}, None, {}
    if sampling:
        spare_thread(diagnostics.load_arviz_stats).start()
        if isinstance(method, Run):
            drawn = run_chains(method, target, modes[0].theta, checkpoints, progress)
        else:
            layout = settings.chains, settings.draws
            drawn, particles = run_particles(method, target, *layout, checkpoints, progress)
            found["smc"] = evidence.Evidence(particles.log_evidence, particles.standard_error)
        draws, log_jacobian = constrain_draws(target.prior, drawn.positions)
        stats = drawn.stats | {"lp": drawn.log_density - log_jacobian}
        tell(diagnostics.convergence_problems(diagnostics.summarize(draws, names), stats))
    if mass:
        with progress.stage("Weighing the evidence"):
            found = evidence.gather(target, modes[0], drawn, mass, settings.seed, found)
        tell(evidence.problems(found))
    return Result(
        names=names,
        draws=draws,
        stats=stats,
        modes=modes,
        evidence=found,
        settings=context.settings,
        warnings=context.warnings,
        inputs=inputs.describe(posterior),
        extras={"prior_mass": xr.Dataset(mass._asdict())} if mass else {},
        get_posterior=lambda: posterior,
    )


def starting_point(posterior: Posterior) -> Vector:
    """Return the initial values: the user's, else the `mode_file`'s if it can be read."""
    initial = np.asarray(posterior.initial)
    if (file := posterior.options.mode_file) is None:
        return initial
    try:
        stored = read_mode_file(file, posterior.names, observables=posterior.model.observables)
        kept = {name: value for name, value in stored.items() if name not in posterior.chosen}
        return np.asarray(posterior.pack(kept))
    except DsgeError as error:
        warn(f"The search starts from the initial values, not the mode file. {error}")
        return initial


def _mode_problems(
    posterior: Posterior, modes: tuple[Mode, ...], sampling: bool, by_chains: bool
) -> Iterator[str]:
    best = modes[0]
    flat_priors = posterior.prior.flat
    if 0 < len(flat_priors) < len(posterior.names):
        yield (
            f"Only the mode is computed, because these parameters have no prior: "
            f"{'; '.join(flat_priors)}. Give each one to sample the posterior."
        )
    if not best.converged:
        yield (
            "The search for the mode stopped where the density still rises, most likely at the "
            "edge of determinacy, of stationarity or of valid correlations. Standard errors there "
            "mean little."
        )
    if best.at_bound:
        yield f"The mode is on a bound for {'; '.join(best.at_bound)}. Check that this is meant."
    if best.flat:
        consequence = "Sampling goes on with a repaired one. " if sampling else ""
        yield (
            f"The Hessian at the mode is not positive definite: the density is flat along "
            f"{'; '.join(best.flat)}. {consequence}These parameters may not be identified: "
            "calibrate one, or give them informative priors."
        )
    if (
        sampling
        and by_chains
        and len(modes) > 1
        and (gap := best.log_posterior - modes[1].log_posterior) < _RIVAL
    ):
        yield (
            f"A second mode is only {gap:.2f} log points below the best. Chains start at the best "
            "and may not cross over; the sampler 'smc' weighs several modes."
        )
