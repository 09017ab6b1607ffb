"""The parsers, each built when a file first needs it."""

import re
from functools import cache
from pathlib import Path

from lark import Lark, UnexpectedInput


@cache
def parser(grammar: str, *starts: str) -> Lark:
    """Return the LALR parser of the file `grammar` in this package."""
    text = (Path(__file__).parent / grammar).read_text(encoding="utf-8")
    return Lark(text, parser="lalr", start=list(starts))


def fault_offset(error: UnexpectedInput, code: str) -> int:
    """Return the offset in `code` of what the parser could not accept."""
    token = getattr(error, "token", None)
    return len(code) if token is not None and token.type == "$END" else error.pos_in_stream or 0


def nesting(code: str) -> int:
    """Return the greatest depth of brackets in `code`."""
    depth = deepest = 0
    for bracket in re.findall(r"[][(){}]", code):
        depth += 1 if bracket in "([{" else -1
        deepest = max(depth, deepest)
    return deepest
