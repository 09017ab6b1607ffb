"""What is done to each member of a chunk, and the numbers that are kept of it."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import ndtri

from dsgejax.arguments import one_of, require_whole_numbers, unused
from dsgejax.errors import DsgeError
from dsgejax.sampling import diagnostics
from dsgejax.sampling.batched.climb import Climbed
from dsgejax.sampling.batched.hmc import SEGMENT, BatchedHmc
from dsgejax.sampling.batched.member import Member, size, take
from dsgejax.sampling.batched.search import BatchedSearch, as_mode
from dsgejax.sampling.search.modes import Mode
from dsgejax.studies.devices import map_in_batches
from dsgejax.studies.modes import missed_modes
from dsgejax.types import Draws

Fields = dict[str, np.ndarray]  # each with a first axis of members

METHODS = ("posterior", "mode")
# Chains that fall short grow by this factor before they are looked at again.
_GROWTH = 1.2
_TAIL, _FEWEST_EFFECTIVE = 0.05, 20
_SMALLEST = {"starts": 1, "chains": 1, "ess": SEGMENT, "max_draws": SEGMENT, "keep": 0}


class Outcome(IntEnum):
    CONVERGED = 0
    UNCONVERGED = 1
    FAILED = 2


class Estimator(Protocol):
    @property
    def batch(self) -> int:
        """How many members a device takes at a time."""

    def __call__(self, members: Member) -> Fields: ...


@dataclass(frozen=True)
class Modes:
    """The mode, its normal approximation and Laplace's estimate of the evidence."""

    batch: int
    starts: int = 1

    def __call__(self, members: Member) -> Fields:
        found = map_in_batches(BatchedSearch.mode, BatchedSearch(self.starts), self.batch, members)
        priors, ends = members.target.prior, found[0]
        modes = (as_mode(take(priors, i), *take(found, i)) for i in range(size(members)))
        numbers = by_field(list(map(_approximated, modes)))
        for values in numbers.values():
            values[~np.isfinite(ends.value)] = np.nan
        return numbers | _verdicts(ends, ends.converged, ends.evaluations)


def _approximated(mode: Mode) -> dict[str, Any]:
    sd, log_det = mode.standard_errors, mode.log_det_hessian
    return {
        "mode": mode.theta,
        "sd": sd,
        "q05": mode.theta + ndtri(0.05) * sd,
        "q95": mode.theta + ndtri(0.95) * sd,
        "log_likelihood": mode.log_likelihood,
        "log_prior": mode.log_prior,
        "log_det_hessian": log_det,
        "laplace": mode.log_posterior + (len(sd) * math.log(2 * math.pi) - log_det) / 2,
    }


@dataclass(frozen=True)
class Posteriors:
    """Summaries of chains that grow until each parameter has a bulk ESS of `ess`."""

    batch: int
    sampler: BatchedHmc = BatchedHmc()  # noqa: RUF009  (it is immutable)
    ess: int = 100
    max_draws: int = 2000  # of each chain
    keep: int = 0  # evenly spaced draws to keep

    def __call__(self, members: Member) -> Fields:
        return self.run(members)[0]

    def run(self, members: Member) -> tuple[Fields, list[Draws]]:
        """Return the fields, and each member's draws. Only members that fall short go on."""
        sampler = self.sampler
        searches = min(self.batch * max(sampler.chains // sampler.starts, 1), 2 * self.batch)
        chains, peak, summits = map_in_batches(BatchedHmc.start, sampler, searches, members)
        runs = [_Run(self, len(position)) for position in peak.position]
        active = np.flatnonzero(np.isfinite(peak.value))
        while len(active):
            # Those with like steps go together, so that few wait for a longer trajectory.
            active = active[np.argsort(chains.log_step[active])]
            moved, segments = map_in_batches(
                BatchedHmc.advance, sampler, self.batch, take(members, active), take(chains, active)
            )
            for leaf, new in zip(jax.tree.leaves(chains), jax.tree.leaves(moved), strict=True):
                leaf[active] = new
            goes_on = [runs[i].add(*take(segments, row)) for row, i in enumerate(active)]
            active = active[goes_on]
        fields = by_field([run.summary() for run in runs])
        fields["missed_modes"] = np.array(
            [
                missed_modes(take(members, i), take(summits, i), run.draws)
                for i, run in enumerate(runs)
            ]
        )
        converged = np.array([run.converged for run in runs]) & (fields["missed_modes"] == 0)
        evaluations = peak.evaluations + [run.evaluations for run in runs]
        return fields | _verdicts(peak, converged, evaluations), [run.draws for run in runs]


class _Run:
    """The draws of one member so far."""

    def __init__(self, settings: Posteriors, parameters: int) -> None:
        chains = settings.sampler.chains
        self.settings, self.warming = settings, settings.sampler.warmup_segments
        self.draws: Draws = np.zeros((chains, 0, parameters))
        self.due = min(max(2 * settings.ess, settings.keep) / chains, settings.max_draws)
        self.ess = self.r_hat = np.full(parameters, np.nan)
        self.converged, self.evaluations, self.divergences = False, 0, 0

    def add(self, draws: Draws, divergences: int, evaluations: int) -> bool:
        """Take in a segment, and say whether more are needed."""
        self.evaluations += evaluations
        if self.warming:
            self.warming -= 1
            return True
        self.draws = np.concatenate([self.draws, draws], axis=1)
        self.divergences += divergences
        length, settings = self.draws.shape[1], self.settings
        if length < self.due:
            return True
        self.ess, self.r_hat = diagnostics.ess(self.draws), diagnostics.r_hat(self.draws)
        agree = (self.r_hat <= max_r_hat(settings.ess)).all()
        self.converged = bool(agree and (self.ess >= settings.ess).all())
        self.due = min(_GROWTH * length, settings.max_draws)
        return not self.converged and length < settings.max_draws

    def summary(self) -> dict[str, Any]:
        diagnosed = {"ess_bulk": self.ess, "r_hat": self.r_hat, "divergences": self.divergences}
        return summarised(self.draws, self.settings.keep) | diagnosed


def summarised(draws: Draws, keep: int = 0) -> dict[str, Any]:
    """Return one member's moments and quantiles, and `keep` draws. Without draws, they are NaN."""
    chains, length, parameters = draws.shape
    pooled = draws.reshape(-1, parameters) if length else np.full((2, parameters), np.nan)
    median, (q05, q95) = np.median(pooled, axis=0), _interval(draws) if length else pooled
    row = {"mean": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1), "median": median}
    row |= {"q05": q05, "q95": q95, "length": chains * length}
    if keep:
        row["draws"] = pooled[np.linspace(0, len(pooled) - 1, keep).astype(int)]
    return row


def _interval(draws: Draws) -> Float[np.ndarray, "2 parameter"]:
    """Return one that holds 90% of the posterior on average.

    The quantile of N effective draws at a level p has, on average, the level p + (1/2 - p) / N.
    """
    pooled = draws.reshape(-1, draws.shape[2])
    low, high = np.quantile(pooled, [_TAIL, 1 - _TAIL], axis=0)
    effective = (
        diagnostics.ess(side.astype(float), "mean") for side in (draws < low, draws > high)
    )
    below, above = (_TAIL - (0.5 - _TAIL) / np.fmax(each, _FEWEST_EFFECTIVE) for each in effective)
    pairs = zip(pooled.T, below, 1 - above, strict=True)
    return np.transpose([np.quantile(x, levels, method="hazen") for x, *levels in pairs])


def max_r_hat(ess: int) -> float:
    """Return the largest R-hat that passes: 1.1 at an ESS of 100, and 1.01 from 1,000."""
    return max(1 + 10 / ess, diagnostics.MAX_R_HAT)


def _verdicts(peak: Climbed, converged: np.ndarray, evaluations: np.ndarray) -> Fields:
    outcome = np.where(converged, Outcome.CONVERGED, Outcome.UNCONVERGED)
    failed = ~np.isfinite(peak.value)
    return {
        "outcome": np.where(failed, Outcome.FAILED, outcome),
        "status": np.where(failed, peak.status, 0),
        "evaluations": np.asarray(evaluations, dtype=int),
    }


@dataclass(frozen=True)
class Method:
    """A user's choice of estimator, checked."""

    method: str = "posterior"
    starts: int = 1
    chains: int = 4
    ess: int = 100
    max_draws: int = 2000
    keep: int = 0
    weigh_modes: bool = False

    def __post_init__(self) -> None:
        one_of(self.method, METHODS, "method")
        require_whole_numbers(self, _SMALLEST)
        if self.keep > (most := self.chains * self.max_draws):
            raise DsgeError(f"{self.keep} draws are to be kept, of {most}.", "Raise max_draws.")
        if self.method == "mode":
            of_chains = ("chains", "ess", "max_draws", "keep", "weigh_modes")
            changed = {name: getattr(self, name) != getattr(Method, name) for name in of_chains}
            unused("The method 'mode' takes no draws", **changed)

    @property
    def settings(self) -> dict[str, Any]:
        """What identifies a run. One stored without `weigh_modes` can be added to."""
        return {k: v for k, v in asdict(self).items() if k != "weigh_modes" or v}

    @property
    def looks_for_rivals(self) -> bool:
        return self.method == "posterior" and not self.weigh_modes

    @property
    def lanes(self) -> int:
        """How many gradients of one member are computed at a time."""
        if self.weigh_modes:
            return sys.maxsize  # so that a batch is one member
        return self.starts if self.method == "mode" else self.chains


def by_field(rows: Sequence[Mapping[str, Any]]) -> Fields:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def to_records(fields: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the fields as one structured array, which is stored without pickling."""
    layout = [(name, values.dtype, values.shape[1:]) for name, values in fields.items()]
    records = np.empty(size(fields), dtype=layout)
    for name, values in fields.items():
        records[name] = values
    return records
