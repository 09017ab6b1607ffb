"""A steady state that MATLAB code computes, as a graph in the free parameters."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.model.steady_state.static import StaticProblem
from dsgejax.model.symbolic.binding import Binding
from dsgejax.model.symbolic.graph import Graph, Node


class Derivation(NamedTuple):
    """What one run has computed. Its leaves are the free parameters and `unknowns`.

    The equations of all calls of solvers, nested or not, are one system for the `unknowns`.
    """

    graph: Graph
    values: Mapping[str, Node]  # of the variables and parameters
    failed: Node  # not zero where the code reports a failure
    failure: DsgeError | None  # at the point of the run
    point: Mapping[Node, float] = {}
    unknowns: Sequence[Node] = ()
    equations: Sequence[Node] = ()
    doubts: Sequence[str] = ()
    sources: object = ()  # plain data that tell this code from other code

    def number(self, name: str) -> float:
        """Return a value that depends on nothing free."""
        return self.graph.constants.get(self.values[name], math.nan)

    def bind(self, binding: Binding) -> None:
        """Give `binding` the values, and a solver for the unknowns in them."""
        graph = binding.graph

        def adopt(nodes: Collection[Node]) -> list[Node]:
            return graph.adopt(self.graph, list(nodes), graph.leaf)

        binding.values |= zip(self.values, adopt(self.values.values()), strict=True)
        (binding.failed,) = adopt([self.failed])
        if self.unknowns:
            binding.found = adopt(self.unknowns)
            problem = StaticProblem.of(graph, adopt(self.equations), binding.found)
            leaves = [self.graph.leaf(graph.leaves[node]) for node in binding.free]
            origin, root = (np.array([self.point[x] for x in xs]) for xs in (leaves, self.unknowns))
            there = StaticProblem.at(self.graph, self.equations, self.unknowns, self.point)
            binding.solver = problem.solver(binding.free, origin, there.expand(root), root)


class Routine(Protocol):
    """A `_steadystate.m` file, or a `steady_state_model` block that calls functions."""

    name: str

    def derive(self, values: Mapping[str, float], free: Collection[str] = ()) -> Derivation:
        """Run at the calibration and initial `values`, and follow what depends on `free`."""
        ...
