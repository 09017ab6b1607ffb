"""Evaluate the expressions of MATLAB lines, and of Dynare statements outside the model."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from lark import Tree

from dsgejax.matlab import values
from dsgejax.matlab.functions import CONSTANTS, FUNCTIONS
from dsgejax.matlab.text import Span, excerpt
from dsgejax.matlab.values import Unknown, Value
from dsgejax.modfile import limits
from dsgejax.modfile.expressions import FUNCTIONS as DYNARE_FUNCTIONS
from dsgejax.modfile.expressions import number


def not_interpreted(span: Span, reason: str) -> Unknown:
    """Return the value of a line that cannot be interpreted."""
    cause = f"'{excerpt(span.code)}' cannot be interpreted: {reason}."
    return Unknown(cause, location=span.at())


@contextmanager
def interpreting(span: Span) -> Iterator[None]:
    """Turn whatever goes wrong in the arithmetic of `span` into an `Unknown`."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        reason = str(error) if "argument" not in str(error) else "a function has other arguments"
        raise not_interpreted(span, excerpt(reason)) from None
    except RecursionError:
        raise not_interpreted(span, "it is nested too deeply") from None


class Budget:
    """The work that interpreting may still take."""

    def __init__(self) -> None:
        self.left = limits.MATLAB_STEPS

    def spend(self, steps: int, span: Span) -> None:
        """Count `steps`, and refuse the file when too many have been taken."""
        self.left -= steps
        if self.left < 0:
            remedy = "Compute the values in MATLAB, and write them in the file."
            raise limits.exceeded("The number of steps", limits.MATLAB_STEPS, span.at(), remedy)


class Calculator:
    """Evaluates trees in one statement. `lookup` gives a variable's value, or None."""

    def __init__(
        self,
        span: Span,
        lookup: Callable[[str], Value | None],
        budget: Budget,
        functions: Mapping[str, Callable[..., Value]],
    ) -> None:
        self._span, self._lookup, self._budget, self._functions = span, lookup, budget, functions
        self._ends: list[int] = []  # what `end` means in each enclosing subscript

    def __call__(self, tree: Tree[Any]) -> Value:
        value = self._evaluate(tree.data, tree.children)
        if isinstance(value, Unknown):
            raise value.with_traceback(None)
        if not isinstance(value, str | dict | list):
            value = values.matrix(value)
        self._budget.spend(1 + math.prod(values.shape(value)) // 50, self._span)
        return value

    def subscripts(self, value: Value, trees: list[Any]) -> list[Value]:
        """Return the subscripts `trees` of `value`."""
        size = values.shape(value)
        ends = size if len(trees) == 2 else [math.prod(size)] * len(trees)
        subscripts = []
        for tree, end in zip(trees, ends, strict=True):
            self._ends.append(end)
            subscripts.append(values.EVERYTHING if tree.data == "everything" else self(tree))
            self._ends.pop()
        return subscripts

    def field_name(self, node: Any) -> str:
        """Return the name in s.name or s.('name')."""
        return values.string(self(node)) if isinstance(node, Tree) else str(node)

    def _evaluate(self, kind: str, parts: list[Any]) -> Value:
        match kind, parts:
            case "number", [token]:
                return number(token)
            case "string", [token]:
                return token[1:-1].replace("''", "'")
            case "name", [name]:
                return self._name(str(name))
            case "unary", [sign, operand]:
                array = values.numbers(self(operand))
                return array if sign == "+" else -array if sign == "-" else array == 0
            case "chain", _:
                return self._chain(parts)
            case "range", _:
                first, *step, last = (values.scalar(self(part)) for part in parts)
                return values.sequence(first, step[0] if step else 1.0, last)
            case "transpose", [operand, _]:
                return values.matrix(self(operand)).T
            case "matrix", rows:
                return values.concatenate(
                    [[self(x) for x in r.children] for r in rows if r.children]
                )
            case "cell", rows if len(rows) == 1 or all(len(row.children) < 2 for row in rows):
                return [self(item) for row in rows for item in row.children]
            case "field", [base, field]:
                structure, name = self(base), self.field_name(field)
                if not isinstance(structure, dict) or name not in structure:
                    raise LookupError(f"the field '{name}' is not known")
                return structure[name]() if callable(structure[name]) else structure[name]
            case (("index" | "content"), [base, *arguments]):
                return self._index(base, arguments, content=kind == "content")
        raise TypeError("its form is not supported")

    def _chain(self, parts: list[Any]) -> Value:
        result = self(parts[0])
        for operator, operand in zip(parts[1::2], parts[2::2], strict=True):
            if operator in ("&&", "||") and values.truth(result) == (operator == "||"):
                result = operator == "||"
            else:
                result = values.operate(str(operator), result, self(operand))
                self._budget.spend(result.size // 50, self._span)
        return result

    def _name(self, name: str) -> Value:
        if name == "end" and self._ends:
            return self._ends[-1]
        if (value := self._lookup(name)) is not None:
            return value
        if name in CONSTANTS or name.lower() in ("inf", "nan"):
            return CONSTANTS.get(name, CONSTANTS.get(name.lower()))
        return Unknown(
            f"'{name}' has no value in '{excerpt(self._span.code)}'.",
            "Check the spelling, and assign it on an earlier line. If it is a MATLAB function, "
            "write its result here.",
            self._span.at(),
        )

    def _index(self, base: Tree[Any], arguments: list[Any], *, content: bool) -> Value:
        name = str(base.children[0]) if base.data == "name" else None
        if name and self._lookup(name) is None:
            name = name.lower() if name.lower() in DYNARE_FUNCTIONS else name
            function = self._functions.get(name) or FUNCTIONS.get(name)
            if function is None:
                raise LookupError(f"'{name}' is not a function that dsgejax knows")
            return function(*map(self, arguments))
        value = self(base)
        picked = values.subscripted(value, self.subscripts(value, arguments))
        if content and not (isinstance(picked, list) and len(picked) == 1):
            raise TypeError("braces must pick one cell")
        return picked[0] if content else picked
