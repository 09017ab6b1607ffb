"""A MATLAB script as statements, each a list of tokens."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np


class Token(NamedTuple):
    kind: str  # "value", "name", "command", or the operator itself
    value: Any = None


class Statement(NamedTuple):
    line: int
    tokens: list[Token]


_TOKEN = re.compile(
    r"""(?P<space>(?:[^\S\n]+|[%#].*|\.\.\..*\n?)++)
      | (?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<operator>\.[*/^']|[<>=~!]=|&&|\|\||[\s\S])""",
    re.VERBOSE | re.ASCII,
)
_STRINGS = {quote: re.compile(f"{quote}((?:[^{quote}\n]|{quote * 2})*+){quote}") for quote in "'\""}
_COMMAND = re.compile(
    r"(load|clear|clearvars|close|format|hold|save|more|warning|pkg|addpath|grid|axis|box|print|disp)"
    r"[ \t]+(?=[-\w.'\"/])([^;,%\n]*)"
)
_PLAIN_MATRIX = re.compile(r"\[((?:[-+\d\s,;eENanIf]+|\.\.\..*|\.|%.*)*+)\]")
_ENDS_VALUE = ("value", "name", ")", "]", "}", "'")


def statements(text: str, max_tokens: int) -> Iterator[Statement]:
    """Raises `OverflowError` after `max_tokens`."""
    text = _without_block_comments(text) + "\n"
    tokens: list[Token] = []
    brackets: list[str] = []
    at, spaced, line, counted = 0, False, 1, 0
    while at < len(text):
        if not tokens:
            line, counted = line + text.count("\n", counted, at), at
        in_matrix = bool(brackets) and brackets[-1] != "("
        follows_value = bool(tokens) and tokens[-1].kind in _ENDS_VALUE
        may_transpose = follows_value and not (spaced and in_matrix)
        token, at = _next_token(text, at, may_transpose=may_transpose, is_first=not tokens)
        if token is None:
            spaced = True
            continue
        if in_matrix and spaced and follows_value:  # [a -b] has two elements, [a - b] has one
            signed = token.kind in ("+", "-", "~") and not text[at].isspace()
            if signed or token.kind in ("value", "name", "(", "[", "{"):
                tokens.append(Token(","))
        spaced, max_tokens = False, max_tokens - 1
        if max_tokens < 0:
            raise OverflowError
        if token.kind in ("(", "[", "{"):
            brackets.append(token.kind)
        elif token.kind in (")", "]", "}"):
            del brackets[-1:]
        if not tokens and token.kind == "name" and token.value == "else":  # needs no separator
            yield Statement(line, [token])
        elif token.kind not in ("\n", ";", ",") or brackets:
            tokens.append(Token(";") if token.kind == "\n" else token)
        elif tokens:
            yield Statement(line, tokens)
            tokens = []
    if tokens:
        yield Statement(line, [Token("unclosed")])


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for i, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[i] = ""
    return "\n".join(lines)


def _next_token(
    text: str, at: int, *, may_transpose: bool, is_first: bool
) -> tuple[Token | None, int]:
    letter = text[at]
    if is_first and (match := _COMMAND.match(text, at)):
        return Token(
            "command", [match[1], *(word.strip("'\"") for word in match[2].split())]
        ), match.end()
    if letter in _STRINGS and not (may_transpose and letter == "'"):
        if match := _STRINGS[letter].match(text, at):
            return Token("value", match[1].replace(letter * 2, letter)), match.end()
        return Token("an unclosed string"), at + 1
    match = _PLAIN_MATRIX.match(text, at) if letter == "[" else None
    if match and (matrix := _plain_matrix(match[1])) is not None:
        return Token("value", matrix), match.end()
    match = _TOKEN.match(text, at)
    assert match is not None
    if match.lastgroup == "number":
        return Token("value", np.array([[float(match[0].lower().replace("d", "e"))]])), match.end()
    if match.lastgroup == "operator":
        return Token(match[0].replace("!", "~").replace(".'", "'")), match.end()
    return (Token("name", match[0]) if match.lastgroup == "name" else None), match.end()


def _plain_matrix(body: str) -> np.ndarray | None:
    """The bulk of a data file is numbers between brackets, which need no parser."""
    body = re.sub(r"\.\.\..*\n?|%.*", " ", body).replace(",", " ")
    try:
        rows = [[float(word) for word in row.split()] for row in re.split("[;\n]", body)]
        return np.array([row for row in rows if row]) if any(rows) else None
    except ValueError:
        return None
