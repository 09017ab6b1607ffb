"""Reduce static equations to a few, by solving for one variable after another as one does by hand.

Where that comes to a halt, a variable is left unknown, and in the end as many equations are left
over. Only these variables need a guess. This is Kron's method of tearing.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from dsgejax.model.symbolic.calculus import gradients, term_sizes
from dsgejax.model.symbolic.graph import ONE, ZERO, Graph, Node

_INVERSES = {"exp": "log", "log": "exp", "neg": "neg", "normcdf": "norminv"}
_STEEP = 3.0
_IDLE = 1e-10  # an elasticity that only rounding keeps from zero


class Torn(NamedTuple):
    unknowns: list[Node]
    equations: list[Node]
    values: list[Node]  # of all the former unknowns, in these


class _Solution(NamedTuple):
    row: int
    unknown: Node
    value: Node
    needs: frozenset[Node]
    is_steep: bool  # a root, as of x^0.1, which multiplies errors along a chain


class Tearing:
    """The ways to solve each of `equations` for one of the leaves `unknowns`, the only leaves."""

    def __init__(self, graph: Graph, equations: Sequence[Node], unknowns: Sequence[Node]) -> None:
        self._graph, self._unknowns = graph, list(unknowns)
        self._equations, self._fixed = dict(enumerate(equations)), dict[Node, Node]()
        self._points = np.random.default_rng(0).uniform(0.2, 0.9, (4, len(unknowns)))
        # For an unknown that cancels, any value will do.
        self._any = dict(zip(unknowns, map(graph.constant, self._points[0]), strict=True))
        self._known: dict[Node, list[_Solution]] = {}
        # A number, such as that of an interest rate, simplifies the equations that it enters.
        while True:
            self._solutions = [x for row in self._equations for x in self._solutions_of(row)]
            count = len(self._fixed)
            for row, unknown, value, needs, _ in self._solutions:
                if not needs and row in self._equations and unknown not in self._fixed:
                    self._fixed[unknown] = self._with(value, self._any | self._fixed)
                    del self._equations[row]
            if len(self._fixed) == count:
                break
            self._equations = {k: self._with(x, self._fixed) for k, x in self._equations.items()}

    def tear(self, random: np.random.Generator, noise: float, *, steep: bool) -> Torn:
        """Leave unknown each time what lets most others be solved for, give or take `noise`."""
        values, left, torn = dict(self._fixed), dict(self._equations), []
        while free := [x for x in self._unknowns if x not in values]:
            ready = [x for x in self._solutions if x.row in left and x.unknown not in values]
            ready = [x for x in ready if steep or not x.is_steep]
            chains = [self._chain(ready, {*values, x}) for x in free]
            luck = np.exp(noise * random.normal(size=len(free)))
            best = int(np.argmax(luck * [len(chain) + 1 for chain in chains]))
            torn.append(free[best])
            values[free[best]] = free[best]
            for row, unknown, value, *_ in chains[best]:
                values[unknown] = self._with(value, self._any | values)
                del left[row]
        equations = [self._with(equation, values) for equation in left.values()]
        return Torn(torn, equations, [values[x] for x in self._unknowns])

    def _chain(self, solutions: list[_Solution], known: set[Node]) -> list[_Solution]:
        chain, rows = list[_Solution](), set[int]()
        while True:
            count = len(chain)
            for each in solutions:
                if each.unknown not in known and each.row not in rows and each.needs <= known:
                    chain.append(each)
                    known.add(each.unknown)
                    rows.add(each.row)
            if len(chain) == count:
                return chain

    def _with(self, node: Node, values: Mapping[Node, Node]) -> Node:
        graph = self._graph
        return graph.adopt(graph, [node], lambda key: values.get(x := graph.leaf(key), x))[0]

    def _solutions_of(self, row: int) -> list[_Solution]:
        graph, equation = self._graph, self._equations[row]
        if equation not in self._known:
            leaves = [x for x in graph.cone([equation]) if x in graph.leaves]
            (size,) = term_sizes(graph, [equation])
            found = (
                (x, _isolate(graph, equation, x)) for x in self._moving(equation, size, leaves)
            )
            solutions = [
                _Solution(
                    row,
                    x,
                    value,
                    frozenset(self._moving(value, value, leaves)),
                    self._is_steep(value, equation),
                )
                for x, value in found
                if value is not None and (value != ZERO or len(leaves) == 1)  # no common factor
            ]
            self._known[equation] = [
                each
                for each in solutions
                if each.needs or math.isfinite(graph.constants[self._with(each.value, self._any)])
            ]
        return [each._replace(row=row) for each in self._known[equation]]

    def _is_steep(self, value: Node, equation: Node) -> bool:
        graph, old = self._graph, set(self._graph.cone([equation]))
        powers = (
            graph.operands[x][1]
            for x in graph.cone([value])
            if graph.operators[x] == "^" and x not in old
        )
        return any(abs(graph.constants.get(power, 0.0)) > _STEEP for power in powers)

    def _moving(self, node: Node, size: Node, leaves: list[Node]) -> list[Node]:
        """Return the leaves that do not cancel in `node`, as far as trying some values shows."""
        (gradient,) = gradients(self._graph, [node], leaves)
        evaluate = self._graph.evaluator(leaves, [size, *gradient.values()])
        for point in self._points[:, : len(leaves)]:
            if np.isfinite(found := abs(evaluate(point))).all():
                moves = found[1:] > _IDLE * found[0]
                return [leaves[index] for index in compress(gradient, moves)]
        return [leaves[index] for index in gradient]


def _isolate(graph: Graph, equation: Node, unknown: Node) -> Node | None:
    """Solve an equation that is linear in an invertible function of `unknown`."""
    cone, users = graph.cone([equation]), defaultdict(list)
    for node in cone:
        for operand in graph.operands[node]:
            users[operand].append(node)
    chain, f = [unknown], graph.apply
    while len(users[chain[-1]]) == 1:
        chain.append(users[chain[-1]][0])
    # The equation at the last link, as a slope and a remainder.
    parts = {chain[-1]: (ONE, ZERO)}
    for node in cone:
        operator, operands = graph.operators[node], graph.operands[node]
        if node <= chain[-1] or parts.keys().isdisjoint(operands):
            continue
        pairs = [parts.get(x, (ZERO, x)) for x in operands]
        (a, b), (c, d) = pairs[0], pairs[-1]
        if operator in ("+", "-", "neg"):
            slopes, rests = zip(*pairs, strict=True)
            parts[node] = f(operator, *slopes), f(operator, *rests)
        elif operator in ("*", "/") and c == ZERO:
            parts[node] = f(operator, a, d), f(operator, b, d)
        elif operator == "*" and a == ZERO:
            parts[node] = f("*", b, c), f("*", b, d)
        elif operator == "/" and b == d == ZERO:
            parts[node] = ZERO, f("/", a, c)
        else:
            return None
    slope, rest = parts[equation]
    if slope == ZERO:
        return None
    value = f("neg", f("/", rest, slope))
    for node, inner in zip(chain[:0:-1], chain[-2::-1], strict=True):
        operator, operands = graph.operators[node], graph.operands[node]
        is_left = operands[0] == inner
        other = operands[is_left] if len(operands) > 1 else ZERO
        match operator:
            case "+" | "*":
                value = f("-" if operator == "+" else "/", value, other)
            case "-" | "/":
                undo = "+" if operator == "-" else "*"
                value = f(undo, value, other) if is_left else f(operator, other, value)
            case "^" if is_left:
                value = f("^", value, f("/", ONE, other))
            case "^":
                value = f("/", f("log", value), f("log", other))
            case "sqrt":
                value = f("*", value, value)
            case _ if operator in _INVERSES:
                value = f(_INVERSES[operator], value)
            case _:
                return None
    return value
