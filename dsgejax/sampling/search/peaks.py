"""The peaks of a posterior that hold an appreciable share of its mass, each with a fitted normal.

Random starts seldom land in a rival peak that differs in a few of many parameters. So from each
good peak, one parameter at a time can be held at a distant value while the others adjust, and
released.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling.search.ascent import (
    Footing,
    ascend,
    climb_from,
    own_density,
    settle,
    start_inside,
    survey,
)
from dsgejax.sampling.search.curvature import (
    log_determinant,
    negative_hessian,
    repaired_covariance,
    unit_diagonal,
)
from dsgejax.sampling.search.lbfgs import Summit, climb
from dsgejax.sampling.search.starts import Ranges
from dsgejax.sampling.target import Target, constrain, evaluate_unconstrained, unconstrain
from dsgejax.types import Mask, Square, Theta, Vector

# Given a peak's parameters: pairs of a parameter's index and a value at which to hold it.
Probes = Callable[[Theta], Iterable[tuple[int, float]]]

_MOST_PARENTS, _NEIGHBOURS = 4, 16
# In logs: peaks with this much less mass than the best are not probed from, and are not returned.
_PARENT_GAP, _KEPT_GAP = 4.0, 12.0
# A peak counts as no more than this many log points higher than its neighbourhood implies.
_TALLEST_SPIKE = 8.0
# A probe within this many standard deviations of its peak would only slide back.
_NEAR = 2.0


class Peak(NamedTuple):
    """A normal fitted at a local maximum of the density of the unconstrained position.

    That density includes the Jacobian, so its peak is inside the bounds even if the mode is on one.
    """

    position: Vector
    covariance: Square
    log_density: float

    @property
    def log_mass(self) -> float:
        """By Laplace's approximation, up to a constant."""
        return self.log_density + log_determinant(self.covariance) / 2

    def holds(self, position: Vector) -> bool:
        correlation, sd = unit_diagonal(self.covariance)
        gap = (position - self.position) / sd
        return bool(gap @ np.linalg.solve(correlation, gap) < 1)


def nearest_peak(target: Target, theta: Theta) -> Peak:
    """Climb from `theta`. Flat directions get a width like the prior's."""
    return _fitted(target, *ascend(target, theta))


def find_peaks(
    target: Target,
    starts: Sequence[Theta],
    probes: Probes | None = None,
    signed: Mask | None = None,
) -> list[Peak]:
    """Return the peaks above `starts`, the heaviest first, with `signed` parameters positive.

    With `probes`, each parameter is also tried at the values that it suggests, and in both tails
    of its prior.
    """
    target, peaks = jax.device_put(target), list[Peak]()
    folded = np.zeros(len(target.prior.names), bool) if signed is None else signed
    reach, units = survey(target.prior, own_density(target), starts[0])

    def fold(summit: Summit) -> Summit:
        return summit._replace(position=np.where(folded, np.abs(summit.position), summit.position))

    def is_new(summit: Summit) -> bool:
        lowest = max((peak.log_density for peak in peaks), default=-np.inf) - 1.5 * _KEPT_GAP
        return summit.value > lowest and not any(peak.holds(summit.position) for peak in peaks)

    def record(summit: Summit) -> None:
        if is_new(summit := fold(summit)):
            summit, footing = settle(target, summit, units, jacobian=True)
            if is_new(summit := fold(summit)):
                peaks.append(_without_spike(target, _fitted(target, summit, footing)))

    positions = [start_inside(target, theta, reach) for theta in starts]
    summits = map_on_cores(partial(climb_from, target, units=units, jacobian=True), positions)
    for summit in sorted(summits, key=lambda summit: -summit.value):
        record(summit)
    probed: set[int] = set()
    while probes and len(probed) < _MOST_PARENTS:
        waiting = [k for k in _heaviest(peaks, _PARENT_GAP) if k not in probed]
        if not waiting:
            break
        probed.add(waiting[0])
        for summit in _probe_around(target, peaks[waiting[0]], probes, folded):
            record(summit)
    return [peaks[k] for k in _heaviest(peaks, _KEPT_GAP)]


def _fitted(target: Target, summit: Summit, footing: Footing) -> Peak:
    ranges, position, (reach, units) = Ranges.of(target.prior), summit.position, footing
    widths = np.minimum(reach / ranges.slope(np.asarray(constrain(target.prior, position))), units)
    hessian = negative_hessian(partial(evaluate_unconstrained, target), position, widths)
    covariance = repaired_covariance(hessian, 2 * ranges.typical_moves(position, units))
    return Peak(position, covariance, summit.value)


def _without_spike(target: Target, peak: Peak) -> Peak:
    """Rounding errors can raise a spike where a model is degenerate. A true peak has neighbours."""
    noise = np.random.default_rng(0).standard_normal((_NEIGHBOURS, len(peak.position)))
    points = peak.position + noise @ np.linalg.cholesky(peak.covariance).T
    around = np.array([evaluate_unconstrained(target, point)[0] for point in points])
    implied = np.sort(np.nan_to_num(around + (noise**2).sum(axis=1) / 2, nan=-np.inf))
    return peak._replace(log_density=min(peak.log_density, implied[-3] + _TALLEST_SPIKE))


def _heaviest(peaks: list[Peak], gap: float) -> list[int]:
    masses = np.array([peak.log_mass for peak in peaks])
    return [int(k) for k in np.argsort(-masses) if masses[k] >= masses.max() - gap]


def _probe_around(target: Target, parent: Peak, probes: Probes, signed: Mask) -> list[Summit]:
    theta = np.asarray(constrain(target.prior, parent.position))
    tails = np.asarray(target.prior.quantile(np.array([0.05, 0.95])))
    tried = [*probes(theta), *((i, row[i]) for row in tails for i in np.flatnonzero(~signed))]
    return list(filter(None, map_on_cores(partial(_probe, target, parent, theta), tried)))


def _probe(target: Target, parent: Peak, theta: Theta, probe: tuple[int, float]) -> Summit | None:
    index, value = probe
    moved = np.where(np.arange(len(theta)) == index, value, theta)
    start = np.asarray(unconstrain(target.prior, moved))
    if abs(start - parent.position)[index] < _NEAR * np.sqrt(parent.covariance[index, index]):
        return None
    density, factor = partial(evaluate_unconstrained, target), np.linalg.cholesky(parent.covariance)
    along = factor[index] / np.linalg.norm(factor[index])
    held = climb(density, start, factor - np.outer(factor @ along, along), tolerance=0.02, most=40)
    if not held.value > parent.log_density - 3 * _KEPT_GAP:
        return None
    return climb(density, held.position, factor, tolerance=1e-3, most=300)
