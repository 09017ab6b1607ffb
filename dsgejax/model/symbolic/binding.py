"""A system's names, bound to the values of one calibration."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dsgejax.model.steady_state.static import Sizes, Solver, StaticProblem
from dsgejax.model.symbolic.graph import ZERO, Graph, Node
from dsgejax.model.symbolic.program import nodes
from dsgejax.model.symbolic.system import Layout, System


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
    checked: bool = False  # whether the static equations have yet to be verified
    failed: Node = ZERO  # not zero where the user's code says that there is no steady state

    def adopt(self, outputs: list[Node]) -> list[Node]:
        """Return the system's nodes `outputs`, evaluated in the steady state."""

        def substitute(key: str | tuple[str, int]) -> Node:
            name = key if isinstance(key, str) else key[0]
            return self.values[name] if name in self.values else self.graph.constant(math.nan)

        return self.graph.adopt(self.system.graph, outputs, substitute)

    def layout(self) -> Layout:
        """Return the system's layout, with its Jacobians evaluated in the steady state."""
        self.assign(self.system.expectations)
        layout = self.system.layout
        entries = np.unique(np.concatenate(layout.jacobians, axis=None))
        copies = nodes(self.adopt(entries.tolist()))
        lead, current, lag, shock = (copies[np.searchsorted(entries, x)] for x in layout.jacobians)
        return layout._replace(jacobians=(lead, current, lag, shock))

    def numbers(self, outputs: list[Node]) -> list[float]:
        """Return the values of the system's nodes `outputs`, when nothing is free or unknown."""
        return [self.graph.constants[node] for node in self.adopt(outputs)]

    def assign(self, assignments: list[tuple[str, Node]]) -> None:
        for name, node in assignments:
            (self.values[name],) = self.adopt([node])

    def fix(self, names: tuple[str, ...], point: Iterable[float]) -> None:
        self.values |= zip(names, map(self.graph.constant, point), strict=True)

    def release(self, names: tuple[str, ...]) -> list[Node]:
        """Make `names` unknown, and return their leaves."""
        self.values |= {name: self.graph.leaf(("found", name)) for name in names}
        return [self.values[name] for name in names]

    def static_problem(
        self, variables: tuple[str, ...], zeros: Iterable[str] = ()
    ) -> StaticProblem:
        """Make `variables` unknown, and return the equations for them with `zeros` at zero."""
        unknowns = self.release(variables)
        released = replace(self, values=self.values | dict.fromkeys(zeros, ZERO))
        equations = released.adopt(self.system.static_residuals)
        return StaticProblem(self.graph, equations, unknowns, released._sizes)

    def _sizes(self) -> Sizes:
        slopes = self.system.static_slope_sizes
        copies = self.adopt(list(slopes.values()))
        return Sizes.of(self.adopt(self.system.static_sizes), zip(slopes, copies, strict=True))
