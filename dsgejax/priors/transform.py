"""The increasing map from the real line onto each parameter's range."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from dsgejax.priors.density import HUGE, TINY


class Transform(NamedTuple):
    """x = base + free z + side exp(side z) + width logistic(z), with one of the three terms on.

    `side` is 1 above a lower bound and -1 below an upper one. Choosing by coefficients and not by
    branches keeps the bounds traced and the program short.
    """

    base: Any = 0.0
    free: Any = 0.0
    side: Any = 0.0
    width: Any = 0.0
    boxed: Any = 0.0
    log_width: Any = 0.0

    @classmethod
    def onto(cls, lower: float, upper: float) -> "Transform":
        if lower > -HUGE and upper < HUGE:
            return cls(lower, width=upper - lower, boxed=1.0, log_width=math.log(upper - lower))
        if lower > -HUGE:
            return cls(lower, side=1.0)
        return cls(upper, side=-1.0) if upper < HUGE else cls(free=1.0)

    def _exponent(self, z: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch n"]:
        return jnp.minimum(self.side * z, math.log(HUGE))

    def forward(self, z: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch n"]:
        # From the nearest of a box's ends and middle, so that a wide box costs no digits there.
        z = jnp.asarray(z)
        central, sign = jnp.abs(z) < 1, jnp.where(z > 0, 1.0, -1.0)
        anchor = self.base + self.width * jnp.where(central, 0.5, (1 + sign) / 2)
        share = jnp.where(central, jnp.tanh(z / 2) / 2, -sign * jax.nn.sigmoid(-sign * z))
        return anchor + self.free * z + self.side * jnp.exp(self._exponent(z)) + self.width * share

    def log_derivative(self, z: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch n"]:
        softplus = jax.nn.softplus(z)
        return self.log_width + self._exponent(z) + self.boxed * (z - softplus - softplus)

    def inverse(self, x: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch n"]:
        from_base = jnp.log(jnp.maximum((self.side + self.boxed) * (x - self.base), TINY))
        from_top = jnp.log(jnp.maximum(self.base + self.width - x, TINY))
        z = self.free * x + (self.side + self.boxed) * from_base - self.boxed * from_top
        central = (self.boxed > 0) & (jnp.abs(z) < 1)
        share = (x - (self.base + self.width / 2)) / jnp.where(central, self.width, jnp.inf)
        return jnp.where(central, 2 * jnp.arctanh(2 * share), z)
