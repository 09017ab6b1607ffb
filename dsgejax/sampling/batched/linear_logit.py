"""Coordinates in which a parameter between two bounds is linear, except right beside them.

A logit bends the straight ridge of two correlated parameters long before either reaches a bound,
and a chain that rounds the bend hardly returns. So the share of the way from one bound to the other
is taken to be

    p(u) = [softplus(u) - softplus(u - k)] / k,

which is linear but within 1/k of each bound, and becomes the logistic as k goes to zero.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.nn import log_sigmoid, softplus
from jaxtyping import Array, Bool, Float

from dsgejax.priors import Prior
from dsgejax.types import Vector

# The bend beside a bound is this many posterior standard deviations wide.
_BEND = 0.7
_SHARPEST = 1e6


class LinearLogit(NamedTuple):
    """The map from u to the prior's unconstrained position. Only `boxed` parameters change."""

    boxed: Bool[Array, " parameter"]
    k: Float[Array, " parameter"]

    @classmethod
    def around(cls, prior: Prior, position: Vector, sd: Vector) -> Self:
        """Fit the bends to a posterior with this peak and these standard deviations."""
        share_sd = sd * jax.nn.sigmoid(position) * jax.nn.sigmoid(-position)
        boxed = jnp.isfinite(prior.lower) & jnp.isfinite(prior.upper)
        # In a box that is vast beside the posterior, u would have too few digits left for it.
        boxed &= _BEND * share_sd > 1 / _SHARPEST
        return cls(boxed, jnp.where(boxed, jnp.maximum(1 / (_BEND * share_sd), 1), 1.0))

    def position(self, u: Vector) -> tuple[Vector, Vector]:
        """Return the unconstrained position, and the log of its derivative."""
        v, k = jnp.where(self.boxed, u, 0.0), self.k
        below, above = (jnp.log(softplus(x) - softplus(x - k)) for x in (v, k - v))
        slope = log_sigmoid(v) + log_sigmoid(k - v) + jnp.log(-k * jnp.expm1(-k)) - below - above
        return jnp.where(self.boxed, below - above, u), jnp.where(self.boxed, slope, 0.0)

    def inverse(self, position: Vector) -> Vector:
        below, above = self.k * jax.nn.sigmoid(position), self.k * jax.nn.sigmoid(-position)
        u = below + jnp.log(-jnp.expm1(-below)) - jnp.log(-jnp.expm1(-above))
        return jnp.where(self.boxed, u, position)
