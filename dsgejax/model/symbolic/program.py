"""Arrays of graph nodes as a differentiable JAX function of the graph's leaves."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dsgejax.model.symbolic.calculus import gradients
from dsgejax.model.symbolic.graph import ZERO, Graph, Node
from dsgejax.model.symbolic.tape import Tape, finite_or_zero

Nodes = Int[np.ndarray, "..."]


def nodes(values: Any) -> Nodes:
    return np.array(values, dtype=int)


class _Slopes(NamedTuple):
    """For each input, the outputs that it moves and their derivatives, padded with zeros."""

    tape: Tape
    positions: Int[np.ndarray, "input use"]
    derivatives: Int[np.ndarray, "input use"]


class Program:
    """A function from the values of `inputs` to those of `outputs` and then `checks`.

    Each is an array of nodes, of any shape. One that holds only constants comes back as a NumPy
    array and costs nothing. Checks have no derivatives. First derivatives are symbolic and are
    computed with the values, so reverse mode is one gather and stores nothing. Where one is
    undefined it counts as zero.
    """

    def __init__(
        self,
        graph: Graph,
        inputs: Sequence[Node],
        outputs: Sequence[Nodes],
        checks: Sequence[Nodes] = (),
    ) -> None:
        self._graph, self._inputs, self._arrays = graph, inputs, [*outputs, *checks]
        self._varies = [
            not graph.constants.keys() >= set(np.unique(array).tolist()) for array in self._arrays
        ]
        self._varying = [a for a, varies in zip(self._arrays, self._varies, strict=True) if varies]
        self._differentiable = sum(self._varies[: len(outputs)])
        self._needed = sorted(set().union(*(np.unique(a).tolist() for a in self._varying)))
        self._function = jax.custom_jvp(self._values)
        self._function.defjvp(self._values_and_tangents)

    def __call__(self, point: Float[Array, " input"]) -> list[Any]:
        computed = iter(self._function(point) if self._varying else ())
        return [
            next(computed) if varies else self._constant(array)
            for array, varies in zip(self._arrays, self._varies, strict=True)
        ]

    def _constant(self, array: Nodes) -> Float[np.ndarray, "..."]:
        distinct, where = np.unique(array, return_inverse=True)
        values = np.array([self._graph.constants[node] for node in distinct.tolist()])
        return values[where].reshape(array.shape)

    def _values(self, point: Float[Array, " input"]) -> list[Array]:
        values = self._tape.run(point)
        return [self._tape.read(values, array) for array in self._varying]

    def _values_and_tangents(
        self, primals: tuple[Array], tangents: tuple[Array]
    ) -> tuple[list[Array], list[Array]]:
        tape, positions, derivatives = self._slopes
        values = tape.run(primals[0])
        terms = finite_or_zero(tape.read(values, derivatives)) * tangents[0][:, None]
        smooth, checks = np.split(np.array([a.size for a in self._varying]), [self._differentiable])
        flat = jnp.zeros(max(smooth.sum(), 1)).at[positions].add(terms, mode="promise_in_bounds")
        changes = [*jnp.split(flat, np.cumsum(smooth))[:-1], *map(jnp.zeros, checks)]
        return (
            [tape.read(values, array) for array in self._varying],
            [change.reshape(a.shape) for change, a in zip(changes, self._varying, strict=True)],
        )

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self._graph, self._inputs, self._needed)

    @cached_property
    def _slopes(self) -> _Slopes:
        flat = np.concatenate([nodes([]), *self._varying[: self._differentiable]], axis=None)
        (nonzero,) = np.nonzero(flat != ZERO)
        uses: list[list[tuple[int, Node]]] = [[] for _ in self._inputs]
        found = gradients(self._graph, flat[nonzero].tolist(), self._inputs)
        for position, gradient in zip(nonzero.tolist(), found, strict=True):
            for index, derivative in gradient.items():
                uses[index].append((position, derivative))
        longest = max(1, *map(len, uses))
        table = nodes([each + [(0, ZERO)] * (longest - len(each)) for each in uses])
        needed = [*self._needed, *np.unique(table[..., 1]).tolist()]
        return _Slopes(Tape(self._graph, self._inputs, needed), table[..., 0], table[..., 1])
