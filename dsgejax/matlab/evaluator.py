"""The value of an expression."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import subscripts, traced, tracing, values
from dsgejax.matlab.functions import CONSTANTS
from dsgejax.matlab.limits import Absent, BeyondLimit, Budget, Unknown, not_interpreted
from dsgejax.matlab.syntax import Node
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Function, Handle, Value, formed, sequence

Lookup = Callable[[str], Value | None]


class Evaluator:
    """Evaluates one statement's trees. `variable` and `function` give None if there is none."""

    def __init__(
        self,
        span: Span,
        budget: Budget,
        variable: Lookup,
        function: Callable[[str, Span], Function | Handle | None],
    ) -> None:
        self._span, self._budget = span, budget
        self._variable, self._function = variable, function

    def __call__(self, node: Node, end: int | None = None) -> Value:
        """`end` is the extent of the dimension that `node` is a subscript for."""
        value = values.first(self._evaluate(node, end))
        is_new = node.kind not in ("name", "value", "chain")
        self._budget.spend(1, self._span, values.count(value) if is_new else 0)
        return value

    def outputs(self, node: Node, wanted: int) -> Sequence[Value]:
        """Return the values of [a, b] = node. Any of several may be `Unknown`."""
        if wanted == 1:
            return [self(node)]
        found = self._evaluate(node, None, wanted)
        if isinstance(found, Unknown):
            raise found
        found = found if isinstance(found, tuple) else (found,)
        if len(found) < wanted:
            raise ValueError("it asks for more outputs than are interpreted")
        return [*map(formed, found[:wanted])]

    def subscripts(self, value: Value, nodes: Sequence[Node]) -> list[Value]:
        """Return the subscripts `nodes` of `value`."""
        extents = subscripts.extents(value, len(nodes))
        return [
            subscripts.ALL if node.kind == "all" else tracing.pinned(self(node, extent))
            for node, extent in zip(nodes, extents, strict=True)
        ]

    def call(
        self, name: str, nodes: Sequence[Node], end: int | None = None, wanted: int = 1
    ) -> Value:
        """Return what the function `name` gives, as a tuple if that may be several values."""
        function = self._required(name)
        if isinstance(function, Handle):
            return tuple(function.call(self._listed(nodes, end, lazily=True), wanted))
        return self._apply(name, function, self._listed(nodes, end), wanted)

    def _required(self, name: str) -> Function | Handle:
        if (function := self._function(name, self._span)) is None:
            raise LookupError(f"'{name}' is not a function that dsgejax knows")
        return function

    def _apply(
        self, name: str, function: Function, arguments: Sequence[Value], wanted: int
    ) -> Value:
        self._budget.spend(0, self._span, sum(map(values.count, arguments)))
        if any(map(tracing.is_traced, arguments)):
            function = traced.FUNCTIONS.get(name.lower(), function)
        try:
            with warnings.catch_warnings(action="ignore"):  # NumPy's, on what MATLAB takes silently
                found = function(*arguments)
        except (TypeError, AttributeError):
            raise ValueError(f"'{name}' is not interpreted with these arguments") from None
        except DsgeError as error:
            if type(error) in (Unknown, BeyondLimit):
                raise
            reason = f"{error.location}: {error.cause.rstrip('.')}"  # from a file that it reads
            kind = Absent if isinstance(error, Absent) else Unknown
            raise not_interpreted(self._span, reason, error.remedy, kind) from None
        return tuple(found.flat) if name == "size" and found.size == wanted > 1 else found

    def _listed(
        self, nodes: Sequence[Node], end: int | None, *, lazily: bool = False
    ) -> list[Value]:
        """Return the values of a list, in which c{:} stands for several.

        A function that may never use an argument takes it `lazily`: as `Unknown`, if it is.
        """
        found: list[Value] = []
        for node in nodes:
            try:
                with self._budget.interpreting(self._span) if lazily else nullcontext():
                    if node.kind == "content":
                        found += [values.first(each) for each in self._evaluate(node, end)]
                    else:
                        found.append(self(node, end))
            except Unknown as unknown:
                if not lazily:
                    raise
                found.append(unknown)
        return found

    def _evaluate(self, node: Node, end: int | None, wanted: int = 1) -> Value:
        match node:
            case ("value", [value]):
                return value
            case ("name", [name]):
                return end if name == "end" and end is not None else self._name(name, wanted)
            case ("chain", parts):
                return self._chain(parts, end)
            case ("unary", [operator, operand]):
                return traced.unary(operator, self(operand, end))
            case ("index", [("name", [name]), arguments]) if self._variable(name) is None:
                return self.call(name, arguments, end, wanted)
            case ("index" | "content" as kind, [base, arguments]):
                array = self(base, end)
                if isinstance(array, Handle) and kind == "index":
                    return tuple(array.call(self._listed(arguments, end, lazily=True), wanted))
                self._budget.spend(0, self._span, values.count(array))
                pick = subscripts.select if kind == "index" else subscripts.contents
                return pick(array, self.subscripts(array, arguments) if arguments else [])
            case ("range", parts):
                first, *step, last = (_limit(self(part, end)) for part in parts)
                return sequence(first, step[0] if step else 1.0, last)
            case ("matrix", rows):
                joined = [values.concatenate(self._listed(row, end), 1) for row in rows]
                return values.concatenate(joined, 0)
            case ("cell", rows):
                joined = [values.cell(*self._listed(row, end)) for row in rows]
                return values.concatenate(joined, 0) if rows else np.empty((0, 0), object)
            case ("field", [base, field]):
                structure, name = self(base, end), values.string(self(field, end))
                try:
                    return values.field(structure, name)
                except LookupError as error:
                    return not_interpreted(self._span, str(error), kind=Absent)
            case ("handle", [name]):
                return self._named(name)
            case ("anonymous", [inputs, body, names]):
                return self._anonymous(inputs, body, {x: self._variable(x) for x in names})
        raise ValueError(node.parts[0] if node.parts else "a colon is out of place")

    def _named(self, name: str) -> Handle:
        def call(arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
            if isinstance(function := self._required(name), Handle):
                return function.call(arguments, wanted)
            found = self._apply(name, function, values.require_known(arguments), wanted)
            return found if isinstance(found, tuple) else [found]

        return Handle(call)

    def _anonymous(self, inputs: Sequence[str], body: Node, captured: dict[str, Value]) -> Handle:
        def call(arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
            if len(arguments) > len(inputs):
                raise ValueError(f"the function takes only {len(inputs)} argument(s)")
            known = captured | dict.fromkeys(inputs) | dict(zip(inputs, arguments, strict=False))
            with self._budget.interpreting(self._span):
                inner = Evaluator(self._span, self._budget, known.get, self._function)
                return inner.outputs(body, wanted)

        return Handle(call)

    def _chain(self, parts: Sequence[Node], end: int | None) -> Value:
        result = self(parts[0], end)
        for operator, operand in zip(map(str, parts[1::2]), parts[2::2], strict=True):
            if operator not in ("&&", "||"):
                result = traced.binary(operator, result, self(operand, end))
                self._budget.spend(0, self._span, result.size)
            elif tracing.is_traced(result := _truth(result)):
                result = traced.binary(operator[0], result, _truth(self(operand, end)))
            elif result == (operator == "&&"):
                result = _truth(self(operand, end))
        return result

    def _name(self, name: str, wanted: int) -> Value:
        if (value := self._variable(name)) is not None:
            return value
        function = self._function(name, self._span)
        if isinstance(function, Handle):
            return tuple(function.call([], wanted))
        if function and name.lower() in CONSTANTS:
            return function()
        remedy = (
            "Check the spelling, and assign it on an earlier line. If it is a MATLAB function, "
            "write its result here."
        )
        return not_interpreted(self._span, f"'{name}' has no value", remedy, Absent)


def _truth(value: Value) -> Value:
    if tracing.is_traced(value):
        return tracing.packed(traced.condition(value), logical=True)
    return values.truth(value)


def _limit(value: Value) -> float:
    """A range takes the first of several numbers, as in 1:size(x)."""
    return values.scalar(values.matrix(value)[:1, :1])
