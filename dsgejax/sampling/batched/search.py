"""A member's mode or peak, from one or several compiled climbs."""

from dataclasses import dataclass
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.priors import Prior
from dsgejax.sampling.batched.climb import AT_BOUND, Climbed, Objective, climb_and_probe
from dsgejax.sampling.batched.member import STARTS, Member, take
from dsgejax.sampling.search.modes import Mode
from dsgejax.sampling.search.starts import FARTHEST_START, Ranges
from dsgejax.types import Scalar, Theta

# The scatter of starts, as a share of the prior's widths.
_SCATTER = 0.7
# A log or logit from which rounding leaves nothing of the distance to the bound.
_ON_BOUND = 1e3


@dataclass(frozen=True)
class BatchedSearch:
    """Finds the highest peak that `starts` searches reach."""

    starts: int = 1

    def highest(self, member: Member, objective: Objective) -> Climbed:
        ends = self.ends(member, objective)
        return best_of(ends, ends.value)[0]

    def ends(self, member: Member, objective: Objective) -> Climbed:
        """Climb from the initial values, from points around them, and from the member's rivals."""
        prior, initial = member.target.prior, jnp.asarray(member.initial)
        ranges, given = Ranges.of(prior, jnp), prior.unconstrain(initial)
        first, unit = ranges.off_bounds(initial, given), ranges.prior_widths(initial)
        beside_bound = (first != given) | (ranges.boxed & (jnp.abs(first) > FARTHEST_START))
        unknown = beside_bound | ~(ranges.bounded | jnp.isfinite(ranges.sd))
        noise = jax.random.normal(member.key(STARTS), (self.starts, len(first))).at[0].set(0)
        starts = first[None] + _SCATTER * unit[None] * noise
        if member.rivals is not None:
            starts = jnp.vstack([starts, member.rivals])
        return jax.vmap(lambda x: climb_and_probe(objective, x, unit, prior, unknown))(starts)

    def mode(self, member: Member) -> tuple[Climbed, Theta, Theta, Scalar]:
        """Return what `as_mode` takes: a search, its parameters, their slopes and their prior."""
        prior, end = member.target.prior, self.highest(member, member.log_posterior)
        theta, slope = jax.jvp(prior.constrain, (end.position,), (jnp.ones_like(end.position),))
        # Towards a bound the density is linear or quadratic in the room left: that is this power.
        curvature = jnp.diagonal(end.hessian)
        power = curvature / jnp.abs(end.gradient)
        ahead = jnp.isfinite(jnp.where(end.gradient < 0, prior.lower, prior.upper))
        arrives = ahead & (curvature < AT_BOUND) & (power > 0.9) & (power < 2.1)
        position = jnp.where(arrives, _ON_BOUND * jnp.sign(end.gradient), end.position)
        return end, member.parameters(position), slope, prior.log_prob(theta)


def best_of(ends: Climbed, scores: Float[Array, " start"]) -> tuple[Climbed, Array]:
    # Rounding must not prefer a search that stalled to one that converged on the same peak.
    chosen = jnp.argmax(jnp.fmax(scores, -jnp.inf) + 1e-5 * ends.converged)
    return take(ends, chosen)._replace(evaluations=ends.evaluations.sum()), chosen


def as_mode(prior: Prior, end: Climbed, theta: Theta, slope: Theta, log_prior: Scalar) -> Mode:
    """Return one member's search in the model's own units."""
    bounded = np.isfinite(prior.lower) | np.isfinite(prior.upper)
    at_bound = bounded & (np.diagonal(end.hessian) < AT_BOUND)
    slope = np.where(at_bound, 1.0, slope)
    return Mode(
        names=prior.names,
        theta=theta,
        log_likelihood=float(end.value) - float(log_prior),
        log_prior=float(log_prior),
        hessian=end.hessian / np.outer(slope, slope),
        converged=bool(end.converged),
        at_bound=tuple(compress(prior.names, at_bound)),
        reach=end.unit * slope,
    )
