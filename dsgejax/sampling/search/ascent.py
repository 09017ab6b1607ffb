"""Climbs from Python, in units that are measured from the density at the start and at the end."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dsgejax.priors import Prior
from dsgejax.sampling.search.lbfgs import Summit, climb
from dsgejax.sampling.search.starts import Ranges, far_off
from dsgejax.sampling.target import (
    Target,
    constrain,
    evaluate,
    evaluate_unconstrained,
    unconstrain,
)
from dsgejax.types import ValueAndGradient, Vector

MOST_RESTARTS = 6
# A climb that gains less than this has not moved far enough for the widths to change.
_SMALL_GAIN = 1e-3


class Footing(NamedTuple):
    """What a `Gauge` says of one point."""

    reach: Vector  # in the model's own units
    units: Vector  # of the unconstrained coordinates


def own_density(target: Target) -> ValueAndGradient:
    """Return the log posterior and its gradient, as a function of the parameters themselves."""
    return lambda theta: evaluate(target, theta)[:2]


def survey(
    prior: Prior, density: ValueAndGradient, theta: Vector, units: Vector | None = None
) -> Footing:
    """Measure a `density` of the parameters themselves. `units` are a first guess."""
    ranges, theta = Ranges.of(prior), np.asarray(theta)
    guess = ranges.prior_widths(theta) if units is None else units
    gauge = ranges.gauge(theta, guess, np.ones(len(theta), bool))
    while gauge.pending.any():
        gauge = gauge.update(*map(np.asarray, density(theta + gauge.move)))
    return Footing(gauge.reach, ranges.units(theta, gauge.span))


def start_inside(target: Target, theta: Vector, reach: Vector) -> Vector:
    """Return the unconstrained position of `theta`, off its bounds if there is a density there."""
    prior, ranges = target.prior, Ranges.of(target.prior)
    moved = ranges.inside(np.asarray(theta), reach)
    inside = ranges.off_bounds(moved, np.asarray(unconstrain(prior, moved)))
    usable = np.isfinite(evaluate_unconstrained(target, inside)[0])
    return inside if usable else np.asarray(unconstrain(prior, theta))


def climb_from(target: Target, start: Vector, units: Vector, jacobian: bool) -> Summit:
    """Climb in unconstrained space, with or without the Jacobian. A unit of zero holds."""
    return climb(partial(evaluate_unconstrained, target, jacobian=jacobian), start, np.diag(units))


def settle(target: Target, summit: Summit, units: Vector, jacobian: bool) -> tuple[Summit, Footing]:
    """Measure where a climb in `units` has ended, and climb on for as long as they were far off."""
    for _ in range(MOST_RESTARTS):
        theta = constrain(target.prior, summit.position)
        footing = survey(target.prior, own_density(target), theta, units)
        if not far_off(units, footing.units):
            break
        units, before = footing.units, summit.value
        summit = climb_from(target, summit.position, units, jacobian)
        if not summit.value > before + _SMALL_GAIN:
            break
    return summit, footing


def ascend(target: Target, theta: Vector) -> tuple[Summit, Footing]:
    """Climb from `theta` to a peak of the density of the unconstrained position."""
    reach, units = survey(target.prior, own_density(target), theta)
    summit = climb_from(target, start_inside(target, theta, reach), units, jacobian=True)
    return settle(target, summit, units, jacobian=True)
