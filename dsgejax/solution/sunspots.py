"""Sunspot equilibria as the unique stable solution of a larger model (Bianchi and Nicolò 2021).

For a variable v and a sunspot shock ν, append a process driven by ν less v's forecast error:

    ω(t) = r ω(t-1) + ν(t) - (v(t) - E[v(t) | t-1]).

If the root r is stable, nothing else changes. If it is explosive, it stands in for an unstable root
that the model lacks: ω must stay at zero, so the forecast error is ν. One state carries both ω and
the forecast, w(t) = r ω(t) + E[v(t+1) | t], and equals the forecast in either case:

    w(t) = E[v(t+1) | t] + r (w(t-1) + ν(t) - v(t)).
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from dsgejax.solution.first_order import solve_linear
from dsgejax.solution.lean import solve_lean
from dsgejax.solution.types import Jacobians

_EXPLOSIVE_ROOT = 2.0  # the solution is the same for any root outside the unit circle


@partial(jax.jit, static_argnames=("rows", "columns", "lean"))
def add_sunspots(
    jacobians: Jacobians, rows: tuple[int, ...], columns: tuple[int, ...], lean: bool = False
) -> tuple[Jacobians, Int[Array, ""]]:
    """Append w for the variables in `rows`, driven by the shocks in `columns`.

    Also return the number of explosive roots: the fewest that give a unique stable solution, taken
    in the order of `rows`, or all of them if no number does. The `lean` solver stops at a number
    that it cannot judge, and will ask for the full one when it meets that model again.
    """
    constant = jax.tree.map(lax.stop_gradient, jacobians)

    def too_few(degree: Int[Array, ""]) -> Bool[Array, ""]:
        solve = solve_lean if lean else solve_linear
        return solve(_augment(constant, rows, columns, degree))[2] > 0

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        failed = too_few(state[0])
        return state[0] + failed, failed & (state[0] + 1 < len(rows))

    degree, _ = lax.while_loop(lambda state: state[1], attempt, (jnp.int32(0), jnp.array(True)))
    return _augment(jacobians, rows, columns, degree), degree


def _augment(
    jacobians: Jacobians, rows: tuple[int, ...], columns: tuple[int, ...], degree: Int[Array, ""]
) -> Jacobians:
    size, count = len(jacobians.current), len(rows)
    forward = tuple(sorted({*jacobians.forward, *rows}))
    roots = jnp.diag(jnp.where(jnp.arange(count) < degree, _EXPLOSIVE_ROOT, 0.0))
    identity = np.eye(size)
    chosen, leads = identity[list(rows)], identity[:, list(forward)]
    sunspots = np.eye(jacobians.shock.shape[1])[list(columns)]
    beside = jnp.zeros((size, count))
    return Jacobians(
        lead=jnp.vstack(
            [jacobians.lead @ leads[list(jacobians.forward)], -chosen @ leads],
        ),
        current=jnp.block([[jacobians.current, beside], [roots @ chosen, jnp.eye(count)]]),
        lag=jnp.block(
            [[jacobians.lag, beside], [jnp.zeros((count, len(jacobians.states))), -roots]]
        ),
        shock=jnp.vstack([jacobians.shock, -roots @ sunspots]),
        forward=forward,
        states=(*jacobians.states, *range(size, size + count)),
    )
