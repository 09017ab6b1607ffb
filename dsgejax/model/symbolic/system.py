"""Equations with any leads and lags, as a first-order system of symbolic Jacobians.

In the graph, the leaf "x" is a parameter or a steady-state value, and the leaf ("x", k) is a
variable or shock k periods ahead.

Auxiliary variables follow the declared ones. "x(-2)" holds that lag of x, and "x(+2)" its expected
lead. A lagged shock e is carried by "e(0)", "e(-1)" and so on, and each EXPECTATION has a variable
of its own. The lagged states are thus those that Dynare makes. Leads of shocks have an expectation
of zero and need none.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.model.definition import Dynamics
from dsgejax.model.symbolic.calculus import gradients, term_sizes
from dsgejax.model.symbolic.expression import (
    Expectation,
    Expression,
    Number,
    Operation,
    SteadyStateOf,
    Symbol,
    children,
)
from dsgejax.model.symbolic.graph import MINUS_ONE, ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.program import Nodes

Dated = tuple[str, int]
_Visit = tuple[Expression, int | None]  # an expression moved in time, or in the steady state


class Layout(NamedTuple):
    """The rows of the first-order system, and the nodes of its Jacobians."""

    names: tuple[str, ...]
    origins: tuple[str, ...]  # the name whose steady state each row shares
    forward: tuple[int, ...]
    states: tuple[int, ...]
    jacobians: tuple[Nodes, Nodes, Nodes, Nodes]  # lead, current, lag and shock


class System:
    """All that is derived from a model's equations without regard to its calibration."""

    def __init__(self, dynamics: Dynamics, variables: Sequence[str], shocks: Sequence[str]) -> None:
        if len(dynamics.equations) != len(variables):
            raise DsgeError(
                f"The model has {len(dynamics.equations)} equations for {len(variables)} "
                "variables.",
                "Give one equation for each variable.",
            )
        self.graph = Graph()
        self._variables, self.shocks = variables, shocks
        self.dated = {*variables, *shocks}
        self._lowered: dict[_Visit, Node] = {}
        self._expected: dict[Node, str] = {}

        self.residuals = [self._lower(each.residual, 0) for each in dynamics.equations]
        self.static_equations = dynamics.static_equations or dynamics.equations
        self.static_residuals = [self._lower(each.residual) for each in self.static_equations]
        self.assignments = [
            (line.name, self._lower(line.value)) for line in dynamics.steady_state_model or ()
        ]
        self.trends = {name: self._lower(x) for name, x in dynamics.observation_trends.items()}
        # Inner expectations come before those that hold them.
        self.expectations = [(name, node) for node, name in self._expected.items()]
        self.dated.update(self._expected.values())

    @cached_property
    def layout(self) -> Layout:
        graph = self.graph
        residuals = self.residuals + [
            graph.apply("-", graph.leaf((name, 0)), node) for name, node in self.expectations
        ]
        # A variable is a state if its lag is written, even if that has a coefficient of zero.
        written: list[Dated] = [key for key in graph.keys_in(residuals) if isinstance(key, tuple)]
        rows = _Rows([*self._variables, *(name for name, _ in self.expectations)], self.shocks)
        written = [key for key in written if key[1] <= 0 or key[0] not in rows.shocks]
        columns = [rows.place(*key) for key in written]
        equations = [
            {columns[index]: node for index, node in gradient.items()}
            for gradient in gradients(graph, residuals, [graph.leaf(key) for key in written])
        ]
        equations += rows.identities
        used = {*columns, *(column for identity in rows.identities for column in identity)}
        forward, states = (tuple(sorted(i for i, at in used if at == shift)) for shift in (1, -1))
        blocks = {1: forward, 0: range(len(equations)), -1: states, None: range(len(rows.shocks))}
        lead, current, lag, shock = (
            _matrix(equations, [(index, shift) for index in indices])
            for shift, indices in blocks.items()
        )
        names, origins = tuple(rows.indices), tuple(rows.origins)
        return Layout(names, origins, forward, states, (lead, current, lag, shock))

    @cached_property
    def static_sizes(self) -> list[Node]:
        """The static residuals' `term_sizes`, taken before parameters are folded together."""
        return term_sizes(self.graph, self.static_residuals)

    @cached_property
    def static_slope_sizes(self) -> dict[tuple[int, int], Node]:
        """The same for their slopes, by equation and variable."""
        leaves = [self.graph.leaf(name) for name in self._variables]
        rows = gradients(self.graph, self.static_residuals, leaves)
        slopes = {(i, j): node for i, row in enumerate(rows) for j, node in row.items()}
        return dict(zip(slopes, term_sizes(self.graph, list(slopes.values())), strict=True))

    def _lower(self, expression: Expression, offset: int | None = None) -> Node:
        """Add `expression` to the graph, `offset` periods ahead or else in the steady state."""
        stack = [(expression, offset)]
        while stack:
            visit = stack[-1]
            if visit in self._lowered:
                stack.pop()
                continue
            below = _visits_below(*visit)
            pending = [each for each in below if each not in self._lowered]
            stack.extend(reversed(pending))
            if not pending:
                self._lowered[visit] = self._node(*visit, [self._lowered[each] for each in below])
        return self._lowered[expression, offset]

    def _node(self, expression: Expression, offset: int | None, operands: list[Node]) -> Node:
        match expression:
            case Number(value):
                return self.graph.constant(value)
            case Symbol(name, shift) if offset is not None and name in self.dated:
                return self.graph.leaf((name, shift + offset))
            case Symbol(name):
                return self.graph.leaf(name)
            case Operation("-") if all(self.graph.operators[x] == "log" for x in operands):
                # Dynare's complex arithmetic allows the log deviation of a negative variable.
                ratio = self.graph.apply("/", *(self.graph.operands[x][0] for x in operands))
                return self.graph.apply("log", ratio)
            case Operation(operator):
                return self.graph.apply(operator, *operands)
            case Expectation(shift) if offset is not None:
                name = f"EXPECTATION({len(self._expected) + 1})"
                name = self._expected.setdefault(operands[0], name)
                return self.graph.leaf((name, shift + offset))
        return operands[0]


def _visits_below(expression: Expression, offset: int | None) -> list[_Visit]:
    if isinstance(expression, SteadyStateOf):
        offset = None
    elif isinstance(expression, Expectation) and offset is not None:
        offset = -expression.shift  # its variable is dated when the expectation is formed
    return [(child, offset) for child in children(expression)]


_Column = tuple[int, int | None]  # a row's index and a shift of -1, 0 or 1, or a shock's and None


class _Rows:
    """The variables, growing by auxiliary ones as long leads and lags are placed."""

    def __init__(self, variables: Sequence[str], shocks: Sequence[str]) -> None:
        self.indices = {name: index for index, name in enumerate(variables)}
        self.shocks = {name: index for index, name in enumerate(shocks)}
        self.origins = list(variables)
        self.identities: list[dict[_Column, Node]] = []

    def place(self, name: str, shift: int) -> _Column:
        """Return the column that stands for `name`, `shift` periods ahead."""
        if name in self.shocks:
            column: _Column = (self.shocks[name], None)
            if shift == 0:
                return column
            index = self._auxiliary(f"{name}(0)", name, column)
        else:
            index = self.indices[name]
        direction = int(np.sign(shift))
        for distance in range(1, abs(shift)):
            index = self._auxiliary(f"{name}({direction * distance:+})", name, (index, direction))
        return index, direction

    def _auxiliary(self, name: str, origin: str, equals: _Column) -> int:
        if name not in self.indices:
            self.indices[name] = len(self.indices)
            self.origins.append(origin)
            self.identities.append({(self.indices[name], 0): ONE, equals: MINUS_ONE})
        return self.indices[name]


def _matrix(equations: list[dict[_Column, Node]], columns: list[_Column]) -> Nodes:
    positions = {column: position for position, column in enumerate(columns)}
    matrix = np.full((len(equations), len(columns)), ZERO)
    for row, equation in enumerate(equations):
        for column in equation.keys() & positions.keys():
            matrix[row, positions[column]] = equation[column]
    return matrix
