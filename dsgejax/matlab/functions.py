"""The MATLAB functions that a calibration may call."""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import numpy as np

from dsgejax.matlab.values import (
    Value,
    check_size,
    matrix,
    numbers,
    operate,
    scalar,
    shape,
    string,
)
from dsgejax.model.expression import ARITY
from dsgejax.model.operators import SCALAR_FUNCTIONS
from dsgejax.modfile.keywords import words

CONSTANTS = {
    "pi": math.pi, "eps": 2.0**-52, "Inf": math.inf, "inf": math.inf, "NaN": math.nan,
    "nan": math.nan, "true": True, "false": False,
}  # fmt: skip


def _elementwise(function: Callable[..., Any]) -> Callable[..., Value]:
    def call(*arguments: Value) -> Value:
        arrays = [numbers(argument) for argument in arguments]
        size = np.broadcast_shapes(*(array.shape for array in arrays))
        check_size(*size)
        return np.reshape([function(*point) for point in np.broadcast(*arrays)], size)

    return call


def _reduction(function: Callable[..., Any]) -> Callable[..., Value]:
    def call(value: Value, dimension: Value = None) -> Value:
        array = numbers(value)
        axis = int(array.shape[0] == 1) if dimension is None else int(scalar(dimension)) - 1
        return function(array, axis=axis, keepdims=True)

    return call


def _extreme(function: np.ufunc) -> Callable[..., Value]:
    pairwise, overall = _elementwise(lambda a, b: function(a, b)), _reduction(function.reduce)
    return lambda a, b=None: overall(a) if b is None else pairwise(a, b)


def _filled(make: Callable[[int, int], np.ndarray]) -> Callable[..., Value]:
    def call(*sizes: Value) -> Value:
        given = [int(size) for value in sizes for size in numbers(value).flat] or [1]
        rows, columns = given * 2 if len(given) == 1 else given
        check_size(rows, columns)
        return make(rows, columns)

    return call


def _diagonal(value: Value) -> Value:
    array = numbers(value)
    if 1 not in array.shape:
        return np.diag(array)[:, None]
    check_size(array.size, array.size)
    return np.diag(array.ravel())


def _variance(array: np.ndarray, axis: int, keepdims: bool) -> np.ndarray:
    deviations = array - array.sum(axis, keepdims=True) / array.shape[axis]
    return (deviations**2).sum(axis, keepdims=keepdims) / max(array.shape[axis] - 1, 1)


def _evenly_spaced(first: Value, last: Value, count: Value = 100) -> Value:
    check_size(size := int(scalar(count)))
    return np.linspace(scalar(first), scalar(last), size) if size > 1 else last


def _normcdf(x: float, mean: float = 0.0, sd: float = 1.0) -> float:
    return SCALAR_FUNCTIONS["normcdf"]((x - mean) / sd)


def _normpdf(x: float, mean: float = 0.0, sd: float = 1.0) -> float:
    return SCALAR_FUNCTIONS["normpdf"]((x - mean) / sd) / sd


def _whole_number_text(value: Value) -> str:
    if not scalar(value).is_integer():
        raise ValueError("only whole numbers are turned into text")
    return str(int(scalar(value)))


def _same_text(a: Value, b: Value) -> Value:
    a, b = (b, a) if isinstance(b, list) else (a, b)
    return (
        np.array([item == string(b) for item in a])[:, None]
        if isinstance(a, list)
        else (string(a) == string(b))
    )


def _matching(text: Value, names: Value, exact: Value = None) -> Value:
    same = str.startswith if exact is None else str.__eq__
    return np.array([i + 1.0 for i, name in enumerate(names) if same(name, string(text))])[:, None]


def _unary(function: Callable[[Any], Any]) -> Callable[[Value], Value]:
    return lambda x: _elementwise(function)(x)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{n: _unary(SCALAR_FUNCTIONS[n]) for n in ARITY if ARITY[n] == 1 and n != "neg"},
    "ln": _unary(np.log),
    "log2": _unary(np.log2),
    "log1p": _unary(np.log1p),
    "expm1": _unary(np.expm1),
    "floor": _unary(np.floor),
    "ceil": _unary(np.ceil),
    "fix": _unary(np.trunc),
    "round": _unary(lambda x: np.trunc(x + math.copysign(0.5, x))),
    "real": _unary(float),
    "double": _unary(float),
    "gamma": _unary(math.gamma),
    "gammaln": _unary(math.lgamma),
    "isnan": _unary(math.isnan),
    "mod": _elementwise(lambda a, b: a % b if b else a),
    "rem": _elementwise(lambda a, b: np.fmod(a, b)),
    "power": lambda a, b: operate(".^", a, b),
    "normcdf": _elementwise(_normcdf),
    "normpdf": _elementwise(_normpdf),
    "norminv": _elementwise(lambda p, mean=0.0, sd=1.0: NormalDist(mean, sd).inv_cdf(p)),
    "logncdf": _elementwise(lambda x, mean=0.0, sd=1.0: _normcdf(np.log(x), mean, sd)),
    "lognpdf": _elementwise(lambda x, mean=0.0, sd=1.0: _normpdf(np.log(x), mean, sd) / x),
    "max": _extreme(np.fmax),
    "min": _extreme(np.fmin),
    "sum": _reduction(np.sum),
    "prod": _reduction(np.prod),
    "mean": _reduction(lambda a, axis, keepdims: a.sum(axis, keepdims=keepdims) / a.shape[axis]),
    "var": lambda a: _reduction(_variance)(a),  # a second argument would be a weight
    "std": lambda a: np.sqrt(_reduction(_variance)(a)),
    "cumsum": _reduction(lambda a, axis, keepdims: a.cumsum(axis)),
    "any": _reduction(np.any),
    "all": _reduction(np.all),
    "zeros": _filled(lambda rows, columns: np.zeros((rows, columns))),
    "ones": _filled(lambda rows, columns: np.ones((rows, columns))),
    "eye": _filled(np.eye),
    "linspace": _evenly_spaced,
    "diag": _diagonal,
    "det": lambda a: np.linalg.det(numbers(a)),
    "chol": lambda a: np.linalg.cholesky(numbers(a).T).T,
    "inv": lambda a: np.linalg.inv(numbers(a)),
    "length": lambda a: max(shape(a)) if min(shape(a)) else 0,
    "numel": lambda a: math.prod(shape(a)),
    "isempty": lambda a: not math.prod(shape(a)),
    "size": lambda a, k=None: np.array(
        matrix(a).shape if k is None else matrix(a).shape[int(scalar(k)) - 1]
    ),
    "isfield": lambda a, name: isinstance(a, dict) and string(name) in a,
    "strcmp": _same_text,
    "strmatch": _matching,
    "deblank": lambda a: string(a).rstrip(),
    "strtrim": lambda a: string(a).strip(),
    "char": string,
    "str2double": lambda a: float(string(a)),
    "num2str": _whole_number_text,
    "int2str": _whole_number_text,
}

# Commands that may stand without parentheses and leave the model as it is.
HARMLESS = words(
    """addpath axis beep box check cla clc clear clearvars clf clock close collect_latex_files
    colorbar colormap commandwindow copyfile cputime date datestr dbclear dbstop delete diary dir
    disp display drawnow dynare_config dynare_version echo fclose fflush figure format fprintf
    generate_trace_plots grid help hold home keyboard lasterr legend ls mkdir model_diagnostics
    model_info more movefile orient page_screen_output path pause pkg plot print
    print_bytecode_dynamic_model print_bytecode_static_model prior profile pwd rand randn rehash
    resid rmdir rmpath rng save saveas send_endogenous_variables_to_workspace
    send_exogenous_variables_to_workspace send_irfs_to_workspace set_dynare_seed shg skipline
    snapnow spy steady subplot tic title toc type ver version warning who whos
    write_latex_definitions write_latex_parameter_table write_latex_prior_table xlabel ylabel
    zoom"""
)
