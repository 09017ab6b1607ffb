"""Follow the statements of a file in order, through MATLAB's conditions and loops.

What cannot be computed becomes an `Unknown`, and so does all that is assigned under a condition
that cannot be decided. A line is refused only when the model turns out to depend on it.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from dsgejax.matlab import values
from dsgejax.matlab.evaluator import interpreting, not_interpreted
from dsgejax.matlab.files import Workspace
from dsgejax.matlab.lines import Arm, Block, nest
from dsgejax.matlab.statements import Host, Statements
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Unknown, Value
from dsgejax.modfile import limits


class Interpreter:
    """Runs a program of MATLAB statements, and hands Dynare's statements to `host`."""

    def __init__(self, host: Host, workspace: Workspace) -> None:
        self._host, self._depth = host, 0
        self.statements = Statements(host, workspace, self._run_script)
        self._possible_jumps: dict[str, Unknown] = {}  # met under an undecided condition
        self._blocks = 0

    def run(self, statements: Iterable[Any]) -> None:
        """Run a whole file."""
        self._body(nest(statements))

    def _run_script(self, statements: list[Span], caller: Span) -> None:
        if self._depth == limits.INCLUDE_DEPTH:
            raise limits.exceeded("The nesting of scripts", limits.INCLUDE_DEPTH, caller.at())
        self._depth += 1
        self.run(statements)
        self._depth -= 1
        self._possible_jumps.pop("return", None)

    @contextmanager
    def _doubting(self, reason: Unknown | None) -> Iterator[None]:
        before = self.statements.doubt
        self.statements.doubt = before or reason
        try:
            yield
        finally:
            self.statements.doubt = before

    def _body(self, body: list[Any]) -> str | None:
        """Run `body`, and return "break", "continue" or "return" if one of them ends it."""
        for item in body:
            jump = None
            with self._doubting(next(iter(self._possible_jumps.values()), None)):
                if isinstance(item, Block):
                    jump = self._block(item.arms)
                elif not isinstance(item, Span):
                    self._host.execute(item)
                elif item.code in ("break", "continue", "return"):
                    jump = self._jump(item.code)
                else:
                    self.statements.execute(item)
            if jump:
                return jump
        return None

    def _jump(self, word: str) -> str | None:
        if self.statements.doubt is None:
            return word
        # If the model file itself returned there would be no model, so suppose that it goes on.
        if word != "return" or self._depth:
            self._possible_jumps[word] = self.statements.doubt
        return None

    def _block(self, arms: list[Arm]) -> str | None:
        if self._blocks == limits.BLOCK_DEPTH:
            raise limits.exceeded("The nesting of blocks", limits.BLOCK_DEPTH, arms[0].head.at())
        self._blocks += 1
        try:
            match arms[0].keyword:
                case "if" | "switch":
                    return self._branch(arms)
                case "for" | "parfor" | "while":
                    return self._loop(arms[0])
                case "try":
                    jump = self._body(arms[0].body)
                    self._perhaps(arms[1:], not_interpreted(arms[0].head, "it may fail in MATLAB"))
                    return jump
            return None  # a function is only defined here
        finally:
            self._blocks -= 1

    def _perhaps(self, arms: list[Arm], reason: Unknown) -> None:
        with self._doubting(reason):
            for arm in arms:
                self._body(arm.body)

    def _branch(self, arms: list[Arm]) -> str | None:
        for position, arm in enumerate(arms):
            try:
                taken = self._is_taken(arm, arms[0])
            except Unknown as unknown:
                self._host.pass_over(arm.head)
                self._perhaps(arms[position:], _undecided(arm, unknown))
                return None
            if taken:
                return self._body(arm.body)
        raise arms[0].head.error(f"This {arms[0].keyword} is never closed.", "Add its 'end'.")

    def _is_taken(self, arm: Arm, first: Arm) -> bool:
        if arm.keyword in ("switch", "else", "otherwise", "end"):
            return arm.keyword != "switch"
        value = self.statements.evaluate(arm.condition)
        with interpreting(arm.head):
            if arm.keyword != "case":
                return values.truth(value)
            subject = _comparable(self.statements.evaluate(first.condition))
            return subject in map(_comparable, value if isinstance(value, list) else [value])

    def _loop(self, arm: Arm) -> str | None:
        counter = re.fullmatch(r"(\()?\s*(\w+)\s*=(?!=)(.*)(?(1)\))", arm.condition.code, re.S)
        budget = self.statements.budget
        # Once the model is settled, a loop of plain MATLAB is hardly ever more than reporting.
        idle = self._host.is_settled() and Block([arm]).is_all_matlab()
        allowance = limits.MATLAB_LOOP_STEPS // (30 if idle else 1)
        floor = max(budget.left - allowance, limits.MATLAB_STEPS // 2)
        try:
            for _ in self._passes(arm, counter):
                budget.spend(1, arm.head)
                if budget.left < floor:
                    raise not_interpreted(arm.head, "the loop is too long")
                jump = self._body(arm.body)
                self._possible_jumps.pop("continue", None)
                if jump in ("break", "return"):
                    return jump if jump == "return" else None
                if "break" in self._possible_jumps:
                    raise self._possible_jumps["break"]
        except Unknown as unknown:
            self._host.pass_over(arm.head)
            reason = _undecided(arm, unknown)
            if counter:
                self.statements.workspace.variables[counter[2]] = reason
            self._perhaps([arm], reason)
        finally:
            self._possible_jumps.pop("break", None)
            self._possible_jumps.pop("continue", None)
        return None

    def _passes(self, arm: Arm, counter: re.Match[str] | None) -> Iterator[None]:
        """Yield before each pass through a loop."""
        if self.statements.doubt:
            raise self.statements.doubt
        if arm.keyword == "while" or counter is None:
            while self._is_taken(arm, arm):
                yield
            return
        items = self.statements.evaluate(arm.head._replace(code=counter[3]))
        with interpreting(arm.head):
            columns = [[x] for x in items] if isinstance(items, list) else values.matrix(items).T
        if len(columns) > limits.MATLAB_LOOP_STEPS // 10:
            raise not_interpreted(arm.head, "the loop is too long")
        for column in columns:
            value = column if isinstance(column, list) else column[:, None]
            self.statements.workspace.variables[counter[2]] = value
            yield


def _comparable(value: Value) -> str | float:
    return value if isinstance(value, str) else values.scalar(value)


def _undecided(arm: Arm, unknown: Unknown) -> Unknown:
    if unknown.location == arm.head.at():
        return unknown
    return not_interpreted(arm.head, f"it depends on {unknown.location or 'an unknown value'}")
