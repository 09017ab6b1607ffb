"""Cut MATLAB text into statements, and nest them in their if and for blocks."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from dsgejax.errors import DsgeError
from dsgejax.matlab.text import Span, Text
from dsgejax.modfile import limits

_TOKEN = re.compile(
    r"(?P<blank>[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)|(?P<word>\w+|\.[0-9]+)|.", re.S
)
_DYNARE_COMMENT = re.compile(r"//[^\n]*|/\*(?:.*?\*/)?", re.S)
_BLOCK_COMMENT = re.compile(r"[^\S\n]*%\{[^\S\n]*\n.*?(?:^[^\S\n]*%\}[^\S\n]*$|\Z)", re.S | re.M)
_STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"[^"\n]*\"""")
_STARTS_ELEMENT = re.compile(r"""[\w'"(\[{@]|\.[0-9]|[-+]\S|[~!][^=]""")

_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "function"}
_CONTINUERS = {"elseif", "else", "case", "otherwise", "catch"}
_CLOSERS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"}
_WITH_CONDITION = {"if", "elseif", "for", "parfor", "while", "switch", "case"}


class _Line:
    """Gathers the tokens of one line into statements."""

    def __init__(self, text: Text) -> None:
        self.text, self.start = text, 0
        self.statements: list[Span] = []
        self.tokens: list[str] = []
        self.brackets: list[str] = []
        self.after_value = self.spaced = False

    @property
    def in_matrix(self) -> bool:
        return bool(self.brackets) and self.brackets[-1] != "("

    def close(self) -> None:
        if self.tokens:
            self.statements.append(Span(self.text, self.start, "".join(self.tokens)))
        self.tokens, self.after_value = [], False

    def add(self, token: str, position: int) -> None:
        if self.spaced and self.after_value:
            if self.in_matrix and _STARTS_ELEMENT.match(self.text.content, position):
                self.tokens.append(",")
            elif not self.brackets and self.tokens[0] in _WITH_CONDITION and token.isidentifier():
                self.close()  # if (a) b = 1
        if not self.tokens:
            self.start = position
        elif self.spaced:
            self.tokens.append(" ")
        self.tokens.append(token)
        if token in ("(", "[", "{"):
            self.brackets.append(token)
        elif token in (")", "]", "}") and self.brackets:
            self.brackets.pop()
        is_value = token[-1].isalnum() or token[-1] in "_)]}'\"."
        keyword = token if len(self.tokens) == 1 else ""
        self.after_value, self.spaced = is_value and keyword not in _WITH_CONDITION, False
        if keyword in ("else", "try", "otherwise"):
            self.close()


def read_line(
    text: Text, position: int, end: int | None = None, *, in_mod_file: bool = False
) -> tuple[list[Span], int]:
    """Return the statements on the line at `position`, and where the next line starts."""
    content, line = text.content, _Line(text)
    end = len(content) if end is None else end
    while found := _TOKEN.match(content, position, end):
        token = found[0]
        comment = _DYNARE_COMMENT.match(content, position) if token == "/" and in_mod_file else None
        if comment and comment[0] == "/*":
            raise open_comment(text, position)
        if comment or found["blank"]:
            token, line.spaced = (comment or found)[0], True
        elif token == "\n" and not line.in_matrix:
            position += 1
            break
        elif token in (";", ",") and not line.brackets:
            line.close()
        else:
            if token == '"' or (token == "'" and (line.spaced or not line.after_value)):
                token = (_STRING.match(content, position, end) or found)[0]
            line.add(";" if token == "\n" else token, position)
        position += len(token)
    line.close()
    return line.statements, position


def open_comment(text: Text, offset: int) -> DsgeError:
    """Return the error for a /* without its */."""
    return DsgeError("This comment is never closed.", "Add */.", text.locate(offset))


def read_lines(text: Text, position: int = 0, end: int | None = None) -> list[Span]:
    """Return the statements of a stretch of plain MATLAB."""
    end = len(text.content) if end is None else end
    statements: list[Span] = []
    while position < end:
        if comment := _BLOCK_COMMENT.match(text.content, position, end):
            position = comment.end()
        line, position = read_line(text, position, end)
        statements += line
    return statements


class Arm(NamedTuple):
    """A head such as `elseif x > 0`, and the statements under it."""

    keyword: str
    head: Span
    body: list[Any]

    @property
    def condition(self) -> Span:
        return self.head._replace(code=self.head.code[len(self.keyword) :].strip())


class Block(NamedTuple):
    """From `if`, `for`, `while`, `switch`, `try` or `function` to `end`, its last arm."""

    arms: list[Arm]

    def is_all_matlab(self) -> bool:
        """Return whether no statement of Dynare's stands anywhere inside."""
        return all(
            item.is_all_matlab() if isinstance(item, Block) else isinstance(item, Span)
            for arm in self.arms
            for item in arm.body
        )


def nest(statements: Iterable[Any]) -> list[Any]:
    """Put statements inside their `Block`s. Those that are not a `Span` are Dynare's."""
    program: list[Any] = []
    opened: list[Block] = []
    for statement in statements:
        first = re.match(r"\w+", statement.code) if isinstance(statement, Span) else None
        word = first[0] if first else ""
        body = opened[-1].arms[-1].body if opened else program
        if word in _OPENERS:
            if len(opened) == limits.BLOCK_DEPTH:
                raise limits.exceeded("The nesting of blocks", limits.BLOCK_DEPTH, statement.at())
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
