"""Quantiles and masses of densities on the real line, from their log densities alone.

One short program serves every distribution and any truncation, where a sampler for each family
would take seconds to compile and rejection could run for ever. The grid z = centre + scale sinh(t)
is even in t, and is moved onto the mass in a few passes, or in more if that is very narrow or far.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_CELLS, _REACH = 4096, 20.0
_FEWEST_PASSES, _MOST_PASSES = 5, 40
_STEP = 2 * _REACH / _CELLS
_T = (np.arange(_CELLS)[:, None] + 0.5) * _STEP - _REACH


class Grid(NamedTuple):
    """A column of cells for each of n densities."""

    centre: Float[Array, " n"]
    scale: Float[Array, " n"]
    probabilities: Float[Array, "cells n"]
    log_mass: Float[Array, " n"]

    @property
    def nodes(self) -> Float[Array, "cells n"]:
        return self.centre[None] + self.scale[None] * np.sinh(_T)

    def quantile(self, level: Float[Array, "m n"]) -> Float[Array, "m n"]:
        cumulative = jnp.cumsum(self.probabilities, axis=0)
        cell = jax.vmap(jnp.searchsorted, in_axes=1, out_axes=1)(cumulative, level)
        cell = jnp.minimum(cell, _CELLS - 1)
        own = jnp.take_along_axis(self.probabilities, cell, axis=0)
        beyond = (jnp.take_along_axis(cumulative, cell, axis=0) - level) / jnp.maximum(own, 1e-300)
        return self.centre[None] + self.scale[None] * jnp.sinh(
            (cell + 1 - jnp.clip(beyond, 0, 1)) * _STEP - _REACH
        )


def fit_grid(
    log_density: Callable[[Float[Array, "cells n"]], Float[Array, "cells n"]], n: int
) -> Grid:
    """Lay a grid over each of n densities, which need not integrate to one."""

    def refine(grid: Grid) -> Grid:
        # The mean and spread are taken in t, where they exist however heavy the tails.
        middle = jnp.sum(grid.probabilities * _T, axis=0)
        spread = jnp.sum(grid.probabilities * abs(_T - middle[None]), axis=0) + _STEP
        grid = grid._replace(
            centre=grid.centre + grid.scale * jnp.sinh(middle),
            scale=grid.scale * jnp.cosh(middle) * spread,
        )
        log_weights = log_density(grid.nodes) + np.log(_STEP * np.cosh(_T))
        peak = jnp.max(log_weights, axis=0)
        weights = jnp.exp(log_weights - peak[None])
        total = jnp.sum(weights, axis=0)
        log_mass = peak + jnp.log(total * grid.scale)
        return grid._replace(probabilities=weights / total[None], log_mass=log_mass)

    def go_on(state: tuple[Grid, Any, Any]) -> tuple[Grid, Any, Any]:
        old, passes, wanted = state
        new = refine(old)
        shift = jnp.abs(new.centre - old.centre) / new.scale
        moving = ((shift > 1) | (jnp.abs(jnp.log(new.scale / old.scale)) > 1)).any()
        return new, passes + 1, jnp.clip(passes + 1 + moving, wanted, _MOST_PASSES)

    start = Grid(jnp.zeros(n), jnp.ones(n), jnp.full((_CELLS, n), 1 / _CELLS), jnp.zeros(n))
    return jax.lax.while_loop(lambda state: state[1] < state[2], go_on, (start, 0, _FEWEST_PASSES))[
        0
    ]
