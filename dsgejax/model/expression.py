"""Expressions as they are written in a model file.

Nodes compare by identity and may be shared, as a `#` local is between its uses. A sum of thousands
of terms is a deep tree, so code that walks expressions does not recurse.
"""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False, slots=True)
class Number:
    value: float


@dataclass(frozen=True, eq=False, slots=True)
class Symbol:
    """A variable, shock or parameter, `shift` periods ahead."""

    name: str
    shift: int = 0


@dataclass(frozen=True, eq=False, slots=True)
class Operation:
    """An operator or function from `ARITY`, applied to its operands."""

    operator: str
    operands: tuple["Expression", ...]


@dataclass(frozen=True, eq=False, slots=True)
class SteadyStateOf:
    operand: "Expression"


@dataclass(frozen=True, eq=False, slots=True)
class Expectation:
    """The expectation of `operand` given the information of `shift` periods ahead."""

    shift: int
    operand: "Expression"


Expression = Number | Symbol | Operation | SteadyStateOf | Expectation

_UNARY = (
    "neg exp log log10 sqrt cbrt abs sign sin cos tan asin acos atan sinh cosh tanh "
    "asinh acosh atanh erf erfc normcdf normpdf"
)
_BINARY = "+ - * / ^ < > <= >= == != min max"
# normcdf and normpdf are those of the standard normal.
ARITY = dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(_BINARY.split(), 2)
