"""The operators of the model language on plain numbers: NaN and infinity, never an exception."""

import math
import operator
from collections.abc import Callable
from importlib import import_module
from statistics import NormalDist
from typing import Any

import numpy as np

_NUMPY_FUNCTIONS = (
    "exp log log10 sqrt cbrt abs sign sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)


def _comparison(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], np.float64]:
    return lambda left, right: np.float64(holds(left, right))


def _norminv(p: np.float64) -> np.float64:
    edges = {0.0: -math.inf, 1.0: math.inf}
    return np.float64(NormalDist().inv_cdf(p) if 0 < p < 1 else edges.get(p, math.nan))


def _special(name: str) -> Callable[[np.float64], np.float64]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)  # slow to import


COMPARISONS = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

# Each takes and returns NumPy scalars, and is to be called under np.errstate(all="ignore").
SCALAR_FUNCTIONS: dict[str, Callable[..., np.float64]] = {
    **{name: getattr(np, name) for name in _NUMPY_FUNCTIONS.split()},
    **{name: _comparison(holds) for name, holds in COMPARISONS.items()},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "min": np.minimum,
    "max": np.maximum,
    "erf": lambda x: np.float64(math.erf(x)),
    "erfc": lambda x: np.float64(math.erfc(x)),
    "normcdf": lambda x: np.float64(math.erfc(-x / math.sqrt(2)) / 2),
    "normpdf": lambda x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
    # Only MATLAB code has these. `when` is zero where its condition is, even for a NaN.
    "when": lambda condition, x: x if condition else np.float64(0.0),
    "floor": np.floor,
    "norminv": _norminv,
    "gammaln": _special("gammaln"),
    "digamma": _special("digamma"),
}


def calculate(name: str, *operands: float) -> float:
    """Apply the operator or function `name`."""
    with np.errstate(all="ignore"):
        return float(SCALAR_FUNCTIONS[name](*map(np.float64, operands)))
