"""MATLAB's values and operators. What MATLAB refuses, or is not interpreted, raises `ValueError`.

A matrix is a two-dimensional array of floats or truth values, a cell array one of objects, text a
`str` and a structure a `dict`. An array of NumPy's strings holds rows of text. A matrix
may also be traced: see `tracing`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgejax.matlab import tracing
from dsgejax.matlab.limits import Unknown, check_real, check_size

Value = Any
Function = Callable[..., Value]
_MULTIPLICATIONS = 400_000_000  # in one product or factorisation


@dataclass(frozen=True, eq=False)
class Handle:
    """A function that is told how many outputs are wanted, and may get `Unknown` arguments."""

    call: Callable[[Sequence[Value], int], Sequence[Value]]

    def value(self, *arguments: Value) -> Value:
        return first(tuple(self.call(arguments, 1)))


def first(found: Value) -> Value:
    """Return a value, or the first in a tuple of outputs. Raise it if it is unknown."""
    if isinstance(found, tuple):
        if not found:
            raise ValueError("it gives no value")
        found = found[0]
    if isinstance(found, Unknown):
        raise found.with_traceback(None)
    return formed(found)


def formed(value: Value) -> Value:
    """Functions and hosts may give plain numbers, and a part of a traced matrix may be constant."""
    if isinstance(value, str | dict | Handle | Unknown) or is_cell(value):
        return value
    return tracing.simplest(value) if np.ndim(value) > 1 else matrix(value)


def require_known(arguments: Sequence[Value]) -> Sequence[Value]:
    """Return `arguments`, or raise the first that is unknown."""
    return [*map(first, arguments)]


def field(structure: Value, name: str) -> Value:
    """Return structure.name. A host may leave a field to be computed when it is asked for."""
    structure = structure.item() if is_cell(structure) and structure.size == 1 else structure
    if not isinstance(structure, dict) or name not in structure:
        raise LookupError(f"the field '{name}' is not known")
    return structure[name]() if callable(structure[name]) else structure[name]


def matrix(value: Value) -> np.ndarray:
    """Return `value` as a matrix of numbers or of truth values, which may be traced."""
    array = np.array(value, ndmin=2, copy=None)
    if array.ndim > 2 or array.dtype.kind not in "biufV":
        raise ValueError("it calculates with something other than a matrix of real numbers")
    return array if array.dtype.kind in "bV" else array.astype(float, copy=False)


def numbers(value: Value) -> np.ndarray:
    """Return `value` as a matrix of floats."""
    if tracing.is_traced(value):
        raise ValueError(tracing.NOT_TRACED)
    return matrix(value).astype(float, copy=False)


def scalar(value: Value) -> float:
    """Return the one number that `value` holds."""
    if (array := matrix(value)).size != 1:
        raise ValueError("a single number is needed")
    return float(tracing.pinned(array).item())


def whole(value: Value) -> int:
    """Return the one whole number that `value` holds."""
    if not (number := scalar(value)).is_integer():
        raise ValueError("a whole number is needed")
    return int(number)


def truth(value: Value) -> bool:
    """Return whether `if value` is taken."""
    return bool((array := tracing.pinned(matrix(value))).size and array.all())


def is_cell(value: Value) -> bool:
    """Return whether `value` is a cell array, or rows of text."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "OU"


def cell(*items: Value) -> np.ndarray:
    """Return a row of cells."""
    return np.fromiter(items, object).reshape(1, -1)


def rows_of_text(texts: Sequence[str]) -> np.ndarray:
    """Return what answers both to Dynare 4's names(i, :) and to the later names{i}."""
    check_size(len(texts), max(map(len, texts), default=0))
    return np.array(texts, str)[:, None]


def string(value: Value) -> str:
    """Return the text that `value` holds, directly or as its only cell."""
    value = value.item() if is_cell(value) and value.size == 1 else value
    if not isinstance(value, str):
        raise ValueError("text is needed")
    return str(value)


def count(value: Value) -> int:
    """Return the number of elements, as a measure of work."""
    return len(value) if isinstance(value, str | dict) else getattr(value, "size", 1)


def shape(value: Value) -> tuple[int, ...]:
    """Return MATLAB's size(value)."""
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    if np.ndim(value) == 1:  # a file's matrix of characters, whose padding is lost
        raise ValueError("the size of a matrix of characters is not known")
    return np.shape(value) or (1, 1)


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    """Return [a; b] along axis 0, or [a, b] along axis 1."""
    check_size(sum(map(count, parts)))
    if len(parts) == 1:
        return parts[0]
    filled = [part for part in parts if isinstance(part, str) or 0 not in shape(part)]
    has_cells = any(map(is_cell, parts))
    if filled and not has_cells and all(isinstance(part, str) for part in filled):
        return "".join(filled) if axis or len(filled) == 1 else rows_of_text(filled)
    if has_cells or any(isinstance(part, dict) for part in filled):
        arrays = [part.astype(object) if is_cell(part) else cell(part) for part in filled]
        arrays = arrays or [np.empty((0, 0), object)]
    else:
        arrays = tracing.alike([*map(matrix, filled)])
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise ValueError("the rows or columns of a matrix differ in length")
    return np.concatenate(arrays, axis) if arrays else np.zeros((0, 0))


def elementwise(function: Function, *, may_be_complex: bool = False) -> Function:
    """Return `function` of arrays as one of values, which are expanded to a common size."""

    def call(*arguments: Value) -> Value:
        if len(arguments) != getattr(function, "nin", len(arguments)):
            raise TypeError  # NumPy would write its result into a further argument
        arrays = [*map(numbers, arguments)]
        if len(arrays) > 1:
            check_size(*map(max, *(array.shape for array in arrays)))
        return check_real(function(*arrays), *arrays) if may_be_complex else function(*arrays)

    return call


def square(value: Value) -> np.ndarray:
    """Return `value` as a matrix to factorise."""
    if len(array := numbers(value)) != array.shape[1] or len(array) ** 3 > _MULTIPLICATIONS:
        raise ValueError("a square matrix of moderate size is needed")
    return array


def _product(left: Value, right: Value) -> Value:
    a, b = numbers(left), numbers(right)
    if 1 in (a.size, b.size):
        return a * b
    check_size(len(a), b.shape[1])
    if a.shape[1] != len(b) or len(a) * b.size > _MULTIPLICATIONS:
        raise ValueError("the matrices of a product do not fit, or are too large")
    return a @ b


def _solve(left: Value, right: Value) -> Value:
    a, b = numbers(left), numbers(right)
    return b / a if a.size == 1 else np.linalg.solve(square(a), b)


def _power(base: Value, exponent: Value) -> Value:
    if numbers(base).size == 1:
        return BINARY[".^"](base, scalar(exponent))
    if scalar(exponent) not in range(-100, 101):
        raise ValueError("a matrix is raised only to small whole powers")
    return np.linalg.matrix_power(square(base), int(scalar(exponent)))


def _transpose(value: Value) -> Value:
    return value.T if is_cell(value) and shape(value) else matrix(value).T


def _comparing(function: np.ufunc) -> Function:
    def codes(value: Value) -> Value:
        return [*map(ord, value)] if isinstance(value, str) else value

    return lambda a, b: elementwise(function)(codes(a), codes(b))


def sequence(first: float, step: float, last: float) -> np.ndarray:
    """Return first:step:last."""
    length = max(0, math.floor((last - first) / step + 1e-10) + 1) if step else 0
    check_size(length)
    return matrix(first + step * np.arange(length))


_ELEMENTWISE: dict[str, Function] = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide,
    "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal,
    "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip
# Not && and ||, which may leave an operand unevaluated.
BINARY: dict[str, Function] = {
    **{symbol: elementwise(function) for symbol, function in _ELEMENTWISE.items()},
    "==": _comparing(np.equal),
    **dict.fromkeys(("~=", "!="), _comparing(np.not_equal)),
    ".^": elementwise(np.power, may_be_complex=True),
    "*": _product,
    "/": lambda a, b: _solve(numbers(b).T, numbers(a).T).T,
    "\\": _solve,
    "^": _power,
}
UNARY: dict[str, Function] = {
    "+": numbers,
    "-": elementwise(np.negative),
    **dict.fromkeys(("~", "!"), elementwise(np.logical_not)),
    **dict.fromkeys(("'", ".'"), _transpose),
}
