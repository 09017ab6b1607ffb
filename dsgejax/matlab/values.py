"""MATLAB's values and operators: matrices, text, structures and cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.modfile import limits

# A two-dimensional array, a str, a dict for a structure, or a list for a cell array.
Value = Any
EVERYTHING = slice(None)


class Unknown(DsgeError):
    """A value that only MATLAB could compute. It is an error once the model depends on it."""

    def __init__(self, cause: str, remedy: str = "", location: Location | None = None) -> None:
        remedy = remedy or (
            "dsgejax does not run MATLAB. Write the resulting numbers in the file, or save them "
            "in a .mat file and load that."
        )
        super().__init__(cause, remedy, location)


def matrix(value: Any) -> np.ndarray:
    """Return `value` as a matrix of numbers or of truth values."""
    if isinstance(value, str | dict | list | slice):
        raise TypeError("a number is needed")
    array = np.atleast_2d(value)
    if array.ndim > 2 or array.dtype.kind not in "biuf":
        raise TypeError("only real matrices are interpreted")
    return array if array.dtype == bool else array.astype(float, copy=False)


def numbers(value: Value) -> np.ndarray:
    """Return `value` as a matrix of floats."""
    return matrix(value).astype(float, copy=False)


def scalar(value: Value) -> float:
    """Return the one number that `value` holds."""
    if matrix(value).size != 1:
        raise ValueError("a single number is needed")
    return float(matrix(value).item())


def string(value: Value) -> str:
    """Return the text that `value` holds, directly or as its only cell."""
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(value, str):
        raise TypeError("text is needed")
    return value


def truth(value: Value) -> bool:
    """Return whether `if value` is taken."""
    return bool(matrix(value).size and matrix(value).all())


def shape(value: Value) -> tuple[int, ...]:
    """Return MATLAB's size(value)."""
    if isinstance(value, str | list):
        return (1, len(value))
    return (1, 1) if isinstance(value, dict) else matrix(value).shape


def check_size(*dimensions: float) -> None:
    """Refuse to make an array beyond the limit."""
    if not math.prod(max(1, size) for size in dimensions) <= limits.MATLAB_ELEMENTS:
        raise ValueError(f"an array exceeds the limit of {limits.MATLAB_ELEMENTS:,} elements")


_ELEMENTWISE = {
    "+": np.add, "-": np.subtract, ".*": np.multiply, "./": np.divide, ".^": np.power,
    "<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal,
    "==": np.equal, "~=": np.not_equal, "!=": np.not_equal,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip


def operate(operator: str, left: Value, right: Value) -> Value:
    """Return `left operator right`."""
    a, b = numbers(left), numbers(right)
    check_size(max(a.shape[0], b.shape[0]), max(a.shape[1], b.shape[1]))
    match operator:
        case "*":
            return a * b if 1 in (a.size, b.size) else a @ b
        case "/":
            return a / b if b.size == 1 else np.linalg.solve(b.T, a.T).T
        case "\\":
            return b / a if a.size == 1 else np.linalg.solve(a, b)
        case "^" if a.size == 1:
            return np.power(a, scalar(b))
        case "^":
            if scalar(b) not in range(-100, 101):
                raise ValueError("a matrix is raised only to small whole powers")
            return np.linalg.matrix_power(a, int(scalar(b)))
    return _ELEMENTWISE[operator](a, b)


def sequence(first: float, step: float, last: float) -> np.ndarray:
    """Return first:step:last."""
    count = max(0, math.floor((last - first) / step + 1e-10) + 1) if step else 0
    check_size(count)
    return matrix(first + step * np.arange(count))


def concatenate(rows: Sequence[Sequence[Value]]) -> Value:
    """Return [a, b; c, d]."""
    check_size(sum(math.prod(shape(item)) for row in rows for item in row))
    if len(rows) == 1 and any(isinstance(item, str) for item in rows[0]):
        return "".join(map(string, rows[0]))
    filled = [[numbers(item) for item in row if matrix(item).size] for row in rows]
    return np.block([row for row in filled if row]) if any(filled) else np.zeros((0, 0))


def _positions(subscript: Value, length: int) -> np.ndarray:
    """Return a subscript as positions that count from zero."""
    if subscript is EVERYTHING:
        return np.arange(length)
    flat = matrix(subscript).ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= 1e9) & (flat == np.round(flat))).all():
        raise IndexError("a subscript is not a positive whole number")
    return flat.astype(int) - 1


def _rows_and_columns(array: np.ndarray, subscripts: Sequence[Value]) -> list[np.ndarray]:
    if len(subscripts) != 2:
        raise IndexError("a matrix takes one or two subscripts")
    positions = [*map(_positions, subscripts, array.shape)]
    check_size(*map(len, positions))
    return positions


def subscripted(value: Value, subscripts: Sequence[Value]) -> Value:
    """Return value(subscripts)."""
    if isinstance(value, str | list):
        # A cell array is kept as a list, whichever way it points.
        chosen = [s for s in subscripts if s is not EVERYTHING] or [EVERYTHING]
        if len(chosen) > 1 or (isinstance(value, str) and len(subscripts) > 1):
            raise IndexError("text and cells take one subscript")
        items = [value[i] for i in _positions(chosen[0], len(value))]
        return items if isinstance(value, list) else "".join(items)
    array = matrix(value)
    if len(subscripts) == 1:
        picked = array.ravel(order="F")[_positions(subscripts[0], array.size)]
        if subscripts[0] is not EVERYTHING:
            if array.shape[0] == 1:
                return picked[None, :]
            if array.shape[1] > 1 and matrix(subscripts[0]).dtype != bool:
                return picked.reshape(shape(subscripts[0]), order="F")
        return picked[:, None]
    return array[np.ix_(*_rows_and_columns(array, subscripts))]


def with_elements(old: Value, subscripts: Sequence[Value], new: Value) -> np.ndarray:
    """Return `old` after old(subscripts) = new, which may enlarge it."""
    array, source = numbers(old), numbers(new)
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], array.size)
        if min(array.shape) > 1:
            columns, rows = np.divmod(positions, array.shape[0])
        elif array.shape[0] > 1:
            rows, columns = positions, 0 * positions
        else:
            rows, columns = 0 * positions, positions
    else:
        across, down = _rows_and_columns(array, subscripts)
        rows, columns = np.tile(across, len(down)), np.repeat(down, len(across))
    size = np.maximum(array.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
    check_size(*size.tolist())
    result = np.zeros(size)
    result[: array.shape[0], : array.shape[1]] = array
    result[rows, columns] = source.ravel(order="F")
    return result
