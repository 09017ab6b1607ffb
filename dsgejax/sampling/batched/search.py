"""A member's peak and the curvature there, as one loop that holds one copy of the gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.priors import Prior
from dsgejax.sampling.batched.member import STARTS, Member, Vector
from dsgejax.sampling.search import lbfgs

Objective = Callable[[Vector], tuple[Float[Array, ""], Int[Array, ""]]]

# In units of `typical_moves`: the step of the Hessian's differences, and the scatter of starts.
_STEP, _SCATTER = 1e-5, 0.7
# Searches begin no closer to a bound than this logit, since there it is flat.
_FARTHEST_START = 7.0


class Peak(NamedTuple):
    """In unconstrained coordinates, but for `theta`."""

    position: Vector
    value: Float[Array, ""]
    gradient: Vector
    hessian: Float[Array, "parameter parameter"]  # of minus the objective
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class Mode(NamedTuple):
    peak: Peak
    theta: Vector
    slope: Vector  # of each parameter in its unconstrained coordinate
    log_prior: Float[Array, ""]


@dataclass(frozen=True)
class Climb:
    """Finds the highest peak that `starts` searches reach.

    With `sampled` it is that of the density that chains sample, which is inside the bounds.
    """

    starts: int = 1
    sampled: bool = False

    def __call__(self, member: Member) -> Mode:
        prior = member.target.prior
        objective = member.log_density if self.sampled else member.log_posterior
        first = prior.unconstrain(member.initial)
        boxed = jnp.isfinite(prior.lower) & jnp.isfinite(prior.upper)
        on_bound = boxed | (jnp.isfinite(prior.lower) | jnp.isfinite(prior.upper)) & (first < -20)
        first = jnp.where(on_bound, jnp.clip(first, -_FARTHEST_START, _FARTHEST_START), first)
        unit = typical_moves(prior, first)
        noise = jax.random.normal(member.key(STARTS), (self.starts, len(first))).at[0].set(0)
        peaks = jax.vmap(lambda start: _climb(objective, start, unit))(
            first + _SCATTER * unit * noise
        )
        # Rounding must not prefer a search that stalled to one that converged on the same peak.
        best = jnp.argmax(peaks.value + 1e-5 * peaks.converged)
        peak = jax.tree.map(lambda leaf: leaf[best], peaks)
        theta, slope = jax.jvp(prior.constrain, (peak.position,), (jnp.ones_like(first),))
        peak = peak._replace(evaluations=peaks.evaluations.sum())
        return Mode(peak, member.parameters(peak.position), slope, prior.log_prob(theta))


def typical_moves(prior: Prior, position: Vector) -> Vector:
    """Return a sensible unit for each unconstrained coordinate: one, for logs and logits."""
    spread = jnp.fmin(prior.sd, jnp.maximum(jnp.abs(position), 0.1))
    return jnp.where(jnp.isfinite(prior.lower) | jnp.isfinite(prior.upper), 1.0, spread)


class _State(NamedTuple):
    search: lbfgs.SearchState
    probed: Int[Array, ""]
    gradients: Float[Array, "probe parameter"]
    finite: Bool[Array, " probe"]
    status: Int[Array, ""]


def _climb(objective: Objective, start: Vector, unit: Vector) -> Peak:
    """Search, then probe either side of the peak. No member waits for another in between."""
    n = len(start)
    probes = _STEP * jnp.vstack([jnp.eye(n), -jnp.eye(n), jnp.zeros(n)])
    evaluate = jax.value_and_grad(lambda point: objective(unit * point), has_aux=True)

    def step(state: _State) -> _State:
        search, row = state.search, state.probed
        point = jnp.where(search.done, search.position + probes[row], lbfgs.proposal(search))
        (value, status), gradient = evaluate(point)
        moved = lbfgs.update(search, value, gradient)
        return _State(
            jax.tree.map(lambda old, new: jnp.where(search.done, old, new), search, moved),
            row + search.done,
            state.gradients.at[row].set(gradient),
            state.finite.at[row].set(jnp.isfinite(value)),
            jnp.int32(status),
        )

    zero = jnp.int32(0)
    begin = _State(lbfgs.init(start / unit), zero, 0 * probes, jnp.zeros(len(probes), bool), zero)
    end = lax.while_loop(lambda state: state.probed < len(probes), step, begin)

    # Where one side is impossible, as at the edge of determinacy, the difference is one-sided.
    centre, usable = end.gradients[-1], end.finite[:-1].reshape(2, n, 1)
    above, below = jnp.where(usable, end.gradients[:-1].reshape(2, n, n), centre)
    change = (above - below) / (_STEP * jnp.maximum(usable.sum(axis=0), 1))
    return Peak(
        position=unit * end.search.position,
        value=end.search.value,
        gradient=centre / unit,
        hessian=-jnp.nan_to_num(change + change.T, posinf=0, neginf=0) / 2 / jnp.outer(unit, unit),
        converged=end.search.converged,
        status=end.status,
        evaluations=end.search.evaluations + len(probes),
    )
