"""Branches on traced values. Both ways are followed, and each variable then chooses between them.

A way that jumps is set aside with its variables, and joins the rest where the jump lands. A way
that ends in an error becomes a condition under which the whole run fails.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from functools import reduce
from typing import NamedTuple

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import tracing, values
from dsgejax.matlab.limits import Stopped, Unknown, not_interpreted
from dsgejax.matlab.session import Variables
from dsgejax.matlab.text import Span
from dsgejax.matlab.tracing import Term, choose, current
from dsgejax.matlab.values import Value
from dsgejax.matlab.workspace import Workspace

ENDED = "ended"  # in place of a jump: no way leads on from here
_OTHER_WAY_STEPS = 50_000  # for a way that the point of the trace does not take


class _Way(NamedTuple):
    path: Term
    variables: list[Variables]


class Forks:
    """The ways through one call of a function."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._session = workspace, workspace.session
        self.waiting: dict[str, list[_Way]] = defaultdict(list)  # by their jump

    def fork(self, condition: Term, span: Span, *arms: Callable[[], str | None]) -> str | None:
        """Follow the first arm where `condition` holds and the second elsewhere."""
        trace, session = current(), self._session
        start, waiting, ends = self._here(), self.count, list[_Way]()
        was_flagged = self._workspace.flagged()
        for holds, arm in zip((condition, ~condition), arms, strict=True):
            session.restore(start.variables)
            trace.path = start.path & holds
            failures, doubts = len(trace.failures), dict(trace.doubts)
            trace.budget.spend(0, span, failures + len(doubts))
            limit = trace.budget.at_most(_OTHER_WAY_STEPS, span)
            try:
                with nullcontext() if holds.value else limit:
                    jump = arm()
                if (flagged := self._workspace.flagged()) and jump == "return":
                    raise flagged
                trace.doubts = doubts if flagged and not was_flagged else trace.doubts
            except Stopped as error:
                if self.count == waiting:  # all that happened on the way is then of no account
                    trace.failures, trace.doubts = trace.failures[:failures], doubts
                trace.fail(error)
            except Unknown as unknown:
                trace.path = start.path if holds.value else start.path & holds
                if holds.value:
                    raise
                trace.restrict(unknown)
            else:
                if jump != ENDED:
                    (self.waiting[jump] if jump else ends).append(self._here())
        jump = self._merge(ends, span)
        if self.count == waiting:  # where a way has failed, the path does not matter
            trace.path = start.path
        return jump

    def rest(self, body: Callable[[], str | None], others: int = 0) -> str | None:
        """Follow `body`. What ends its way spares those that wait, if more do than `others`."""
        try:
            return body()
        except (Stopped, Unknown) as error:
            is_refusal = isinstance(error, Unknown)
            if self.count <= others or (is_refusal and current().path.value):
                raise
            (current().restrict if is_refusal else current().fail)(error)
            return ENDED

    def join(self, word: str, jump: str | None, span: Span, others: int = 0) -> str | None:
        """Go on where the jump `word` lands. The first `others` that wait belong to outer loops."""
        jump, ways = None if jump == word else jump, self.waiting[word][others:]
        if not ways:
            return jump
        del self.waiting[word][others:]
        if jump != ENDED:
            (self.waiting[jump] if jump else ways).append(self._here())
        return self._merge(ways, span)

    @property
    def count(self) -> int:
        """The number of ways that wait."""
        return sum(map(len, self.waiting.values()))

    def _here(self) -> _Way:
        return _Way(current().path, self._session.snapshot())

    def _merge(self, ways: list[_Way], span: Span) -> str | None:
        if not ways:
            return ENDED
        variables = ways[-1].variables
        with self._workspace.budget.interpreting(span):
            for way in reversed(ways[:-1]):
                pairs = zip(way.variables, variables, strict=True)
                variables = [_chosen(way.path, *pair, span) for pair in pairs]
            current().path = reduce(Term.__or__, (way.path for way in ways))
        self._session.restore(variables)
        return None


def _chosen(condition: Term, first: Value, second: Value, span: Span) -> Value:
    """Return `first` where `condition` holds, and else `second`. None is no value."""
    if first is second or (isinstance(first, str) and isinstance(second, str) and first == second):
        return first
    current().budget.spend(1, span, values.count(first))
    if isinstance(first, dict) and isinstance(second, dict):
        return {
            name: _chosen(condition, first.get(name), second.get(name), span)
            for name in first | second
        }
    if first is None or (second is not None and not condition.value):
        condition, first, second = ~condition, second, first
    same_shape = (
        all(isinstance(x, np.ndarray) for x in (first, second)) and first.shape == second.shape
    )
    if same_shape and values.is_cell(first) and values.is_cell(second):
        pairs = zip(first.flat, second.flat, strict=True)
        return values.cell(*(_chosen(condition, *pair, span) for pair in pairs)).reshape(
            first.shape
        )
    if second is None and not _is_matrix(first):
        return first
    reason = not_interpreted(span, "its branches leave values of different kinds or sizes")
    if not _is_matrix(first):
        return first if isinstance(first, Unknown) else reason
    if not (same_shape and _is_matrix(second)):
        if second is not None:  # MATLAB too fails on using a variable without a value
            cause = second if isinstance(second, DsgeError) else reason
            current().doubt(tracing.apply("when", ~condition, math.nan), cause)
        second = np.full(first.shape, math.nan)
    both = (tracing.terms_of(each) for each in (first, second))
    chosen = np.frompyfunc(lambda a, b: choose(condition, a, b), 2, 1)(*both)
    return tracing.packed(chosen, logical=all(map(tracing.is_logical, (first, second))))


def _is_matrix(value: Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "bfV"
