"""Tempered sequential Monte Carlo, from the prior to the posterior.

The temperature, a power of the likelihood, rises as far as halves the effective sample size. Then a
tenth of the particles is resampled and each takes ten moves, all of which are kept: the waste-free
scheme of Dau and Chopin (2022). Resampling keeps the order, so relatives stay next to each other,
and diagnostics that read the particles as a chain see how closely they are related.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from blackjax.smc import ess, resampling, solver
from jaxtyping import Array, Float
from scipy.special import logsumexp

from dsgejax.errors import DsgeError
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling.mcmc.chains import join
from dsgejax.sampling.mixture import Mixture, fit_mixture, refit
from dsgejax.sampling.smc import mutation
from dsgejax.sampling.smc.mutation import BATCH, Cloud, Numbers
from dsgejax.sampling.smc.peak_start import from_peaks
from dsgejax.sampling.target import Target, prior_draws, unconstrain
from dsgejax.types import Points

_MOVES, _FEWEST_CHAINS, _KEPT_ESS = 10, 64, 0.5
_MOST_STAGES, _MOST_PRIOR_ROUNDS, _MOST_EXTENSIONS = 500, 20, 3
# A stage stops jumping once fewer than this share of jumps succeed.
_USEFUL_JUMPS = 0.03
# Runs of neighbouring particles, which count as independent for the standard error.
_FAMILIES = 32


class Particles(NamedTuple):
    """Equally weighted draws in unconstrained space, and the log of the density's integral."""

    positions: Points
    log_density: Numbers
    log_evidence: float
    standard_error: float
    temperatures: Float[np.ndarray, " stage"]


class _Stage(NamedTuple):
    cloud: Cloud
    temperature: float
    log_evidence: float
    errors: Float[np.ndarray, " family"]  # what each family has added to log_evidence by chance
    step_size: float


@dataclass(frozen=True)
class Tempering:
    """The settings of a run. `particles` is rounded up to a multiple of 160, and is 640 or more.

    With `peaks`, from `peak_start.peak_mixture`, the particles start there, not at the prior.
    """

    particles: int = 2560
    seed: int = 0
    target_acceptance: float = 0.7
    peaks: Mixture | None = None

    @property
    def _chains(self) -> int:
        return max(BATCH * math.ceil(self.particles / (BATCH * _MOVES)), _FEWEST_CHAINS)

    def compile(self, target: Target, dimension: int) -> None:
        """Compile the particles' program."""
        mutation.evaluate(self._path(target), 1.0, np.zeros((BATCH, dimension)))

    def sample(
        self,
        target: Target,
        *,
        enough: Callable[[Points], bool] = lambda positions: True,
        checkpoints: Checkpoints | None = None,
        progress: Progress | None = None,
    ) -> Particles:
        """Draw from a target whose prior is proper, saving each stage in `checkpoints`.

        At the end the chains go on, up to four times their length, until they are `enough`.
        """
        target, saved = self._path(target), checkpoints or Checkpoints()
        numbers, blank = itertools.count(), _Stage(Cloud(*np.zeros((4, 1))), 0, 0, np.zeros(1), 0)

        def run(compute: Callable[..., _Stage], *arguments: _Stage) -> _Stage:
            rng = np.random.default_rng([self.seed, number := next(numbers)])
            work = partial(compute, rng, target, *arguments)
            return saved.remember(f"smc{number}", work, like=lambda: blank)

        with (progress or Progress(False)).stage("Tempering", 1.0) as bar:
            stage, temperatures = run(self._from_prior), [0.0]
            while stage.temperature < 1:
                stage = run(self._heat, stage)
                _require_progress(temperatures, float(stage.temperature))
                # Temperatures rise about geometrically, and their cube roots about evenly.
                bar.advance(np.cbrt(stage.temperature) - np.cbrt(temperatures[-1]))
                temperatures.append(float(stage.temperature))
            for _ in range(_MOST_EXTENSIONS):
                if enough(stage.cloud.position):
                    break
                stage = run(self._extend, stage)
        return Particles(
            stage.cloud.position,
            stage.cloud.log_density,
            float(stage.log_evidence) + float(target.prior.log_mass_within_bounds()),
            math.sqrt(_FAMILIES * np.var(stage.errors, ddof=1)),
            np.array(temperatures),
        )

    def _path(self, target: Target) -> Target:
        return jax.device_put(from_peaks(target, self.peaks) if self.peaks else target)

    def _from_prior(self, rng: np.random.Generator, target: Target) -> _Stage:
        """Return prior draws that have a likelihood; the share that do starts the evidence."""
        count, clouds = self._chains * _MOVES, []
        for _ in range(_MOST_PRIOR_ROUNDS):
            positions = np.asarray(unconstrain(target.prior, prior_draws(rng, target.prior, count)))
            clouds.append(mutation.evaluate(target, 1.0, positions))
            cloud: Cloud = join(clouds, axis=0)
            usable = np.isfinite(cloud.log_likelihood) & np.isfinite(cloud.gradient).all(axis=1)
            if usable.sum() >= count / 2:
                break
        if usable.sum() < max(_FAMILIES, 8 * positions.shape[1]):
            raise DsgeError(
                f"Only {usable.sum()} of {len(usable)} draws from the prior have a likelihood, "
                "too few for SMC to start from.",
                "Move the prior to where the model is determinate, or use the sampler 'nuts'.",
            )
        return _Stage(
            cloud.take(np.flatnonzero(usable)),
            0.0,
            math.log(usable.mean()),
            _family_errors(usable / usable.sum()),
            0.8 / positions.shape[1] ** 0.25,
        )

    def _heat(self, rng: np.random.Generator, target: Target, stage: _Stage) -> _Stage:
        log_likelihood, room = stage.cloud.log_likelihood, 1 - float(stage.temperature)
        rise = float(_rise(log_likelihood - log_likelihood.max(), room))
        temperature = 1.0 if rise >= room else float(stage.temperature) + rise
        log_total = logsumexp(rise * log_likelihood)
        weights = np.exp(rise * log_likelihood - log_total)

        def resample(count: int) -> Points:
            return stage.cloud.position[np.asarray(_resample(rng.integers(2**63), weights, count))]

        guide = resample(self._chains * _MOVES)
        starts = mutation.evaluate(target, temperature, resample(self._chains))
        cloud, step_size = self._move(rng, target, temperature, starts, guide, stage.step_size)
        return _Stage(
            cloud,
            temperature,
            stage.log_evidence + log_total - math.log(len(weights)),
            stage.errors + _family_errors(weights),
            step_size,
        )

    def _extend(self, rng: np.random.Generator, target: Target, stage: _Stage) -> _Stage:
        old = np.arange(len(stage.cloud.position)).reshape(self._chains, -1)
        ends, guide = stage.cloud.take(old[:, -1]), stage.cloud.position
        cloud, step_size = self._move(rng, target, 1.0, ends, guide, stage.step_size)
        new = old.size + np.arange(len(cloud.position)).reshape(self._chains, -1)
        longer = join([stage.cloud, cloud], axis=0).take(np.hstack([old, new]).ravel())
        return stage._replace(cloud=longer, step_size=step_size)

    def _move(
        self,
        rng: np.random.Generator,
        target: Target,
        temperature: float,
        cloud: Cloud,
        guide: Points,
        step_size: float,
    ) -> tuple[Cloud, float]:
        """Return the chains from `cloud`, one after another, with kernels fitted to `guide`."""
        # Each half jumps by a fit to the other. A fit to itself would bias the evidence.
        first, second = (_fit(half, self.peaks) for half in np.split(guide, 2))
        covariance, jumping, visited = (first.within + second.within) / 2, True, []
        for _ in range(_MOVES):
            cloud, acceptance = mutation.hamiltonian_move(
                rng, target, temperature, cloud, covariance, float(step_size)
            )
            step_size = min(step_size * math.exp(acceptance.mean() - self.target_acceptance), 1.0)
            if jumping:
                cloud, share = mutation.jump(rng, target, temperature, cloud, (second, first))
                jumping = share >= _USEFUL_JUMPS
            visited.append(cloud)
        by_chain = np.arange(self._chains * _MOVES).reshape(_MOVES, -1).T.ravel()
        return join(visited, axis=0).take(by_chain), step_size


def _fit(guide: Points, peaks: Mixture | None) -> Mixture:
    try:
        if peaks and len(peaks.shares) > 1:
            return refit(peaks, guide)
        return fit_mixture(guide, effective=len(guide) / 4)
    except np.linalg.LinAlgError:
        remedy = "Take more particles (--draws), or use the sampler 'nuts'."
        raise DsgeError("SMC's particles have collapsed onto a few points.", remedy) from None


def _family_errors(weights: Numbers) -> Float[np.ndarray, " family"]:
    return np.array([part.sum() for part in np.array_split(weights - weights.mean(), _FAMILIES)])


def _require_progress(temperatures: list[float], reached: float) -> None:
    if not reached > temperatures[-1] or len(temperatures) > _MOST_STAGES:
        raise DsgeError(
            f"SMC is stuck at the temperature {temperatures[-1]:.3g}: the data are very far from "
            "what the prior expects.",
            "Check the units of the data, and the priors of the shocks' standard deviations.",
        )


@jax.jit
def _rise(log_likelihood: Float[Array, " particle"], room: float) -> Array | float:
    return ess.ess_solver(lambda values: values, log_likelihood, _KEPT_ESS, room, solver.dichotomy)


@partial(jax.jit, static_argnums=2)
def _resample(seed: int, weights: Float[Array, " particle"], count: int) -> Array:
    return resampling.systematic(jax.random.key(seed), weights, count)
