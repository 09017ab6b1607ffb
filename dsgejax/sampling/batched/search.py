"""A member's peak and the curvature there, as one loop that holds one copy of the gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.priors import Prior
from dsgejax.sampling.batched.member import STARTS, Member, take
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.modes import Mode
from dsgejax.sampling.search.starts import off_bounds, typical_moves
from dsgejax.types import Scalar, Square, Theta, ValueAndStatus, Vector

Objective = Callable[[Vector], ValueAndStatus]

# In units of `typical_moves`: the step of the Hessian's differences, and the scatter of starts.
_STEP, _SCATTER = 1e-5, 0.7
# A log or logit with less curvature than this has run off to a bound.
_AT_BOUND = 1e-4


class Climbed(NamedTuple):
    """The end of a compiled search, in unconstrained coordinates."""

    position: Vector
    value: Scalar
    gradient: Vector
    hessian: Square  # of minus the objective
    converged: Bool[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


@dataclass(frozen=True)
class BatchedSearch:
    """Finds the highest peak that `starts` searches reach."""

    starts: int = 1

    def highest(self, member: Member, objective: Objective) -> Climbed:
        prior = member.target.prior
        first = off_bounds(prior, prior.unconstrain(member.initial))
        unit = typical_moves(prior, first)
        noise = jax.random.normal(member.key(STARTS), (self.starts, len(first))).at[0].set(0)
        ends = jax.vmap(lambda z: climb_and_probe(objective, first + _SCATTER * unit * z, unit))(
            noise
        )
        # Rounding must not prefer a search that stalled to one that converged on the same peak.
        best = take(ends, jnp.argmax(ends.value + 1e-5 * ends.converged))
        return best._replace(evaluations=ends.evaluations.sum())

    def mode(self, member: Member) -> tuple[Climbed, Theta, Theta, Scalar]:
        """Return what `as_mode` takes: a search, its parameters, their slopes and their prior."""
        prior, end = member.target.prior, self.highest(member, member.log_posterior)
        theta, slope = jax.jvp(prior.constrain, (end.position,), (jnp.ones_like(end.position),))
        return end, member.parameters(end.position), slope, prior.log_prob(theta)


def as_mode(prior: Prior, end: Climbed, theta: Theta, slope: Theta, log_prior: Scalar) -> Mode:
    """Return one member's search in the model's own units."""
    bounded = np.isfinite(prior.lower) | np.isfinite(prior.upper)
    at_bound = bounded & (np.diagonal(end.hessian) < _AT_BOUND)
    slope = np.where(at_bound, 1.0, slope)
    return Mode(
        names=prior.names,
        theta=theta,
        log_likelihood=float(end.value) - float(log_prior),
        log_prior=float(log_prior),
        hessian=end.hessian / np.outer(slope, slope),
        converged=bool(end.converged),
        at_bound=tuple(compress(prior.names, at_bound)),
    )


class _State(NamedTuple):
    search: lbfgs.SearchState
    probed: Int[Array, ""]
    gradients: Float[Array, "probe parameter"]
    finite: Bool[Array, " probe"]
    status: Int[Array, ""]


def climb_and_probe(objective: Objective, start: Vector, unit: Vector) -> Climbed:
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
    return Climbed(
        position=unit * end.search.position,
        value=end.search.value,
        gradient=centre / unit,
        hessian=-jnp.nan_to_num(change + change.T, posinf=0, neginf=0) / 2 / jnp.outer(unit, unit),
        converged=end.search.converged,
        status=end.status,
        evaluations=end.search.evaluations + len(probes),
    )
