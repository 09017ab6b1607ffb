"""The static equations of a model, and how their root is found for each kind of model."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from graphlib import TopologicalSorter

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.model.steady_state.newton import Start, find_root, pseudo_inverse
from dsgejax.model.steady_state.search import Outcome, search, shortest_solution
from dsgejax.model.symbolic.calculus import STEPS, Gradient, gradients
from dsgejax.model.symbolic.graph import ZERO, Evaluator, Graph, Node
from dsgejax.model.symbolic.program import Nodes, Program, nodes
from dsgejax.types import Square, Theta, Vector

Solver = Callable[[Float[Array, " free"]], Float[Array, " unknown"]]


class StaticProblem:
    """The `equations` = 0 in the leaves `unknowns`."""

    def __init__(self, graph: Graph, equations: Sequence[Node], unknowns: Sequence[Node]) -> None:
        self.graph, self.equations, self.unknowns = graph, list(equations), list(unknowns)

    @cached_property
    def gradients(self) -> list[Gradient]:
        return gradients(self.graph, self.equations, self.unknowns)

    @cached_property
    def is_linear(self) -> bool:
        slopes = [node for gradient in self.gradients for node in gradient.values()]
        steps = [x for x in self.graph.cone(self.equations) if self.graph.operators[x] in STEPS]
        return set(self.unknowns).isdisjoint(self.graph.cone(slopes + steps))

    def residuals(self, point: Vector) -> Vector:
        return self._residuals(point)

    def jacobian(self, point: Vector) -> Square:
        matrix = np.zeros(self._matrix.shape)
        matrix[self._nonzero] = self._slopes(point)
        return matrix

    def solve(self, guess: Vector) -> Outcome:
        """Search in NumPy, which needs the unknowns to be the only leaves."""
        if not self.is_linear:
            return search(self, guess)
        values, jacobian = self.residuals(guess), self.jacobian(guess)
        if not values.any():
            return Outcome(guess, True)
        point = guess - shortest_solution(jacobian, values)
        rounding = 1e-12 * np.abs(jacobian) @ np.abs(point)
        return Outcome(point, bool((np.abs(self.residuals(point)) <= 1e-5 + rounding).all()))

    def solver(self, free: Sequence[Node], origin: Theta, start: Vector, slopes: Square) -> Solver:
        """Return a JAX function from the leaves `free` to the root. A failure may be NaN.

        `start` is the root where those leaves equal `origin` or, for linear equations, the guess;
        `slopes` is the Jacobian there.
        """
        inputs, values = [*free, *self.unknowns], nodes(self.equations)
        both = Program(self.graph, inputs, [values, self._matrix])
        alone = Program(self.graph, inputs, [values])

        def equations(theta: Array, point: Array) -> tuple[Array, Array]:
            residuals, jacobian = both(jnp.concatenate([theta, point]))
            return residuals, jacobian

        def residuals(theta: Array, point: Array) -> Array:
            return jnp.asarray(alone(jnp.concatenate([theta, point]))[0])

        def one_step(theta: Array) -> Array:
            values, jacobian = equations(theta, jnp.asarray(start))
            return jnp.subtract(start, pseudo_inverse(jnp.asarray(jacobian)) @ values)

        if self.is_linear:
            return one_step
        return lambda theta: find_root(
            equations, residuals, theta, Start.at(jnp.asarray(origin), start, slopes)
        )

    def without_solving(self, guess: Vector) -> list[Node] | None:
        """Return the root of linear equations in closed form, if that is easy.

        It is when the guess satisfies all equations, whatever the parameters, but those that each
        define one more variable, as measurement equations with constants do.
        """
        graph, f = self.graph, self.graph.apply
        root = dict(zip(self.unknowns, map(graph.constant, guess), strict=True))

        def at_root(equations: list[Node]) -> list[Node]:
            return graph.adopt(graph, equations, lambda key: root.get(x := graph.leaf(key), x))

        definitions = self._definitions()
        defining = {row for row, _ in definitions}
        if any(at_root([x for row, x in enumerate(self.equations) if row not in defining])):
            return None
        for row, column in reversed(definitions):
            unknown, (residual,) = self.unknowns[column], at_root([self.equations[row]])
            root[unknown] = f("-", root[unknown], f("/", residual, self.gradients[row][column]))
        return list(root.values())

    def blocks(self, point: Vector) -> Iterator[tuple[list[int], "StaticProblem"]]:
        """Yield the smallest blocks in an order in which each needs only those before it."""
        index = {self.graph.leaves[node]: i for i, node in enumerate(self.unknowns)}
        for rows, columns in _block_triangular(self._matrix != ZERO):
            graph = Graph()
            leaves = {column: graph.leaf(column) for column in columns}
            equations = graph.adopt(
                self.graph,
                [self.equations[row] for row in rows],
                lambda key: leaves.get(index[key]) or graph.constant(point[index[key]]),  # noqa: B023
            )
            yield columns, StaticProblem(graph, equations, list(leaves.values()))

    def _definitions(self) -> list[tuple[int, int]]:
        """Return (equation, unknown) where the unknown is in no later equation of the list."""
        rows: list[set[int]] = [set() for _ in self.unknowns]
        for row, gradient in enumerate(self.gradients):
            for column in gradient:
                rows[column].add(row)
        found = []
        candidates = list(range(len(rows)))
        while candidates:
            column = candidates.pop()
            if len(rows[column]) == 1:
                (row,) = rows[column]
                if self.gradients[row][column] in self.graph.constants:
                    found.append((row, column))
                    for other in self.gradients[row]:
                        rows[other].discard(row)
                        candidates.append(other)
        return found

    @cached_property
    def _matrix(self) -> Nodes:
        matrix = np.full((len(self.equations), len(self.unknowns)), ZERO)
        for row, gradient in enumerate(self.gradients):
            matrix[row, list(gradient)] = list(gradient.values())
        return matrix

    @cached_property
    def _nonzero(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self._matrix != ZERO)

    @cached_property
    def _residuals(self) -> Evaluator:
        return self.graph.evaluator(self.unknowns, self.equations)

    @cached_property
    def _slopes(self) -> Evaluator:
        return self.graph.evaluator(self.unknowns, self._matrix[self._nonzero].tolist())


def _block_triangular(incidence: np.ndarray) -> list[tuple[list[int], list[int]]]:
    """Return the rows and columns of each diagonal block (Dulmage and Mendelsohn 1958)."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and seldom needed

    rows = csgraph.maximum_bipartite_matching(csr_array(incidence), perm_type="row")
    rows[rows < 0] = np.setdiff1d(np.arange(len(rows)), rows)
    needs = incidence[rows]
    count, labels = csgraph.connected_components(csr_array(needs), connection="strong")
    members = [np.flatnonzero(labels == label) for label in range(count)]
    earlier = {
        label: set(labels[needs[columns].any(axis=0)].tolist()) - {label}
        for label, columns in enumerate(members)
    }
    order = TopologicalSorter(earlier).static_order()
    return [(rows[members[label]].tolist(), members[label].tolist()) for label in order]
