"""A search for all the peaks of a posterior that hold an appreciable share of its mass.

Random starts seldom land in a rival peak that differs in a few of many parameters. So from each
good peak, one parameter at a time is held at a distant value while the others adjust, and released.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.curvature import Matrix, Vector, negative_hessian, repaired_covariance
from dsgejax.sampling.search.modes import gaussian_approximation
from dsgejax.sampling.target import Target, constrain, evaluate_unconstrained, unconstrain

# Given a peak's parameters: pairs of a parameter's index and a value at which to hold it.
Probes = Callable[[Vector], Iterable[tuple[int, float]]]

_MOST_PARENTS = 4
# In logs: peaks with this much less mass than the best are not probed from, and are not returned.
_PARENT_GAP, _KEPT_GAP = 4.0, 12.0
# A probe within this many standard deviations of its peak would only slide back.
_NEAR = 2.0


class Peak(NamedTuple):
    """A normal fitted at a local maximum of the density of the unconstrained position."""

    position: Vector
    covariance: Matrix
    log_density: float

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.log_density + float(np.linalg.slogdet(self.covariance)[1]) / 2

    def holds(self, position: Vector) -> bool:
        gap = position - self.position
        return bool(gap @ np.linalg.solve(self.covariance, gap) < 1)


def find_peaks(
    target: Target, initial: Vector, signed: Bool[np.ndarray, " n"], probes: Probes
) -> list[Peak]:
    """Return peaks, the heaviest first, with `signed` parameters positive.

    Besides the values that `probes` suggests, each parameter is tried in both tails of its prior.
    """
    target = jax.device_put(target)
    centre, covariance = gaussian_approximation(target, initial)
    widths = 2 * np.maximum(np.sqrt(np.diagonal(covariance)), 1.0)
    tails = np.asarray(target.prior.quantile(np.array([0.05, 0.95])))
    customary = [(i, value) for row in tails for i, value in enumerate(row) if not signed[i]]
    peaks: list[Peak] = []

    def record(position: Vector, value: float) -> None:
        position = np.where(signed, np.abs(position), position)
        lowest = max((peak.log_density for peak in peaks), default=-np.inf) - 1.5 * _KEPT_GAP
        if value > lowest and not any(peak.holds(position) for peak in peaks):
            hessian = negative_hessian(partial(evaluate_unconstrained, target), position)
            peaks.append(Peak(position, repaired_covariance(hessian, widths), value))

    record(centre, float(evaluate_unconstrained(target, centre)[0]))
    probed: set[int] = set()
    for _ in range(_MOST_PARENTS):
        waiting = [k for k in _heaviest(peaks, _PARENT_GAP) if k not in probed]
        if not waiting:
            break
        probed.add(waiting[0])
        parent = peaks[waiting[0]]
        theta = np.asarray(constrain(target.prior, parent.position))
        tried = [*probes(theta), *customary]
        for found in filter(None, map_on_cores(partial(_probe, target, parent, theta), tried)):
            record(*found)
    return [peaks[k] for k in _heaviest(peaks, _KEPT_GAP)]


def _heaviest(peaks: list[Peak], gap: float) -> list[int]:
    masses = np.array([peak.log_mass for peak in peaks])
    return [int(k) for k in np.argsort(-masses) if masses[k] > masses.max() - gap]


def _probe(
    target: Target, parent: Peak, theta: Vector, probe: tuple[int, float]
) -> tuple[Vector, float] | None:
    index, value = probe
    start = np.asarray(
        unconstrain(target.prior, np.where(np.arange(len(theta)) == index, value, theta))
    )
    if abs(start - parent.position)[index] < _NEAR * np.sqrt(parent.covariance[index, index]):
        return None
    factor = np.linalg.cholesky(parent.covariance)
    along = factor[index] / np.linalg.norm(factor[index])
    held, height = _climb(target, start, factor - np.outer(factor @ along, along), 0.02, 40)
    if not height > parent.log_density - 3 * _KEPT_GAP:
        return None
    return _climb(target, held, factor, 1e-3, 300)


def _climb(
    target: Target, start: Vector, directions: Matrix, tolerance: float, most: int
) -> tuple[Vector, float]:
    """Climb within the span of `directions`, until less than `tolerance` is left to gain."""
    state = lbfgs.init(np.zeros(len(start)))
    for count in range(most):
        position = start + directions @ np.asarray(lbfgs.proposal(state))
        value, gradient = evaluate_unconstrained(target, position)
        state = lbfgs.update(state, value, np.asarray(gradient) @ directions)
        if state.done or (count > 3 and float(state.slope) < tolerance):
            break
    return start + directions @ np.asarray(state.position), float(state.value)
