"""A compiled step among `charts` around a named kernel: jump, move, and switch signs.

With x = mean + factor z, a step keeps z and draws the label, which carries the point to the same
place in another peak; keeps x and draws the label; and then runs the kernel in that chart.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from blackjax.adaptation.step_size import DualAveragingAdaptationState
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from dsgejax.sampling.mcmc import sign_switch
from dsgejax.sampling.mcmc.adaptation import tune
from dsgejax.sampling.mcmc.charts import DEGREES_OF_FREEDOM
from dsgejax.sampling.mcmc.kernels import Point, Sampler, Stats
from dsgejax.sampling.target import Target
from dsgejax.types import AnyArray, LogDensity, Mask, Vector

Label = Int[AnyArray, ""]


class Charts(NamedTuple):
    """Padded to a fixed number, of which the first few are `used`, so that all compile alike."""

    means: Float[AnyArray, "chart n"]
    factors: Float[AnyArray, "chart n n"]
    inverses: Float[AnyArray, "chart n n"]
    log_volumes: Float[AnyArray, " chart"]
    step_sizes: Float[AnyArray, " chart"]
    used: Int[AnyArray, ""]
    signed: Mask

    def log_shares(self, x: Vector) -> Float[Array, " chart"]:
        """Return each chart's share of x.

        A signed value can be written as x with one sign or as -x with the other. Splitting it
        between them by a logistic keeps x mostly positive, where the charts are, without a wall.
        """
        gaps = jnp.where(self.signed, jnp.abs(x), x)[None] - self.means
        distances = jnp.square(jnp.einsum("kij,kj->ki", self.inverses, gaps)).sum(axis=1)
        power = (DEGREES_OF_FREEDOM + len(x)) / 2
        heights = -self.log_volumes - power * jnp.log1p(distances / DEGREES_OF_FREEDOM)
        used = jnp.arange(len(heights)) < self.used
        folds = jax.nn.log_sigmoid(2 * x[None] / jnp.linalg.norm(self.factors, axis=2))
        return jax.nn.log_softmax(jnp.where(used, heights, -jnp.inf)) + folds @ (1.0 * self.signed)


class ChartState(NamedTuple):
    position: Vector  # times `signs`, it is the unconstrained position
    signs: Vector
    label: Label
    averaging: DualAveragingAdaptationState


class ChartContext(NamedTuple):
    target: Target
    charts: Charts
    adapting: Bool[AnyArray, ""]  # then each chain stays in its chart, and tunes its step size


class ChartRecord(NamedTuple):
    point: Point  # with the chart's share in its density
    signs: Vector
    label: Label
    stats: Stats


@dataclass(frozen=True)
class ChartStep:
    """Jumps, then one move of `sampler` (many steps, of the random walk), then sign switches."""

    sampler: Sampler

    def __call__(
        self, key: PRNGKeyArray, state: ChartState, context: ChartContext
    ) -> tuple[ChartState, ChartRecord]:
        target, charts, adapting = context
        jump_key, key = jax.random.split(key)
        point, label = self._jump(jump_key, state, context)
        tuned_size = jnp.exp(state.averaging.log_step_size)
        step_size = jnp.where(adapting, tuned_size, charts.step_sizes[label])
        (signs, point), (_, stats) = sign_switch.build_kernel(self._move)(
            key,
            sign_switch.SignSwitchState(state.signs, point),
            target.log_density,
            lambda position: _log_priors(target, position, charts.signed),
            charts.signed,
            charts,
            label,
            step_size,
        )
        averaging = tune(self.sampler, state.averaging, stats, adapting)
        log_density = point.logdensity - charts.log_shares(point.position)[label]
        stats |= {"step_size": step_size, "lp": log_density}
        moved = ChartState(point.position, signs, label, averaging)
        return moved, ChartRecord(point, signs, label, stats)

    def _jump(
        self, key: PRNGKeyArray, state: ChartState, context: ChartContext
    ) -> tuple[Point, Label]:
        target, charts, adapting = context
        here, (jump_key, label_key) = state.label, jax.random.split(key)
        twins = charts.means + charts.factors @ (
            charts.inverses[here] @ (state.position - charts.means[here])
        )
        twins = twins.at[here].set(state.position)
        noise = jax.random.gumbel(jump_key, charts.log_volumes.shape)

        def log_density(x: Vector) -> Float[Array, ""]:
            return target.log_density(state.signs * x)

        def consider(k: Label, best: tuple[Array, Point]) -> tuple[Array, Point]:
            if self.sampler.uses_gradient:
                twin = Point(twins[k], *jax.value_and_grad(log_density)(twins[k]))
            else:
                twin = Point(twins[k], log_density(twins[k]), jnp.zeros_like(twins[k]))
            score = twin.logdensity + charts.log_shares(twins[k])[k] + charts.log_volumes[k]
            score += noise[k]
            return jax.tree.map(partial(jnp.where, score > best[0]), (score, twin), best)

        nowhere = jnp.array(-jnp.inf), Point(state.position, jnp.array(-jnp.inf), 0 * twins[0])
        first, last = jnp.where(adapting, here, 0), jnp.where(adapting, here + 1, charts.used)
        _, (x, value, gradient) = lax.fori_loop(first, last, consider, nowhere)
        label = jnp.where(adapting, here, jax.random.categorical(label_key, charts.log_shares(x)))
        share, slope = jax.value_and_grad(lambda x: charts.log_shares(x)[label])(x)
        return Point(x, value + share, gradient + slope), label

    def _move(
        self,
        key: PRNGKeyArray,
        point: Point,
        log_density: LogDensity,
        charts: Charts,
        label: Label,
        step_size: Float[Array, ""],
    ) -> tuple[Point, Stats]:
        def in_chart(x: Vector) -> Float[Array, ""]:
            return log_density(x) + charts.log_shares(x)[label]

        def step(point: Point, key: PRNGKeyArray) -> tuple[Point, Stats]:
            return self.sampler.kernel(key, point, in_chart, step_size, charts.factors[label])

        if (steps := self.sampler.steps_per_move(len(charts.signed))) == 1:
            return step(point, key)
        point, stats = lax.scan(step, point, jax.random.split(key, steps))
        return point, jax.tree.map(jnp.mean, stats)


def _log_priors(target: Target, position: Vector, signed: Mask) -> Vector:
    """Signed parameters have symmetric bounds or none, so their Jacobians are even, and cancel."""
    return jnp.where(signed, target.prior.log_probs(target.prior.constrain(position)), 0.0)
