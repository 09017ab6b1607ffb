"""From syntax trees to the `Expression`s of a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

from lark import Token, Tree

from dsgejax.errors import DsgeError, Location, did_you_mean
from dsgejax.model.symbolic.expression import (
    ARITY,
    Expectation,
    Expression,
    Number,
    Operation,
    SteadyStateOf,
    Symbol,
    evaluate,
    walk,
)
from dsgejax.modfile import limits
from dsgejax.modfile.symbols import Kind, Symbols
from dsgejax.modfile.syntax import Span

FUNCTIONS = {name: name for name in ARITY if name.isalnum() and name != "neg"} | {"ln": "log"}
_SEMI_STRUCTURAL = ("adl", "var_expectation", "pac_expectation", "pac_target_nonstationary")
_CONSTANTS = {"inf": math.inf, "nan": math.nan}


class ExternalFunctionError(DsgeError):
    """A call to a function that only MATLAB could evaluate."""


def apply(operator: str, *operands: Expression) -> Expression:
    """Return `operator` applied to `operands`."""
    return Operation(operator, operands)


def number(token: str) -> float:
    """Return the value of a numeral, whose exponent may be written with d."""
    return float(token.lower().replace("d", "e"))


def names_in(*expressions: Expression) -> set[str]:
    """Return the names that `expressions` use."""
    return {node.name for node in walk(*expressions) if isinstance(node, Symbol)}


def rewrite(
    expressions: Sequence[Expression], replace: Callable[[Expression], Expression]
) -> list[Expression]:
    """Return `expressions` with `replace` applied to each node, operands first."""
    new: dict[Expression, Expression] = {}
    for node in walk(*expressions):
        rebuilt = node
        if isinstance(node, Operation):
            rebuilt = Operation(node.operator, tuple(new[x] for x in node.operands))
        elif isinstance(node, SteadyStateOf):
            rebuilt = SteadyStateOf(new[node.operand])
        elif isinstance(node, Expectation):
            rebuilt = Expectation(node.shift, new[node.operand])
        new[node] = replace(rebuilt)
    return [new[expression] for expression in expressions]


class Shifter:
    """Moves expressions in time. It counts the copies, which nesting makes exponential."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols, self._terms = symbols, 0

    def __call__(self, expression: Expression, periods: int, location: Location) -> Expression:
        def move(node: Expression) -> Expression:
            self._terms += 1
            if self._terms > limits.GENERATED_TERMS:
                what = "The number of terms written by diff and detrending"
                raise limits.exceeded(what, limits.GENERATED_TERMS, location)
            if isinstance(node, Symbol) and self._symbols.kinds.get(node.name) != Kind.PARAMETER:
                return Symbol(node.name, _bounded(node.shift + periods, location))
            if isinstance(node, Expectation):
                return Expectation(node.shift + periods, node.operand)
            return node

        return rewrite([expression], move)[0] if periods else expression


def _bounded(shift: float, location: Location) -> int:
    if abs(shift) > limits.LEAD_OR_LAG:
        raise limits.exceeded("This lead or lag", limits.LEAD_OR_LAG, location, "Shorten it.")
    return int(shift)


class Translator:
    """Translates the expressions of one statement. `local` holds the undeclared names."""

    def __init__(
        self, span: Span, symbols: Symbols, shifter: Shifter, local: Mapping[str, Expression]
    ) -> None:
        self._span, self._symbols, self._shifter, self._local = span, symbols, shifter, local

    def __call__(self, root: Tree) -> Expression:
        done: dict[int, Expression] = {}
        trees = _operands_first(root)
        for tree in trees:  # before their arguments, which are not expressions
            self._refuse_semi_structural(tree)
        for tree in trees:
            operands = [done[id(operand)] for operand in _operands(tree)]
            done[id(tree)] = self._node(tree, operands)
        return done[id(root)]

    def _refuse_semi_structural(self, tree: Tree[Any]) -> None:
        base: Any = tree.children[0]
        name: Any = base.children[0] if tree.data == "index" and base.data == "name" else ""
        if name.lower() in _SEMI_STRUCTURAL and not (name in self._symbols or name in self._local):
            cause = f"The operator {name} is outside the scope of dsgejax."
            raise self._span.error(cause, "Write it out with leads and lags.", name)

    def _node(self, tree: Tree[Any], operands: list[Expression]) -> Expression:
        first: Any = tree.children[0]
        match tree.data:
            case "number":
                return Number(number(first))
            case "name" | "declared_here":
                return self._name(first)
            case "unary":
                return apply("neg", *operands) if first == "-" else operands[0]
            case "chain":
                steps = zip(tree.children[1::2], operands[1:], strict=True)
                return reduce(lambda left, s: apply(str(s[0]), left, s[1]), steps, operands[0])
            case "index":
                return self._index(first, operands)
        raise self._span.error(
            "Text and MATLAB structures cannot be used here.",
            "Assign the value to a parameter, and use the parameter.",
            tree,
        )

    def _name(self, token: Token) -> Expression:
        if token in self._symbols:
            return Symbol(str(token))
        if token in self._local:
            return self._local[token]
        if token.lower() in _CONSTANTS:
            return Number(_CONSTANTS[token.lower()])
        raise self._symbols.undeclared(token, self._span)

    def _index(self, base: Tree[Any], arguments: list[Expression]) -> Expression:
        """Translate base(arguments): a lead or lag, a function or an operator."""
        if _is_expectation(base) and len(arguments) == 2:
            return Expectation(self._periods(arguments[:1], base), arguments[1])
        if base.data == "field":
            raise self._external(str(base.children[1]), base)
        if base.data not in ("name", "declared_here"):
            raise self._span.error(
                "An expression is followed directly by '('.",
                "Put * between them, or ';' if a new statement starts there. Only a name takes a "
                "lead or lag.",
                base,
            )
        target: Any = base.children[0]
        known = target in self._symbols or target in self._local
        if not known or (target.lower() in FUNCTIONS and names_in(*arguments)):
            return self._call(target, arguments)
        value, periods = self._name(target), self._periods(arguments, base)
        if isinstance(value, Symbol):
            constant = self._symbols.kinds.get(value.name) is Kind.PARAMETER
            return value if constant else Symbol(value.name, value.shift + periods)
        return self._shifter(value, periods, self._span.at(base))

    def _periods(self, arguments: Sequence[Expression], place: Tree) -> int:
        if (periods := _whole_number(arguments)) is not None:
            return _bounded(periods, self._span.at(place))
        raise self._span.error(
            "The parentheses after this name must hold a lead or lag, which is a whole number.",
            "Write y(-1) or y(+1) for a lag or lead, and a*(b) for a product.",
            place,
        )

    def _call(self, token: Token, arguments: list[Expression]) -> Expression:
        name, location = token.lower(), self._span.at(token)
        match name, arguments:
            case "steady_state", [operand]:
                return SteadyStateOf(operand)
            case "diff", [operand]:
                return apply("-", operand, self._shifter(operand, -1, location))
            case (("normcdf" | "normpdf"), [x, mean, sd]):
                standard = apply(name, apply("/", apply("-", x, mean), sd))
                return standard if name == "normcdf" else apply("/", standard, sd)
            case (("logncdf" | "lognpdf"), [x, mean, sd]):  # MATLAB's, usual in models of default
                standard = apply("/", apply("-", apply("log", x), mean), sd)
                if name == "logncdf":
                    return apply("normcdf", standard)
                return apply("/", apply("normpdf", standard), apply("*", sd, x))
        if name in FUNCTIONS and len(arguments) == ARITY[FUNCTIONS[name]]:
            return apply(FUNCTIONS[name], *arguments)
        if name in FUNCTIONS or name in ("steady_state", "diff", "expectation"):
            raise DsgeError(
                f"{token} cannot take {len(arguments)} argument(s).",
                "Write, for example, log(x), max(x, y), normcdf(x, mean, sd), EXPECTATION(-1)(x).",
                location,
            )
        if _whole_number(arguments) is not None:  # more likely a lead or lag than a call
            raise self._symbols.undeclared(token, self._span)
        raise self._external(token, token)

    def _external(self, name: str, place: Token | Tree) -> DsgeError:
        return ExternalFunctionError(
            f"'{name}' is neither declared nor a function of Dynare's language, and external "
            "functions are outside the scope of dsgejax.",
            f"{did_you_mean(name, [*FUNCTIONS, *self._symbols.kinds])}Write the function out with "
            "the built-in ones. Only steady_state_model may call functions of your own.",
            self._span.at(place),
        )


def _whole_number(arguments: Sequence[Expression]) -> float | None:
    if len(arguments) != 1 or names_in(*arguments):
        return None
    value = evaluate(arguments[0], {})
    return value if value.is_integer() else None


def _is_expectation(tree: Tree[Any]) -> bool:
    """Return whether `tree` is the EXPECTATION(k) of EXPECTATION(k)(x)."""
    base: Any = tree.children[0]
    return (
        tree.data == "index" and base.data == "name" and base.children[0].lower() == "expectation"
    )


def _operands(tree: Tree[Any]) -> list[Tree]:
    if tree.data == "index":
        base: Any = tree.children[0]
        return (base.children[1:] if _is_expectation(base) else []) + tree.children[1:]
    if tree.data == "field":
        return []
    return [child for child in tree.children if isinstance(child, Tree)]


def _operands_first(root: Tree) -> list[Tree]:
    order, stack = [], [root]
    while stack:
        order.append(stack.pop())
        stack += _operands(order[-1])
    return order[::-1]
