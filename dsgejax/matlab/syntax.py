"""A statement's syntax tree. What cannot be parsed is a node too, which fails when evaluated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dsgejax.matlab.limits import BRACKET_DEPTH


class Token(NamedTuple):
    kind: str  # "value", "name", or the symbol itself
    value: Any = None


class Node(NamedTuple):
    """An expression. By `kind`, its `parts` are:

    value: the value; name: the name; all (the subscript :): none; unsupported: the reason;
    unary: operator, operand; chain: operand, operator, operand, ..., applied from the left;
    range: first, [step,] last; matrix, cell: rows of nodes; field: structure, name;
    index, content (in braces): base, arguments; handle: the name; anonymous: inputs, body, names.
    """

    kind: str
    parts: Sequence[Any] = ()


class Target(NamedTuple):
    """What is assigned to: a name with any fields, or "" for ~, and then any subscripts."""

    path: str
    subscripts: Sequence[Node] | None = None
    deletes: bool = False  # only a literal [] does
    steps: Sequence[Node] = ()  # in place of subscripts, any other way to a part, as in c{1}.(x)


class Assignment(NamedTuple):
    targets: Sequence[Target]
    source: Node


_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / \\ .* ./")
_PRECEDENCE = {symbol: level for level, group in enumerate(_LEVELS) for symbol in group.split()}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
UNSUPPORTED = Node("unsupported", ["its form is not supported"])


def parse(tokens: list[Token]) -> Assignment | Node:
    """Return the tree of a statement."""
    kinds = [token.kind for token in tokens]
    if kinds[:1] == ["name"] and kinds[-2:] in (["+", "+"], ["-", "-"]) and "=" not in kinds:
        return parse([*tokens[:-1], Token("="), Token("value", 1.0)])  # Octave's x++
    equals = [position for position in _outside_brackets(kinds) if kinds[position] == "="]
    if not equals or not equals[-1]:
        return _expression(tokens)
    left, source = tokens[: equals[-1]], _expression(tokens[equals[-1] + 1 :])
    if left[-1].kind in ("+", "-", "*", "/", "^", ".*", "./", ".^"):  # Octave's x += 1
        operator = left.pop().kind
        source = Node("chain", [_expression(left), operator, source])
    return _assignment(left, source)


def _outside_brackets(kinds: Sequence[str]) -> list[int]:
    positions, depth = [], 0
    for position, kind in enumerate(kinds):
        depth += (kind in _CLOSING) - (kind in (")", "]", "}"))
        if not depth:
            positions.append(position)
    return positions


def _assignment(left: list[Token], source: Node) -> Assignment:
    """Every name that may be assigned becomes a target, even if the rest is not understood."""
    is_list = bool(left) and (left[0].kind, left[-1].kind) == ("[", "]")
    left = left[1:-1] if is_list else left
    kinds = [token.kind for token in left]
    outside = _outside_brackets(kinds)
    starts = [at for at in outside if kinds[at] in ("name", "~") and kinds[at - 1 : at] != ["."]]
    if starts[:1] != [0] or (len(starts) > 1 and not is_list):
        source = UNSUPPORTED
    targets = []
    for start, end in zip(starts, [*starts[1:], len(left)], strict=False):
        end -= kinds[end - 1] == ","
        stop = start + 1
        while kinds[stop : stop + 2] == [".", "name"]:
            stop += 2
        path, subscripts = ".".join(token.value or "" for token in left[start:stop:2]), None
        steps: list[Node] = []
        if stop < end:
            node = _expression([left[start], *left[stop:end]])
            while node.kind in ("index", "content", "field"):
                steps.insert(0, Node(node.kind, node.parts[1:]))
                node = node.parts[0]
            if node.kind != "name":
                source, steps = UNSUPPORTED, []
            elif [step.kind for step in steps] == ["index"]:
                subscripts = steps.pop().parts[0]
        deletes = source.kind == "matrix" and not source.parts
        targets.append(Target(path, subscripts, deletes, steps))
    return Assignment(targets, source)


def _expression(tokens: Sequence[Token]) -> Node:
    parser = _Parser(tokens)
    try:
        node = parser.expression()
        parser.expect("the end")
    except ValueError as error:
        return Node("unsupported", [str(error)])
    except RecursionError:
        return Node("unsupported", ["it is nested too deeply"])
    return node


class _Parser:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self.tokens = [*tokens, Token("the end")]
        self.at = self.depth = 0

    @property
    def ahead(self) -> str:
        return self.tokens[self.at].kind

    def take(self, *kinds: str) -> Token | None:
        if (token := self.tokens[self.at]).kind not in kinds:
            return None
        self.at += 1
        self.depth += (token.kind in _CLOSING) - (token.kind in (")", "]", "}"))
        if self.depth > BRACKET_DEPTH:
            raise ValueError(f"it is nested more than {BRACKET_DEPTH} deep")
        return token

    def expect(self, *kinds: str) -> Token:
        if token := self.take(*kinds):
            return token
        raise ValueError(*UNSUPPORTED.parts)

    def expression(self, level: int = 0) -> Node:
        """A chain is kept flat, so that a long sum needs no deep recursion."""
        parts: list[Any] = [self.signed()]
        while _PRECEDENCE.get(operator := self.ahead, -1) >= level:
            self.take(operator)
            operand = self.expression(_PRECEDENCE[operator] + 1)
            if operator == ":":
                last = [self.expression(_PRECEDENCE[":"] + 1)] if self.take(":") else []
                parts = [Node("range", [_chain(parts), operand, *last])]
            else:
                parts += [operator, operand]
        return _chain(parts)

    def signed(self, *, is_exponent: bool = False) -> Node:
        """A sign binds less tightly than a power or a transpose, which go from left to right."""
        if sign := self.take("+", "-", "~", "!"):
            return Node("unary", [sign.kind, self.signed(is_exponent=is_exponent)])
        node = self.postfix(self.primary())
        while not is_exponent and (token := self.take("'", ".'", "^", ".^")):
            if token.kind in ("'", ".'"):
                node = self.postfix(Node("unary", [token.kind, node]))
            else:
                node = Node("chain", [node, token.kind, self.signed(is_exponent=True)])
        return node

    def postfix(self, node: Node) -> Node:
        while token := self.take("(", "{", "."):
            if token.kind != ".":
                kind = "index" if token.kind == "(" else "content"
                node = Node(kind, [node, self.arguments(_CLOSING[token.kind])])
            elif self.ahead == "(":
                node = Node("field", [node, self.primary()])
            else:
                node = Node("field", [node, Node("value", [self.expect("name").value])])
        return node

    def arguments(self, closing: str) -> list[Node]:
        nodes: list[Node] = []
        while not self.take(closing):
            if nodes:
                self.expect(",")
            nodes.append(Node("all") if self.take(":") else self.expression())
        return nodes

    def function(self) -> Node:
        if token := self.take("name"):
            return Node("handle", [token.value])
        self.expect("(")
        inputs = []
        while not self.take(")"):
            inputs.append(self.expect("name", "~").value or "~")
            self.take(",")
        self.take(",")  # which a blank stands for between braces
        start, body = self.at, self.expression()
        names = {token.value for token in self.tokens[start : self.at] if token.kind == "name"}
        return Node("anonymous", [inputs, body, names])

    def primary(self) -> Node:
        if self.take("@"):
            return self.function()
        token = self.expect("value", "name", "(", "[", "{")
        if token.kind in ("value", "name"):
            return Node(token.kind, [token.value])
        if token.kind == "(":
            node = self.expression()
            self.expect(")")
            return node
        rows: list[list[Node]] = [[]]
        while not self.take(closing := _CLOSING[token.kind]):
            if self.take(";"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression())
                if self.ahead not in (";", closing):
                    self.expect(",")
        return Node("matrix" if token.kind == "[" else "cell", [row for row in rows if row])


def _chain(parts: list[Any]) -> Node:
    return Node("chain", parts) if len(parts) > 1 else parts[0]
