"""The sizes of the terms that a JAX function adds up, as `calculus.term_sizes` finds in a graph."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Literal, jaxpr_as_fun

from dsgejax.types import Vector

_SUMS = {"add", "sub"}
_CANCELLING = {"log", "reduce_sum", "dot_general"}  # can be near zero though no operand is


class _Sized(NamedTuple):
    value: Any
    size: Any = None  # None where no terms can cancel


def term_sizes(function: Callable[..., Vector], *arguments: Any) -> Vector:
    """Return the sum of the magnitudes of the terms in each result. It has no derivative."""
    arguments = jax.lax.stop_gradient(arguments)
    leaves = [_Sized(leaf) for leaf in jax.tree.leaves(arguments)]
    (result,) = _run(jax.make_jaxpr(function)(*arguments), leaves)
    return jax.lax.stop_gradient(_size(result))


def _run(closed: Any, inputs: Sequence[_Sized]) -> list[_Sized]:
    jaxpr = closed.jaxpr
    given = [*map(_Sized, closed.consts), *inputs]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atoms: Sequence[Any]) -> list[_Sized]:
        return [_Sized(atom.val) if isinstance(atom, Literal) else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def _apply(equation: Any, operands: list[_Sized]) -> list[_Sized]:
    primitive, options = equation.primitive, equation.params
    name, values = primitive.name, [each.value for each in operands]
    if name == "jit":
        return _run(options["jaxpr"], operands)
    if "call_jaxpr" in options:
        return [*map(_Sized, jaxpr_as_fun(options["call_jaxpr"])(*values))]
    value = primitive.bind(*values, **options)
    if primitive.multiple_results:
        return [*map(_Sized, value)]
    if not jnp.issubdtype(value.dtype, jnp.floating):
        return [_Sized(value)]
    if name in _SUMS:
        return [_Sized(value, _size(operands[0]) + _size(operands[1]))]

    def moved(positions: list[int]) -> Any:
        def result(*changed: Any) -> Any:
            new = dict(enumerate(values)) | dict(zip(positions, changed, strict=True))
            return primitive.bind(*new.values(), **options)

        sizes = [_size(operands[i]) for i in positions]
        return abs(jax.jvp(result, [values[i] for i in positions], sizes)[1])

    inexact = [i for i, x in enumerate(operands) if x.size is not None or name in _CANCELLING]
    inexact = [i for i in inexact if name != "pow" or i == 0]
    if inexact:
        groups = [[i] for i in inexact] if name in ("mul", "div", "dot_general") else [inexact]
        with suppress(NotImplementedError, ValueError):  # a special function without a slope
            return [_Sized(value, jnp.fmax(abs(value), sum(map(moved, groups))))]
    return [_Sized(value)]


def _size(operand: _Sized) -> Any:
    return jnp.abs(operand.value) if operand.size is None else operand.size
