"""Reading and writing the elements of an array, which MATLAB counts from one, down the columns."""

from collections.abc import Sequence

import numpy as np

from dsgejax.matlab.limits import check_size
from dsgejax.matlab.tracing import alike
from dsgejax.matlab.values import Value, cell, is_cell, matrix, shape

ALL = slice(None)  # the subscript :


def _positions(subscript: Value, extent: int) -> np.ndarray:
    """Return a subscript as positions that count from zero."""
    if subscript is ALL:
        return np.arange(extent)
    flat = matrix(subscript).ravel("F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    if not ((flat >= 1) & (flat <= 1e9) & (flat % 1 == 0)).all():
        raise ValueError("a subscript is not a positive whole number")
    return flat.astype(int) - 1


def extents(value: Value, subscripts: int) -> tuple[int, ...]:
    """Return what `end` means in each of so many subscripts of `value`."""
    size = (len(value), 1) if np.ndim(value) == 1 else shape(value)
    if len(size) != 2 or subscripts not in (1, 2):
        raise ValueError("only a matrix takes subscripts, and only one or two")
    return size if subscripts == 2 else (size[0] * size[1],)


def select(value: Value, subscripts: Sequence[Value]) -> Value:
    """Return value(subscripts)."""
    if not subscripts:
        return value
    value = cell(value) if isinstance(value, dict) else value  # an array of one structure
    sizes = extents(value, len(subscripts))
    positions = [*map(_positions, subscripts, sizes)]
    if any((chosen >= size).any() for chosen, size in zip(positions, sizes, strict=True)):
        raise ValueError(f"a subscript is beyond a matrix of {' by '.join(map(str, sizes))}")
    check_size(*map(len, positions))
    if isinstance(value, str):
        letters = select(np.arange(len(value))[None, :], subscripts)
        if len(letters) > 1:
            raise ValueError("text is interpreted as a single row")
        return "".join(value[position] for position in letters.flat)
    is_one_row = len(subscripts) == 2 and subscripts[1] is ALL and len(positions[0]) == 1
    if value.dtype.kind == "U" and is_one_row and sizes[1] == 1:
        return str(value.flat[positions[0][0]])
    if not isinstance(value, np.ndarray):
        raise ValueError("only a matrix takes subscripts")
    rows, columns = shape(value)
    if len(subscripts) == 2:
        return value[np.ix_(*positions)]
    picked, (subscript,) = value.ravel("F")[positions[0]], subscripts
    if subscript is ALL:
        return picked[:, None]
    if 1 in subscript.shape and 1 in (rows, columns) and value.size > 1:
        return picked[None, :] if rows == 1 else picked[:, None]  # a vector keeps its direction
    if subscript.dtype == bool:
        return picked[None, :] if len(subscript) == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def contents(value: Value, subscripts: Sequence[Value]) -> tuple[Value, ...]:
    """Return value{subscripts}."""
    if not is_cell(value):
        raise ValueError("braces must pick from cells")
    cells = value.astype(object)
    picked = tuple(select(cells[:, None] if cells.ndim == 1 else cells, subscripts).T.flat)
    if any(each is None for each in picked):
        raise ValueError("braces must pick cells whose content is known")
    return picked


def _stored(value: Value) -> np.ndarray:
    return value.astype(object).reshape(shape(value)) if is_cell(value) else matrix(value)


def replace(old: Value, subscripts: Sequence[Value], new: Value) -> np.ndarray:
    """Return `old` after old(subscripts) = new, which may enlarge it."""
    if is_cell(old) or (is_cell(new) and 0 in shape(old)):
        array, source = _stored(old), _stored(new) if is_cell(new) else cell(new)
    else:
        array, source = alike([matrix(old), matrix(new)])
    if len(subscripts) == 1:
        source = source.reshape(-1, 1, order="F")
        if min(array.shape) > 1:
            flat = replace(array.reshape(-1, 1, order="F"), subscripts, source)
            if flat.size != array.size:
                raise ValueError("a single subscript cannot change the size of a matrix")
            return flat.reshape(array.shape, order="F")
        array = array if array.size else array.reshape(0, 0)
        subscripts = [subscripts[0], 1] if len(array) > 1 else [1, subscripts[0]]
    sizes = array.shape
    if sizes == (0, 0):  # then : takes its extent from the other side
        is_block = min(source.shape) > 1 or all(subscript is ALL for subscript in subscripts)
        sizes = source.shape if is_block else (source.size, source.size)
    positions = [*map(_positions, subscripts, sizes)]
    block = tuple(map(len, positions))
    grown = np.maximum(array.shape, [each.max(initial=-1) + 1 for each in positions]).tolist()
    check_size(*grown)
    check_size(*block)
    fits = source.size == block[0] * block[1] and max(min(block), min(source.shape)) <= 1
    if source.size != 1 and source.shape != block and not fits:
        raise ValueError("the two sides of an assignment differ in size")
    result = np.zeros(grown, np.result_type(array, source) if array.size else source.dtype)
    if is_cell(result):
        result.fill(np.zeros((0, 0)))
    result[: len(array), : array.shape[1]] = array
    result[np.ix_(*positions)] = source if source.size == 1 else source.reshape(block)
    return result


def delete(old: Value, subscripts: Sequence[Value]) -> np.ndarray:
    """Return `old` after old(subscripts) = []."""
    array = _stored(old)
    if len(subscripts) == 1:
        kept = np.delete(array.ravel("F"), _positions(subscripts[0], array.size))
        if kept.size == array.size:
            return array
        return kept[:, None] if len(array) == array.size > 1 else kept[None, :]
    rows, columns = positions = [*map(_positions, subscripts, array.shape)]
    axis = int(subscripts[0] is ALL or {*columns} != {*range(array.shape[1])})
    if axis and {*rows} != {*range(len(array))}:
        raise ValueError("only whole rows or columns can be deleted")
    return np.delete(array, positions[axis], axis)
