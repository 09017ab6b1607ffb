"""Evaluate macro expressions."""

import math
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lark import UnexpectedInput

from dsgejax.errors import DsgeError, Location, did_you_mean
from dsgejax.matlab.text import excerpt
from dsgejax.modfile import limits
from dsgejax.modfile.expressions import number
from dsgejax.modfile.grammars import fault_offset, nesting, parser
from dsgejax.modfile.macro import values
from dsgejax.modfile.macro.values import Value

_CONSTANTS = {"true": True, "false": False, "inf": math.inf, "nan": math.nan}
_FORMS = {
    "value": 'Text goes in double quotes, and == compares: @#if country == "US"',
    "definition": 'Write, with text in double quotes and no semicolon: @#define country = "US"',
    "loop": "Write, for example: @#for i in 1:4",
}


class Evaluator:
    """Holds the macro variables and functions, and counts the work done."""

    def __init__(self) -> None:
        self.variables: ChainMap[str, Value] = ChainMap()
        self.asked: set[str] = set()  # the names that have been read or tested
        self.functions: dict[str, tuple[list[str], Any]] = {}
        self._trees: dict[tuple[str, str], Any] = {}
        self._steps, self._location = limits.MACRO_STEPS, Location("")

    @contextmanager
    def at(self, location: Location) -> Iterator[None]:
        """Report the faults of what is evaluated inside at `location`."""
        self._location = location
        try:
            yield
        except (ValueError, ArithmeticError) as error:
            raise self._error(f"In this macro expression, {excerpt(str(error), 120)}.") from None
        except RecursionError:
            cause = "This macro expression is nested too deeply."
            raise self._error(cause, "Look for a function that calls itself.") from None

    def spend(self, steps: float) -> None:
        """Count `steps`, and refuse the file when too many have been taken."""
        if not steps <= self._steps:
            what, remedy = "The work of macro expansion", "Shorten the loops and arrays."
            raise limits.exceeded(what, limits.MACRO_STEPS, self._location, remedy)
        self._steps -= int(steps)

    def parse(self, code: str, rule: str) -> list[Any]:
        """Return the parts of `code` under a start rule of macro.lark."""
        if (code, rule) not in self._trees:
            self.spend(len(code) // 2)
            if nesting(code) > limits.CALCULATION_NESTING:
                what = "The nesting of parentheses"
                raise limits.exceeded(what, limits.CALCULATION_NESTING, self._location)
            try:
                self._trees[code, rule] = parser("macro/macro.lark", *_FORMS).parse(code, rule)
            except UnexpectedInput as error:
                rest = excerpt(code[fault_offset(error, code) :], 20)
                what = f"'{rest}'" if rest else "end"
                cause = f"Unexpected {what} in the macro expression '{excerpt(code)}'."
                raise self._error(cause, _FORMS[rule]) from None
        return self._trees[code, rule].children

    def value(self, code: str) -> Value:
        """Return the value of the expression `code`."""
        return self(self.parse(code, "value")[0])

    def define(self, code: str) -> None:
        """Act on what follows @#define."""
        name, arguments, tree = self.parse(code, "definition")
        if arguments is not None and tree is not None:
            self.functions[str(name)] = [*map(str, arguments.children)], tree
        else:
            self.variables[str(name)] = True if tree is None else self(tree)

    def is_defined(self, name: str) -> bool:
        """Return whether `name` is a macro variable or function."""
        self.asked.add(name)
        return name in self.variables or name in self.functions

    def passes(self, target: Any, sequence: Any, condition: Any) -> list[dict[str, Value]]:
        """Return the variables of each pass through `target in sequence when condition`."""
        names = [*map(str, target.scan_values(lambda _: True))]
        items, passes = values.items(self(sequence)), []
        if len(items) == 1 and isinstance(items[0], values.Range):
            items = items[0]  # [1:4], as files for Dynare 4 write 1:4
        for item in items:
            if len(names) > 1 and not (isinstance(item, tuple) and len(item) == len(names)):
                raise ValueError(f"each element must be a tuple of {len(names)}")
            bound = dict(zip(names, item if len(names) > 1 else [item], strict=True))
            if condition is None or values.truth(self._within(bound, condition)):
                passes.append(bound)
        return passes

    def __call__(self, tree: Any) -> Value:
        return self._counted(self._evaluate(tree.data, tree.children))

    def _counted(self, value: Value) -> Value:
        self.spend(values.size(value, self._steps))
        return value

    def _error(self, cause: str, remedy: str = "") -> DsgeError:
        remedy = remedy or "Check the types and values of the macro variables in it."
        return DsgeError(cause, remedy, self._location)

    def _within(self, bound: dict[str, Value], tree: Any) -> Value:
        outer, self.variables = self.variables, self.variables.new_child(bound)
        try:
            return self(tree)
        finally:
            self.variables = outer

    def _evaluate(self, kind: str, parts: list[Any]) -> Value:
        match kind, parts:
            case "number", [token]:
                return number(token)
            case "string", [token]:
                return token[1:-1]
            case "name", [name]:
                return self._name(str(name))
            case "unary", ["!", operand]:
                return not values.truth(self(operand))
            case "unary", [sign, operand]:
                return values.real(self(operand)) * (-1 if sign == "-" else 1)
            case "cast", [token, operand]:
                return values.cast(token.strip("() \t"), self(operand))
            case "chain", _:
                return self._chain(parts)
            case "membership", [item, sequence]:
                return self(item) in values.items(self(sequence))
            case "range", _:
                return self._range(*(values.real(self(part)) for part in parts))
            case "index", [base, *subscripts]:
                # Picking an element does not go through the whole array.
                whole = self._name(str(base.children[0])) if base.data == "name" else self(base)
                return values.index(whole, [*map(self, subscripts)])
            case "call", [name, *arguments]:
                return self._call(str(name), arguments)
            case (("array" | "tuple"), _):
                return (list if kind == "array" else tuple)(map(self, parts))
            case "comprehension", [item, loop]:
                return [self._within(bound, item) for bound in self.passes(*loop.children)]
            case "filter", [member, condition] if member.data == "membership":
                target, sequence = member.children
                return [self._within(b, target) for b in self.passes(target, sequence, condition)]
        raise ValueError("'when' must follow 'name in array'")

    def _name(self, name: str) -> Value:
        self.asked.add(name)
        if name in self.variables:
            return self.variables[name]
        if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        raise self._error(
            f"The macro variable '{name}' is not defined.",
            f"{did_you_mean(name, self.variables)}Define it above with @#define, or with "
            f"-D {name}=value on the command line. Text goes in double quotes.",
        )

    def _range(self, first: float, *rest: float) -> list[float]:
        step, last = rest if len(rest) == 2 else (1.0, rest[0])
        count = math.floor((last - first) / step + 1e-10) + 1 if step else 0
        self.spend(max(count, 0))
        return values.Range(first + step * position for position in range(count))

    def _chain(self, parts: list[Any]) -> Value:
        result = self(parts[0])
        for operator, operand in zip(parts[1::2], parts[2::2], strict=True):
            if operator in ("&&", "||"):
                decided = values.truth(result) == (operator == "||")
                result = operator == "||" if decided else values.truth(self(operand))
            else:
                result = self._operate(str(operator), result, self(operand))
        return result

    def _operate(self, operator: str, left: Value, right: Value) -> Value:
        if operator == "^" and isinstance(left, list):
            self.spend(abs(values.real(right)))
            result = left
            for _ in range(1, int(right)):
                result = self._operate("*", result, left)
            return result
        if operator == "*" and isinstance(left, list) and isinstance(right, list):
            self.spend(values.size(left, self._steps) * len(right))
            self.spend(values.size(right, self._steps) * len(left))
        result = values.operate(operator, left, right)
        self.spend(len(result) // 50 if isinstance(result, list | str) else 0)
        return result

    def _call(self, name: str, arguments: list[Any]) -> Value:
        if name == "defined" and [argument.data for argument in arguments] == ["name"]:
            return self.is_defined(str(arguments[0].children[0]))
        given = [*map(self, arguments)]
        if name in self.functions:
            names, body = self.functions[name]
            if len(names) != len(given):
                raise ValueError(f"{name} takes {len(names)} argument(s)")
            return self._within(dict(zip(names, given, strict=True)), body)
        if name.lower() not in values.FUNCTIONS:
            hint = did_you_mean(name, [*self.functions, *values.FUNCTIONS])
            cause = f"The macro function '{name}' is not defined."
            raise self._error(cause, f"{hint}Define it above: @#define {name}(x) = ...")
        try:
            return values.FUNCTIONS[name.lower()](*given)
        except TypeError:
            raise ValueError(f"{name} cannot take these arguments") from None
