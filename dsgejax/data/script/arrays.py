"""MATLAB's operators, indexing and functions, on matrices.

A value is a two-dimensional array (of objects for a cell), a string, or a dictionary for a
structure. What MATLAB would refuse, or answer with complex numbers, raises `ValueError`.
"""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from dsgejax.data.table import MAX_CELLS

ALL = slice(None)


def check_size(*shape: float) -> None:
    if not math.prod(max(size, 1) for size in shape) <= MAX_CELLS:
        raise ValueError(f"it makes an array of more than {MAX_CELLS:,} numbers")


def numeric(value: Any) -> np.ndarray:
    array = np.atleast_2d(value)
    if array.dtype.kind not in "fbiu" or array.ndim > 2:
        raise ValueError("it calculates with something other than a matrix of real numbers")
    return array.astype(float, copy=False)


def whole(value: Any) -> int:
    if (array := numeric(value)).size != 1 or array.item() % 1:
        raise ValueError("a whole number is needed")
    return int(array.item())


def is_true(value: Any) -> bool:
    return bool(np.size(value) and numeric(value).all())


def _elementwise(function: Callable[..., Any], *, real: bool = False) -> Callable[..., np.ndarray]:
    def apply(*values: Any) -> np.ndarray:
        if len(values) != getattr(function, "nin", 1):
            raise ValueError("a function has the wrong number of arguments")
        arrays = [numeric(value) for value in values]
        check_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
        result = function(*arrays)
        if real and (np.isnan(result) & ~np.isnan(sum(arrays))).any():
            raise ValueError("it takes the log or a root of a negative number")
        return result

    return apply


def _times(a: Any, b: Any) -> np.ndarray:
    a, b = numeric(a), numeric(b)
    if 1 in (a.size, b.size):
        return a * b
    check_size(len(a), b.shape[1], max(len(b) / 100, 1))
    return a @ b


def _scalar(value: Any) -> np.ndarray:
    if np.size(value) != 1:
        raise ValueError("/ and ^ are interpreted for scalars only; ./ and .^ work on elements")
    return numeric(value)


def _range(*ends: Any) -> np.ndarray:
    first, *between, last = (_scalar(end).item() for end in ends)
    step = between[0] if between else 1.0
    count = math.floor((last - first) / step + 1e-10) + 1 if step else 0
    check_size(count)
    return (first + step * np.arange(max(count, 0)))[None, :]


def _divide(a: Any, b: Any) -> np.ndarray:
    return numeric(a) / _scalar(b)


def _scalar_power(a: Any, b: Any) -> np.ndarray:
    return _power(_scalar(a), _scalar(b))


_power = _elementwise(np.power, real=True)
OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    "+": _elementwise(np.add),
    "-": _elementwise(np.subtract),
    ".*": _elementwise(np.multiply),
    "./": _elementwise(np.divide),
    ".^": _power,
    "*": _times,
    "/": _divide,
    "^": _scalar_power,
    "<": _elementwise(np.less),
    "<=": _elementwise(np.less_equal),
    ">": _elementwise(np.greater),
    ">=": _elementwise(np.greater_equal),
    "==": _elementwise(np.equal),
    "~=": _elementwise(np.not_equal),
    "&": _elementwise(np.logical_and),
    "|": _elementwise(np.logical_or),
    ":": _range,
    "'": attrgetter("T"),
    "unary +": numeric,
    "unary -": _elementwise(np.negative),
    "unary ~": _elementwise(np.logical_not),
}


def concatenate(parts: Sequence[Any], axis: int) -> Any:
    if parts and all(isinstance(part, str) for part in parts) and (axis or len(parts) == 1):
        check_size(sum(map(len, parts)))
        return "".join(parts)
    arrays = [
        part if getattr(part, "dtype", None) in (bool, object) else numeric(part) for part in parts
    ]
    arrays = [array for array in arrays if array.size]
    check_size(sum(array.size for array in arrays))
    if len({array.shape[1 - axis] for array in arrays}) > 1:
        raise ValueError("the rows or columns of a matrix differ in length")
    return np.concatenate(arrays, axis) if arrays else np.zeros((0, 0))


def _positions(index: Any, extent: int) -> np.ndarray:
    if index is ALL:
        return np.arange(extent)
    if isinstance(index, np.ndarray) and index.dtype.kind == "b":
        return np.flatnonzero(index.T)
    numbers = numeric(index).ravel("F")
    if not ((numbers >= 1) & (numbers <= MAX_CELLS) & (numbers % 1 == 0)).all():
        raise ValueError("an index is not a positive whole number")
    return numbers.astype(int) - 1


def select(array: np.ndarray, indices: Sequence[Any]) -> np.ndarray:
    """array(indices)"""
    extents = (array.size,) if len(indices) == 1 else array.shape
    positions = [_positions(index, extent) for index, extent in zip(indices, extents, strict=True)]
    if any((chosen >= extent).any() for chosen, extent in zip(positions, extents, strict=True)):
        raise ValueError(f"an index is beyond a matrix of {len(array)} by {array.shape[1]}")
    check_size(*map(len, positions))
    if len(indices) == 2:
        return array[np.ix_(*positions)]
    (index,), values = indices, array.ravel("F")[positions[0]]
    if index is ALL:
        return values[:, None]
    if 1 in index.shape and 1 in array.shape and array.size > 1:  # a vector keeps its direction
        return values[None, :] if len(array) == 1 else values[:, None]
    if index.dtype == bool:
        return values[None, :] if len(index) == 1 else values[:, None]
    return values.reshape(index.shape, order="F")


def replace(array: np.ndarray, indices: Sequence[Any], value: Any) -> np.ndarray:
    """array(indices) = value, which grows the array as needed, or deletes if value is []."""
    array, value = numeric(array), numeric(value)
    if len(indices) == 1:
        if min(array.shape) > 1:
            flat = replace(array.reshape(-1, 1, order="F"), indices, value)
            return flat.reshape(array.shape, order="F")
        indices = [indices[0], 1] if len(array) > 1 else [1, indices[0]]
        value = value.reshape(-1, 1, order="F") if value.size else value
    rows, columns = indices
    if value.shape == (0, 0):
        axis = 0 if len(_positions(columns, array.shape[1])) == array.shape[1] else 1
        axis = 1 if rows is ALL else axis
        if len(_positions(indices[1 - axis], array.shape[1 - axis])) != array.shape[1 - axis]:
            raise ValueError("only whole rows or columns can be deleted")
        return np.delete(array, _positions(indices[axis], array.shape[axis]), axis)
    fresh = value.shape if rows is ALL and columns is ALL else (value.size, value.size)
    positions = [
        _positions(*pair)
        for pair in zip(indices, array.shape if array.size else fresh, strict=True)
    ]
    shape = [
        max(size, int(p.max(initial=-1)) + 1)
        for size, p in zip(array.shape, positions, strict=True)
    ]
    block = tuple(map(len, positions))
    check_size(*shape)
    check_size(*block)
    if value.size > 1 and value.shape != block and not (1 in block and 1 in value.shape):
        raise ValueError("the two sides of an assignment differ in size")
    result = np.zeros(shape)
    result[: len(array), : array.shape[1]] = array
    result[np.ix_(*positions)] = value if value.size == 1 else value.reshape(block)
    return result


def _axis(array: np.ndarray, dimension: Any = None) -> int:
    return int(len(array) == 1) if dimension is None else (0, 1).index(whole(dimension) - 1)


def _reduction(
    function: Callable[..., Any], skipping: Callable[..., Any]
) -> Callable[..., np.ndarray]:
    def apply(value: Any, *options: Any) -> np.ndarray:
        skip = bool(options) and isinstance(options[-1], str) and options[-1] == "omitnan"
        axis = _axis(array := numeric(value), *options[: len(options) - skip])
        return (skipping if skip else function)(array, axis=axis, keepdims=True)

    return apply


def _along(function: Callable[..., np.ndarray]) -> Callable[[Any], np.ndarray]:
    return lambda value: function(numeric(value), axis=_axis(numeric(value)))


def _filled(fill: float) -> Callable[..., np.ndarray]:
    def apply(*sizes: Any) -> np.ndarray:
        shape = [whole(size) for given in sizes for size in numeric(given).flat] or [1]
        rows, columns = shape * 2 if len(shape) == 1 else shape
        check_size(rows, columns)
        return np.full((rows, columns), fill)

    return apply


def _reshape(value: Any, *sizes: Any) -> np.ndarray:
    shape = [
        whole(size) for given in sizes for size in (numeric(given).flat if np.size(given) else [-1])
    ]
    return numeric(numeric(value).reshape(shape, order="F"))


def _repmat(value: Any, *counts: Any) -> np.ndarray:
    rows, columns = _filled(0)(*counts).shape
    check_size(rows, columns, np.size(value))
    return np.tile(numeric(value), (rows, columns))


def _detrend(value: Any, kind: Any = "linear") -> np.ndarray:
    if len(array := numeric(value)) == 1 and array.size > 1:
        return _detrend(array.T, kind).T
    centred, time = array - array.mean(axis=0), np.arange(len(array)) - (len(array) - 1) / 2
    degree = (
        ("constant", "linear").index(kind) if isinstance(kind, str) else (0, 1).index(whole(kind))
    )
    return centred - np.outer(time, time @ centred) / (time @ time) if degree else centred


def _size(value: Any, dimension: Any = None) -> np.ndarray:
    shape = (1, len(value)) if isinstance(value, str) else value.shape
    return numeric(shape if dimension is None else shape[_axis(value, dimension)])


def _strcmp(a: Any, b: Any) -> np.ndarray:
    text, others = (a, b) if isinstance(a, str) else (b, a)
    if not isinstance(text, str):
        raise ValueError("strcmp needs a string")
    same = np.frompyfunc(lambda other: isinstance(other, str) and other == text, 1, 1)
    return np.atleast_2d(same(others)).astype(bool)


def _find(value: Any) -> np.ndarray:
    found = numeric(np.flatnonzero(numeric(value).T) + 1)
    return found if len(value) == 1 else found.T


_mean = _reduction(np.mean, np.nanmean)
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _elementwise(getattr(np, name), real=True)
        for name in ("log", "log10", "log1p", "sqrt")
    },
    **{name: _elementwise(getattr(np, name)) for name in ("exp", "abs", "floor", "ceil", "isnan")},
    **{name: _filled(math.nan) for name in ("NaN", "nan", "NA")},
    **{name: _filled(math.inf) for name in ("Inf", "inf")},
    "pi": _filled(math.pi),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "true": lambda *sizes: _filled(1.0)(*sizes) > 0,
    "false": lambda *sizes: _filled(0.0)(*sizes) > 0,
    "mean": _mean,
    "nanmean": _reduction(np.nanmean, np.nanmean),
    "median": _reduction(np.median, np.nanmedian),
    "sum": _reduction(np.sum, np.nansum),
    "std": _along(lambda array, axis: np.std(array, axis, ddof=1, keepdims=True)),
    "cumsum": _along(np.cumsum),
    "diff": _along(np.diff),
    "demean": lambda value: numeric(value) - _mean(value),
    "detrend": _detrend,
    "reshape": _reshape,
    "repmat": _repmat,
    "transpose": OPERATORS["'"],
    "flipud": lambda value: value[::-1, :],
    "fliplr": lambda value: value[:, ::-1],
    "size": _size,
    "rows": lambda value: _size(value, 1),
    "columns": lambda value: _size(value, 2),
    "numel": lambda value: numeric(_size(value).prod()),
    "length": lambda value: numeric(_size(value).max() * _size(value).all()),
    "isempty": lambda value: np.array([[not _size(value).all()]]),
    "find": _find,
    "strcmp": _strcmp,
}
