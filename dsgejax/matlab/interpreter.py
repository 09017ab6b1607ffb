"""Follow the statements of a file in order, through conditions and loops.

All that is assigned under a condition that cannot be decided is `Unknown`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from dsgejax.errors import DsgeError
from dsgejax.matlab import traced, tracing, values
from dsgejax.matlab.commands import Commands
from dsgejax.matlab.definitions import define
from dsgejax.matlab.forks import ENDED, Forks
from dsgejax.matlab.host import Host
from dsgejax.matlab.limits import (
    BLOCK_DEPTH,
    SCRIPT_DEPTH,
    Absent,
    Stopped,
    Unknown,
    exceeded,
    not_interpreted,
)
from dsgejax.matlab.lines import Arm, Block, Line, nest
from dsgejax.matlab.session import Session
from dsgejax.matlab.syntax import Assignment
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Value
from dsgejax.matlab.workspace import Workspace

_SPARE_PASSES = 20  # at least, through a loop that the point of a trace has already left


class Interpreter:
    """Runs MATLAB's statements, and hands any others to `host`."""

    def __init__(self, host: Host, workspace: Workspace | None = None) -> None:
        if workspace is None:
            session = Session(host, lambda frame: Interpreter(host, frame)._run_function())
            session.frames.append(workspace := Workspace(session))
        self.workspace, self._forks = workspace, Forks(workspace)
        self._host, self._budget = host, host.budget
        self._commands = Commands(self.workspace, self.run_script)
        self._possible_jumps: dict[str, Unknown] = {}  # which make what follows doubtful
        self._open: Counter[str] = Counter()

    def run(self, statements: Iterable[Any]) -> str | None:
        """Run a file that is taken not to end early unless that is certain."""
        program = nest(statements)
        if self.workspace.definition is None:
            define(program, self.workspace.scope)
        return self._body(program)

    def _run_function(self) -> None:
        workspace, trace = self.workspace, tracing.active()
        if (definition := workspace.definition) is None:
            return
        path = trace.path if trace else None
        try:
            with self._inside("script", "return"):
                jump = self._forks.rest(partial(self._body, definition.body))
            if self._forks.join("return", jump, definition.span) == ENDED:
                raise Stopped(*tracing.current().failures[-1][1].args)
        finally:
            if trace and path is not None:
                trace.path = path
        if flagged := workspace.flagged():
            raise flagged
        if tracing.is_traced(flag := workspace.variables.get(definition.flag)):
            tracing.current().fail(workspace.flag_error(), traced.condition(flag))

    def run_script(self, lines: list[Line], caller: Span) -> str | None:
        """Run a script, and return "break", "continue" or "return" if one of them ends it."""
        if self._open["script"] == SCRIPT_DEPTH:
            raise exceeded("The nesting of scripts", SCRIPT_DEPTH, caller.at())
        others = len(self._forks.waiting["return"])
        with self._inside("script", "return"):
            jump = self._forks.rest(partial(self.run, lines), self._forks.count)
        is_forked = len(self._forks.waiting["return"]) > others
        return self._forks.join("return", jump, caller, others) if is_forked else jump

    @contextmanager
    def _inside(self, kind: str, *jumps: str) -> Iterator[None]:
        """Count one more `kind` as open. The `jumps` that arise inside it end with it."""
        own = [jump for jump in jumps if jump not in self._possible_jumps]
        self._open[kind] += 1
        try:
            yield
        finally:
            self._open[kind] -= 1
            for jump in own:
                self._possible_jumps.pop(jump, None)

    @contextmanager
    def _doubting(self, reason: Unknown | None) -> Iterator[None]:
        before = self.workspace.doubt
        self.workspace.doubt = before or reason
        try:
            yield
        finally:
            self.workspace.doubt = before

    def _body(self, body: list[Any]) -> str | None:
        for item in body:
            jump = None
            with self._doubting(next(iter(self._possible_jumps.values()), None)):
                if isinstance(item, Block):
                    jump = self._block(item)
                elif not isinstance(item, Line):
                    self._host.execute(item)
                elif item.span.code in ("break", "continue", "return"):
                    jump = self._jump(item.span.code)
                else:
                    self._statement(item)
            if jump:
                return jump
        return None

    def _statement(self, line: Line) -> None:
        self._budget.spend(1, line.span, len(line.tokens))
        workspace, refused = self.workspace, False
        try:
            if not line.is_closed:
                raise not_interpreted(line.span, "a bracket is never closed")
            if isinstance(line.tree, Assignment):
                failure = workspace.assign(line.tree, line.span)
            else:
                with self._budget.interpreting(line.span):
                    failure = self._commands.execute(line)
        except (Unknown, Stopped) as error:
            if isinstance(error, Stopped) and workspace.definition:
                raise
            failure, refused = error if isinstance(error, Unknown) else Unknown(*error.args), True
        if failure and workspace.definition:
            is_here = isinstance(failure, Absent) and failure.location == line.span.at()
            if is_here and self._open["try"] and not workspace.doubt:
                raise Stopped(*failure.args)
            if refused:
                raise failure
        elif failure and refused:
            self._host.pass_over(line.span)
            self._host.refuse(failure)
        if failure and self._open["try"]:  # MATLAB may leave the block here
            self._possible_jumps.setdefault("catch", failure)

    def _jump(self, word: str) -> str | None:
        if self.workspace.doubt is None:
            return word
        # If a model file itself returned there would be no model, so suppose that it goes on.
        if word != "return" or self._open["script"]:
            self._possible_jumps[word] = self.workspace.doubt
        return None

    def _block(self, block: Block) -> str | None:
        if self._open["block"] == BLOCK_DEPTH:
            raise exceeded("The nesting of blocks", BLOCK_DEPTH, block.arms[0].head.span.at())
        with self._inside("block"):
            match block.arms[0].keyword:
                case "if" | "switch":
                    return self._branch(block.arms)
                case "for" | "parfor" | "while":
                    with self._inside("loop", "break", "continue"):
                        return self._loop(block)
                case "try":
                    return self._try(block.arms)
            return None  # a function is only defined here

    def _perhaps(self, arms: list[Arm], reason: Unknown) -> None:
        with self._doubting(reason):
            for arm in arms:
                self._body(arm.body)

    def _try(self, arms: list[Arm]) -> str | None:
        span, trace = arms[0].head.span, tracing.active()
        failures = len(trace.failures) if trace else 0
        try:
            with self._inside("try", "catch"):
                jump = self._body(arms[0].body)
                reason = self._possible_jumps.get("catch")
        except Stopped as error:
            for name in (token.value for arm in arms[1:2] for token in arm.head.tokens[1:2]):
                self.workspace.variables[name] = {"message": error.cause, "identifier": ""}
            return self._body([item for arm in arms[1:] for item in arm.body])
        if self.workspace.definition is None:
            reason = not_interpreted(span, "it may fail in MATLAB")
        if reason:
            self._perhaps(arms[1:], reason)
        if trace and not self._gives_up(arms[1:]):
            lost = DsgeError("What this try does after an error is not followed.", "", span.at())
            for condition, _ in trace.failures[failures:]:
                trace.doubt(condition, lost)
        return jump

    def _gives_up(self, arms: list[Arm]) -> bool:
        definition = self.workspace.definition
        words = {x.first_word for arm in arms for x in arm.body if isinstance(x, Line)}
        return not words.isdisjoint(["error", "rethrow", definition.flag if definition else None])

    def _branch(self, arms: list[Arm], start: int = 0) -> str | None:
        for position, arm in enumerate(arms[start:], start):
            try:
                taken = self._is_taken(arm, arms[0])
            except Unknown as unknown:
                self._perhaps(arms[position:], self._undecided(arm, unknown))
                return None
            if isinstance(taken, tracing.Term):
                ways = partial(self._body, arm.body), partial(self._branch, arms, position + 1)
                return self._forks.fork(taken, arm.head.span, *ways)
            if taken:
                return self._body(arm.body)
        raise never_closed(arms[0])

    def _is_taken(self, arm: Arm, first: Arm) -> bool | tracing.Term:
        if arm.keyword in ("switch", "else", "otherwise", "end"):
            return arm.keyword != "switch"
        value = self.workspace.evaluate(arm.head.tree, arm.head.span)
        with self._budget.interpreting(arm.head.span):
            if arm.keyword == "case":
                subject = _comparable(self.workspace.evaluate(first.head.tree, first.head.span))
                return subject in map(_comparable, value.flat if values.is_cell(value) else [value])
            if not tracing.is_traced(value):
                return values.truth(value)
            holds = traced.condition(value)
            return bool(holds.value) if holds.is_constant else holds

    def _loop(self, loop: Block) -> str | None:
        arm, jumps, forks = loop.arms[0], self._possible_jumps, self._forks
        span, floor = arm.head.span, self._budget.left - self._host.loop_steps(loop)
        breaks, continues = len(forks.waiting["break"]), len(forks.waiting["continue"])
        jump, taken = None, 0
        body = partial(forks.rest, partial(self._body, arm.body), forks.count)
        try:
            for passes, holds in enumerate(self._passes(arm)):
                self._budget.spend(1, span)
                if self._budget.left < floor:
                    raise not_interpreted(span, "the loop is too long")
                if len(forks.waiting["break"]) == breaks or tracing.current().path.value:
                    taken = passes
                elif passes > 2 * taken + _SPARE_PASSES:
                    jump = _cut_short(span, passes)
                    break
                if isinstance(holds, tracing.Term):
                    forks.fork(holds, span, lambda: None, lambda: "break")
                jump = forks.join("continue", body(), span, continues)
                jumps.pop("continue", None)
                if jump:
                    break
                if jumps:
                    raise next(iter(jumps.values()))
        except Unknown as unknown:
            jump, reason = None, self._undecided(arm, unknown)
            if isinstance(arm.head.tree, Assignment):
                for target in arm.head.tree.targets:
                    self.workspace.variables[target.path] = reason
            self._perhaps([arm], reason)
        return forks.join("break", jump, span, breaks)

    def _passes(self, arm: Arm) -> Iterator[bool | tracing.Term]:
        """Yield before each pass through a loop, with the condition for it."""
        tree, span = arm.head.tree, arm.head.span
        if self.workspace.doubt:
            raise self.workspace.doubt
        if arm.keyword == "while":
            while (holds := self._is_taken(arm, arm)) is not False:
                yield holds
            return
        if not isinstance(tree, Assignment) or len(tree.targets) != 1:
            raise not_interpreted(span, "its form is not supported")
        items = self.workspace.evaluate(tree.source, span)
        with self._budget.interpreting(span):
            columns = (items if values.is_cell(items) else values.matrix(items)).T[:, :, None]
        if len(columns) > self._budget.limits.loop_passes:
            raise not_interpreted(span, "the loop is too long")
        for column in columns:
            self.workspace.store(tree.targets[0], column, span)
            yield True

    def _undecided(self, arm: Arm, unknown: Unknown) -> Unknown:
        span = arm.head.span
        self._host.pass_over(span)
        if unknown.location == span.at() or self.workspace.definition:
            return unknown
        return not_interpreted(span, f"it depends on {unknown.location or 'an unknown value'}")


def _cut_short(span: Span, passes: int) -> str:
    cause = (
        "This loop ends on a condition that depends on the parameters. Its derivative is that of "
        "its steps, which is zero for a bisection, so fzero or fsolve would serve better. It is "
        f"not followed beyond {passes} passes."
    )
    tracing.current().restrict(DsgeError(cause, location=span.at()))
    return ENDED


def never_closed(arm: Arm) -> DsgeError:
    """Return the error for a block without its end."""
    return DsgeError(f"This {arm.keyword} is never closed.", "Add its 'end'.", arm.head.span.at())


def _comparable(value: Value) -> str | float:
    return value if isinstance(value, str) else values.scalar(value)
