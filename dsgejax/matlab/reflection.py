"""Functions that look at the workspace or call other functions, such as `eval` and `cellfun`."""

import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dsgejax.matlab import strings, traced, tracing, values
from dsgejax.matlab.limits import Unknown
from dsgejax.matlab.lines import read_lines
from dsgejax.matlab.text import Span, Text
from dsgejax.matlab.values import Handle, Value, string

if TYPE_CHECKING:
    from dsgejax.matlab.workspace import Workspace


class Call:
    """One call, which asks for `wanted` outputs."""

    def __init__(self, workspace: "Workspace", span: Span, wanted: int) -> None:
        self.workspace, self.span, self.wanted = workspace, span, wanted

    def eval(self, code: Value) -> Sequence[Value]:
        return self._eval_in(self.workspace, code)

    def evalin(self, place: Value, code: Value) -> Sequence[Value]:
        return self._eval_in(self.workspace.other(string(place)), code)

    def str2num(self, code: Value) -> Sequence[Value]:
        return self.eval(f"[{string(code)}]")

    def _eval_in(self, workspace: "Workspace", code: Value) -> Sequence[Value]:
        workspace.budget.spend(1 + len(string(code)) // 50, self.span)
        lines = [*read_lines(Text(string(code), [self.span.at()]))]
        if len(lines) != 1:
            raise ValueError("a single expression is needed")
        span = self.span._replace(code=lines[0].span.code)
        return workspace.outputs(lines[0].tree, max(self.wanted, 1), span)

    def exist(self, name: Value, kind: Value = "") -> Sequence[Value]:
        workspace, name, kind = self.workspace, string(name), string(kind)
        files, value = workspace.host.files, workspace.lookup(name)
        if kind in ("", "var"):
            if isinstance(value, Unknown) or (value is not None and workspace.definition):
                return [value if isinstance(value, Unknown) else 1.0]
            if value is not None or name in workspace.cleared or workspace.hidden:
                raise LookupError("'exist' is answered only for a variable that was never assigned")
        if kind == "var":
            return [0.0]
        if files.find(name) or files.find(f"{name}.m") or workspace.function(name, self.span):
            return [2.0]
        if workspace.definition is None:
            raise LookupError("'exist' does not know what is on MATLAB's path")
        return [0.0]

    def isfile(self, name: Value) -> Sequence[Value]:
        files = self.workspace.host.files
        return [files.exists(files.here(string(name)))]

    def pwd(self) -> Sequence[Value]:
        return [str(self.workspace.host.files.folder)]

    def genpath(self, folder: Value) -> Sequence[Value]:
        self.workspace.budget.spend(100, self.span)
        return [os.pathsep.join(map(str, self.workspace.host.files.below(string(folder))))]

    def nargin(self) -> Sequence[Value]:
        return self.workspace.counts[:1]

    def nargout(self) -> Sequence[Value]:
        return self.workspace.counts[1:]

    def deal(self, *given: Value) -> Sequence[Value]:
        return given * self.wanted if len(given) == 1 else given

    def str2func(self, text: Value) -> Sequence[Value]:
        if isinstance(text, Handle):
            return [text]
        return self.eval(string(text) if string(text).startswith("@") else f"@{string(text)}")

    def feval(self, function: Value, *arguments: Value) -> Sequence[Value]:
        return self._handle(function).call(arguments, self.wanted)

    def _handle(self, function: Value) -> Handle:
        return Call(self.workspace, self.span, 1).str2func(function)[0]

    def cellfun(self, function: Value, *arguments: Value) -> Sequence[Value]:
        return self._mapped(function, arguments, strings.items)

    def arrayfun(self, function: Value, *arguments: Value) -> Sequence[Value]:
        split = strings.FUNCTIONS["num2cell"]
        return self._mapped(function, arguments, lambda x: strings.items(split(x)))

    def _mapped(
        self, function: Value, arguments: Sequence[Value], items: Callable[[Value], list[Value]]
    ) -> Sequence[Value]:
        uniform, handle = True, self._handle(function)
        if len(arguments) > 2 and isinstance(arguments[-2], str):
            if not "uniformoutput".startswith(arguments[-2].lower()):
                raise ValueError(f"the option {arguments[-2]} is not supported")
            uniform, arguments = values.truth(arguments[-1]), arguments[:-2]
        results = [handle.value(*each) for each in zip(*map(items, arguments), strict=True)]
        joined = values.matrix(values.concatenate(results, 0)) if uniform else values.cell(*results)
        return [joined.reshape(values.shape(arguments[0]), order="F")]

    def integral(self, function: Value, lower: Value, upper: Value, *_: Value) -> Sequence[Value]:
        """By the tanh-sinh rule, whose fixed points suit a trace. Every other one is a check."""
        t = np.arange(-96, 97)[None] / 32
        odds = np.exp(math.pi * np.sinh(t))
        slope, f = math.pi * np.cosh(t) / 32, traced.binary
        first, last = (tracing.at_point(values.matrix(x)).item() for x in (lower, upper))
        if (first, last) == (-math.inf, math.inf):
            points, weights = np.sinh(np.log(odds)), slope * np.cosh(np.log(odds))
        elif math.isinf(first) or math.isinf(last):
            points = f("+", lower, odds) if last == math.inf else f("-", upper, odds)
            weights = slope * odds
        else:
            width = f("-", upper, lower)
            points = f("+", lower, f(".*", width, odds / (1 + odds)))
            weights = f(".*", width, slope * odds / (1 + odds) ** 2)
        parts = f(".*", self._handle(function).value(points), weights)
        seen = tracing.at_point(parts)
        if abs(seen.sum() - 2 * seen[:, ::2].sum()) > 1e-6 * abs(seen).sum():
            raise ValueError("the integral cannot be computed accurately")
        return [f("*", parts, np.ones(t.shape).T)]

    quad = quadl = quadgk = integral


NAMES = frozenset(name for name in vars(Call) if not name.startswith("_"))


def handle(name: str, workspace: "Workspace", span: Span) -> Handle:
    """Return the function `name`, one of `NAMES`, as `span` calls it."""

    def call(arguments: Sequence[Value], wanted: int) -> Sequence[Value]:
        if name not in ("feval", "deal"):
            values.require_known(arguments)
        try:
            return getattr(Call(workspace, span, wanted), name)(*arguments)
        except (TypeError, AttributeError):
            raise ValueError(f"'{name}' is not interpreted with these arguments") from None

    return Handle(call)
