"""Models that are solved in two stages: linearised around a steady state, then solved forward."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from dsgejax.errors import DsgeError, listing
from dsgejax.model.base import Model, Needs, Noise
from dsgejax.model.diagnosis import undefined_entry, undetermined
from dsgejax.model.symbolic.reduction import Reduction
from dsgejax.solution import Jacobians, Solution, solve_linear
from dsgejax.solution.equilibration import equilibrated
from dsgejax.solution.lean import solve_lean, without_states
from dsgejax.status import Status, earliest


class Linearization(NamedTuple):
    """A model to first order, before it is solved. Its rows are those of `Model.rows`."""

    jacobians: Jacobians
    steady_state: Float[Array, " variable"]
    parameters: Float[Array, " parameter"]  # with those that the steady state sets
    trend: Float[Array, " observable"]
    status: Int[Array, ""]


Reduced = tuple[Callable[[Array], Linearization], Reduction]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StructuralModel(Model):
    """A model with equations, and so with Jacobians."""

    def linearize(self, theta: Float[ArrayLike, " free"], names: Sequence[str]) -> Linearization:
        """Return the steady state and Jacobians with `names` set to `theta`. Pure."""
        return self._call(self._linearize, theta, names)

    @abstractmethod
    def _linearize(self, names: tuple[str, ...]) -> Callable[[Array], Linearization]:
        """Prepare the function from the values of `names` to the linearisation."""

    def _reduce(self, names: tuple[str, ...], needs: Needs) -> Reduced:
        """Prepare a linearisation for the lean solver, which may have fewer rows."""
        return partial(self.linearize, names=names), Reduction(self._observed)

    def _solve(self, names: tuple[str, ...]) -> Callable[[Array], Solution]:
        def solve(theta: Float[Array, " free"]) -> Solution:
            linear, noise = self.linearize(theta, names), self.noise_at(theta, names)
            solution = _solved(solve_linear, linear, noise, self._observed)
            return solution if names else jax.device_put(solution)

        return solve

    def _solve_lean(self, names: tuple[str, ...], needs: Needs) -> Callable[[Array], Solution]:
        linearize, reduction = self._reduce(names, needs)
        stationary = needs == Needs.OBSERVABLES
        solver = partial(
            solve_lean,
            exogenous=reduction.exogenous,
            outputs=reduction.outputs,
            stationary=stationary,
        )
        idle = self._idle_shocks(names) if stationary else []
        active = np.setdiff1d(range(len(self.shocks)), idle)

        def solve(theta: Float[Array, " free"]) -> Solution:
            linear, noise = linearize(theta), self.noise_at(theta, names)
            if idle:
                jacobians = replace(linear.jacobians, shock=linear.jacobians.shock[:, active])
                linear = linear._replace(jacobians=jacobians)
                noise = noise._replace(shock_factor=noise.shock_factor[np.ix_(active, active)])
            solution = _solved(solver, linear, noise, reduction.observed)
            if stationary:
                return without_states(solution, reduction.unseen, reduction.unmoved)
            return solution

        return solve

    @property
    def _equation_names(self) -> list[str]:
        return [f"equation {number + 1}" for number in range(len(self.variables))]

    @property
    def _undefined_entry(self) -> tuple[int, int, str] | None:
        return undefined_entry(self.linearize(np.zeros(0), ()).jacobians, self.rows, self.shocks)

    def _explain(self, status: Status) -> DsgeError:
        if not status.is_of_linear_solver:
            return super()._explain(status)
        if entry := self._undefined_entry:
            return Status.JACOBIAN_NOT_FINITE.error(
                f"See equation {entry[0] + 1}, with respect to {entry[2]}.", self._location
            )
        jacobians, size = (
            equilibrated(self.linearize(np.zeros(0), ()).jacobians),
            len(self.variables),
        )
        rows, columns = undetermined(jacobians)
        if rows:
            equations = listing(self._equation_names[row] for row in rows if row < size)
            variables = listing(self.variables[column] for column in columns if column < size)
            detail = f"Something is redundant in {equations}, which leaves free: {variables}."
            return Status.SINGULAR_MODEL.error(detail, self._location)
        from dsgejax.solution.qz import describe_roots  # SciPy is slow to import

        return status.error(describe_roots(jacobians), self._location)


def _solved(
    solver: Callable[..., tuple[Array, Array, Array]],
    linear: Linearization,
    noise: Noise,
    observed: tuple[int, ...],
) -> Solution:
    transition, impact, status = solver(linear.jacobians, abs(noise.shock_factor).sum(axis=1))
    solved = status if isinstance(status, jax.core.Tracer) else np.asarray(status)
    return Solution(
        steady_state=linear.steady_state,
        transition=transition,
        impact=impact,
        shock_factor=noise.shock_factor,
        error_factor=noise.error_factor,
        trend=linear.trend,
        parameters=linear.parameters,
        status=earliest(linear.status, earliest(solved, noise.status)),
        states=linear.jacobians.states,
        observed=observed,
    )
