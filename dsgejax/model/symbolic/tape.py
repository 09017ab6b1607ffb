"""Run a `Graph` in JAX as one short loop over a table of instructions.

Emitted one by one, scalar operations take XLA minutes to compile in a large model. Here the
program is data: each step gathers operands from a vector of values, computes a row of independent
instructions and appends their results. What is compiled does not grow with the model.

All arithmetic is one instruction, (a b + s c d) / e with s = ±1, which also halves the number of
steps. Each other function that the graph uses has a few lanes of its own in every step.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from dsgejax.model.symbolic.graph import MINUS_ONE, ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.operators import COMPARISONS

_ARITHMETIC = "arithmetic"
_SPARE_LANES = 1.3  # lanes in a step, over the mean number that a shortest schedule would fill
_CONSTANTS_AT_A_TIME = 64
_SPECIAL_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "^": lax.pow,
    "min": lax.min,
    "max": lax.max,
    "erf": lax.erf,
    "erfc": lax.erfc,
    "normcdf": lambda x: lax.erfc(-x / math.sqrt(2)) / 2,
    "normpdf": lambda x: jnp.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    "norminv": ndtri,
    "gammaln": lax.lgamma,
    "digamma": lax.digamma,
    **COMPARISONS,
}


class _Instruction(NamedTuple):
    kind: str
    operands: tuple[Node, ...]


class Tape:
    """The instructions that compute `outputs` from the leaves `inputs`."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        instructions = _select(graph, outputs)
        widths, places = _schedule(instructions)
        read = {ONE, *outputs}.union(*(each.operands for each in instructions.values()))
        fixed = sorted(read & graph.constants.keys())
        # Spare slots keep the shapes the same when two parameters happen to be equal.
        fixed = [ONE] * (-len(fixed) % _CONSTANTS_AT_A_TIME) + fixed
        self._steps = 1 + max((step for step, _ in places.values()), default=-1)
        self._start, self._width = len(inputs) + len(fixed), sum(widths.values())
        self._initial = np.zeros(len(fixed) + self._steps * self._width)
        self._initial[: len(fixed)] = [graph.constants[node] for node in fixed]

        offsets = dict(zip(widths, np.cumsum([self._start, *widths.values()]), strict=False))
        self._slots = {node: slot for slot, node in enumerate([*inputs, *fixed])}
        for node, (step, lane) in places.items():
            self._slots[node] = offsets[instructions[node].kind] + step * self._width + lane

        arities = {each.kind: len(each.operands) for each in instructions.values()}
        self._shapes = {kind: (arities[kind], width) for kind, width in widths.items()}
        tables = {  # idle lanes compute with ones
            kind: np.full((self._steps, *shape), self._slots[ONE], np.uint32)
            for kind, shape in self._shapes.items()
        }
        for node, (step, lane) in places.items():
            kind, operands = instructions[node]
            tables[kind][step, :, lane] = [self._slots[each] for each in operands]
        self._tables = [table.reshape(self._steps, -1) for table in tables.values()]

    def run(self, point: Float[Array, " input"]) -> Float[Array, " slot"]:
        """Return the vector of all values, for `read`."""
        # Differentiate a fresh trace: JAX drops the rules of `_function` from a loop that has
        # already been through reverse mode.
        loop = jax.custom_jvp(self._loop)
        loop.defjvp(lambda primals, tangents: jax.jvp(self._loop, primals, tangents))
        return loop(point)

    def _loop(self, point: Float[Array, " input"]) -> Float[Array, " slot"]:
        values = jnp.concatenate([point, self._initial])
        if not self._steps:
            return values
        table = np.hstack(self._tables)
        ends = np.cumsum([part.shape[1] for part in self._tables])

        def step(number: Array, values: Array) -> Array:
            slots = lax.dynamic_index_in_dim(table, number, 0, False, allow_negative_indices=False)
            operands = jnp.split(_take(values, slots), ends[:-1])  # XLA runs one gather as one op
            results = [
                _function(kind)(*part.reshape(shape))
                for (kind, shape), part in zip(self._shapes.items(), operands, strict=True)
            ]
            start = [self._start + number * self._width]
            return lax.dynamic_update_slice(
                values, jnp.concatenate(results), start, allow_negative_indices=False
            )

        return lax.fori_loop(0, self._steps, step, values)

    def read(self, values: Float[Array, " slot"], nodes: np.ndarray) -> Float[Array, "..."]:
        """Return the values of an array of output nodes."""
        distinct, where = np.unique(nodes, return_inverse=True)
        slots = np.array([self._slots[node] for node in distinct.tolist()], np.uint32)
        return _take(values, slots[where].reshape(nodes.shape))


def _take(vector: Array, indices: Array | np.ndarray) -> Array:
    """Index a vector with no checks of bounds or sign."""
    layout = lax.GatherDimensionNumbers((), (0,), (0,))
    return lax.gather(vector, indices[..., None], layout, (1,), mode="promise_in_bounds")


def finite_or_zero(array: Array) -> Array:
    return jnp.where(jnp.isfinite(array), array, 0.0)


@cache
def _function(name: str) -> Callable[..., Array]:
    """Return the function, such that an undefined slope times a zero tangent is zero."""
    if name == _ARITHMETIC:
        return lambda a, b, sign, c, d, e: (a * b + sign * (c * d)) / e
    if name == "when":
        return lambda condition, x: jnp.where(condition != 0, x, 0.0)

    def plain(*operands: Array) -> Array:
        return (_SPECIAL_FUNCTIONS.get(name) or getattr(jnp, name))(*operands).astype(float)

    def derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value, pull_back = jax.vjp(plain, *primals)
        slopes = map(finite_or_zero, pull_back(jnp.ones_like(value)))
        return value, sum(map(jnp.multiply, slopes, tangents), jnp.zeros(()))

    function = jax.custom_jvp(plain)
    function.defjvp(derivative)
    return function


def _select(graph: Graph, outputs: Sequence[Node]) -> dict[Node, _Instruction]:
    """Cover the graph with instructions, from the outputs down."""

    def factors(node: Node) -> tuple[Node, ...]:
        return graph.operands[node] if graph.operators[node] == "*" else (node, ONE)

    def arithmetic(node: Node, divisor: Node) -> _Instruction:
        operator, terms = graph.operators[node], graph.operands[node]
        if operator not in ("+", "-", "neg"):
            return _Instruction(_ARITHMETIC, (*factors(node), ONE, ZERO, ZERO, divisor))
        left, right = (ZERO, *terms)[-2:]
        sign = ONE if operator == "+" else MINUS_ONE
        return _Instruction(_ARITHMETIC, (*factors(left), sign, *factors(right), divisor))

    instructions: dict[Node, _Instruction] = {}
    wanted = list(outputs)
    while wanted:
        node = wanted.pop()
        operator, operands = graph.operators[node], graph.operands[node]
        if node in instructions or not operands:
            continue
        if operator == "/":
            instructions[node] = arithmetic(*operands)
        elif operator in ("+", "-", "*", "neg"):
            instructions[node] = arithmetic(node, ONE)
        else:
            instructions[node] = _Instruction(operator, operands)
        wanted.extend(instructions[node].operands)
    return instructions


def _schedule(
    instructions: dict[Node, _Instruction],
) -> tuple[dict[str, int], dict[Node, tuple[int, int]]]:
    """Return the number of lanes of each kind, and each instruction's step and lane.

    Those with the longest chain still ahead of them choose first.
    """
    heights = dict.fromkeys(instructions, 1)
    for node in sorted(instructions, reverse=True):
        for operand in instructions[node].operands:
            if operand in heights:
                heights[operand] = max(heights[operand], heights[node] + 1)
    depth = max(heights.values(), default=1)
    counts = Counter(each.kind for each in instructions.values())
    widths = {
        kind: min(count, math.ceil(_SPARE_LANES * count / depth))
        for kind, count in sorted(counts.items())
    }
    taken: Counter[tuple[str, int]] = Counter()
    full = {kind: bytearray(len(instructions)) for kind in widths}
    places: dict[Node, tuple[int, int]] = {}
    for node in sorted(instructions, key=lambda node: -heights[node]):
        kind, operands = instructions[node]
        ready = max((places[each][0] + 1 for each in operands if each in places), default=0)
        step = full[kind].find(0, ready)
        places[node] = step, taken[kind, step]
        taken[kind, step] += 1
        full[kind][step] = taken[kind, step] == widths[kind]
    return widths, places
