"""The static equations of a model, and how their root is found for each kind of model."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dsgejax.model.steady_state.balance import Balance
from dsgejax.model.steady_state.expansion import Expansion
from dsgejax.model.steady_state.methods import Reduction
from dsgejax.model.steady_state.newton import Start, find_root, scaled_inverse
from dsgejax.model.steady_state.scales import Local
from dsgejax.model.steady_state.search import Outcome, search, solve_linear
from dsgejax.model.steady_state.tearing import Tearing
from dsgejax.model.symbolic.calculus import STEPS, Gradient, gradients, term_sizes
from dsgejax.model.symbolic.graph import ZERO, Evaluator, Graph, Node
from dsgejax.model.symbolic.program import Nodes, Program, nodes
from dsgejax.types import Theta, Vector

Solver = Callable[[Float[Array, " free"]], Float[Array, " unknown"]]
_TEARINGS = (0.0, 0.0, 0.5, 0.5, 0.5, 0.5, 1.0, 1.0)  # how much chance there is in each


class Sizes(NamedTuple):
    """The nodes for the sizes of the terms of each equation, and of each slope."""

    equations: Nodes
    slopes: Nodes

    @classmethod
    def of(cls, equations: list[Node], slopes: Iterable[tuple[tuple[int, int], Node]]) -> "Sizes":
        matrix = np.full((len(equations), len(equations)), ZERO)
        for position, node in slopes:
            matrix[position] = node
        return cls(nodes(equations), matrix)


class StaticProblem:
    """The `equations` = 0 in the leaves `unknowns`. Their `sizes` are made when first needed."""

    def __init__(
        self,
        graph: Graph,
        equations: Sequence[Node],
        unknowns: Sequence[Node],
        sizes: Callable[[], Sizes],
    ) -> None:
        self.graph, self.equations, self.unknowns = graph, list(equations), list(unknowns)
        self._make_sizes = sizes

    @classmethod
    def of(
        cls, graph: Graph, equations: Sequence[Node], unknowns: Sequence[Node]
    ) -> "StaticProblem":
        """Return the problem, with the sizes of the terms as they are in `graph`."""

        def sizes() -> Sizes:
            rows = enumerate(problem.gradients)
            slopes = {(i, j): node for i, row in rows for j, node in row.items()}
            found = zip(slopes, term_sizes(graph, list(slopes.values())), strict=True)
            return Sizes.of(term_sizes(graph, equations), found)

        return (problem := cls(graph, equations, unknowns, sizes))

    @classmethod
    def at(
        cls,
        source: Graph,
        equations: Sequence[Node],
        unknowns: Sequence[Node],
        point: Mapping[Node, float],
    ) -> "StaticProblem":
        """Return the problem in a graph of its own, with all other leaves fixed at `point`."""
        graph = Graph()
        leaves = {node: graph.leaf(index) for index, node in enumerate(unknowns)}

        def substitute(key: Any) -> Node:
            return leaves.get(node := source.leaf(key)) or graph.constant(point[node])

        return cls.of(graph, graph.adopt(source, equations, substitute), list(leaves.values()))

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

    def expand(self, point: Vector) -> Expansion:
        evaluate, positions = self._all
        values = evaluate(point)
        with np.errstate(all="ignore"):
            return Expansion(point, Local.at(point, *(values[each] for each in positions)))

    def solve(self, guess: Vector) -> Outcome:
        """Search in NumPy, which needs the unknowns to be the only leaves."""
        return solve_linear(self, guess) if self.is_linear else search(self, guess)

    def solver(self, free: Sequence[Node], origin: Theta, root: Expansion, guess: Vector) -> Solver:
        """Return a JAX function from the leaves `free` to the root. A failure may be NaN.

        `root` is that where those leaves equal `origin`. Of many roots of linear equations, the
        one nearest to `guess` is taken.
        """
        inputs, values = [*free, *self.unknowns], nodes(self.equations)
        both = Program(self.graph, inputs, [values, self._matrix], self._sizes)
        alone = Program(self.graph, inputs, [values])
        # In NumPy: a JAX array made under one trace must not be kept for another.
        start = Start.at(np.asarray(origin), root)

        def equations(theta: Array, point: Array) -> Local:
            return Local.at(point, *both(jnp.concatenate([theta, point])))

        def residuals(theta: Array, point: Array) -> Array:
            return jnp.asarray(alone(jnp.concatenate([theta, point]))[0])

        def linear(theta: Array) -> Array:
            constants, jacobian, _, _ = equations(theta, jnp.zeros(len(guess)))
            inverted, point = (
                scaled_inverse(jacobian, jnp.asarray(start.metric)),
                jnp.asarray(guess),
            )
            for _ in range(3):  # later steps restore the digits of variables that are small
                point -= inverted @ (constants + jacobian @ point)
            return point

        if self.is_linear:
            return linear
        return lambda theta: find_root(
            equations, residuals, theta, jax.tree.map(jnp.asarray, start)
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
            known = {key: point[i] for key, i in index.items()}
            yield columns, self._block(rows, columns, known)

    def balanced(self, guess: Vector) -> Iterator[Vector]:
        yield from Balance(self.graph, self.equations, self.unknowns).ends(guess)

    def reductions(self) -> Iterator[Reduction]:
        """Yield the equations that tearing leaves, for its best choices and then for others."""
        own = self.at(self.graph, self.equations, self.unknowns, {})  # a graph to write in
        tearing, random = Tearing(own.graph, own.equations, own.unknowns), np.random.default_rng(0)
        seen = set()
        for number, noise in enumerate(_TEARINGS):
            unknowns, equations, values = tearing.tear(random, noise, steep=number % 2 == 1)
            if (key := tuple(equations)) in seen:
                continue
            seen.add(key)
            kept, rest = (
                [*map(own.unknowns.index, unknowns)],
                self.at(own.graph, equations, unknowns, {}),
            )
            yield Reduction(kept, rest, own.graph.evaluator(unknowns, values))

    def _block(
        self, rows: list[int], columns: list[int], known: dict[Any, float]
    ) -> "StaticProblem":
        graph = Graph()
        leaves = {self.graph.leaves[self.unknowns[i]]: graph.leaf(i) for i in columns}

        def adopt(array: Nodes) -> Nodes:
            copies = graph.adopt(
                self.graph,
                array.ravel().tolist(),
                lambda key: leaves.get(key) or graph.constant(known[key]),
            )
            return nodes(copies).reshape(array.shape)

        def sizes() -> Sizes:
            whole = self._sizes
            return Sizes(adopt(whole.equations[rows]), adopt(whole.slopes[np.ix_(rows, columns)]))

        equations = adopt(nodes(self.equations)[rows]).tolist()
        return StaticProblem(graph, equations, list(leaves.values()), sizes)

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
    def _sizes(self) -> Sizes:
        return self._make_sizes()

    @cached_property
    def _residuals(self) -> Evaluator:
        return self.graph.evaluator(self.unknowns, self.equations)

    @cached_property
    def _all(self) -> tuple[Evaluator, list[Nodes]]:
        """A function for all that `Local` needs, and where in its values each array is."""
        arrays = [nodes(self.equations), self._matrix, *self._sizes]
        distinct = np.unique(np.concatenate(arrays, axis=None))
        positions = [np.searchsorted(distinct, array) for array in arrays]
        return self.graph.evaluator(self.unknowns, distinct.tolist()), positions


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
