"""Expressions as they are written in a model file.

Nodes compare by identity and may be shared, as a `#` local is between its uses. A sum of thousands
of terms is a deep tree, so code that walks expressions does not recurse.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from dsgejax.model.symbolic.operators import calculate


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


def children(expression: Expression) -> tuple[Expression, ...]:
    """Return the expressions directly below this one."""
    if isinstance(expression, Operation):
        return expression.operands
    return () if isinstance(expression, Number | Symbol) else (expression.operand,)


def walk(*expressions: Expression) -> Iterator[Expression]:
    """Yield each node once, after its operands."""
    seen: set[Expression] = set()
    stack = [(expression, False) for expression in reversed(expressions)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(children(node)))


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    """Return the value of `expression`, ignoring leads and lags.

    An undefined operation gives NaN or infinity. A name missing from `values` is a KeyError.
    """
    results: dict[Expression, float] = {}
    for node in walk(expression):
        if isinstance(node, Number):
            results[node] = float(node.value)
        elif isinstance(node, Symbol):
            results[node] = float(values[node.name])
        elif isinstance(node, Operation):
            results[node] = calculate(node.operator, *(results[x] for x in node.operands))
        else:
            results[node] = results[node.operand]
    return results[expression]
