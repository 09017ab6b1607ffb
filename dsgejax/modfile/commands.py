"""The options and names of a command, as plain values."""

import re
from typing import Any

from lark import Token, Tree

from dsgejax.modfile.syntax import Parsed

_NUMBER = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?|[iI]nf)")
_RANGE = re.compile(r"([0-9]{1,4}):([0-9]{1,4})")
_LONGEST_RANGE = 200  # a longer one stays text


def read_options(head: Parsed) -> dict[str, Any]:
    """Return the options by lower-case name. A bare one is True, and a list is a tuple."""
    options = {}
    for key, value in _entries(head):
        if key.children:
            options[str(_value(key)).lower()] = True if value is None else _value(value)
    return options


def read_arguments(head: Parsed) -> list[Any]:
    """Return the values in the parentheses of a command such as set_time(1966Q1)."""
    return [_value(key) for key, _ in _entries(head) if key.children]


def read_names(head: Parsed) -> tuple[str, ...]:
    """Return the names that follow the options."""
    return tuple(str(word) for word in head.tree.children[2:] if isinstance(word, Token))


def read_selection(head: Parsed) -> list[dict[str, str]]:
    """Return the tags by which model_remove and model_replace pick equations."""
    return [
        {"name": str(_value(key))} if value is None else {str(_value(key)): str(_value(value))}
        for key, value in _entries(head)
    ]


def _entries(head: Parsed) -> list[list[Any]]:
    group: Any = head.tree.children[1]
    return [option.children for option in group.children] if group else []


def _value(node: Any) -> Any:
    if not isinstance(node, Tree):
        return node[1:-1] if node.type == "STRING" else _word(str(node))
    values = [_value(child) for child in node.children if child is not None]
    if node.data == "group":
        return tuple(values)
    if node.data == "vector":
        words = re.sub(r" ?: ?", ":", " ".join(map(str, values))).split()
        return tuple(item for word in words for item in _expanded(word))
    if len(values) == 1:
        return values[0]
    return tuple(values) if node.data == "option" else _word("".join(map(str, values)))


def _word(word: str) -> object:
    if re.fullmatch(r"[-+]?[0-9]{1,18}", word):
        return int(word)
    if _NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    return {"true": True, "false": False}.get(word.lower(), word)


def _expanded(word: str) -> list[object]:
    bounds = _RANGE.fullmatch(word)
    whole = range(int(bounds[1]), int(bounds[2]) + 1) if bounds else ()
    return [*whole] if 0 < len(whole) <= _LONGEST_RANGE else [_word(word)]
