"""MATLAB's variables: evaluating with them, and assigning to them.

What cannot be computed becomes an `Unknown`, and so does all that is computed from it. It is an
error only if the host needs it, so plots and side calculations do no harm.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from dsgejax.matlab import values
from dsgejax.matlab.evaluator import Evaluator, Lookup
from dsgejax.matlab.host import Host
from dsgejax.matlab.limits import Unknown, not_interpreted
from dsgejax.matlab.lines import read_lines
from dsgejax.matlab.subscripts import delete, replace
from dsgejax.matlab.syntax import UNSUPPORTED, Assignment, Node, Target
from dsgejax.matlab.text import Span, Text
from dsgejax.matlab.values import Function, Value

_QUOTED = re.compile(r"(?<![\w)\]}'])'[^']*'")
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_REACHES_VARIABLES = re.compile(r"\b(?:assignin|evalin|evalc)\b|@(?:eval|load|clear|run)\b")


class Workspace:
    """Variables by name. While `doubt` is set, statements may or may not run in MATLAB."""

    def __init__(self, host: Host) -> None:
        self.host, self.budget = host, host.budget
        self.variables: dict[str, Value] = {}
        self.doubt: Unknown | None = None
        self.hidden: Unknown | None = None  # set once a line may have defined any variable
        self.globals: set[str] = set()
        self.cleared: set[str] = set()
        self.local_functions: dict[str, str] = {}  # the code of each, which is not interpreted
        self._effects: dict[Path | str, str | None] = {}  # of each function of the user's own

    def lookup(self, name: str) -> Value | None:
        """Return the value of a variable, or None if there is no such variable."""
        return self.host.read(name) if name in self.host.structures else self.variables.get(name)

    def forget_all(self, reason: Unknown) -> None:
        """Record that any variable may have been overwritten."""
        self.variables, self.hidden = dict.fromkeys(self.variables, reason), reason
        self.host.lose_track(reason)

    def evaluator(self, span: Span, lookup: Lookup | None = None) -> Evaluator:
        """Return the evaluator for the trees of `span`."""
        return Evaluator(span, self.budget, lookup or self.lookup, self._function)

    def evaluate(self, node: Node | Assignment, span: Span, lookup: Lookup | None = None) -> Value:
        """Return the value of `node`, or raise `Unknown`."""
        return self._outputs(node if isinstance(node, Node) else UNSUPPORTED, 1, span, lookup)[0]

    def _outputs(
        self, node: Node, wanted: int, span: Span, lookup: Lookup | None = None
    ) -> Sequence[Value]:
        try:
            with self.budget.interpreting(span):
                # The host's own statements, which come with a `lookup`, may have any length.
                if lookup is None and len(span.code) > self.budget.limits.statement_length:
                    raise ValueError("its length is beyond the limit")
                return self.evaluator(span, lookup).outputs(node, wanted)
        except Unknown as unknown:
            # A name without a value may have come from a file that could not be read.
            is_here = unknown.location == span.at()
            raise (self.hidden if self.hidden and is_here else unknown) from None

    def _function(self, name: str, span: Span) -> Function | None:
        if name == "eval":
            return partial(self._eval, span)
        if name == "exist":
            return self._exist
        return None if name in self.local_functions else self.host.function(name, span)

    def _eval(self, span: Span, code: Value) -> Value:
        self.budget.spend(1 + len(values.string(code)) // 50, span)
        lines = [*read_lines(Text(values.string(code), [span.at()]))]
        if len(lines) != 1:
            raise ValueError("a single expression is needed")
        return self.evaluate(lines[0].tree, span._replace(code=lines[0].span.code))

    def _exist(self, name: Value, kind: Value = "") -> Value:
        was_assigned = self.lookup(name := values.string(name)) is not None or name in self.cleared
        if was_assigned or self.hidden or values.string(kind) != "var":
            raise LookupError("'exist' is answered only for a variable that was never assigned")
        return 0.0

    def assign(self, assignment: Assignment, span: Span) -> Unknown | None:
        """Carry out `assignment`, and return why its values are unknown, if they are."""
        targets, fault = assignment.targets, self.doubt
        try:
            found = [] if fault else self._outputs(assignment.source, len(targets), span)
        except Unknown as unknown:
            fault = unknown
        if fault:
            found = [fault] * len(targets)
            self.pass_over(span, span.code.partition("=")[2])
        for target, value in zip(targets, found, strict=True):
            if target.path:
                fault = self.store(target, value, span) or fault
                self.host.note_assignment(target.path, span)
        return fault

    def store(self, target: Target, value: Value, span: Span) -> Unknown | None:
        """Put `value` in `target`, and return what is put there if that is unknown."""
        (key, *fields), nodes, holder = target.path.split("."), target.subscripts, self.variables
        if key in self.host.structures:
            chosen = partial(self.evaluator(span).subscripts, nodes=nodes) if nodes else None
            with self.budget.interpreting(span):
                self.host.write(target.path, chosen, value, span)
            return None
        for field in fields:
            inner = holder.get(key, {})
            if not isinstance(inner, dict):
                value, nodes = not_interpreted(span, "the structure is not known"), None
                break
            holder[key] = dict(inner)  # MATLAB copies on assignment
            holder, key = holder[key], field
        if nodes is not None and not isinstance(value, Unknown):
            old = holder.get(key, self.hidden or np.zeros((0, 0)))
            value = old if isinstance(old, Unknown) else self._changed(old, target, value, span)
        holder[key] = value
        return value if isinstance(value, Unknown) else None

    def _changed(self, old: Value, target: Target, new: Value, span: Span) -> Value:
        try:
            with self.budget.interpreting(span):
                chosen = self.evaluator(span).subscripts(old, target.subscripts or ())
                array = delete(old, chosen) if target.deletes else replace(old, chosen, new)
        except Unknown as unknown:
            return unknown
        self.budget.spend(0, span, array.size // 10)  # copying is cheap
        return array

    def pass_over(self, span: Span, code: str, *, follow_calls: bool = True) -> None:
        """Leave `code` out, or raise `Unknown` if it could change more than it assigns."""
        self.host.pass_over(span)
        self.budget.spend(len(code) // 200, span)
        code = _QUOTED.sub("", code)
        if effect := self._effect(code):
            raise not_interpreted(span, f"it {effect}")
        for name in sorted({*_NAME.findall(code)} - self.variables.keys()) if follow_calls else ():
            source = name if name in self.local_functions else self.host.files.find(f"{name}.m")
            if source is None:
                continue
            if source not in self._effects:
                body = self.local_functions.get(name) or self.host.files.read(Path(source))
                self._effects[source] = self._effect(re.sub("%.*", "", body))
            shown = Path(source).name
            if self._effects[source]:
                raise not_interpreted(span, f"{shown} {self._effects[source]}")
            for shared in self.globals:
                reason = f"{shown} may change the global {shared}"
                self.variables[shared] = not_interpreted(span, reason)

    def _effect(self, code: str) -> str | None:
        reaches = _REACHES_VARIABLES.search(code)
        return self.host.check_code(code) or (reaches and "may change any variable")
