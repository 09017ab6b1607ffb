"""The values of the macro language, and its operators and functions.

A value is a bool, a float, a str, a tuple, or a list for an array. A fault is a `ValueError`.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

from dsgejax.model.symbolic.expression import ARITY
from dsgejax.model.symbolic.operators import COMPARISONS, calculate

Value = Any
_TYPES = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}


class Range(list[float]):
    """The array that first:last makes."""


def describe(value: Value) -> str:
    """Return the type of `value` with its article."""
    return "an array" if isinstance(value, list) else f"a {_TYPES[type(value)]}"


def show(value: Value) -> str:
    """Return the text that @{value} writes."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list | tuple):
        inner = ", ".join(map(show, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    return value if isinstance(value, str) else f"{value:.15g}"


def size(value: Value, most: int) -> int:
    """Return the work of going through `value`, counting no further than `most`."""
    total, stack = 0, [value]
    while stack and total <= most:
        item = stack.pop()
        total += 1 + (len(item) // 10 if isinstance(item, str) else 0)
        if isinstance(item, list | tuple):
            stack += item
    return total


def truth(value: Value) -> bool:
    """Return `value` as a condition."""
    if not isinstance(value, bool | float):
        raise ValueError(f"a condition must be a boolean or a real, not {describe(value)}")
    return bool(value)


def real(value: Value) -> float:
    """Return `value`, which must be a number."""
    if not isinstance(value, float):
        raise ValueError(f"a real is needed, not {describe(value)}")
    return value


def items(value: Value) -> list[Value]:
    """Return the elements of an array or a tuple."""
    if not isinstance(value, list | tuple):
        raise ValueError(f"an array is needed, not {describe(value)}")
    return list(value)


def _joined(left: Value, right: Value) -> tuple[Value, ...]:
    return sum((x if isinstance(x, tuple) else (x,) for x in (left, right)), ())


def operate(operator: str, left: Value, right: Value) -> Value:
    """Return `left operator right`, other than a logical operator or the power of an array."""
    match operator, left, right:
        case (("==" | "!="), _, _):
            return (left == right) == (operator == "==")
        case (_, float(), float()) | (_, str(), str()) if operator in COMPARISONS:
            return bool(COMPARISONS[operator](left, right))
        case _, float(), float() if operator in ARITY:
            return calculate(operator, left, right)
        case ("+", str(), str()) | ("+", list(), list()):
            return left + right
        case "*", list(), list():
            return list(itertools.starmap(_joined, itertools.product(left, right)))
        case (("-" | "&" | "|"), list(), list()):
            return _set_operation(operator, left, right)
    raise ValueError(f"{operator} does not apply to {describe(left)} and {describe(right)}")


def _set_operation(operator: str, left: list[Value], right: list[Value]) -> list[Value]:
    in_left, in_right = set(map(repr, left)), set(map(repr, right))
    if operator == "-":
        return [item for item in left if repr(item) not in in_right]
    if operator == "&":
        return [item for item in right if repr(item) in in_left]
    return left + list({repr(item): item for item in right if repr(item) not in in_left}.values())


def index(value: Value, subscripts: list[Value]) -> Value:
    """Return value[subscripts], which count from one."""
    if not isinstance(value, str | list | tuple):
        raise ValueError(f"{describe(value)} cannot be indexed")
    positions = [x for each in subscripts for x in (each if isinstance(each, list) else [each])]
    for position in positions:
        if not (real(position).is_integer() and 1 <= position <= len(value)):
            raise ValueError(f"the index {show(position)} is not between 1 and {len(value)}")
    picked = [value[int(position) - 1] for position in positions]
    if isinstance(value, str):
        return "".join(picked)
    return picked if len(subscripts) > 1 or isinstance(subscripts[0], list) else picked[0]


def cast(kind: str, value: Value) -> Value:
    """Return (kind) value."""
    several = isinstance(value, list | tuple)
    if kind in ("array", "tuple"):
        return (list if kind == "array" else tuple)(value if several else [value])
    if kind == "string":
        return show(value)
    if several:
        if len(value) != 1:
            raise ValueError(f"only one element can be cast to {kind}")
        return cast(kind, value[0])
    if kind == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if kind == "real" else bool(float(value))


def _numeric(function: Callable[..., float]) -> Callable[..., float]:
    return lambda *arguments: float(function(*map(real, arguments)))


def _built_in(name: str) -> Callable[..., float]:
    def call(*arguments: float) -> float:
        if len(arguments) == 3 and name in ("normcdf", "normpdf"):
            x, mean, sd = arguments
            return calculate(name, (x - mean) / sd) / (sd if name == "normpdf" else 1)
        if len(arguments) != ARITY[name]:
            raise TypeError
        return calculate(name, *arguments)

    return _numeric(call)


def _is_of_type(kind: type) -> Callable[..., Value]:
    return lambda value: isinstance(value, kind)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: _built_in(name) for name in ARITY if name.isalnum() and name != "neg"},
    **{f"is{name}": _is_of_type(kind) for kind, name in _TYPES.items()},
    "ln": _built_in("log"),
    "floor": _numeric(math.floor),
    "ceil": _numeric(math.ceil),
    "trunc": _numeric(math.trunc),
    "round": _numeric(lambda x: math.trunc(x + math.copysign(0.5, x))),
    "mod": _numeric(math.fmod),
    "gamma": _numeric(math.gamma),
    "lgamma": _numeric(math.lgamma),
    "length": lambda value: float(len(value)),
    "isempty": lambda value: not len(value),
    "sum": lambda value: float(sum(map(real, items(value)))),
}
