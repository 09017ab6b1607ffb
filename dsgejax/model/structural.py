"""Models that are solved in two stages: linearised around a steady state, then solved forward."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from dsgejax.errors import DsgeError, listing
from dsgejax.model.base import Model, earliest
from dsgejax.model.diagnosis import undefined_entry, undetermined
from dsgejax.solution import Jacobians, Solution, solve_linear
from dsgejax.solution.equilibration import equilibrated
from dsgejax.status import Status


class Linearization(NamedTuple):
    """A model to first order, before it is solved. Its rows are those of `Model.rows`."""

    jacobians: Jacobians
    steady_state: Float[Array, " variable"]
    parameters: Float[Array, " parameter"]  # with those that the steady state sets
    trend: Float[Array, " observable"]
    status: Int[Array, ""]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class StructuralModel(Model):
    """A model with equations, and so with Jacobians."""

    def linearize(self, theta: Float[ArrayLike, " free"], names: Sequence[str]) -> Linearization:
        """Return the steady state and Jacobians with `names` set to `theta`. Pure."""
        return self._call(self._linearize, theta, names)

    @abstractmethod
    def _linearize(self, names: tuple[str, ...]) -> Callable[[Array], Linearization]:
        """Prepare the function from the values of `names` to the linearisation."""

    def _solve(self, names: tuple[str, ...]) -> Callable[[Array], Solution]:
        def solve(theta: Float[Array, " free"]) -> Solution:
            linear, noise = self.linearize(theta, names), self.noise_at(theta, names)
            sizes = abs(noise.shock_factor).sum(axis=1)
            transition, impact, status = solve_linear(linear.jacobians, sizes)
            if not isinstance(status, jax.core.Tracer):
                status = np.asarray(status)
            solution = Solution(
                steady_state=linear.steady_state,
                transition=transition,
                impact=impact,
                shock_factor=noise.shock_factor,
                error_factor=noise.error_factor,
                trend=linear.trend,
                parameters=linear.parameters,
                status=earliest(linear.status, earliest(status, noise.status)),
                states=linear.jacobians.states,
                observed=self._observed,
            )
            return solution if names else jax.device_put(solution)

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
