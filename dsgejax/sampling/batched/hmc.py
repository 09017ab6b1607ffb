"""Hamiltonian Monte Carlo that loses little when a whole batch must move in step.

Under `vmap`, NUTS makes every chain wait for the longest trajectory of each draw. Here the length
of a trajectory follows one sequence that all chains of all members share (Hoffman, Radul and
Sountsov 2021), so only their step sizes differ. A member's chains start at its peak with the
Hessian as their metric, and tune one step size and one metric together, which keeps warm-up short.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.mcmc import hmc
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dsgejax.linalg import inverse, inverse_and_log_det
from dsgejax.sampling.batched.climb import Climbed
from dsgejax.sampling.batched.linear_logit import LinearLogit
from dsgejax.sampling.batched.member import CHAINS, Member
from dsgejax.sampling.batched.metric import first_factor, refitted_factor
from dsgejax.sampling.batched.search import BatchedSearch, best_of
from dsgejax.sampling.mcmc.kernels import Point
from dsgejax.sampling.search.starts import Ranges
from dsgejax.types import AnyArray, LogDensity, Scalar, Square

SEGMENT = 20  # draws of each chain in one call
_TARGET_ACCEPTANCE = 0.75
# The mean length of a trajectory, where a standard normal's period is 2π.
_TIME = 3.2
_MAX_STEPS = 48
# Steps are up to this much shorter than the tuned one, to get through narrow places.
_JITTER = 0.5
# A search that stalled this many log points above all that converged is preferred to them.
_STALLED_HIGHER = 1.0
_GOLDEN = (math.sqrt(5) - 1) / 2


class BatchedState(NamedTuple):
    """The state of one member's chains."""

    points: Point
    coordinates: LinearLogit
    factor: Square  # times its transpose, about the posterior's covariance
    log_step: Scalar
    segments: Int[Array, ""]  # done so far, warm-up included


class Summits(NamedTuple):
    """Normal approximations where a member's searches ended."""

    position: Float[AnyArray, "start parameter"]
    factor: Float[AnyArray, "start parameter parameter"]
    log_mass: Float[AnyArray, " start"]


class Segment(NamedTuple):
    draws: Float[Array, "chain draw parameter"]
    divergences: Int[Array, ""]
    evaluations: Int[Array, ""]


@dataclass(frozen=True)
class BatchedHmc:
    """The sampler of one member, as pure functions for `jit` and `vmap`."""

    chains: int = 4
    warmup_segments: int = 3
    starts: int = 1

    def start(self, member: Member) -> tuple[BatchedState, Climbed, Summits]:
        """Put all chains on the heaviest peak. Return also where each search ended."""
        ends = BatchedSearch(self.starts).ends(member, member.log_density)
        widths = 2 * jax.vmap(Ranges.of(member.target.prior, jnp).typical_moves)(
            ends.position, ends.unit
        )
        factors = jax.vmap(first_factor)(ends.hessian, widths)
        volumes = inverse_and_log_det(factors / widths[:, :, None])[1] + jnp.log(widths).sum(axis=1)
        # Where a search has stalled, the curvature says nothing of the mass.
        masses = jnp.where(ends.converged, ends.value + volumes, -jnp.inf)
        on_top = ends.value >= jnp.nanmax(ends.value) - _STALLED_HIGHER
        scores = jnp.where((on_top & ends.converged).any(), masses, ends.value)
        peak, chosen = best_of(ends, scores)
        factor = factors[chosen]
        sd = jnp.linalg.norm(factor, axis=1)
        coordinates = LinearLogit.around(member.target.prior, peak.position, sd)
        u = coordinates.inverse(peak.position)
        (_, log_slope), (slope, bend) = jax.jvp(coordinates.position, (u,), (jnp.ones_like(u),))
        point = Point(u, peak.value + log_slope.sum(), peak.gradient * slope + bend)
        points = jax.tree.map(lambda leaf: jnp.stack([leaf] * self.chains), point)
        log_step = jnp.full((), math.log(0.7 / len(u) ** 0.25), dtype=float)
        state = BatchedState(points, coordinates, factor / slope[:, None], log_step, jnp.int32(0))
        return state, peak, Summits(ends.position, factors, masses)

    def advance(self, member: Member, chains: BatchedState) -> tuple[BatchedState, Segment]:
        """Take one segment of draws. During warm-up the step adapts, and at first the metric."""
        factor, tuning = chains.factor, chains.segments < self.warmup_segments
        # Inverses pivot on the largest entries, so they are taken without the parameters' units.
        sd = jnp.linalg.norm(factor, axis=1)
        unitless = factor / sd[:, None]
        metric = factor, inverse(unitless) / sd[None]

        def log_density(u: Array) -> Scalar:
            position, log_slope = chains.coordinates.position(u)
            return member.log_density(position)[0] + log_slope.sum()

        def draw(state: tuple[Point, Scalar], number: Array) -> tuple[tuple[Point, Scalar], tuple]:
            points, log_step = state
            time = _TIME * (0.5 + number * _GOLDEN % 1)
            steps = jnp.clip(jnp.ceil(time / jnp.exp(log_step)), 1, _MAX_STEPS).astype(int)
            size = jnp.minimum(time / steps, jnp.exp(log_step))
            keys = jax.random.split(jax.random.fold_in(member.key(CHAINS), number), self.chains)
            points, info = jax.vmap(lambda k, p: _move(log_density, k, p, metric, size, steps))(
                keys, points
            )
            gain = tuning / jnp.sqrt(1.0 + number % SEGMENT + chains.segments)
            log_step += gain * (info.acceptance_rate.mean() - _TARGET_ACCEPTANCE)
            log_step = jnp.minimum(log_step, math.log(2.0))
            divergent = info.is_divergent & ~jnp.isneginf(info.proposal.logdensity)
            return (points, log_step), (points, log_step, divergent, steps)

        numbers = SEGMENT * chains.segments + jnp.arange(SEGMENT)
        (points, _), (path, log_steps, divergent, steps) = lax.scan(
            draw, (chains.points, chains.log_step), numbers
        )
        refit = chains.segments < self.warmup_segments - 1
        history = path.position / sd[None, None], path.logdensity_grad * sd[None, None]
        factor = jnp.where(refit, sd[:, None] * refitted_factor(unitless, *history), factor)

        def reported(u: Array) -> Array:
            return member.parameters(chains.coordinates.position(u)[0])

        draws = jax.vmap(jax.vmap(reported), in_axes=1)(path.position)
        log_step = jnp.where(tuning, log_steps[SEGMENT // 2 :].mean(), chains.log_step)
        moved = BatchedState(points, chains.coordinates, factor, log_step, chains.segments + 1)
        return moved, Segment(draws, divergent.sum(), self.chains * steps.sum())

    def sample(self, member: Member, segments: int) -> Float[Array, "chain draw parameter"]:
        """Return draws from a whole estimation of fixed length: peak, warm-up and sampling."""
        total = self.warmup_segments + segments
        chains = self.start(member)[0]
        _, run = lax.scan(lambda state, _: self.advance(member, state), chains, length=total)
        return jnp.concatenate(list(run.draws[self.warmup_segments :]), axis=1)


def _move(
    log_density: LogDensity,
    key: PRNGKeyArray,
    point: Point,
    metric: tuple[Square, Square],
    size: Scalar,
    steps: Array,
) -> tuple[Point, hmc.HMCInfo]:
    """One step of HMC, in coordinates that the metric has whitened."""
    factor, inverse_factor = metric

    def whitened(offset: Array) -> Scalar:
        return log_density(point.position + factor @ offset)

    size_key, key = jax.random.split(key)
    size *= 1 - _JITTER * jax.random.uniform(size_key) ** 2
    origin = Point(0 * point.position, point.logdensity, point.logdensity_grad @ factor)
    end, info = hmc.build_kernel()(key, origin, whitened, size, jnp.ones(len(factor)), steps)
    gradient = end.logdensity_grad @ inverse_factor
    return Point(point.position + factor @ end.position, end.logdensity, gradient), info
