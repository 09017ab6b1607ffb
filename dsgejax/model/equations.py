"""A model given by equations in Dynare's language.

The equations are differentiated once. For each choice of free parameters the derivatives are then
copied to a new graph, in which all that does not depend on those parameters folds to constants.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from dsgejax.errors import DsgeError
from dsgejax.model import equation_diagnosis as diagnose
from dsgejax.model.base import Needs
from dsgejax.model.definition import Dynamics
from dsgejax.model.formulas import quietly
from dsgejax.model.functions import SteadyStateFunction, call_steady_state, source_of
from dsgejax.model.homotopy import search_steady_state
from dsgejax.model.steady_state.routine import Derivation
from dsgejax.model.steady_state.scales import Tolerance, is_residue, is_rounding
from dsgejax.model.steady_state.search import Outcome
from dsgejax.model.steady_state.static import StaticProblem
from dsgejax.model.structural import Linearization, Reduced, StructuralModel
from dsgejax.model.symbolic.binding import Binding
from dsgejax.model.symbolic.elimination import Table
from dsgejax.model.symbolic.graph import ZERO, Graph
from dsgejax.model.symbolic.program import Nodes, Program, nodes
from dsgejax.model.symbolic.reduction import reduce
from dsgejax.model.symbolic.system import Layout, System
from dsgejax.solution import Jacobians
from dsgejax.status import Effort, Status, earliest, status_unless
from dsgejax.types import Mask, Vector


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EquationModel(StructuralModel):
    """A model from a `.mod` file.

    `steady_state_function` takes the place of a `_steadystate.m` file. It is a JAX function from
    the parameters, by name, to a dictionary of steady-state values and, if it sets any, parameters.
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
        formulas = replace(self.formulas, idle={})  # the function may read any parameter
        return self._replace(
            steady_state_function=function,
            formulas=formulas,
            dynamics=replace(self.dynamics, routine=None),
            source=replace(self.source, steady_state_file=None),
        )

    @property
    def _levels(self) -> Mapping[str, float]:
        return {**self.dynamics.initial_values, **self.dynamics.deterministic_shocks}

    def _with_levels(self, levels: Mapping[str, float]) -> Self:
        dynamics, levels = self.dynamics, {**self._levels, **levels}
        if levels == self._levels:
            return self
        fixed = {name: levels.pop(name) for name in dynamics.deterministic_shocks}
        changed = replace(dynamics, initial_values=levels, deterministic_shocks=fixed)
        return self._replace(dynamics=changed)

    def _derive(self, names: tuple[str, ...] = ()) -> Derivation:
        """Run the MATLAB code for the steady state at the calibration, with `names` free."""
        assert self.dynamics.routine
        values = dict.fromkeys(self.variables + self.shocks, 0.0) | dict(self._levels)
        values |= dict.fromkeys(self.parameters, np.nan) | dict(self.calibration)
        return self.dynamics.routine.derive(values, names)

    @cached_property
    def _system(self) -> System:
        return System(self.dynamics, self.variables, self.shocks)

    def _replace(self, **changes: Any) -> Self:
        copy = super()._replace(**changes)
        vars(copy)["_original"] = vars(self).get("_original", self)
        if "_system" in vars(self):
            vars(copy)["_system"] = self._system
        return copy

    def _describe(self) -> object:
        system = System(self.dynamics, self.variables, self.shocks)  # before any derivatives
        graph, dynamics = system.graph, self.dynamics
        return (
            (graph.operators, graph.operands, graph.constants, graph.leaves),
            (system.residuals, system.static_residuals, system.assignments, system.trends),
            sorted(self._levels.items()),
            self._derive().sources if dynamics.routine else source_of(self.steady_state_function),
        )

    @property
    def _equation_names(self) -> list[str]:
        return diagnose.equation_names(self.dynamics.equations)

    @property
    def _illusion(self) -> str:
        """What is doubtful about a steady state that was accepted as a last resort."""
        if self._is_given or not self._search.faded:
            return ""
        names = [*self.variables, *diagnose.equation_names(self._system.static_equations)]
        return diagnose.illusion(self._statics, self._guess, self._search.point, names)

    def _doubts(self, *, initially: bool = False) -> list[str]:
        if initially:
            names = tuple(each.name for each in self.estimated)
            traced = self._near(names)._derive(names).doubts if self.dynamics.routine else ()
            return list(dict.fromkeys([*traced, *self._reference._doubts()]))
        return [*(self._derive().doubts if self.dynamics.routine else ()), *self._inexact()]

    def _inexact(self) -> list[str]:
        if self._illusion:
            return [f"The steady state of {self.name} may be spurious. {self._illusion}"]
        if self._is_given and not self.dynamics.check_steady_state:
            return []
        if is_rounding(*self._residuals).all():
            return []
        names = diagnose.equation_names(self._system.static_equations)
        doubtful = self._tolerance.doubts(*self._residuals)
        return diagnose.doubts(self.name, *self._residuals, doubtful, names)

    def _explain(self, status: Status) -> DsgeError:
        if Status.JACOBIAN_NOT_FINITE < status <= Status.INDETERMINATE and self._illusion:
            return Status.NO_STEADY_STATE.error(self._illusion, self._location)
        if status not in (Status.NO_STEADY_STATE, Status.JACOBIAN_NOT_FINITE):
            return super()._explain(status)
        system, equations = self._system, self.dynamics.equations
        binding, lines = self._calibrated, self.dynamics.steady_state_model
        by_block = lines and not self.steady_state_function
        if by_block and (error := diagnose.failed_assignment(self._binding(()), lines or ())):
            return error
        if (routine := self.dynamics.routine) and (error := self._derive().failure):
            return error
        binding.assign(system.expectations)
        residuals = system.residuals + system.static_residuals
        locations = [each.location for each in equations + system.static_equations]
        if error := diagnose.unassigned(binding, residuals, locations):
            return error
        if status == Status.JACOBIAN_NOT_FINITE:
            if entry := self._undefined_entry:
                return diagnose.undefined_derivative(binding, equations, *entry)
            return super()._explain(status)
        if routine and (self._allowed.all() or not self.dynamics.check_steady_state):
            return DsgeError(
                f"{routine.name} has a steady state at these parameters, but it cannot be reached "
                f"from the initial values. {' '.join(self._doubts(initially=True))}".rstrip(),
                "Give initial values nearer to these.",
                self._location,
            )
        if self._is_given:
            source = "steady_state_model" if by_block else "the steady-state function"
            source = routine.name if routine else source
            return diagnose.wrong_steady_state(binding, source, *self._residuals, self._allowed)
        miss, found, _ = self._search
        if found:
            return DsgeError(
                "The steady state at these parameters is too far from the one at the initial "
                "values for Newton's method to reach it.",
                "Give a steady_state_model block, or initial values nearer to these.",
                self._location,
            )
        return diagnose.failed_search(self._binding(()), self._statics, miss, self.variables)

    def _linearize(self, names: tuple[str, ...]) -> Callable[[Array], Linearization]:
        binding = self._steady_state(names) if names else self._calibrated
        return self._linearizer(names, binding, binding.layout())

    def _reduce(self, names: tuple[str, ...], needs: Needs) -> Reduced:
        if needs == Needs.VARIABLES:
            return super()._reduce(names, needs)
        binding = self._steady_state(names)
        with quietly():
            typical = jax.tree.leaves(self._reference.linearize(np.zeros(0), ()).jacobians)
        table = Table(binding.graph, binding.layout(), typical)
        layout, reduction = reduce(
            table, self._observed, self._idle_shocks(names), keep_states=needs == Needs.STATES
        )
        levels = [binding.values[name] for name in self._system.layout.origins]
        finite = nodes([*levels, *sorted(table.finite - binding.graph.constants.keys())])
        return self._linearizer(names, binding, layout, finite), reduction

    def _linearizer(
        self, names: tuple[str, ...], binding: Binding, layout: Layout, finite: Nodes | None = None
    ) -> Callable[[Array], Linearization]:
        """`finite` holds the whole steady state, and then what a reduced `layout` relies on."""
        system = self._system
        outputs = [
            *layout.jacobians,
            nodes([binding.values[name] for name in layout.origins]),
            nodes([binding.values[name] for name in self.parameters]),
            nodes(binding.adopt([system.trends.get(name, ZERO) for name in self.observables])),
        ]
        checks, tolerance = self._checks(binding) if names else ([], None)
        holds = bool(names) or not binding.checked or self._allowed.all()
        checks = [nodes([]) if finite is None else finite, nodes(binding.failed), *checks]
        program = Program(binding.graph, binding.free + binding.found, outputs, checks)
        solver = binding.solver

        def linearize(theta: Float[Array, " free"]) -> Linearization:
            point = theta if solver is None else jnp.concatenate([theta, solver(theta)])
            lead, current, lag, shock, steady_state, parameters, trend, *checked = program(point)
            regular, errors, size = abs(checked[0]) < np.inf, checked[2:], len(self.rows)
            steady = (abs(steady_state) < np.inf).all() & regular[:size].all() & holds
            steady &= checked[1] == 0
            if tolerance:
                steady &= tolerance.allows(*errors).all()
            return Linearization(
                Jacobians(lead, current, lag, shock, layout.forward, layout.states),
                steady_state,
                parameters,
                trend,
                earliest(
                    status_unless(steady, Status.NO_STEADY_STATE),
                    status_unless(regular[size:].all(), -Effort.FULL),
                ),
            )

        return linearize

    def _checks(self, binding: Binding) -> tuple[list[Nodes], Tolerance | None]:
        """Return the residuals to verify at each draw and their sizes, and what to ask of them."""
        residuals = nodes(binding.adopt(self._system.static_residuals) if binding.checked else [])
        if not (rows := np.flatnonzero(residuals != ZERO)).size:
            return [], None
        sizes = nodes(binding.adopt([self._system.static_sizes[row] for row in rows]))
        tolerance = Tolerance(*(part[rows] for part in self._reference._tolerance))
        return [residuals[rows], sizes], tolerance

    @cached_property
    def _calibrated(self) -> Binding:
        """The steady state at the calibration."""
        return self._steady_state(())

    @cached_property
    def _residuals(self) -> tuple[Vector, Vector]:
        """The static residuals there, and the sizes of their terms."""
        residuals = np.array(self._calibrated.numbers(self._system.static_residuals))
        sizes = self._calibrated.numbers(self._system.static_sizes) if residuals.any() else 0.0
        return residuals, np.fmax(sizes, np.abs(residuals))

    @cached_property
    def _tolerance(self) -> Tolerance:
        binding = replace(self._calibrated, values=dict(self._calibrated.values))
        point = np.array([binding.graph.constants[binding.values[x]] for x in self.variables])
        return binding.static_problem(self.variables).expand(point).tolerance()

    @property
    def _allowed(self) -> Mask:
        exact = is_rounding(*self._residuals)
        return exact if exact.all() else self._tolerance.allows(*self._residuals)

    def _binding(self, names: tuple[str, ...]) -> Binding:
        """Return the parameters, with variables and shocks at their initial values."""
        graph, initial = Graph(), dict.fromkeys(self.variables + self.shocks, 0.0)
        initial |= self._levels
        values = {name: graph.constant(value) for name, value in initial.items()}
        values |= self._bind(graph, names)
        return Binding(self._system, graph, values, [values[name] for name in names])

    @property
    def _is_given(self) -> bool:
        """Whether the user gives the steady state."""
        by_code = self.steady_state_function or self.dynamics.routine
        return bool(by_code) or self.dynamics.steady_state_model is not None

    def _steady_state(self, names: tuple[str, ...]) -> Binding:
        binding = self._binding(names)
        if not self._is_given:
            self._solve_statics(binding, names)
            return binding
        if self.dynamics.routine:
            self._near(names)._derive(names).bind(binding)
        elif self.steady_state_function is None:
            binding.assign(self._system.assignments)
        else:
            self._call_function(self.steady_state_function, binding, names)
        binding.checked = self.dynamics.check_steady_state
        return binding

    def _call_function(
        self, function: SteadyStateFunction, binding: Binding, names: tuple[str, ...]
    ) -> None:
        def call(theta: Float[ArrayLike, " free"]) -> dict[str, ArrayLike]:
            parameters = self._parameter_values(theta, names)
            return call_steady_state(function, parameters, self.variables + self.parameters)

        given = tuple(jax.eval_shape(call, np.zeros(len(names))))

        def solver(theta: Float[ArrayLike, " free"]) -> Float[Array, " found"]:
            values = call(theta)
            return jnp.array([values[name] for name in given], dtype=float)

        if names:
            binding.found, binding.solver = binding.release(given), solver
        else:
            with jax.ensure_compile_time_eval():
                binding.fix(given, np.asarray(jax.jit(solver)(np.zeros(0))))

    def _solve_statics(self, binding: Binding, names: tuple[str, ...]) -> None:
        zeros = [name for name in self._residues if name not in names]
        problem = binding.static_problem(self.variables, zeros)
        if set(binding.free).isdisjoint(binding.graph.cone(problem.equations)):
            point, found, _ = self._search
            binding.fix(self.variables, point if found else np.full(len(point), np.nan))
            return
        reference, guess = self._reference, self._guess
        if problem.is_linear and (root := problem.without_solving(guess)) is not None:
            # Where there are many roots, Dynare's is the nearest to the guess.
            unmoved = root == [binding.graph.constant(value) for value in guess]
            if unmoved or reference._statics.expand(guess).is_regular:
                binding.values |= zip(self.variables, root, strict=True)
                return
        origin = np.array([reference.calibration.get(name, 0.0) for name in names])
        start = reference._statics.expand(
            reference._search.point if reference._search.found else guess
        )
        binding.found, binding.checked = problem.unknowns, problem.is_linear
        binding.solver = problem.solver(binding.free, origin, start, guess)

    @cached_property
    def _statics(self) -> StaticProblem:
        return self._binding(()).static_problem(self.variables, self._residues)

    @cached_property
    def _residues(self) -> list[str]:
        """The parameters that rounding left of a zero, if there is no steady state with them."""
        names = [name for name in self.parameters if is_residue(self.calibration.get(name, 0.0))]
        if names and self._binding(()).static_problem(self.variables).solve(self._guess).found:
            return []
        return names

    @property
    def _guess(self) -> Vector:
        return np.array([self.dynamics.initial_values.get(x, 0.0) for x in self.variables], float)

    @cached_property
    def _search(self) -> Outcome:
        return search_steady_state(self)

    def _near(self, names: tuple[str, ...]) -> Self:
        """Return the model with `names`, and nothing else, at their values in the `_reference`."""
        there = self._reference.calibration if names else {}
        moved = {name: there[name] for name in names if name in there}
        return self._replace(calibration={**self.calibration, **moved}) if moved else self

    @cached_property
    def _reference(self) -> Self:
        """The model at a point near which free parameters will lie."""
        if not self.estimated:
            return self
        initial = self.with_values(self.initial_values)
        if self.dynamics.routine and initial._derive().failure and not self._derive().failure:
            return self
        return initial if self._is_given or initial._search.found else self
