"""The default sampler's step: a jump between charts, an independent proposal, and a trajectory.

It runs in Python and calls the one compiled gradient, so it compiles nothing itself.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.sampling.mcmc.charts import Atlas, pick
from dsgejax.sampling.mcmc.kernels import Point
from dsgejax.sampling.mcmc.trajectory import Obstacle, Trajectory
from dsgejax.types import AnyArray, ValueAndGradient

LONGEST_STEP = 1.0  # where a standard normal's period is 2π
_SHORTEST_STEP, _MOST_STEPS = 1e-3, 64
_RIVALS = 2  # other charts that one jump considers
# A jump is always tried between charts with this mass, and with this chance between any.
_WORTH_A_JUMP, _SELDOM = 0.03, 0.1
_JITTER = 0.5  # of a trajectory's time
# The energy error at which a step is divided is random, so that any cliff is crossed at times.
_TOLERANCE, _TOLERANCE_TAIL = 2.5, 2.0

Chances = Float[np.ndarray, " chart"]


class RoamingState(NamedTuple):
    point: Point
    label: AnyArray
    log_step: AnyArray  # while it is tuned
    tuned: AnyArray  # how many steps have gone into it


class RoamingContext(NamedTuple):
    density: ValueAndGradient
    atlas: Atlas
    step_sizes: Float[np.ndarray, " chart"]
    time: float  # of a trajectory, on average
    acceptance: float | None = None  # to tune to; then each chain stays in its chart
    jumping: bool = True  # while chains stay in their charts, they only record their chances
    independent: bool = False


class RoamingRecord(NamedTuple):
    point: Point
    label: AnyArray
    origin: AnyArray  # the label before the jump
    flow: AnyArray  # the chance that the jump had of ending in each chart
    leap: AnyArray  # the chance of the independent proposal
    stats: dict[str, AnyArray]


@np.errstate(all="ignore")
def roam(
    rng: np.random.Generator, state: RoamingState, context: RoamingContext
) -> tuple[RoamingState, RoamingRecord]:
    point, label, atlas = state.point, int(state.label), context.atlas
    flow, leap, tuning = np.eye(len(atlas))[label], 0.0, context.acceptance is not None
    if context.jumping and len(atlas) > 1:
        twin, flow = _jump(rng, point, label, context)
        point = point if tuning else twin
    if context.independent:
        point, leap = _leap(rng, point, context)
    if not tuning and len(atlas) > 1:
        label = pick(rng, np.exp(atlas.log_shares(point.position)))
    size = math.exp(state.log_step) if tuning else context.step_sizes[label]
    point, stats, ease = _travel(rng, point, label, size, context)
    log_step = state.log_step
    if context.acceptance is not None:
        log_step = log_step + 1.5 * (ease - context.acceptance) / math.sqrt(state.tuned + 2)
        log_step = min(max(log_step, math.log(_SHORTEST_STEP)), math.log(LONGEST_STEP))
    moved = RoamingState(point, label, log_step, state.tuned + 1)
    return moved, RoamingRecord(point, label, state.label, flow, leap, stats)


def _jump(
    rng: np.random.Generator, point: Point, label: int, context: RoamingContext
) -> tuple[Point, Chances]:
    """Draw among the points that have the same place in this chart and in a few others."""
    atlas = context.atlas
    rivals = (label + 1 + rng.permutation(len(atlas) - 1)[:_RIVALS]) % len(atlas)
    labels = [label, *rivals]
    if rng.random() > _SELDOM + np.sort(atlas.masses[labels])[-2] / _WORTH_A_JUMP:
        return point, np.eye(len(atlas))[label]
    whitened = atlas.whitened(label, point.position)
    positions, slopes, _ = zip(*(atlas.position(k, whitened) for k in labels), strict=True)
    twins = [point, *(Point(x, *context.density(x)) for x in positions[1:])]
    shares = np.array([atlas.log_shares(twin.position) for twin in twins])
    scores = [twin.logdensity for twin in twins] + shares[range(len(twins)), labels]
    scores = np.fmax(scores + atlas.log_volumes[labels] + np.log(slopes).sum(axis=1), -np.inf)
    chances = np.exp(scores - np.logaddexp.reduce(scores))
    return twins[pick(rng, chances)], chances @ np.nan_to_num(np.exp(shares))


def _leap(rng: np.random.Generator, point: Point, context: RoamingContext) -> tuple[Point, float]:
    position = context.atlas.draw(rng)
    offer = Point(position, *context.density(position))
    here, there = (
        each.logdensity - np.logaddexp.reduce(context.atlas.log_terms(each.position))
        for each in (point, offer)
    )
    chance = _chance(there - here) * np.isfinite(offer.logdensity_grad).all()
    return offer if rng.random() < chance else point, chance


def _travel(
    rng: np.random.Generator, point: Point, label: int, size: float, context: RoamingContext
) -> tuple[Point, dict[str, AnyArray], float]:
    """Return the new point, its statistics, and an acceptance rate less what the obstacles cost."""
    time = context.time * rng.uniform(1 - _JITTER, 1 + _JITTER)
    steps = min(max(int(time / size + rng.random()), 1), _MOST_STEPS)
    tolerance = _TOLERANCE + _TOLERANCE_TAIL * rng.exponential()
    way = Trajectory(context.density, context.atlas, label, size, tolerance)
    start = way.start(point, rng.standard_normal(len(point.position)))
    end = way.follow(start, steps)
    chance = _chance(start.energy - end.energy)
    end = end if rng.random() < chance else start
    stats = {
        "acceptance_rate": chance,
        "diverging": Obstacle.DIVERGENCE in way.obstacles,
        "at_edge": Obstacle.EDGE in way.obstacles,
        "energy": end.energy,
        "n_steps": way.evaluations,
        "step_size": size,
    }
    # One step over a cliff lowers the chance however short it is, and says nothing of the rest.
    typical = sorted(way.errors)[len(way.errors) // 2] if way.errors else 0.0
    smooth = max(chance, math.exp(-steps * typical))
    return end.point, stats, smooth * (1 - way.divided / steps) * math.sqrt(1 - way.turns / steps)


def _chance(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0)) if log_ratio > -math.inf else 0.0
