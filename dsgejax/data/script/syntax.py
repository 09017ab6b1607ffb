"""MATLAB expressions as trees of tuples, each led by its kind."""

from collections.abc import Sequence
from typing import Any

from dsgejax.data.script.tokens import Token

Node = tuple[Any, ...]

_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_MAX_DEPTH = 50


def parse(tokens: Sequence[Token]) -> Node:
    """The tree of one expression. Raises `ValueError` on anything else."""
    parser = _Parser(tokens)
    node = parser.expression()
    parser.expect("the end")
    return node


class _Parser:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = [*tokens, Token("the end"), Token("the end")]
        self.at = self.depth = 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.at].kind

    def take(self, *kinds: str) -> Token | None:
        if self.ahead not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def expect(self, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        found = self.tokens[self.at].value if self.ahead == "name" else self.ahead
        raise ValueError(f"its syntax is not understood, at {found!r}")

    def expression(self, level: int = 0) -> Node:
        self.depth += 1
        if self.depth > _MAX_DEPTH:
            raise ValueError(f"it is nested more than {_MAX_DEPTH} deep")
        node = self.signed()
        while _PRECEDENCE.get(operator := self.ahead, -1) >= level:
            self.take(operator)
            operands = [node, self.expression(_PRECEDENCE[operator] + 1)]
            if operator == ":" and self.take(":"):
                operands.append(self.expression(_PRECEDENCE[operator] + 1))
            node = ("operator", operator, *operands)
        self.depth -= 1
        return node

    def signed(self, *, is_exponent: bool = False) -> Node:
        """A sign binds less tightly than a power or a transpose, which go from left to right."""
        signs = []
        while sign := self.take("+", "-", "~"):
            signs.append(sign.kind)
        node = self.indexed()
        while not is_exponent and (token := self.take("'", "^", ".^")):
            exponent = [] if token.kind == "'" else [self.signed(is_exponent=True)]
            node = ("operator", token.kind, node, *exponent)
        for kind in reversed(signs):
            node = ("operator", f"unary {kind}", node)
        return node

    def indexed(self) -> Node:
        node = self.primary()
        while token := self.take("(", "{", "."):
            if token.kind == ".":
                node = ("field", node, self.expect("name").value)
            else:
                node = (
                    "index" if token.kind == "(" else "content",
                    node,
                    self.arguments(token.kind),
                )
        return node

    def arguments(self, opening: str) -> list[Node]:
        nodes: list[Node] = []
        while not self.take(_CLOSING[opening]):
            if nodes:
                self.expect(",")
            nodes.append(("all",) if self.take(":") else self.expression())
        return nodes

    def primary(self) -> Node:
        token = self.expect("value", "name", "(", "[", "{")
        if token.kind in ("value", "name"):
            return (token.kind, token.value)
        if token.kind == "(":
            node = self.expression()
            self.expect(")")
            return node
        rows: list[list[Node]] = [[]]
        while not self.take(_CLOSING[token.kind]):
            if self.take(";"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression())
                if self.ahead not in (",", ";", _CLOSING[token.kind]):
                    self.expect(",")
        return ("matrix" if token.kind == "[" else "cell", [row for row in rows if row])
