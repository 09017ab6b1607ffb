"""A graph of scalar operations in which equal subexpressions are one node.

A node is an integer, larger than those of its operands, so increasing order is an order of
evaluation and nothing needs recursion.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from dsgejax.model.symbolic.operators import SCALAR_FUNCTIONS, calculate

Node = int
ZERO, ONE, MINUS_ONE = 0, 1, 2  # the first three nodes of every graph
Evaluator = Callable[[Float[np.ndarray, " input"]], Float[np.ndarray, " output"]]


class Graph:
    """Constants, named leaves and operations on them, simplified as they are added."""

    def __init__(self) -> None:
        self.operators: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.constants: dict[Node, float] = {}
        self.leaves: dict[Node, Any] = {}
        self._known: dict[tuple[str, Hashable], Node] = {}
        for value in (0.0, 1.0, -1.0):
            self.constant(value)

    def constant(self, value: float) -> Node:
        node = self._intern("constant", "nan" if math.isnan(value) else value, ())
        self.constants.setdefault(node, float(value))
        return node

    def leaf(self, key: Hashable) -> Node:
        node = self._intern("leaf", key, ())
        self.leaves[node] = key
        return node

    def apply(self, operator: str, *operands: Node) -> Node:
        """Return the node for `operator` on `operands`."""
        constants = self.constants
        if operands[0] in constants and operands[-1] in constants:
            return self.constant(calculate(operator, *(constants[node] for node in operands)))
        if operator in "+*" and operands[0] > operands[1]:
            operands = operands[::-1]
        simpler = self._simplify(operator, operands[0], operands[-1])
        return self._intern(operator, operands, operands) if simpler is None else simpler

    def cone(self, outputs: Iterable[Node]) -> list[Node]:
        """Return `outputs` and all that they depend on, in order of evaluation."""
        found = set(outputs)
        stack = list(found)
        while stack:
            for operand in self.operands[stack.pop()]:
                if operand not in found:
                    found.add(operand)
                    stack.append(operand)
        return sorted(found)

    def keys_in(self, outputs: Iterable[Node]) -> list[Any]:
        """Return the keys of the leaves that `outputs` depend on."""
        return [self.leaves[node] for node in self.cone(outputs) if node in self.leaves]

    def adopt(
        self, source: "Graph", outputs: Sequence[Node], substitute: Callable[[Any], Node]
    ) -> list[Node]:
        """Copy `outputs` from `source`, with `substitute(key)` in place of each leaf."""
        copies: dict[Node, Node] = {}
        for node in source.cone(outputs):
            if node in source.constants:
                copies[node] = self.constant(source.constants[node])
            elif node in source.leaves:
                copies[node] = substitute(source.leaves[node])
            else:
                operands = [copies[operand] for operand in source.operands[node]]
                copies[node] = self.apply(source.operators[node], *operands)
        return [copies[node] for node in outputs]

    def evaluator(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> Evaluator:
        """Return a NumPy function from the values of the leaves `inputs` to those of `outputs`."""
        cone = self.cone(outputs)
        fixed = [node for node in cone if node in self.constants]
        computed = [node for node in cone if self.operands[node]]
        slots = {node: slot for slot, node in enumerate([*inputs, *fixed, *computed])}
        constants = [np.float64(self.constants[node]) for node in fixed]
        steps = []
        for node in computed:
            first, second, *_ = *(slots[operand] for operand in self.operands[node]), -1
            steps.append((SCALAR_FUNCTIONS[self.operators[node]], first, second))
        wanted = [slots[node] for node in outputs]

        def run(point: Float[np.ndarray, " input"]) -> Float[np.ndarray, " output"]:
            values = [*point, *constants]
            with np.errstate(all="ignore"):
                for function, a, b in steps:
                    values.append(function(values[a]) if b < 0 else function(values[a], values[b]))
            return np.array([values[slot] for slot in wanted], dtype=float)

        return run

    def _intern(self, operator: str, key: Hashable, operands: tuple[Node, ...]) -> Node:
        node = self._known.setdefault((operator, key), len(self.operators))
        if node == len(self.operators):
            self.operators.append(operator)
            self.operands.append(operands)
        return node

    def _simplify(self, operator: str, left: Node, right: Node) -> Node | None:
        """Apply the identities of zero and one. In a sum or product these are on the left."""
        if operator == "*":
            if left <= MINUS_ONE:
                return ZERO if left == ZERO else right if left == ONE else self.apply("neg", right)
        elif operator == "+":
            if left == ZERO:
                return right
        elif operator == "-":
            if left == right or right == ZERO:
                return ZERO if left == right else left
            if left == ZERO:
                return self.apply("neg", right)
        elif operator == "/":
            if left == right:
                return ONE
            if left == ZERO or right == ONE:
                return left
        elif operator == "^":
            return self._simplify_power(left, right)
        elif operator == "when":
            if left in self.constants or right == ZERO:
                return right if left != ZERO else ZERO
        elif operator == "neg" and self.operators[left] == "neg":
            return self.operands[left][0]
        return None

    def _simplify_power(self, base: Node, exponent: Node) -> Node | None:
        power = self.constants.get(exponent)
        if power == 0 or base == ONE:
            return ONE
        if power in (1, 2, 3):
            return self.apply("*", base, self.apply("^", base, self.constant(power - 1)))
        if power in (-1, -2):
            return self.apply("/", ONE, self.apply("^", base, self.constant(-power)))
        return None
