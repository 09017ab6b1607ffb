"""The solution of a model that is driven by ARMA processes, without a larger quadratic equation.

The law of motion of each process is replaced by z(t) = ζ(t), and the model is solved once, as if ζ
were white noise. That gives its transition, and its responses to ζ and to any change g in the
expected forward-looking variables f:

    v(t) = transition v(t-1)[states] + impact u(t) + forcing ζ(t) + anticipation g(t)

For ζ(t) = C s(t-1) + w(t) with s(t) = A s(t-1) + B w(t), the change is g(t) = M s(t), where

    M = anticipation[f] M A + forcing[f] C.

This one Stein equation is the recursion of Meyer-Gohde and Neuhoff (2015, A.4 and A.5), stacked.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dsgejax.linalg import inverse, solve_stein
from dsgejax.solution.first_order import solve_linear
from dsgejax.solution.types import Jacobians
from dsgejax.statespace import StateSpace


class Laws(NamedTuple):
    """Where the processes are in the Jacobians.

    `equations` determine `variables` from shocks and their own past. The first few of them are
    the `processes`, and the others what those are built from, such as a copy of a shock.
    """

    processes: int
    equations: tuple[int, ...]
    variables: tuple[int, ...]
    states: tuple[int, ...]  # whose lags still matter once the laws are gone


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OpenSolution:
    """The solution for any forcing. A process keeps its innovation, w = loading u."""

    transition: Float[Array, "variable state"]
    impact: Float[Array, "variable shock"]
    forcing: Float[Array, "variable process"]
    anticipation: Float[Array, "variable forward"]
    loading: Float[Array, "process shock"]
    status: Int[Array, ""]
    forward: tuple[int, ...] = field(metadata={"static": True})
    states: tuple[int, ...] = field(metadata={"static": True})


def solve_open(jacobians: Jacobians, laws: Laws) -> OpenSolution:
    """Solve the model without the laws of motion of its processes."""
    size, shocks = jacobians.shock.shape
    equations, variables = np.array(laws.equations), np.array(laws.variables)
    block = jacobians.current[np.ix_(equations, variables)]
    loading = -(inverse(block) @ jacobians.shock[equations])[: laws.processes]

    replaced = np.eye(size)[:, equations[: laws.processes]]
    kept = 1 - replaced.sum(axis=1, keepdims=True)
    columns = np.array([jacobians.states.index(state) for state in laws.states], dtype=int)
    opened = replace(
        jacobians,
        current=kept * jacobians.current + replaced @ np.eye(size)[variables[: laws.processes]],
        lag=kept * jacobians.lag[:, columns],
        shock=jnp.hstack([kept * jacobians.shock, -replaced, jacobians.lead]),
        states=laws.states,
    )
    transition, responses, status = solve_linear(opened)
    impact, forcing, anticipation = jnp.split(responses, [shocks, shocks + laws.processes], axis=1)
    return OpenSolution(
        transition, impact, forcing, anticipation, loading, status, jacobians.forward, laws.states
    )


def force(
    solution: OpenSolution, processes: StateSpace
) -> tuple[Float[Array, "row state"], Float[Array, "row shock"], tuple[int, ...]]:
    """Return transition, impact and states. The states of `processes` follow the variables."""
    A, B, C, D, _ = processes
    forward, size = np.array(solution.forward, dtype=int), len(solution.impact)
    M = solve_stein(solution.anticipation[forward], A, solution.forcing[forward] @ C)
    outlook = solution.anticipation @ M
    transition = jnp.block(
        [
            [solution.transition, solution.forcing @ C + outlook @ A],
            [jnp.zeros((len(A), len(solution.states))), A],
        ]
    )
    surprise = jnp.vstack([solution.forcing @ D + outlook @ B, B]) @ solution.loading
    impact = jnp.pad(solution.impact, ((0, len(A)), (0, 0))) + surprise
    return transition, impact, (*solution.states, *range(size, size + len(A)))
