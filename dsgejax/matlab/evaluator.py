"""The value of an expression."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import subscripts, values
from dsgejax.matlab.functions import CONSTANTS
from dsgejax.matlab.limits import BeyondLimit, Budget, Unknown, not_interpreted
from dsgejax.matlab.syntax import Node
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import BINARY, UNARY, Function, Value, sequence

Lookup = Callable[[str], Value | None]


class Evaluator:
    """Evaluates one statement's trees. `variable` and `function` give None if there is none."""

    def __init__(
        self,
        span: Span,
        budget: Budget,
        variable: Lookup,
        function: Callable[[str, Span], Function | None],
    ) -> None:
        self._span, self._budget = span, budget
        self._variable, self._function = variable, function

    def __call__(self, node: Node, end: int | None = None) -> Value:
        """`end` is the extent of the dimension that `node` is a subscript for."""
        value = self._evaluate(node, end)
        value = value[0] if isinstance(value, tuple) else value
        if isinstance(value, Unknown):
            raise value.with_traceback(None)
        is_new = node.kind not in ("name", "value", "chain")
        self._budget.spend(1, self._span, values.count(value) if is_new else 0)
        return _as_value(value)

    def outputs(self, node: Node, wanted: int) -> Sequence[Value]:
        """Return the values of [a, b] = node."""
        if wanted == 1:
            return [self(node)]
        found = self._evaluate(node, None) if node.kind == "index" else self(node)
        match node:
            case ("index", [("name", ["size"]), [_]]) if self._variable("size") is None:
                found = tuple(found.flat) if found.size == wanted else ()
        if not isinstance(found, tuple) or len(found) < wanted:
            raise ValueError("it asks for more outputs than are interpreted")
        return [*map(_as_value, found[:wanted])]

    def subscripts(self, value: Value, nodes: Sequence[Node]) -> list[Value]:
        """Return the subscripts `nodes` of `value`."""
        extents = subscripts.extents(value, len(nodes))
        return [
            subscripts.ALL if node.kind == "all" else self(node, extent)
            for node, extent in zip(nodes, extents, strict=True)
        ]

    def call(self, name: str, nodes: Sequence[Node], end: int | None = None) -> Value:
        """Return what the function `name` gives."""
        if (function := self._function(name, self._span)) is None:
            raise LookupError(f"'{name}' is not a function that dsgejax knows")
        arguments = [self(node, end) for node in nodes]
        self._budget.spend(0, self._span, sum(map(values.count, arguments)))
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy's, on what MATLAB takes silently
                return function(*arguments)
        except (TypeError, AttributeError):
            raise ValueError(f"'{name}' is not interpreted with these arguments") from None
        except (Unknown, BeyondLimit):
            raise
        except DsgeError as error:  # from a file that it reads
            reason = f"{error.location}: {error.cause.rstrip('.')}"
            raise not_interpreted(self._span, reason, error.remedy) from None

    def _evaluate(self, node: Node, end: int | None) -> Value:
        match node:
            case ("value", [value]):
                return value
            case ("name", [name]):
                return end if name == "end" and end is not None else self._name(name)
            case ("chain", parts):
                return self._chain(parts, end)
            case ("unary", [operator, operand]):
                return UNARY[operator](self(operand, end))
            case ("index", [("name", [name]), arguments]) if self._variable(name) is None:
                return self.call(name, arguments, end)
            case ("index" | "content" as kind, [base, arguments]):
                array = self(base, end)
                self._budget.spend(0, self._span, values.count(array))
                pick = subscripts.select if kind == "index" else subscripts.content
                return pick(array, self.subscripts(array, arguments))
            case ("range", parts):
                first, *step, last = (values.scalar(self(part, end)) for part in parts)
                return sequence(first, step[0] if step else 1.0, last)
            case ("matrix", rows):
                joined = [values.concatenate([self(x, end) for x in row], 1) for row in rows]
                return values.concatenate(joined, 0)
            case ("cell", rows):
                joined = [values.cell(*(self(x, end) for x in row)) for row in rows]
                return values.concatenate(joined, 0) if rows else np.empty((0, 0), object)
            case ("field", [base, field]):
                structure, name = self(base, end), values.string(self(field, end))
                if not isinstance(structure, dict) or name not in structure:
                    raise LookupError(f"the field '{name}' is not known")
                # A host may leave a field to be computed when it is asked for.
                return structure[name]() if callable(structure[name]) else structure[name]
        raise ValueError(node.parts[0] if node.parts else "a colon is out of place")

    def _chain(self, parts: Sequence[Node], end: int | None) -> Value:
        result = self(parts[0], end)
        for operator, operand in zip(map(str, parts[1::2]), parts[2::2], strict=True):
            if operator in ("&&", "||"):
                result = values.truth(result)
                if result == (operator == "&&"):
                    result = values.truth(self(operand, end))
            else:
                result = BINARY[operator](result, self(operand, end))
                self._budget.spend(0, self._span, result.size)
        return result

    def _name(self, name: str) -> Value:
        if (value := self._variable(name)) is not None:
            return value
        if name.lower() in CONSTANTS and (function := self._function(name, self._span)):
            return function()
        remedy = (
            "Check the spelling, and assign it on an earlier line. If it is a MATLAB function, "
            "write its result here."
        )
        return not_interpreted(self._span, f"'{name}' has no value", remedy)


def _as_value(value: Value) -> Value:
    """Functions and hosts may give plain numbers."""
    is_formed = isinstance(value, str | dict) or np.ndim(value) > 1 or values.is_cell(value)
    return value if is_formed else values.matrix(value)
