"""The functions that every host knows. One that has several outputs returns a tuple."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from dsgejax.matlab import values
from dsgejax.matlab.limits import check_size
from dsgejax.matlab.values import Function, Value, elementwise, matrix, numbers, shape, string

# Called without parentheses. Any other bare name is more likely a variable that was not assigned.
CONSTANTS = {"pi", "eps", "inf", "nan", "na", "true", "false", "zeros", "ones"}

_REAL = "exp expm1 abs sign cbrt sin cos tan atan sinh cosh tanh asinh floor ceil isnan"
_PARTLY_REAL = "log log2 log10 log1p sqrt asin acos acosh atanh"


def _pointwise(function: Function) -> Function:
    """For what NumPy lacks, since importing SciPy would slow every load."""
    return elementwise(np.vectorize(function, otypes=[float]))


def _normcdf(x: float, mean: float = 0.0, sd: float = 1.0) -> float:
    return math.erfc(-np.divide(x - mean, sd) / math.sqrt(2)) / 2


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    standard = (x - mean) / sd
    return np.exp(-standard * standard / 2) / math.sqrt(2 * math.pi) / sd


def _remainder(function: np.ufunc, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """MATLAB allows for the rounding of a fractional divisor, so that mod(0.3, 0.1) is zero."""
    nearest = np.round(a / b)
    divides = (b % 1 != 0) & (abs(a / b - nearest) < 2.0**-52 * abs(nearest))
    return np.where(divides, 0.0, function(a, b))


def _along(function: Function, skipping: Function | None = None) -> Function:
    """Return f(x), f(x, dimension) and, given `skipping`, f(..., 'omitnan')."""

    def call(value: Value, *options: Value) -> Value:
        array, chosen = numbers(value), function
        if skipping and options and isinstance(options[-1], str) and options[-1] == "omitnan":
            chosen, options = skipping, options[:-1]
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


def _extreme(function: np.ufunc) -> Function:
    pairwise, overall = elementwise(function), _along(function.reduce)
    return lambda a, b=None: overall(a) if b is None else pairwise(a, b)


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
    given = [size for value in sizes or [1] for size in numbers(value).flat[:3]]
    given = [max(values.whole(size), 0) for size in given] or [0]
    if len(given) > 2:
        raise ValueError("only arrays of two dimensions are interpreted")
    check_size(given[0], given[-1])
    return given[0], given[-1]


def _filled(fill: float) -> Function:
    return lambda *sizes: np.full(_dimensions(*sizes), fill)


def _reshape(value: Value, *sizes: Value) -> np.ndarray:
    given = [size for each in sizes for size in (numbers(each).flat[:3] if each.size else [-1])]
    return matrix(matrix(value).reshape([*map(values.whole, given)], order="F"))


def _repmat(value: Value, *counts: Value) -> np.ndarray:
    check_size(*_dimensions(*counts), *matrix(value).shape)
    return np.tile(matrix(value), _dimensions(*counts))


def _diagonal(value: Value) -> np.ndarray:
    if 1 not in (array := numbers(value)).shape:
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


def _find(value: Value) -> np.ndarray:
    found = numbers(np.flatnonzero(matrix(value).T) + 1)
    return found if len(value) == 1 else found.T


def _same_text(a: Value, b: Value) -> Value:
    is_swapped = isinstance(a, str) or (values.is_cell(b) and b.size != 1)
    others, text = (b, string(a)) if is_swapped else (a, string(b))
    if not values.is_cell(others):
        return isinstance(others, str) and others == text
    return np.reshape([isinstance(x, str) and x == text for x in others.flat], shape(others))


def _matching(text: Value, names: Value, exact: Value = None) -> np.ndarray:
    same = str.startswith if exact is None else str.__eq__
    return _find(np.array([[same(string(name), string(text))] for name in names.T.flat]))


_log = elementwise(np.log, may_be_complex=True)
_mean = _along(np.mean, np.nanmean)
FUNCTIONS: dict[str, Function] = {
    **{name: elementwise(getattr(np, name)) for name in _REAL.split()},
    **{name: elementwise(getattr(np, name), may_be_complex=True) for name in _PARTLY_REAL.split()},
    "ln": _log,
    "fix": elementwise(np.trunc),
    "round": elementwise(lambda x: np.trunc(x + np.copysign(0.5, x))),
    "mod": elementwise(lambda a, b: np.where(b == 0, a, _remainder(np.mod, a, b))),
    "rem": elementwise(lambda a, b: _remainder(np.fmod, a, b)),
    "power": values.BINARY[".^"],
    **dict.fromkeys(("real", "double"), numbers),
    "erf": _pointwise(math.erf),
    "erfc": _pointwise(math.erfc),
    "gamma": _pointwise(math.gamma),
    "gammaln": _pointwise(math.lgamma),
    "normcdf": _pointwise(_normcdf),
    "normpdf": elementwise(_normpdf),
    "norminv": _pointwise(lambda p, mean=0.0, sd=1.0: NormalDist(mean, sd).inv_cdf(p)),
    "logncdf": lambda x, *moments: _pointwise(_normcdf)(_log(x), *moments),
    "lognpdf": elementwise(lambda x, *moments: _normpdf(_log(x), *moments) / x),
    # Along a dimension.
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "sum": _along(np.sum, np.nansum),
    "prod": _along(np.prod),
    "cumsum": _along(np.cumsum),
    "any": _along(np.any),
    "all": _along(np.all),
    "mean": _mean,
    "nanmean": _along(np.nanmean, np.nanmean),
    "median": _along(np.median, np.nanmedian),
    "var": lambda x: _along(_variance)(x),  # a second argument would be a weight
    "std": lambda x: np.sqrt(_along(_variance)(x)),
    "diff": lambda x: _along(lambda array, axis: np.diff(array, axis=axis))(x),
    "demean": lambda x: numbers(x) - _mean(x),
    "detrend": _detrend,
    # Matrices.
    **dict.fromkeys(("NaN", "nan", "NA"), _filled(math.nan)),
    **dict.fromkeys(("Inf", "inf"), _filled(math.inf)),
    "pi": _filled(math.pi),
    "eps": lambda: 2.0**-52,
    "true": _filled(True),
    "false": _filled(False),
    "zeros": _filled(0.0),
    "ones": _filled(1.0),
    "eye": lambda *sizes: np.eye(*_dimensions(*sizes)),
    "linspace": _evenly_spaced,
    "reshape": _reshape,
    "repmat": _repmat,
    "transpose": values.UNARY["'"],
    "flipud": lambda x: x[::-1, :],
    "fliplr": lambda x: x[:, ::-1],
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
    "find": _find,
    # Text and structures.
    "isfield": lambda x, name: isinstance(x, dict) and string(name) in x,
    "strcmp": _same_text,
    "strmatch": _matching,
    "deblank": lambda x: string(x).rstrip(),
    "strtrim": lambda x: string(x).strip(),
    "char": string,
    "str2double": lambda x: float(string(x)),
    **dict.fromkeys(("num2str", "int2str"), lambda x: str(values.whole(x))),
}
