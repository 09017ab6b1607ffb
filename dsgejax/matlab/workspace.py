"""MATLAB's variables: evaluating with them, and assigning to them.

What cannot be computed becomes an `Unknown`, and so does all that is computed from it. It is an
error only if the host needs it, so plots and side calculations do no harm.
"""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from dsgejax.matlab import reflection, tracing, values
from dsgejax.matlab.definitions import Definition, Scope
from dsgejax.matlab.evaluator import Evaluator, Lookup
from dsgejax.matlab.functions import FUNCTIONS
from dsgejax.matlab.limits import Stopped, Unknown, not_interpreted
from dsgejax.matlab.session import Session
from dsgejax.matlab.subscripts import contents, delete, replace
from dsgejax.matlab.syntax import UNSUPPORTED, Assignment, Node, Target
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Function, Handle, Value

_REPLACEABLE = {x for x in (*FUNCTIONS, *reflection.NAMES) if not re.match("(norm|logn).|erf", x)}
_QUOTED = re.compile(r"(?<![\w)\]}'])'[^']*'")
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_REACHES_VARIABLES = re.compile(r"\b(?:assignin|evalin|evalc)\b|@(?:eval|load|clear|run)\b")


class Workspace:
    """Variables by name. While `doubt` is set, statements may or may not run in MATLAB."""

    def __init__(self, session: Session, definition: Definition | None = None) -> None:
        self.session, self.host, self.budget = session, session.host, session.host.budget
        self.definition = definition  # None for the base workspace
        self.scope: Scope = definition.scope if definition else {}
        self.counts: tuple[int, ...] = ()  # of the call's arguments, and of the outputs it takes
        self.variables: dict[str, Value] = {}
        self.doubt: Unknown | None = None
        self.hidden: Unknown | None = None  # set once a line may have defined any variable
        self.globals: set[str] = set()
        self.cleared: set[str] = set()
        self._flagged_at = definition.span if definition else None
        self._effects: dict[Path | str, str | None] = {}  # of each function of the user's own

    def for_call(self, definition: Definition, *counts: int) -> "Workspace":
        """Return the empty workspace of a function that this one calls."""
        frame = Workspace(self.session, definition)
        frame.counts, frame._effects = counts, self._effects
        return frame

    def other(self, place: str) -> "Workspace":
        """Return the workspace that `evalin` and `assignin` call "base" or "caller"."""
        frames = self.session.frames
        return {"base": frames[0], "caller": frames[-2:][0]}[place]

    def lookup(self, name: str) -> Value | None:
        """Return the value of a variable, or None if there is no such variable."""
        if self._is_hosts(name):
            return self.host.read(name)
        if (value := self.variables.get(name)) is None and (trace := tracing.active()):
            return trace.spelled.get(name)
        return value

    def _is_hosts(self, name: str) -> bool:
        is_own = self.definition is not None and name in self.variables
        return name in self.host.structures and not is_own

    def flagged(self) -> Stopped | None:
        """Return the failure that the function signals by its flag, if it plainly does."""
        value = self.variables.get(self.definition.flag if self.definition else "")
        if isinstance(value, np.ndarray) and value.dtype.kind in "bf" and values.truth(value):
            return self.flag_error()
        return None

    def flag_error(self) -> Stopped:
        name, span = self.definition.flag if self.definition else "", self._flagged_at
        return Stopped(
            f"The file reports a failure: it sets {name} here.",
            "See the condition above this line, and the values of the parameters in it.",
            span and span.at(),
        )

    def forget_all(self, reason: Unknown) -> None:
        """Record that any variable may have been overwritten."""
        self.variables, self.hidden = dict.fromkeys(self.variables, reason), reason
        self.host.lose_track(reason)

    def evaluator(self, span: Span, lookup: Lookup | None = None) -> Evaluator:
        """Return the evaluator for the trees of `span`."""
        return Evaluator(span, self.budget, lookup or self.lookup, self.function)

    def evaluate(self, node: Node | Assignment, span: Span, lookup: Lookup | None = None) -> Value:
        """Return the value of `node`, or raise `Unknown`."""
        return self.outputs(node, 1, span, lookup)[0]

    def outputs(
        self, node: Node | Assignment, wanted: int, span: Span, lookup: Lookup | None = None
    ) -> Sequence[Value]:
        """Return the first values of `node`, or raise `Unknown`."""
        try:
            with self.budget.interpreting(span):
                # The host's own statements, which come with a `lookup`, may have any length.
                if lookup is None and len(span.code) > self.budget.limits.statement_length:
                    raise ValueError("its length is beyond the limit")
                tree = node if isinstance(node, Node) else UNSUPPORTED
                return self.evaluator(span, lookup).outputs(tree, wanted)
        except Unknown as unknown:
            # A name without a value may have come from a file that could not be read.
            is_here = unknown.location == span.at()
            raise (self.hidden if self.hidden and is_here else unknown) from None
        except Stopped as error:
            # Outside any function, a side calculation that fails spoils only its own result.
            raise error if self.definition else Unknown(*error.args) from None

    def function(self, name: str, span: Span) -> Function | Handle | None:
        """Return the function `name`.

        A project's own file replaces a built-in one inside functions, but not a solver or a
        distribution: those are copies, which stand in for a toolbox.
        """
        definition = self.scope.get(name)
        if self.definition and name in _REPLACEABLE:
            definition = definition or self.session.find(name)
        if definition is None:
            if name in reflection.NAMES:
                return reflection.handle(name, self, span)
            if (known := self.host.function(name, span)) is not None:
                return known
            definition = self.session.find(name)
        return Handle(partial(self.session.call, definition, span)) if definition else None

    def assign(self, assignment: Assignment, span: Span) -> Unknown | None:
        """Carry out `assignment`, and return why its values are unknown, if they are."""
        targets, fault = assignment.targets, self.doubt
        try:
            found = [] if fault else self.outputs(assignment.source, len(targets), span)
        except Unknown as unknown:
            fault = unknown
        if fault:
            found = [fault] * len(targets)
            self.pass_over(span, span.code.partition("=")[2])
        for target, value in zip(targets, found, strict=True):
            if target.path:
                fault = self.store(target, value, span) or fault
                if self.definition is None:
                    self.host.note_assignment(target.path, span)
                else:
                    self.host.note_value(target.path, value, span)
                    self._flagged_at = (
                        span if target.path == self.definition.flag else self._flagged_at
                    )
        return fault

    def store(self, target: Target, value: Value, span: Span) -> Unknown | None:
        """Put `value` in `target`, and return what is put there if that is unknown."""
        (key, *fields), nodes, holder = target.path.split("."), target.subscripts, self.variables
        if self._is_hosts(key):
            value = not_interpreted(span, "its form is not supported") if target.steps else value
            chosen = partial(self.evaluator(span).subscripts, nodes=nodes) if nodes else None
            with self.budget.interpreting(span):
                self.host.write(target.path, chosen, value, span)
            return None
        for field in fields:
            inner = holder.get(key, {})
            inner = {} if _is_empty(inner) else inner
            if not isinstance(inner, dict):
                holder[key] = not_interpreted(span, "the structure is not known")
                return holder[key]
            holder[key] = dict(inner)  # MATLAB copies on assignment
            holder, key = holder[key], field
        if target.steps or (nodes is not None and not isinstance(value, Unknown)):
            old = holder.get(key, self.hidden or np.zeros((0, 0)))
            old = old() if callable(old) else old
            value = old if isinstance(old, Unknown) else self._changed(old, target, value, span)
        holder[key] = value
        return value if isinstance(value, Unknown) else None

    def _changed(self, old: Value, target: Target, new: Value, span: Span) -> Value:
        steps = target.steps or [Node("index", [target.subscripts])]
        try:
            with self.budget.interpreting(span):
                return self._with_part(old, steps, None if target.deletes else new, span)
        except Unknown as unknown:
            return unknown

    def _with_part(self, old: Value, steps: Sequence[Node], new: Value | None, span: Span) -> Value:
        """Return `old` with `new` at the end of `steps`. None stands for a literal []."""
        empty, evaluator = np.zeros((0, 0)), self.evaluator(span)
        if not steps:
            return empty if new is None else new
        (kind, (part,)), rest = steps[0], steps[1:]
        self.budget.spend(0, span, values.count(old := values.first(old)) // 10)  # copying is cheap
        if kind == "field" and (isinstance(old, dict) or _is_empty(old)):
            name, fields = values.string(evaluator(part)), old if isinstance(old, dict) else {}
            return {**fields, name: self._with_part(fields.get(name, empty), rest, new, span)}
        if kind == "index" and not rest and not isinstance(new, dict):
            chosen = evaluator.subscripts(old, part)
            return delete(old, chosen) if new is None else replace(old, chosen, values.first(new))
        # An array of structures is kept as cells.
        old = values.cell(old) if kind == "index" and isinstance(old, dict) else old
        if kind == "field" or not (values.is_cell(old) or _is_empty(old)):
            raise ValueError("its form does not suit the value that is there")
        chosen = evaluator.subscripts(old, part)
        try:
            (inner,) = contents(old, chosen) if rest else [empty]
        except ValueError:
            inner = empty
        return replace(old, chosen, values.cell(self._with_part(inner, rest, new, span)))

    def pass_over(self, span: Span, code: str, *, follow_calls: bool = True) -> None:
        """Leave `code` out, or raise `Unknown` if it could change more than it assigns."""
        self.host.pass_over(span)
        self.budget.spend(len(code) // 200, span)
        code = _QUOTED.sub("", code)
        if effect := self._effect(code):
            raise not_interpreted(span, f"it {effect}")
        for name in sorted({*_NAME.findall(code)} - self.variables.keys()) if follow_calls else ():
            source = name if name in self.scope else self.host.files.find(f"{name}.m")
            if source is None:
                continue
            if source not in self._effects:
                files = self.host.files
                body = self.scope[name].code if name in self.scope else files.read(Path(source))
                self._effects[source] = self._effect(re.sub("%.*", "", body))
            shown = Path(source).name
            if self._effects[source]:
                raise not_interpreted(span, f"{shown} {self._effects[source]}")
            for shared in self.globals - {"M_"}:  # whose changes are among the effects
                reason = f"{shown} may change the global {shared}"
                self.variables[shared] = not_interpreted(span, reason)

    def _effect(self, code: str) -> str | None:
        reaches = _REACHES_VARIABLES.search(code)
        return self.host.check_code(code) or (reaches and "may change any variable")


def _is_empty(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not value.size
