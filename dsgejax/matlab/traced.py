"""Operators and functions on traced matrices. Those that only move elements need no rule here."""

import math
from collections.abc import Callable
from functools import partial, reduce
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np

from dsgejax.matlab import functions, values
from dsgejax.matlab.limits import check_size
from dsgejax.matlab.tracing import (
    Term,
    apply,
    choose,
    current,
    is_traced,
    packed,
    term,
    terms_of,
)
from dsgejax.matlab.values import Function, Value

Rule = Callable[..., Term]
_OPERATIONS = """exp log log10 sqrt cbrt abs sign sin cos tan asin acos atan sinh cosh tanh asinh
    acosh atanh erf erfc floor gammaln"""


def terms(value: Value) -> np.ndarray:
    return terms_of(values.matrix(value))


def condition(value: Value) -> Term:
    """Return whether `if value` is taken."""
    return reduce(mul, map(_nonzero, terms(value).flat), term(values.matrix(value).size > 0))


def binary(operator: str, left: Value, right: Value) -> Value:
    table = _BINARY if is_traced(left) or is_traced(right) else values.BINARY
    return table[operator](left, right)


def unary(operator: str, operand: Value) -> Value:
    plain = values.UNARY[operator]
    return (_UNARY.get(operator, plain) if is_traced(operand) else plain)(operand)


def _elementwise(rule: Rule, *, logical: bool = False) -> Function:
    def call(*arguments: Value) -> Value:
        arrays = [*map(terms, arguments)]
        check_size(*np.broadcast_shapes(*(array.shape for array in arrays)))
        return packed(np.frompyfunc(rule, len(arrays), 1)(*arrays), logical=logical)

    return call


def _on_terms(function: Callable[..., Any]) -> Function:
    return lambda *arguments: packed(function(*map(terms, arguments)))


def _along(function: Callable[..., Any], *, logical: bool = False) -> Function:
    call = functions.along(function, convert=terms)
    return lambda *arguments: packed(call(*arguments), logical=logical)


def _reducing(rule: Rule) -> Callable[..., Any]:
    return np.frompyfunc(rule, 2, 1).reduce


def _extreme(name: str) -> Function:
    pairwise, overall = _elementwise(partial(apply, name)), _along(_reducing(partial(apply, name)))
    return lambda a, b=None, *axis: overall(a, *axis) if b is None or axis else pairwise(a, b)


def _nonzero(x: Term) -> Term:
    return apply("!=", x, 0.0)


def _is_nan(x: Term) -> Term:
    return term(0.0) if x.node in current().unknowns else apply("!=", x, x)


def _is_finite(x: Term) -> Term:
    return term(1.0) if x.node in current().unknowns else apply("<", apply("abs", x), math.inf)


def _fix(x: Term) -> Term:
    return apply("sign", x) * apply("floor", apply("abs", x))


def _gamma(x: Term) -> Term:
    """Below zero, by reflection."""
    positive = apply("exp", apply("gammaln", x))
    return choose(apply(">", x, 0.0), positive, apply("sign", apply("sin", x * math.pi)) * positive)


def _normcdf(x: Term, mean: Any = 0.0, sd: Any = 1.0) -> Term:
    return apply("normcdf", (x - mean) / sd)


def _normpdf(x: Term, mean: Any = 0.0, sd: Any = 1.0) -> Term:
    return apply("normpdf", (x - mean) / sd) / sd


def _norminv(p: Term, mean: Any = 0.0, sd: Any = 1.0) -> Term:
    return apply("norminv", p) * sd + mean


def _eliminated(a: np.ndarray, b: np.ndarray) -> tuple[Term, np.ndarray]:
    """Return det(a) and a \\ b. The pivots are those that suit the point of the trace."""
    if a.shape != (len(b), len(b)):
        raise ValueError("a square matrix of the right size is needed")
    rows, determinant = np.hstack([a, b]), term(1.0)
    scales = np.array([max(abs(x.value) for x in row) or 1.0 for row in a])
    for k in range(len(a)):
        if best := int(np.argmax([abs(x.value) for x in rows[k:, k]] / scales[k:])):
            swap = [k, k + best]
            rows[swap], scales[swap], determinant = (
                rows[swap[::-1]],
                scales[swap[::-1]],
                -determinant,
            )
        determinant, rows[k] = determinant * rows[k, k], rows[k] / rows[k, k]
        for i in range(len(a)):
            if i != k and rows[i, k].node:
                rows[i] = rows[i] - rows[k] * rows[i, k]
    return determinant, rows[:, len(a) :]


def _solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return b / a if a.size == 1 else _eliminated(a, b)[1]


def _inverse(a: np.ndarray) -> np.ndarray:
    return _solve(a, terms(np.eye(len(a))))


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if 1 in (a.size, b.size):
        return a * b
    if a.shape[1] != len(b):
        raise ValueError("the matrices of a product do not fit")
    return a @ b


def _power(base: Value, exponent: Value) -> Value:
    if (a := terms(base)).size == terms(exponent).size == 1:
        return _BINARY[".^"](base, exponent)
    if abs(count := values.whole(exponent)) > 100:
        raise ValueError("a matrix is raised only to small whole powers")
    factor = _inverse(a) if count < 0 else a
    return packed(reduce(_product, [factor] * abs(count), terms(np.eye(len(a)))))


def _is_real(value: Value) -> Value:
    return packed(condition(unary("~", FUNCTIONS["isnan"](value))), logical=True)


def _norm(*arguments: Value) -> Value:
    return functions.norm_by(FUNCTIONS, *arguments)


def _reciprocal_condition(value: Value) -> Value:
    sizes = (FUNCTIONS["norm"](x, 1) for x in (value, FUNCTIONS["inv"](value)))
    return binary("/", 1.0, binary("*", *sizes))


def _evenly_spaced(first: Value, last: Value, points: Value = 100) -> Value:
    shares = functions.FUNCTIONS["linspace"](0, 1, points)
    return binary("+", first, binary(".*", binary("-", last, first), shares))


_COMPARISONS = {name: name for name in ("<", ">", "<=", ">=", "==", "!=")} | {"~=": "!="}
_ARITHMETIC: dict[str, Rule] = {"+": add, "-": sub, ".*": mul, "./": truediv}
_LOGIC: dict[str, Rule] = {
    **{symbol: partial(apply, name) for symbol, name in _COMPARISONS.items()},
    "&": lambda a, b: _nonzero(a) & _nonzero(b),
    "|": lambda a, b: _nonzero(a) | _nonzero(b),
}
_BINARY: dict[str, Function] = {
    **{symbol: _elementwise(rule) for symbol, rule in _ARITHMETIC.items()},
    **{symbol: _elementwise(rule, logical=True) for symbol, rule in _LOGIC.items()},
    ".^": _elementwise(partial(apply, "^")),
    "*": _on_terms(_product),
    "/": _on_terms(lambda a, b: _solve(b.T, a.T).T),
    "\\": _on_terms(_solve),
    "^": _power,
}
_UNARY: dict[str, Function] = {
    "+": _on_terms(lambda x: x),
    "-": _elementwise(neg),
    **dict.fromkeys(("~", "!"), _elementwise(Term.__invert__, logical=True)),
}


def _of_one(name: str) -> Rule:
    return lambda x: apply(name, x)


_log, _exp, _floor = map(_of_one, ("log", "exp", "floor"))
_RULES: dict[str, Rule] = {
    **{name: _of_one(name) for name in _OPERATIONS.split()},
    **dict.fromkeys(("real", "double", "full"), lambda x: x),
    "imag": lambda x: term(0.0),
    "ln": _log,
    "log2": lambda x: _log(x) / math.log(2),
    "log1p": lambda x: _log(x + 1),
    "expm1": lambda x: _exp(x) - 1,
    "ceil": lambda x: -_floor(-x),
    "fix": _fix,
    "round": lambda x: _fix(x + apply("sign", x) / 2),
    "mod": lambda a, b: a - b * _floor(a / b),
    "rem": lambda a, b: a - b * _fix(a / b),
    "power": lambda a, b: apply("^", a, b),
    "nthroot": lambda x, n: apply("sign", x) * apply("^", apply("abs", x), 1 / n),
    "gamma": _gamma,
    "normcdf": _normcdf,
    "normpdf": _normpdf,
    "norminv": _norminv,
    "erfinv": lambda x: _norminv((x + 1) / 2) / math.sqrt(2),
    "logncdf": lambda x, *moments: _normcdf(_log(x), *moments),
    "lognpdf": lambda x, *moments: _normpdf(_log(x), *moments) / x,
    "logninv": lambda p, *moments: _exp(_norminv(p, *moments)),
}
_TESTS: dict[str, Rule] = {
    "isnan": _is_nan,
    "isfinite": _is_finite,
    "isinf": lambda x: ~_is_finite(x) & ~_is_nan(x),
    "logical": _nonzero,
    "not": Term.__invert__,
}

FUNCTIONS: dict[str, Function] = {
    **{name: _elementwise(rule) for name, rule in _RULES.items()},
    **{name: _elementwise(rule, logical=True) for name, rule in _TESTS.items()},
    "and": _BINARY["&"],
    "or": _BINARY["|"],
    "isreal": _is_real,
    "max": _extreme("max"),
    "min": _extreme("min"),
    "any": _along(
        lambda x, axis: _reducing(Term.__or__)(np.vectorize(_nonzero)(x), axis), logical=True
    ),
    "all": _along(lambda x, axis: np.vectorize(_nonzero)(x).prod(axis), logical=True),
    "sum": _along(np.sum),
    "prod": _along(np.prod),
    "cumsum": _along(np.cumsum),
    "cumprod": _along(np.cumprod),
    "mean": _along(lambda x, axis: x.sum(axis) / x.shape[axis]),
    "diff": lambda x: _along(lambda array, axis: np.diff(array, axis=axis))(x),
    "dot": _on_terms(lambda a, b: a.ravel() @ b.ravel()),
    "trace": _on_terms(np.trace),
    "kron": _on_terms(functions.kronecker),
    "polyval": _on_terms(functions.polynomial),
    "norm": _norm,
    "rcond": _reciprocal_condition,
    "linspace": _evenly_spaced,
    "det": _on_terms(lambda a: _eliminated(a, a[:, :0])[0]),
    "inv": _on_terms(_inverse),
}
