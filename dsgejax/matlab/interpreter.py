"""Follow the statements of a file in order, through conditions and loops.

All that is assigned under a condition that cannot be decided is `Unknown`.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from dsgejax.errors import DsgeError
from dsgejax.matlab import values
from dsgejax.matlab.commands import Commands
from dsgejax.matlab.host import Host
from dsgejax.matlab.limits import BLOCK_DEPTH, SCRIPT_DEPTH, Unknown, exceeded, not_interpreted
from dsgejax.matlab.lines import Arm, Block, Line, nest
from dsgejax.matlab.syntax import Assignment
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Value
from dsgejax.matlab.workspace import Workspace


class Interpreter:
    """Runs MATLAB's statements, and hands any others to `host`."""

    def __init__(self, host: Host) -> None:
        self.workspace = Workspace(host)
        self._host, self._budget = host, host.budget
        self._commands = Commands(self.workspace, self.run_script)
        self._possible_jumps: dict[str, Unknown] = {}  # which make what follows doubtful
        self._open: Counter[str] = Counter()

    def run(self, statements: Iterable[Any]) -> str | None:
        """Run a file that is taken not to end early unless that is certain."""
        program = nest(statements)
        for item in program:
            if isinstance(item, Block) and item.arms[0].keyword == "function":
                self._define(item)
        return self._body(program)

    def run_script(self, lines: list[Line], caller: Span) -> str | None:
        """Run a script, and return "break", "continue" or "return" if one of them ends it."""
        if self._open["script"] == SCRIPT_DEPTH:
            raise exceeded("The nesting of scripts", SCRIPT_DEPTH, caller.at())
        with self._inside("script", "return"):
            return self.run(lines)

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

    def _define(self, function: Block) -> None:
        head = function.arms[0].head
        name = head.span.code.removeprefix("function").split("=")[-1].split("(")[0].strip()
        lines = [head, *(each for each in function.statements() if isinstance(each, Line))]
        self.workspace.local_functions[name] = "\n".join(line.span.code for line in lines)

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
        try:
            if not line.is_closed:
                raise not_interpreted(line.span, "a bracket is never closed")
            if isinstance(line.tree, Assignment):
                failure = self.workspace.assign(line.tree, line.span)
            else:
                with self._budget.interpreting(line.span):
                    failure = self._commands.execute(line)
        except Unknown as unknown:
            self._host.pass_over(line.span)
            self._host.refuse(failure := unknown)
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
        with self._inside("try", "catch"):
            jump = self._body(arms[0].body)
        self._perhaps(arms[1:], not_interpreted(arms[0].head.span, "it may fail in MATLAB"))
        return jump

    def _branch(self, arms: list[Arm]) -> str | None:
        for position, arm in enumerate(arms):
            try:
                taken = self._is_taken(arm, arms[0])
            except Unknown as unknown:
                self._perhaps(arms[position:], self._undecided(arm, unknown))
                return None
            if taken:
                return self._body(arm.body)
        raise never_closed(arms[0])

    def _is_taken(self, arm: Arm, first: Arm) -> bool:
        if arm.keyword in ("switch", "else", "otherwise", "end"):
            return arm.keyword != "switch"
        value = self.workspace.evaluate(arm.head.tree, arm.head.span)
        with self._budget.interpreting(arm.head.span):
            if arm.keyword != "case":
                return values.truth(value)
            subject = _comparable(self.workspace.evaluate(first.head.tree, first.head.span))
            return subject in map(_comparable, value.flat if values.is_cell(value) else [value])

    def _loop(self, loop: Block) -> str | None:
        arm, jumps = loop.arms[0], self._possible_jumps
        floor = self._budget.left - self._host.loop_steps(loop)
        try:
            for _ in self._passes(arm):
                self._budget.spend(1, arm.head.span)
                if self._budget.left < floor:
                    raise not_interpreted(arm.head.span, "the loop is too long")
                jump = self._body(arm.body)
                jumps.pop("continue", None)
                if jump in ("break", "return"):
                    return jump if jump == "return" else None
                if jumps:
                    raise next(iter(jumps.values()))
        except Unknown as unknown:
            reason = self._undecided(arm, unknown)
            if isinstance(arm.head.tree, Assignment):
                for target in arm.head.tree.targets:
                    self.workspace.variables[target.path] = reason
            self._perhaps([arm], reason)
        return None

    def _passes(self, arm: Arm) -> Iterator[None]:
        """Yield before each pass through a loop."""
        tree, span = arm.head.tree, arm.head.span
        if self.workspace.doubt:
            raise self.workspace.doubt
        if arm.keyword == "while":
            while self._is_taken(arm, arm):
                yield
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
            yield

    def _undecided(self, arm: Arm, unknown: Unknown) -> Unknown:
        span = arm.head.span
        self._host.pass_over(span)
        if unknown.location == span.at():
            return unknown
        return not_interpreted(span, f"it depends on {unknown.location or 'an unknown value'}")


def never_closed(arm: Arm) -> DsgeError:
    """Return the error for a block without its end."""
    return DsgeError(f"This {arm.keyword} is never closed.", "Add its 'end'.", arm.head.span.at())


def _comparable(value: Value) -> str | float:
    return value if isinstance(value, str) else values.scalar(value)
