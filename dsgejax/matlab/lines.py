"""Cut MATLAB text into statements, and nest them in their conditions and loops."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import syntax
from dsgejax.matlab.limits import BLOCK_DEPTH, exceeded
from dsgejax.matlab.syntax import Token
from dsgejax.matlab.text import Span, Text

_TOKEN = re.compile(
    r"""(?P<blank>(?:[^\S\n]+|\.\.\..*\n?|[%#].*)++)
      | (?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z_]\w*)
      | \.[*/^'] | [<>=~!]= | && | \|\| | [\s\S]""",
    re.VERBOSE,
)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_MATRIX = re.compile(r"\[((?:[-+\d\s,;eENanIf]+|\.\.\..*|\.|%.*)*+)\]")
_STARTS_ELEMENT = re.compile(r"""[\w'"(\[{@]|\.[0-9]|[-+]\S|[~!][^=]""")
_CATCH_NAME = re.compile(r"catch[ \t]+\w+[ \t]*(?:[%,;\n]|$)")
_DYNARE_COMMENT = re.compile(r"//[^\n]*|/\*(?:.*?\*/)?", re.S)
_COMMENT_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.M)
_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "function"}
_CONTINUERS = {"elseif", "else", "case", "otherwise", "catch"}
_CLOSERS = {"end", "end_try_catch", *(f"end{word}" for word in _OPENERS - {"try"})}
_WITH_CONDITION = {"if", "elseif", "for", "parfor", "while", "switch", "case"}
_ENDS_VALUE = {"value", "name", ")", "]", "}", "'", ".'", "."}


class Line:
    """One statement. It is parsed when first needed, since many are never reached."""

    def __init__(self, span: Span, tokens: list[Token], *, is_closed: bool = True) -> None:
        self.span, self.tokens, self.is_closed = span, tokens, is_closed
        self.first_word: str = tokens[0].value if tokens[0].kind == "name" else ""

    @cached_property
    def tree(self) -> syntax.Assignment | syntax.Node:
        """The statement, or in the head of a block what follows the keyword."""
        tokens = self.tokens[self.first_word in _WITH_CONDITION :]
        if self.first_word in ("for", "parfor") and tokens and tokens[0].kind == "(":
            tokens = tokens[1:-1]
        return syntax.parse(tokens)


class _Gatherer:
    """Gathers the tokens of one line into statements, and writes out the commas of a matrix."""

    def __init__(self, text: Text) -> None:
        self.text, self.start = text, 0
        self.lines: list[Line] = []
        self.tokens: list[Token] = []
        self.code: list[str] = []
        self.brackets: list[str] = []
        self.after_value = self.spaced = self.in_matrix = False

    def quote_transposes(self) -> bool:
        if not (self.after_value and self.spaced):
            return self.after_value
        is_command = len(self.code) == 1 or (self.code[1] == " " and self.code[2] not in "=(")
        return not (self.in_matrix or is_command)

    def close(self) -> None:
        if self.tokens:
            span = Span(self.text, self.start, "".join(self.code))
            self.lines.append(Line(span, self.tokens, is_closed=not self.in_matrix))
        self.tokens, self.code, self.after_value = [], [], False

    def add(self, token: Token, code: str, position: int) -> None:
        if self.spaced and self.after_value:
            if self.in_matrix and _STARTS_ELEMENT.match(self.text.content, position):
                self.tokens.append(Token(","))  # [a -b] has two elements, [a - b] has one
                self.code.append(",")
            elif not self.brackets and self.code[0] in _WITH_CONDITION and token.kind == "name":
                self.close()  # if (a) b = 1
        if not self.tokens:
            self.start = position
        elif self.spaced:
            self.code.append(" ")
        self.tokens.append(token)
        self.code.append(code)
        if token.kind in ("(", "[", "{"):
            self.brackets.append(token.kind)
        elif token.kind in (")", "]", "}"):
            del self.brackets[-1:]
        self.in_matrix = bool(self.brackets) and self.brackets[-1] != "("
        keyword = code if len(self.tokens) == 1 else ""
        self.after_value = token.kind in _ENDS_VALUE and keyword not in _WITH_CONDITION
        self.spaced = False
        if keyword in ("else", "try", "otherwise") or (
            keyword == "catch" and not _CATCH_NAME.match(self.text.content, position)
        ):
            self.close()


def read_line(
    text: Text, position: int, end: int, *, in_mod_file: bool = False, tokens: float = math.inf
) -> tuple[list[Line], int, float]:
    """Return the statements on a line, where the next starts, and how many `tokens` are left."""
    content, line = text.content, _Gatherer(text)
    while tokens >= 0 and (found := _TOKEN.match(content, position, end)):
        code, start, position = found[0], position, found.end()
        if code == "/" and in_mod_file and (comment := _DYNARE_COMMENT.match(content, start)):
            if comment[0] == "/*":
                raise open_comment(text, start)
            position, line.spaced = comment.end(), True
        elif found.lastgroup == "blank":
            position, line.spaced = max(position, _after_block_comment(content, start, end)), True
        elif code == "\n" and not line.in_matrix:
            break
        elif code in (";", ",") and not line.brackets:
            line.close()
        else:
            token, code, position = _token(found, end, line)
            line.add(token, code, start)
            tokens -= 1
    line.close()
    return line.lines, position, tokens


def read_lines(
    text: Text, position: int = 0, end: int | None = None, *, max_tokens: float = math.inf
) -> Iterator[Line]:
    """Yield the statements of a stretch of plain MATLAB."""
    end, left = len(text.content) if end is None else end, max_tokens
    while position < end:
        lines, position, left = read_line(text, position, end, tokens=left)
        if left < 0:
            raise exceeded("The number of tokens", max_tokens, text.locate(position))
        yield from lines


def open_comment(text: Text, offset: int) -> DsgeError:
    """Return the error for a /* without its */."""
    return DsgeError("This comment is never closed.", "Add */.", text.locate(offset))


def _after_block_comment(content: str, start: int, end: int) -> int:
    """Return the end of the %{ ... %} that opens at `start`, if one does. They nest."""
    if not (opening := _COMMENT_MARK.match(content, start, end)) or opening[1] == "}":
        return start
    depth = 0
    for mark in _COMMENT_MARK.finditer(content, start, end):
        if not (depth := depth + (1 if mark[1] == "{" else -1)):
            return mark.end()
    return end


def _token(found: re.Match[str], end: int, line: _Gatherer) -> tuple[Token, str, int]:
    """Return the token that starts as `found`, its code, and where it ends."""
    code, content, start = found[0], found.string, found.start()
    if found.lastgroup == "number":
        number = float(code.lower().replace("d", "e"))
        return Token("value", np.array([[number]])), code, found.end()
    if found.lastgroup == "name":
        return Token("name", code), code, found.end()
    is_quote = code == '"' or (code == "'" and not line.quote_transposes())
    if is_quote and (string := _STRING.match(content, start, end)):
        return Token("value", string[0][1:-1].replace(code * 2, code)), string[0], string.end()
    if code == "[" and (plain := _PLAIN_MATRIX.match(content, start, end)):
        # The bulk of a data file is numbers between brackets, which need no parser.
        body = re.sub(r"\.\.\..*\n?|%.*", " ", plain[1]).replace("\n", ";")
        if (numbers := _plain_matrix(body)) is not None:
            shown = re.sub(r"(?<=[\w.]) (?=[-+\w.])", ", ", re.sub(r"\s+", " ", body[:2000]))
            return Token("value", numbers), f"[{shown}{body[2000:]}]", plain.end()
    code = ";" if code == "\n" else code
    return Token(code), code, found.end()


def _plain_matrix(body: str) -> np.ndarray | None:
    try:
        rows = [[*map(float, row.split())] for row in body.replace(",", " ").split(";")]
        return np.array([row for row in rows if row]) if any(rows) else None
    except ValueError:
        return None


class Arm(NamedTuple):
    """A head such as `elseif x > 0`, and the statements under it."""

    keyword: str
    head: Line
    body: list[Any]


class Block(NamedTuple):
    """From `if`, `for`, `while`, `switch`, `try` or `function` to `end`, its last arm."""

    arms: list[Arm]

    def statements(self) -> Iterator[Any]:
        """Yield the statements inside, at any depth."""
        for arm in self.arms:
            for item in arm.body:
                yield from item.statements() if isinstance(item, Block) else [item]


def nest(statements: Iterable[Any]) -> list[Any]:
    """Put statements inside their `Block`s. Those that are not a `Line` are the host's."""
    program: list[Any] = []
    opened: list[Block] = []
    for statement in statements:
        word = statement.first_word if isinstance(statement, Line) else ""
        body = opened[-1].arms[-1].body if opened else program
        if word in _OPENERS or (word == "arguments" and len(statement.tokens) == 1):
            if len(opened) == BLOCK_DEPTH:
                raise exceeded("The nesting of blocks", BLOCK_DEPTH, statement.span.at())
            opened.append(Block([Arm(word, statement, [])]))
            body.append(opened[-1])
        elif word in _CONTINUERS and opened:
            opened[-1].arms.append(Arm(word, statement, []))
        elif word in _CLOSERS:
            if opened:
                opened.pop().arms.append(Arm("end", statement, []))
        else:
            body.append(statement)
    return program
