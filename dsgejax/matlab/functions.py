"""The functions that every host knows. One that has several outputs returns a tuple."""

import math
from collections.abc import Mapping
from functools import reduce
from statistics import NormalDist
from typing import Any

import numpy as np

from dsgejax.matlab import strings, tracing, values
from dsgejax.matlab.limits import check_size
from dsgejax.matlab.values import Function, Value, elementwise, matrix, numbers, shape

# Called without parentheses. Any other bare name is more likely a variable that was not assigned.
CONSTANTS = {"pi", "eps", "inf", "nan", "na", "true", "false", "zeros", "ones"}
CONSTANTS |= {"realmax", "realmin", "struct", "filesep"}

_REAL = "exp expm1 abs sign cbrt sin cos tan atan sinh cosh tanh asinh floor ceil"
_TESTS = "isnan isinf isfinite"
_PARTLY_REAL = "log log2 log10 log1p sqrt asin acos acosh atanh"


def _pointwise(function: Function) -> Function:
    """For what NumPy lacks, since importing SciPy would slow every load."""
    return elementwise(np.vectorize(function, otypes=[float]))


def _normcdf(x: float, mean: float = 0.0, sd: float = 1.0) -> float:
    return math.erfc(-np.divide(x - mean, sd) / math.sqrt(2)) / 2


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    standard = (x - mean) / sd
    return np.exp(-standard * standard / 2) / math.sqrt(2 * math.pi) / sd


def _norminv(p: float, mean: float = 0.0, sd: float = 1.0) -> float:
    if not 0 < p < 1:
        return {0.0: -math.inf, 1.0: math.inf}.get(p, math.nan)
    return mean + sd * NormalDist().inv_cdf(p)


def _remainder(function: np.ufunc, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """MATLAB allows for the rounding of a fractional divisor, so that mod(0.3, 0.1) is zero."""
    nearest = np.round(a / b)
    divides = (b % 1 != 0) & (abs(a / b - nearest) < 2.0**-52 * abs(nearest))
    return np.where(divides, 0.0, function(a, b))


def along(
    function: Function, skipping: Function | None = None, convert: Function = numbers
) -> Function:
    """Return f(x), f(x, dimension) and, given `skipping`, f(..., 'omitnan')."""

    def call(value: Value, *options: Value) -> Value:
        array, chosen = convert(value), function
        if skipping and options and isinstance(options[-1], str) and options[-1] == "omitnan":
            chosen, options = skipping, options[:-1]
        if options and isinstance(options[0], str) and options[0] == "all":
            array, options = array.reshape(-1, 1), ()
        if not options:  # along the first dimension that is not one; the sum of [] is 0
            array = array.reshape(0, 1) if array.shape == (0, 0) else array
        axis = _axis(*options) if options else int(len(array) == 1)
        result = chosen(array, axis)
        if result.ndim == 1:
            return np.expand_dims(result, axis)
        return result if array.size else result.reshape(value.shape)

    return call


def _axis(dimension: Value) -> int:
    if values.whole(dimension) not in (1, 2):
        raise ValueError("a matrix has only the dimensions 1 and 2")
    return values.whole(dimension) - 1


def _extreme(function: np.ufunc, sign: float) -> Function:
    pairwise, overall = elementwise(function), along(function.reduce)
    place = along(lambda x, axis: np.argmax(np.where(np.isnan(x), -np.inf, sign * x), axis) + 1.0)

    def call(a: Value, b: Value = None, *axis: Value) -> Value:
        if b is not None and not axis:
            return pairwise(a, b)
        return (overall(a, *axis), place(a, *axis)) if a.size else (a, a)

    return call


def _sorted(value: Value, order: Value = "ascend") -> tuple[Value, Value]:
    array, sign = numbers(value), {"ascend": 1, "descend": -1}[values.string(order)]
    places = np.argsort(sign * array, axis := int(len(array) == 1), "stable")
    return np.take_along_axis(array, places, axis), places + 1.0


def norm_by(functions: Mapping[str, Function], value: Value, kind: Value = 2) -> Value:
    """Return a norm, by way of other `functions`."""
    order = kind.lower() if isinstance(kind, str) else values.scalar(kind)
    sizes, total, is_vector = functions["abs"](value), functions["sum"], min(shape(value)) <= 1
    sizes = sizes.reshape(-1, 1) if is_vector or order == "fro" else sizes
    if order in (1, math.inf, "inf"):
        return values.first(functions["max"](total(sizes, 1 if order == 1 else 2)))
    if order not in (2, "fro"):
        raise ValueError("only the usual norms are interpreted")
    if sizes.shape[1] > 1:
        return np.linalg.norm(numbers(value), 2)
    return functions["sqrt"](functions["dot"](*[matrix(value)] * 2))


def _real(roots: np.ndarray) -> np.ndarray:
    if np.iscomplex(roots).any():
        raise ValueError("its result is complex")
    return roots.real[:, None]


def _eigenvalues(value: Value) -> np.ndarray:
    a = values.square(value)
    return _real(np.linalg.eigvalsh(a) if (a == a.T).all() else np.linalg.eigvals(a))


def _roots(coefficients: Value) -> np.ndarray:
    check_size(coefficients.size, coefficients.size)
    return _real(np.roots(numbers(coefficients).ravel()))


def kronecker(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    check_size(a.size, b.size)
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(len(a) * len(b), -1)


def polynomial(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    check_size(coefficients.size, x.size)
    return reduce(lambda total, c: total * x + c, coefficients.flat, x * 0.0)


def _on_numbers(function: Function) -> Function:
    return lambda *arguments: function(*map(numbers, arguments))


def _variance(array: np.ndarray, axis: int) -> np.ndarray:
    return np.var(array, axis, ddof=int(array.shape[axis] > 1))


def _detrend(value: Value, kind: Value = "linear") -> np.ndarray:
    if len(array := numbers(value)) == 1 and array.size > 1:
        return _detrend(array.T, kind).T
    centred, time = array - array.mean(axis=0), np.arange(len(array)) - (len(array) - 1) / 2
    degree = {"constant": 0, "linear": 1}.get(kind) if isinstance(kind, str) else values.whole(kind)
    if degree not in (0, 1):
        raise ValueError("only a constant or a linear trend is removed")
    return centred - np.outer(time, time @ centred) / (time @ time) if degree else centred


def _dimensions(*sizes: Value) -> tuple[int, int]:
    """Return the rows and columns that (), (n), (m, n) or ([m n]) ask for."""
    given = [size for value in sizes or [1] for size in tracing.pinned(matrix(value)).flat[:3]]
    given = [max(values.whole(size), 0) for size in given] or [0]
    if len(given) > 2:
        raise ValueError("only arrays of two dimensions are interpreted")
    check_size(given[0], given[-1])
    return given[0], given[-1]


def _filled(fill: float) -> Function:
    return lambda *sizes: np.full(_dimensions(*sizes), fill)


def _cells(*sizes: Value) -> np.ndarray:
    cells = np.empty(_dimensions(*sizes), object)
    cells.fill(np.zeros((0, 0)))
    return cells


def _reshape(value: Value, *sizes: Value) -> np.ndarray:
    given = [size for each in sizes for size in (numbers(each).flat[:3] if each.size else [-1])]
    return matrix(matrix(value).reshape([*map(values.whole, given)], order="F"))


def _repmat(value: Value, *counts: Value) -> np.ndarray:
    check_size(*_dimensions(*counts), *matrix(value).shape)
    return np.tile(matrix(value), _dimensions(*counts))


def _diagonal(value: Value) -> np.ndarray:
    if 1 not in (array := matrix(value)).shape:
        return np.diag(array)[:, None]
    check_size(array.size, array.size)
    return np.diag(array.ravel())


def _evenly_spaced(first: Value, last: Value, points: Value = 100) -> Value:
    check_size(size := int(values.scalar(points)))
    return (
        np.linspace(values.scalar(first), values.scalar(last), size)
        if size != 1
        else values.scalar(last)
    )


def _size(value: Value, dimension: Value = None) -> Value:
    return numbers(shape(value) if dimension is None else shape(value)[_axis(dimension)])


def _find(value: Value, count: Value = math.inf, side: Value = "first") -> np.ndarray:
    places = np.flatnonzero(tracing.pinned(matrix(value)).T) + 1
    kept = int(min(values.scalar(count), len(places)))
    found = numbers(
        places[len(places) - kept :] if values.string(side) == "last" else places[:kept]
    )
    return found if len(value) == 1 else found.T


_log = elementwise(np.log, may_be_complex=True)
_mean = along(np.mean, np.nanmean)
FUNCTIONS: dict[str, Function] = {
    **{name: elementwise(getattr(np, name)) for name in f"{_REAL} {_TESTS}".split()},
    **{name: elementwise(getattr(np, name), may_be_complex=True) for name in _PARTLY_REAL.split()},
    "ln": _log,
    "fix": elementwise(np.trunc),
    "round": elementwise(lambda x: np.trunc(x + np.copysign(0.5, x))),
    "mod": elementwise(lambda a, b: np.where(b == 0, a, _remainder(np.mod, a, b))),
    "rem": elementwise(lambda a, b: _remainder(np.fmod, a, b)),
    "power": values.BINARY[".^"],
    "nthroot": elementwise(lambda x, n: np.sign(x) * abs(x) ** (1 / n)),
    **dict.fromkeys(("real", "double", "full"), numbers),
    # A complex result is NaN here, or else unknown.
    "imag": elementwise(np.zeros_like),
    "isreal": lambda x: not np.isnan(numbers(x)).any(),
    "logical": elementwise(lambda x: x != 0),
    "and": values.BINARY["&"],
    "or": values.BINARY["|"],
    "not": values.UNARY["~"],
    "factorial": _pointwise(lambda n: math.gamma(n + 1)),
    "erf": _pointwise(math.erf),
    "erfc": _pointwise(math.erfc),
    "gamma": _pointwise(math.gamma),
    "gammaln": _pointwise(math.lgamma),
    "normcdf": _pointwise(_normcdf),
    "normpdf": elementwise(_normpdf),
    "norminv": _pointwise(_norminv),
    "erfinv": _pointwise(lambda x: _norminv((x + 1) / 2) / math.sqrt(2)),
    "logninv": lambda *arguments: np.exp(_pointwise(_norminv)(*arguments)),
    "logncdf": lambda x, *moments: _pointwise(_normcdf)(_log(x), *moments),
    "lognpdf": elementwise(lambda x, *moments: _normpdf(_log(x), *moments) / x),
    # Along a dimension.
    "max": _extreme(np.fmax, 1),
    "min": _extreme(np.fmin, -1),
    "sum": along(np.sum, np.nansum),
    "prod": along(np.prod),
    "cumsum": along(np.cumsum),
    "cumprod": along(np.cumprod),
    "sort": _sorted,
    "any": along(np.any),
    "all": along(np.all),
    "mean": _mean,
    "nanmean": along(np.nanmean, np.nanmean),
    "median": along(np.median, np.nanmedian),
    "var": lambda x: along(_variance)(x),  # a second argument would be a weight
    "std": lambda x: np.sqrt(along(_variance)(x)),
    "diff": lambda x: along(lambda array, axis: np.diff(array, axis=axis))(x),
    "demean": lambda x: numbers(x) - _mean(x),
    "detrend": _detrend,
    # Matrices.
    **dict.fromkeys(("NaN", "nan", "NA"), _filled(math.nan)),
    **dict.fromkeys(("Inf", "inf"), _filled(math.inf)),
    "pi": _filled(math.pi),
    "eps": lambda: 2.0**-52,
    "realmax": lambda: np.finfo(float).max,
    "realmin": lambda: np.finfo(float).tiny,
    "true": _filled(True),
    "false": _filled(False),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "cell": _cells,
    "eye": lambda *sizes: np.eye(*_dimensions(*sizes)),
    "linspace": _evenly_spaced,
    "reshape": _reshape,
    "repmat": _repmat,
    "transpose": values.UNARY["'"],
    "flipud": lambda x: x[::-1, :],
    "fliplr": lambda x: x[:, ::-1],
    "horzcat": lambda *parts: values.concatenate(parts, 1),
    "vertcat": lambda *parts: values.concatenate(parts, 0),
    "cat": lambda dimension, *parts: values.concatenate(parts, _axis(dimension)),
    "kron": _on_numbers(kronecker),
    "polyval": _on_numbers(polynomial),
    "dot": _on_numbers(lambda a, b: a.ravel() @ b.ravel()),
    "trace": lambda x: np.trace(values.square(x)),
    "norm": lambda *arguments: norm_by(FUNCTIONS, *arguments),
    "rcond": lambda x: 1 / np.linalg.cond(values.square(x), 1),
    "eig": _eigenvalues,
    "roots": _roots,
    "diag": _diagonal,
    "det": lambda x: np.linalg.det(values.square(x)),
    "chol": lambda x: np.linalg.cholesky(values.square(x).T).T,
    "inv": lambda x: np.linalg.inv(values.square(x)),
    "size": _size,
    "rows": lambda x: shape(x)[0],
    "columns": lambda x: shape(x)[1],
    "numel": lambda x: math.prod(shape(x)),
    "length": lambda x: max(shape(x)) if min(shape(x)) else 0,
    "isempty": lambda x: not min(shape(x)),
    "isscalar": lambda x: shape(x) == (1, 1),
    "isvector": lambda x: 1 in shape(x),
    "isrow": lambda x: shape(x)[0] == 1,
    "iscolumn": lambda x: shape(x)[1] == 1,
    "find": _find,
    **strings.FUNCTIONS,
}
