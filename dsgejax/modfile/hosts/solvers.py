"""The arguments and outputs of MATLAB's and Dynare's solvers. Their options are not needed."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dsgejax.matlab import traced, tracing, values
from dsgejax.matlab.limits import Stopped, Unknown
from dsgejax.matlab.session import Session
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Handle, Value
from dsgejax.modfile.hosts.roots import Question, Roots, no_solution

# How many arguments come before those for the function itself, and the outputs after the solution.
_SOLVERS = {
    "fsolve": (3, ("value", "success", "report")),
    "fzero": (3, ("value", "success", "report")),
    "csolve": (5, ("failure",)),
    "dynare_solve": (3, ("failure", "value")),
    "lsqnonlin": (5, ("squares", "value", "success", "report")),
    "fminsearch": (3, ("value", "success", "report")),
    "fminunc": (3, ("value", "success", "report")),
    "fmincon": (10, ("value", "success", "report")),
    "fminbnd": (4, ("value", "success", "report")),
}


class Solvers:
    """Where there is no solution, it is NaN if that is `to_fail`, and otherwise unknown."""

    def __init__(self, session: Session, *, to_fail: bool) -> None:
        self.roots = Roots(session.host.budget)
        self._session, self._to_fail = session, to_fail

    def function(self, name: str, span: Span) -> Handle | None:
        if name in ("optimset", "optimoptions"):
            return Handle(lambda arguments, wanted: [{}])
        if name not in _SOLVERS:
            return None

        def call(arguments: Sequence[Value], wanted: int) -> list[Value]:
            host = self._session.host
            steps = host.call_steps() if len(self._session.frames) == 1 else math.inf
            with self.roots.trace.active(), host.budget.at_most(steps, span):
                return self._solve(name, span, arguments, wanted)

        return Handle(call)

    def _solve(self, name: str, span: Span, arguments: Sequence[Value], wanted: int) -> list[Value]:
        own, outputs = _SOLVERS[name]
        if name == "dynare_solve" and len(arguments) > 5 and not isinstance(arguments[2], dict):
            own = 6  # since Dynare 6, with limits before the options
        function, start = values.require_known(arguments[:2])
        handle, further = self._handle(function, span), arguments[own:]
        question = Question(
            lambda x: handle.value(x, *further),
            tracing.at_point(values.matrix(start)).astype(float),
            minimum=name.startswith("fmin"),
            by_signs=name == "fzero",
            checked=not {"success", "failure"}.isdisjoint(outputs[: max(wanted - 1, 0)]),
        )
        question = _with_bounds(name, question, arguments)
        if name == "fmincon":
            question = self._constrained(question, arguments, span)
        found, trace = self.roots.solve(self._session, question), self.roots.trace
        if found:
            solution, value = found
            value = handle.value(solution, *further) if name == "fmincon" else value
        else:
            trace.misses.append((trace.path, miss := no_solution(self._session.host.budget)))
            solution = value = np.full(question.guess.shape, math.nan)
            solution = solution if self._to_fail else Unknown(*miss.args)
        results = {
            "value": value,
            "squares": 0.0 if found else math.nan,
            "success": 1.0 if found else -2.0,
            "failure": 0.0 if found else 4.0,
            "report": {"message": "", "iterations": np.ones((1, 1))},
        }
        return [solution, *(results[output] for output in outputs)]

    def _constrained(self, question: Question, arguments: Sequence[Value], span: Span) -> Question:
        """Equality constraints are taken where they leave no freedom to minimise with."""
        given = values.require_known(arguments[2:9])
        if any(map(values.count, given[:4])):
            raise ValueError("linear constraints are not supported")
        if len(given) < 7 or not values.count(given[6]):
            return question
        constraints = self._handle(given[6], span)

        def equalities(x: Value) -> Value:
            at_most_zero, zero = values.require_known(constraints.call([x, *arguments[10:]], 2)[:2])
            if values.count(zero) < question.guess.size:
                raise ValueError("it has fewer equality constraints than unknowns")
            broken = traced.unary("~", traced.binary("<=", at_most_zero, 0.0))
            cause = Stopped("The solution breaks an inequality constraint.", "Relax it.", span.at())
            for each in traced.terms(broken).flat:
                self.roots.trace.fail(cause, each)
            return zero

        return question._replace(function=equalities, minimum=False)

    def _handle(self, function: Value, span: Span) -> Handle:
        """A function may also be given by its name, or as a formula in x."""
        if isinstance(function, Handle):
            return function
        text = values.string(function)
        text = text if re.match(r"@|\w+$", text) else f"@(x) {text}"
        convert = self._session.frames[-1].function("str2func", span)
        assert isinstance(convert, Handle)
        return convert.value(text)


def _with_bounds(name: str, question: Question, arguments: Sequence[Value]) -> Question:
    if name in ("lsqnonlin", "fmincon"):
        bounds = values.require_known(arguments[2:4] if name == "lsqnonlin" else arguments[6:8])
        given = zip(("lower", "upper"), bounds, strict=False)
        return question._replace(**{side: x for side, x in given if values.matrix(x).size})
    if name == "fminbnd":
        ends = [*map(values.matrix, values.require_known(arguments[1:3]))]
    elif name == "fzero" and question.guess.size == 2:
        ends = [*values.matrix(arguments[1]).reshape(2, 1, 1)]
    else:
        return question
    lower, upper = sorted(ends, key=lambda end: tracing.at_point(end).item())
    middle = (tracing.at_point(lower) + tracing.at_point(upper)) / 2
    return question._replace(guess=middle, lower=lower, upper=upper)
