"""A climb to a peak and the curvature there, as one loop that holds one copy of the gradient.

A round measures the parameters whose units are in doubt, climbs, and probes the Hessian. That shows
whether the units were right and the climb has ended, and gives a last step of Newton's. Ordinary
models take one round, with nothing to measure.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import inverse
from dsgejax.priors import Prior
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.ascent import MOST_RESTARTS
from dsgejax.sampling.search.curvature import FLAT, RIDGE
from dsgejax.sampling.search.gauge import Gauge
from dsgejax.sampling.search.starts import Ranges
from dsgejax.types import Mask, Scalar, Square, ValueAndStatus, Vector

Objective = Callable[[Vector], ValueAndStatus]
Tree = TypeVar("Tree")

# A log or logit with less curvature than this has run off to a bound.
AT_BOUND = 1e-4
# The step of the Hessian's differences, in the search's units.
_STEP = 1e-5
# Units are in doubt if the curvature in them is outside this range.
_TOO_SHORT, _TOO_LONG = 1e-2, 3e4
# After a step with a larger Newton decrement the Hessian is probed again. The second is for
# variances that correlation inflates this much: off its crest, a bent ridge looks like a peak.
_MOVED, _MOVED_ON_RIDGE, _INFLATED = 1e-9, 1e-18, 1e3
_SMALL_GAIN = 1e-6


class Climbed(NamedTuple):
    """The end of a compiled search, in unconstrained coordinates."""

    position: Vector
    value: Scalar
    gradient: Vector
    hessian: Square  # of minus the objective
    unit: Vector
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _Rounds(NamedTuple):
    end: Climbed
    decrement: Scalar
    doubtful: Mask
    climbing: Bool[Array, ""]  # or else the next round only probes
    left: Int[Array, ""]


class _State(NamedTuple):
    gauge: Gauge
    search: lbfgs.SearchState
    probed: Int[Array, ""]
    values: Float[Array, " probe"]
    gradients: Float[Array, "probe parameter"]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


def climb_and_probe(
    objective: Objective,
    start: Vector,
    unit: Vector,
    prior: Prior | None = None,
    unknown: Mask | None = None,
) -> Climbed:
    """Search in `unit`, which is measured first where it is `unknown`. No prior is a flat one."""
    n, zero, no = len(start), jnp.int32(0), jnp.array(False)
    prior = prior or Prior.build(list(map(str, range(n))), {})
    ranges, infinite = Ranges.of(prior, jnp), jnp.full((), jnp.inf, dtype=float)

    def go_round(before: _Rounds) -> _Rounds:
        return _judged(ranges, before, *_round(objective, prior, ranges, before))

    nowhere = Climbed(start, -infinite, 0 * start, jnp.zeros((n, n)), unit, no, zero, zero)
    doubtful = jnp.zeros(n, bool) if unknown is None else unknown
    first = _Rounds(nowhere, infinite, doubtful, ~no, jnp.int32(MOST_RESTARTS))
    return lax.while_loop(lambda rounds: rounds.left > 0, go_round, first).end


def _round(
    objective: Objective, prior: Prior, ranges: Ranges, before: _Rounds
) -> tuple[Climbed, Int[Array, " n"]]:
    """Return the end, and on how many sides each parameter could be probed. No member waits."""
    start, n = before.end.position, len(before.doubtful)
    theta = prior.constrain(start)
    probes = _STEP * jnp.vstack([jnp.eye(n), -jnp.eye(n), jnp.zeros((1, n))])

    def position_of(moved: Vector) -> Vector:
        return jnp.where(moved == theta, start, prior.unconstrain(moved))

    def frame(gauge: Gauge) -> tuple[Vector, Vector]:
        unit = jnp.where(before.doubtful, ranges.units(theta, gauge.span), before.end.unit)
        return position_of(ranges.inside(theta, gauge.reach)), unit

    def step(state: _State) -> _State:
        gauge, search, row = state.gauge, state.search, state.probed
        gauging, trial, (origin, unit) = gauge.pending.any(), theta + gauge.move, frame(gauge)
        offset = jnp.where(search.done, search.position + probes[row], lbfgs.proposal(search))
        point = jnp.where(gauging, position_of(trial), origin + unit * offset)
        (value, status), gradient = jax.value_and_grad(objective, has_aux=True)(point)
        within = ((trial >= ranges.lower) & (trial <= ranges.upper)).all()
        return _State(
            gauge.update(jnp.where(within, value, -jnp.inf), gradient / ranges.slope(trial)),
            _choose(gauging | search.done, search, lbfgs.update(search, value, unit * gradient)),
            row + (search.done & ~gauging),
            state.values.at[row].set(value),
            state.gradients.at[row].set(gradient),
            jnp.int32(status),
            state.evaluations + 1,
        )

    gauge, zero = ranges.gauge(theta, before.end.unit, before.doubtful), jnp.int32(0)
    search = lbfgs.init(jnp.zeros(n))._replace(done=~before.climbing)
    begin = _State(gauge, search, zero, jnp.zeros(len(probes)), 0 * probes, zero, zero)
    end = lax.while_loop(lambda state: state.probed < len(probes), step, begin)

    # Where one side is impossible, as at the edge of determinacy, the difference is one-sided.
    (origin, unit), centre, finite = frame(end.gauge), end.gradients[-1], jnp.isfinite(end.values)
    usable = finite[:-1].reshape(2, n, 1)
    above, below = jnp.where(usable, end.gradients[:-1].reshape(2, n, n), centre[None, None])
    change = (above - below) / (_STEP * unit[:, None] * jnp.maximum(usable.sum(axis=0), 1))
    climbed = Climbed(
        position=origin + unit * end.search.position,
        value=jnp.where(finite[-1], end.values[-1], -jnp.inf),
        gradient=centre,
        hessian=-jnp.nan_to_num(change + change.T, posinf=0, neginf=0) / 2,
        unit=unit,
        converged=finite[-1],
        status=end.status,
        evaluations=before.end.evaluations + end.evaluations,
    )
    return climbed, usable.sum(axis=(0, 2))


def _judged(ranges: Ranges, before: _Rounds, end: Climbed, sides: Int[Array, " n"]) -> _Rounds:
    """Take Newton's step if the climb has converged, and say what a next round should do."""
    curvature = jnp.diagonal(end.hessian)
    in_units = curvature * end.unit**2
    curved = (in_units >= FLAT) & ~(ranges.bounded & (curvature < AT_BOUND))
    step, inflation = _newton_step(end, curved)
    decrement = jnp.abs(end.gradient @ step)
    left = decrement + jnp.where(curved, 0, jnp.abs(end.gradient) * end.unit).sum()
    converged = end.converged & (left < lbfgs.ROUNDING)
    finished = end._replace(
        position=end.position + step,
        value=end.value + decrement / 2,
        gradient=end.gradient - end.hessian @ step,
    )
    end = _choose(converged, finished, end)._replace(converged=converged)

    # Beside a bound that attracts it, a log or logit is concave. A convex one is stuck there.
    resting = ranges.bounded & (end.unit == 1) & (curvature >= 0)
    doubtful = (in_units > _TOO_LONG) | ((in_units < _TOO_SHORT) & ~resting) | (sides == 0)
    doubtful |= ~converged & (sides == 2).all()  # it has stalled, and not at a wall
    climbing = doubtful.any() & (end.value > before.end.value + _SMALL_GAIN)
    moved = decrement > jnp.where(inflation > _INFLATED, _MOVED_ON_RIDGE, _MOVED)
    again = climbing | (converged & moved & (decrement < before.decrement / 10))
    worse = end.value < before.end.value - _SMALL_GAIN
    return _Rounds(
        _choose(worse, before.end._replace(evaluations=end.evaluations), end),
        jnp.where(climbing, jnp.inf, decrement),
        doubtful & climbing,
        climbing,
        jnp.where(again & ~worse, before.left - 1, 0),
    )


def _newton_step(end: Climbed, moving: Mask) -> tuple[Vector, Scalar]:
    """Return it, and the largest ratio of a parameter's variance to its conditional one."""
    widths = jnp.where(moving, lax.rsqrt(jnp.diagonal(end.hessian)), 0.0)
    scaled = end.hessian * jnp.outer(widths, widths) + jnp.diag(jnp.where(moving, RIDGE, 1.0))
    covariance = inverse(scaled)
    return widths * (covariance @ (widths * end.gradient)), jnp.abs(covariance).max()


def _choose(condition: Bool[Array, ""], chosen: Tree, other: Tree) -> Tree:
    return jax.tree.map(partial(jnp.where, condition), chosen, other)
