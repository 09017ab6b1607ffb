"""Functions that a user has written: their heads, and how arguments and results are passed."""

from collections import ChainMap
from collections.abc import MutableMapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from dsgejax.matlab import strings, values
from dsgejax.matlab.limits import Absent, not_interpreted
from dsgejax.matlab.lines import Block, Line, nest, read_lines
from dsgejax.matlab.text import Span, Text
from dsgejax.matlab.values import Value

Scope = MutableMapping[str, "Definition"]


@dataclass(frozen=True, eq=False)
class Definition:
    """A function. It sees the others in `scope`, and the variables of a `parent` around it."""

    name: str
    inputs: Sequence[str]
    outputs: Sequence[str]
    body: list[Any]
    span: Span
    scope: Scope = field(default_factory=dict)
    parent: "Definition | None" = None
    flag: str = ""  # an output that is not zero after a failure

    @cached_property
    def code(self) -> str:
        inner = (x.statements() if isinstance(x, Block) else [x] for x in self.body)
        return "\n".join(x.span.code for each in inner for x in each if isinstance(x, Line))

    def bind(self, arguments: Sequence[Value]) -> dict[str, Value]:
        """Return the variables with which a call starts."""
        if "varargin" in self.inputs:
            named = self.inputs.index("varargin")
            rest = values.cell(*arguments[named:])
            return {**dict(zip(self.inputs[:named], arguments, strict=False)), "varargin": rest}
        if len(arguments) > len(self.inputs):
            raise ValueError(f"'{self.name}' takes only {len(self.inputs)} argument(s)")
        return dict(zip(self.inputs, arguments, strict=False))

    def results(self, variables: dict[str, Value]) -> list[Value]:
        """Return the outputs. One that was never assigned is an error only if it is used."""
        found = []
        for name in self.outputs:
            if name not in variables:
                found.append(
                    not_interpreted(self.span, f"it leaves '{name}' unassigned", kind=Absent)
                )
            else:
                found += (
                    strings.items(variables[name]) if name == "varargout" else [variables[name]]
                )
        return found


def define(program: list[Any], scope: Scope, parent: Definition | None = None) -> list[Definition]:
    """Put the functions of `program` in `scope`, and return those at its top."""
    found = []
    for block in program:
        if isinstance(block, Block) and block.arms[0].keyword == "function":
            head, body = block.arms[0].head, block.arms[0].body
            own = Definition(*_signature(head), body, head.span, ChainMap({}, scope), parent)
            scope[own.name] = own
            found.append(own)
            # Without an end of its own, a function lasts until the next, which is then not nested.
            is_closed = block.arms[-1].keyword == "end"
            define(body, own.scope if is_closed else scope, own if is_closed else parent)
    return found


def _signature(head: Line) -> tuple[str, list[str], list[str]]:
    kinds = [token.kind for token in head.tokens]
    split = kinds.index("=") if "=" in kinds else 0
    outputs, rest = (
        [token.value or "~" for token in part if token.kind in ("name", "~")]
        for part in (head.tokens[1:split], head.tokens[split + 1 :])
    )
    return next(iter(rest), ""), rest[1:], outputs


@lru_cache(maxsize=64)  # a steady-state file is run many times
def read_function(content: str, file: str, max_tokens: float) -> Definition | None:
    """Return the function that a file starts with, or None if it is a script."""
    lines = [*read_lines(Text(content, file), max_tokens=max_tokens)]
    if not lines or lines[0].first_word != "function":
        return None
    return define(nest(lines), {})[0]
