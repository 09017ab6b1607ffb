"""A model given by equations in Dynare's language.

The equations are differentiated once. For each choice of free parameters the derivatives are then
copied to a new graph, in which all that does not depend on those parameters folds to constants.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.model.base import status_unless
from dsgejax.model.definition import Dynamics
from dsgejax.model.graph import ZERO, Graph, Node
from dsgejax.model.newton import RESIDUAL_TOLERANCE
from dsgejax.model.program import Program, nodes
from dsgejax.model.search import Outcome, Vector, is_regular
from dsgejax.model.static import Solver, StaticProblem
from dsgejax.model.structural import Linearization, StructuralModel
from dsgejax.model.system import System
from dsgejax.solution import Jacobians
from dsgejax.status import Status

SteadyStateFunction = Callable[[dict[str, Array]], Mapping[str, ArrayLike]]


@dataclass
class Binding:
    """The steady-state value of every name, as a node in a graph of the free parameters.

    What has no closed form is one of the leaves `found`, whose values `solver` gives.
    """

    system: System
    graph: Graph
    values: dict[str, Node]
    free: list[Node]
    found: list[Node] = field(default_factory=list)
    solver: Solver | None = None
    checks: list[Node] = field(default_factory=list)  # must be near zero

    def adopt(self, outputs: list[Node]) -> list[Node]:
        """Return the system's nodes `outputs`, evaluated in the steady state."""

        def substitute(key: str | tuple[str, int]) -> Node:
            name = key if isinstance(key, str) else key[0]
            return self.values[name] if name in self.values else self.graph.constant(math.nan)

        return self.graph.adopt(self.system.graph, outputs, substitute)

    def assign(self, assignments: list[tuple[str, Node]]) -> None:
        for name, node in assignments:
            (self.values[name],) = self.adopt([node])

    def release(self, names: tuple[str, ...]) -> list[Node]:
        """Make `names` unknown, and return their leaves."""
        self.values |= {name: self.graph.leaf(("found", name)) for name in names}
        return [self.values[name] for name in names]

    def fix(self, names: tuple[str, ...], point: Vector) -> None:
        self.values |= zip(names, map(self.graph.constant, point), strict=True)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EquationModel(StructuralModel):
    """A model from a `.mod` file.

    `steady_state_function` takes the place of a `_steadystate.m` file. It is a JAX function from a
    dictionary of the parameters to one of steady-state values and, if it sets any, parameters.
    """

    dynamics: Dynamics
    steady_state_function: SteadyStateFunction | None = None

    @property
    def rows(self) -> tuple[str, ...]:
        return self._system.layout.names

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(self.rows[index] for index in self._system.layout.states)

    def with_steady_state(self, function: SteadyStateFunction) -> Self:
        """Return the model with `function` as its `steady_state_function`."""
        return self._replace(steady_state_function=function)

    @cached_property
    def _system(self) -> System:
        return System(self.dynamics, self.variables, self.shocks)

    def _replace(self, **changes: Any) -> Self:
        copy = super()._replace(**changes)
        if "_system" in vars(self):
            vars(copy)["_system"] = self._system
        return copy

    def _describe(self) -> object:
        system = System(self.dynamics, self.variables, self.shocks)  # before any derivatives
        graph, dynamics = system.graph, self.dynamics
        return (
            (graph.operators, graph.operands, graph.constants, graph.leaves),
            (system.residuals, system.static_residuals, system.assignments, system.trends),
            sorted({**dynamics.initial_values, **dynamics.deterministic_shocks}.items()),
            getattr(self.steady_state_function, "__qualname__", None),
        )

    def _explain(self, status: Status) -> DsgeError:
        from dsgejax.model.equation_diagnosis import explain_equations

        return explain_equations(self, status) or super()._explain(status)

    def _linearize(self, names: tuple[str, ...]) -> Callable[[Array], Linearization]:
        system, layout = self._system, self._system.layout
        binding = self._steady_state(names)
        binding.assign(system.expectations)
        entries = np.unique(np.concatenate(layout.jacobians, axis=None))
        copies = nodes(binding.adopt(entries.tolist()))
        outputs = [
            *(copies[np.searchsorted(entries, matrix)] for matrix in layout.jacobians),
            nodes([binding.values[name] for name in layout.origins]),
            nodes([binding.values[name] for name in self.parameters]),
            nodes(binding.adopt([system.trends.get(name, ZERO) for name in self.observables])),
        ]
        checks = nodes(sorted({ZERO, *binding.checks}))
        program = Program(binding.graph, binding.free + binding.found, outputs, [checks])
        solver = binding.solver

        def linearize(theta: Float[Array, " free"]) -> Linearization:
            point = theta if solver is None else jnp.concatenate([theta, solver(theta)])
            lead, current, lag, shock, steady_state, parameters, trend, errors = program(point)
            steady = (abs(errors) <= RESIDUAL_TOLERANCE).all() & (abs(steady_state) < np.inf).all()
            return Linearization(
                Jacobians(lead, current, lag, shock, layout.forward, layout.states),
                steady_state,
                parameters,
                trend,
                status_unless(steady, Status.NO_STEADY_STATE),
            )

        return linearize

    def _binding(self, names: tuple[str, ...]) -> Binding:
        """Return the parameters, with variables and shocks at their initial values."""
        graph, dynamics = Graph(), self.dynamics
        initial = dict.fromkeys(self.variables + self.shocks, 0.0)
        initial |= {**dynamics.initial_values, **dynamics.deterministic_shocks}
        values = {name: graph.constant(value) for name, value in initial.items()}
        values |= self._bind(graph, names)
        return Binding(self._system, graph, values, [values[name] for name in names])

    @property
    def _is_given(self) -> bool:
        """Whether the user gives the steady state."""
        return bool(self.steady_state_function) or self.dynamics.steady_state_model is not None

    def _steady_state(self, names: tuple[str, ...]) -> Binding:
        binding = self._binding(names)
        if not self._is_given:
            self._solve_statics(binding)
            return binding
        if self.steady_state_function is None:
            binding.assign(self._system.assignments)
        else:
            self._call_function(self.steady_state_function, binding, names)
        if self.dynamics.check_steady_state:
            binding.checks = binding.adopt(self._system.static_residuals)
        return binding

    def _call_function(
        self, function: SteadyStateFunction, binding: Binding, names: tuple[str, ...]
    ) -> None:
        def call(theta: Float[ArrayLike, " free"]) -> dict[str, ArrayLike]:
            return dict(function(self._parameter_values(theta, names)))

        given = tuple(jax.eval_shape(call, np.zeros(len(names))))
        for name in given:
            if name not in (known := self.variables + self.parameters):
                raise DsgeError(
                    f"The steady-state function returns '{name}', which the model does not have.",
                    f"{did_you_mean(name, known)}Return only variables and parameters.",
                )

        def solver(theta: Float[ArrayLike, " free"]) -> Float[Array, " found"]:
            values = call(theta)
            return jnp.array([values[name] for name in given], dtype=float)

        if names:
            binding.found, binding.solver = binding.release(given), solver
        else:
            with jax.ensure_compile_time_eval():
                binding.fix(given, np.asarray(jax.jit(solver)(np.zeros(0))))

    def _solve_statics(self, binding: Binding) -> None:
        problem = self._static_problem(binding)
        if set(binding.free).isdisjoint(binding.graph.cone(problem.equations)):
            point, found = self._search
            binding.fix(self.variables, point if found else np.full(len(point), np.nan))
            return
        reference, start = self._reference, self._guess
        if not problem.is_linear:
            start = reference._search.point if reference._search.found else start
        elif (root := problem.without_solving(start)) is not None:
            # Where there are many roots, Dynare's is the nearest to the guess.
            unmoved = root == [binding.graph.constant(value) for value in start]
            if unmoved or is_regular(reference._statics.jacobian(start)):
                binding.values |= zip(self.variables, root, strict=True)
                return
        binding.found, binding.solver = problem.unknowns, problem.solver(binding.free, start)
        if problem.is_linear:
            binding.checks = problem.equations

    def _static_problem(self, binding: Binding) -> StaticProblem:
        unknowns = binding.release(self.variables)
        return StaticProblem(binding.graph, binding.adopt(self._system.static_residuals), unknowns)

    @cached_property
    def _statics(self) -> StaticProblem:
        return self._static_problem(self._binding(()))

    @property
    def _guess(self) -> Vector:
        return np.array([self.dynamics.initial_values.get(x, 0.0) for x in self.variables], float)

    @cached_property
    def _search(self) -> Outcome:
        return self._statics.solve(self._guess)

    @cached_property
    def _reference(self) -> Self:
        """The model at a point near which free parameters will lie."""
        if not self.estimated:
            return self
        initial = self.with_values(self.initial_values)
        return initial if initial._search.found else self
