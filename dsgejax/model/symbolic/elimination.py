"""Jacobians as a table of graph nodes, and two exact ways to make the model in it smaller."""

import numpy as np
from jaxtyping import Bool, Float, Int

from dsgejax.model.symbolic.graph import MINUS_ONE, ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.system import Layout

LEAD, CURRENT, LAG, SHOCK = range(4)
Indices = Int[np.ndarray, " index"]
Pattern = Bool[np.ndarray, "row column"]

# A pivot's share of its row is at least this much of the largest in its column.
_SMALLEST_PIVOT = 1e-2
# An equation whose coefficients all cancel to this share of their terms may be redundant.
_CANCELLED = 1e-8


class Table:
    """Nodes by equation, date and variable, with their `values` at a typical point.

    Shocks count as a fourth date. The values only choose among steps that hold at any point where
    the nodes in `finite` are finite.
    """

    def __init__(
        self, graph: Graph, layout: Layout, values: list[Float[np.ndarray, "equation _"]]
    ) -> None:
        size, self._shocks = len(layout.names), layout.jacobians[SHOCK].shape[1]
        room = max(size + len(layout.forward) + len(layout.states), self._shocks)
        self.graph, self.origins = graph, list(layout.origins)
        self.nodes, self.values = np.full((room, 4, room), ZERO), np.zeros((room, 4, room))
        columns = (layout.forward, range(size), layout.states, range(self._shocks))
        for date, where in enumerate(map(list, columns)):
            self.nodes[:size, date, where] = layout.jacobians[date]
            self.values[:size, date, where] = np.nan_to_num(values[date], posinf=0, neginf=0)
        self.dated = {LEAD: set(layout.forward), LAG: set(layout.states)}
        self.equation_of: dict[int, int] = {}  # for the variables that have been eliminated
        self.finite: set[Node] = set()

    def bundle(self, date: int) -> None:
        """Leave the fewest variables with a lead, or a lag, by naming the sums that they form."""
        present = self.nodes[:, date] != ZERO
        equations, variables = _surplus(present)
        self.dated[date] = set(np.flatnonzero(present.any(axis=0) & ~variables).tolist())
        for row in np.flatnonzero(equations).tolist():
            new, members = len(self.origins), np.flatnonzero(present[row] & variables)
            self.origins.append(self.origins[members[0]])
            self.dated[date].add(new)
            # A weighted mean has about the units of its members.
            weight = float(np.abs(self.values[row, date, members]).sum()) or 1.0
            scale = self.graph.constant(weight)
            for member in members.tolist():
                entry = int(self.nodes[row, date, member])
                self.nodes[new, CURRENT, member] = self.graph.apply("/", entry, scale)
            self.values[new, CURRENT, members] = self.values[row, date, members] / weight
            self.nodes[row, date, members], self.values[row, date, members] = ZERO, 0.0
            self.nodes[row, date, new], self.values[row, date, new] = scale, weight
            self.nodes[new, CURRENT, new], self.values[new, CURRENT, new] = MINUS_ONE, -1.0

    def eliminate_statics(self, observed: Indices) -> None:
        """Run Gauss's method. An `observed` variable keeps its equation, solved for it."""
        size, terms = len(self.origins), np.abs(self.values)
        waiting = sorted(set(range(size)) - self.dated[LEAD] - self.dated[LAG])
        free, kept = np.ones(len(terms), bool), np.ones(len(terms), bool)
        while waiting:
            present = (self.nodes[:, CURRENT, waiting] != ZERO) & kept[:, None]
            choice = int(present.sum(axis=0).argmin())
            variable, holders = waiting.pop(choice), np.flatnonzero(present[:, choice])
            if (row := self._pivot(holders[free[holders]], variable)) is None:
                continue
            others, pivot = holders[holders != row], self.values[row, CURRENT, variable]
            change = np.multiply.outer(self.values[others, CURRENT, variable], self.values[row])
            after = self.values[others] - change / pivot
            sizes = terms[others] + np.abs(change / pivot)
            if not (np.abs(after) <= _CANCELLED * sizes).all(axis=(1, 2)).any():
                self.values[others], terms[others] = after, sizes
                self.values[row] /= pivot
                self._substitute(row, variable, others)
                free[row], kept[row], self.equation_of[variable] = False, variable in observed, row

    def layout(self, equations: Indices, variables: Indices) -> Layout:
        """Return the model of these equations and variables, in this order."""
        forward, states = (np.isin(variables, list(self.dated[date])) for date in (LEAD, LAG))
        rows, origins = self.nodes[equations], tuple(self.origins[i] for i in variables.tolist())
        return Layout(
            names=origins,
            origins=origins,
            forward=tuple(np.flatnonzero(forward).tolist()),
            states=tuple(np.flatnonzero(states).tolist()),
            jacobians=(
                rows[:, LEAD, variables[forward]],
                rows[:, CURRENT, variables],
                rows[:, LAG, variables[states]],
                rows[:, SHOCK, : self._shocks],
            ),
        )

    def _pivot(self, holders: Indices, variable: int) -> int | None:
        """Among the entries that are large enough, prefer a constant, and then a short equation."""
        sizes = np.abs(self.values[holders, :SHOCK])
        shares = sizes[:, CURRENT, variable] / (sizes.max(axis=(1, 2)) + np.finfo(float).tiny)
        usable = holders[shares > max(_SMALLEST_PIVOT * shares.max(initial=0), _CANCELLED)]

        def cost(row: int) -> tuple[bool, int]:
            varies = self.nodes[row, CURRENT, variable] not in self.graph.constants
            return varies, int((self.nodes[row] != ZERO).sum())

        return min(usable.tolist(), key=cost, default=None)

    def _substitute(self, row: int, variable: int, others: Indices) -> None:
        f, pivot = self.graph.apply, int(self.nodes[row, CURRENT, variable])
        weights = self.nodes[others, CURRENT, variable].tolist()
        self.finite |= {pivot, f("/", ONE, pivot)}
        for date, column in np.argwhere(self.nodes[row] != ZERO).tolist():
            entries = self.nodes[:, date, column]
            entries[row] = share = f("/", int(entries[row]), pivot)
            self.finite.add(share)
            for other, weight in zip(others.tolist(), weights, strict=True):
                entries[other] = f("-", int(entries[other]), f("*", weight, share))


def matching(pattern: Pattern) -> Indices:
    """Return a row for as many columns as can each have their own, and -1 for the others."""
    from scipy.sparse import csgraph, csr_array  # slow to import

    return csgraph.maximum_bipartite_matching(csr_array(pattern), perm_type="row")


def _surplus(present: Pattern) -> tuple[Bool[np.ndarray, " row"], Bool[np.ndarray, " column"]]:
    """Return columns that outnumber the rows in which they occur, and those rows (König 1931)."""
    own = matching(present)
    columns = own < 0
    while True:
        rows = np.asarray(present[:, columns].any(axis=1))
        if np.array_equal(more := (own < 0) | rows[own], columns):
            return rows, columns
        columns = more
