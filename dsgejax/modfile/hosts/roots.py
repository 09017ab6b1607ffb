"""Solve the equations that a MATLAB function stands for, by tracing it.

A root that depends on nothing traced is a number. Any other becomes new leaves of the trace, with
the equations that determine them.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import tracing, values
from dsgejax.matlab.limits import Budget, Stopped
from dsgejax.matlab.session import Session
from dsgejax.matlab.tracing import Term, Trace
from dsgejax.matlab.values import Value
from dsgejax.model.steady_state.search import search
from dsgejax.model.steady_state.static import StaticProblem
from dsgejax.model.symbolic.calculus import gradients
from dsgejax.model.symbolic.graph import ONE, ZERO, Graph, Node
from dsgejax.model.symbolic.operators import calculate
from dsgejax.types import Vector

_MOST_UNKNOWNS = 500
_SEARCH_STEPS, _FAILURE_STEPS = 200, 15_000  # of the interpreter, which a search takes as long as


class Question(NamedTuple):
    """What a call of a solver asks for."""

    function: Callable[[Value], Value]
    guess: np.ndarray
    lower: Value = -math.inf
    upper: Value = math.inf
    minimum: bool = False  # else a root
    by_signs: bool = False  # whether one unknown is to be bracketed, as fzero does
    checked: bool = False  # whether the caller takes the flag that tells of a failure


class _System(NamedTuple):
    unknowns: list[Node]
    equations: list[Node]


class Roots:
    """A trace, and the equations for its unknowns."""

    def __init__(self, budget: Budget) -> None:
        self.graph, self._budget = Graph(), budget
        self.trace = Trace(self.graph, calculate, budget)
        self.notes: list[str] = []
        self._systems: dict[Node, _System] = {}
        self._depth = 0  # of solvers inside the functions of others

    def leaf(self, key: object, value: float) -> Term:
        self.trace.values[node := self.graph.leaf(key)] = float(value)
        return Term(node)

    def system(self, outputs: Iterable[Node]) -> _System:
        """Return the unknowns that `outputs` need, directly or not, and their equations."""
        found, waiting = dict[Node, Node](), list(outputs)
        while new := [x for x in self.graph.cone(waiting) if x in self._systems and x not in found]:
            groups = [self._systems[x] for x in new]
            found |= {x: equation for group in groups for x, equation in zip(*group, strict=True)}
            waiting = [equation for group in groups for equation in group.equations]
        return _System(list(found), list(found.values()))

    def solve(self, session: Session, question: Question) -> tuple[Value, Value] | None:
        """Return the solution and the function's value there, or None if there is none."""
        if not 0 < question.guess.size <= _MOST_UNKNOWNS:
            raise ValueError(f"a solver takes from 1 to {_MOST_UNKNOWNS} unknowns")
        point, found, moves = self._search(session, question)
        # A search that failed here may yet succeed at other parameters, or as part of an outer one.
        if not (found or (moves and (self._depth or not question.checked))):
            return None
        if not moves:
            value = question.function(solution := point.reshape(question.guess.shape, order="F"))
        else:
            own, solution, value = self._traced(question, point)
            self._keep(own, question, solution, found)
        size = values.matrix(value).size
        if size < point.size and not question.minimum:
            self.notes.append(
                f"{self._budget.span.at()}: there are {size} equation(s) for {point.size} "
                "unknowns, so MATLAB may find another solution."
            )
        return solution, value if question.minimum else np.zeros(values.shape(value))

    def _keep(self, own: _System, question: Question, solution: Value, found: bool) -> None:
        trace, place = self.trace, self._budget.span.at()
        # Where the solver is not reached, its unknowns stay where they are.
        equations = [
            tracing.choose(trace.path, Term(equation), Term(x) - trace.value(x)).node
            for x, equation in zip(*own, strict=True)
        ]
        self._systems |= dict.fromkeys(own.unknowns, _System(own.unknowns, equations))
        trace.unknowns.update(own.unknowns)
        outside = tracing.term(0.0)
        for sign, bound in (("<", question.lower), (">", question.upper)):
            limits = np.broadcast_to(tracing.terms_of(values.matrix(bound)).ravel(), solution.size)
            for x, limit in zip(own.unknowns, limits, strict=False):
                outside |= (
                    tracing.apply(sign, Term(x), limit) if math.isfinite(limit.value) else outside
                )
        trace.fail(DsgeError("The solution is outside its bounds.", "Widen them.", place), outside)
        if not found:
            trace.misses.append((trace.path, no_solution(self._budget)))

    def _traced(self, question: Question, point: Vector) -> tuple[_System, Value, Value]:
        """Return the equations in new unknowns, those as a matrix, and the function's value."""
        graph = self.graph
        leaves = [self.leaf(("root", len(graph.leaves)), x) for x in point]
        solution = tracing.packed(leaves).reshape(question.guess.shape, order="F")
        self._depth += 1
        try:
            value = question.function(solution)
        finally:
            self._depth -= 1
        unknowns = [leaf.node for leaf in leaves]
        equations = tracing.nodes_of(values.matrix(value)).ravel("F").tolist()
        if question.minimum:
            equations = self._first_order(equations, unknowns)
        # Equations that are too many may be consistent. Idle unknowns make the system square.
        for _ in equations[len(unknowns) : _MOST_UNKNOWNS]:
            unknowns.append(self.leaf(("root", len(graph.leaves)), 0.0).node)
        if len(equations) > len(unknowns):
            raise ValueError(f"a solver takes at most {_MOST_UNKNOWNS} equations")
        return (
            _System(unknowns, equations + [ZERO] * (len(unknowns) - len(equations))),
            solution,
            value,
        )

    def _first_order(self, objective: list[Node], unknowns: list[Node]) -> list[Node]:
        graph, inner = self.graph, self.system(objective).equations
        if len(objective) != 1 or not set(unknowns).isdisjoint(graph.cone(inner)):
            raise ValueError("the objective must be one number, and call no other solver")
        (node,) = objective
        if graph.operators[node] in ("sqrt", "abs"):  # which have a kink where they are zero
            node = (
                graph.operands[node][0]
                if graph.operators[node] == "sqrt"
                else graph.apply("*", *graph.operands[node] * 2)
            )
        self._budget.spend(len(graph.cone([node])) * len(unknowns), self._budget.span)
        (gradient,) = gradients(graph, [node], unknowns)
        slopes = [gradient.get(index, ZERO) for index in range(len(unknowns))]
        for each in graph.cone(slopes):  # for their values
            if graph.operands[each]:
                self.trace.apply(graph.operators[each], *graph.operands[each])
        return slopes

    def _search(self, session: Session, question: Question) -> tuple[Vector, bool, bool]:
        """Return a point, whether it solves, and whether it depends on anything traced."""
        guess = question.guess.ravel("F")
        lower, upper = (tracing.at_point(values.matrix(x)).ravel() for x in question[2:4])
        moves = False

        def height(x: float) -> float:
            with self._trial(session), suppress(Stopped):
                return tracing.at_point(values.matrix(question.function(np.array([[x]])))).item()
            return math.nan

        def starts() -> Iterator[Vector]:
            yield guess
            if question.by_signs:  # slower, but whatever branches the function takes
                yield np.array([_crossing(height, guess.item(), lower, upper)])
            elif np.isfinite(upper - lower).all():
                yield from (lower + share * (upper - lower) + 0 * guess for share in (0.3, 0.7))

        for point in starts():
            for _ in range(4):  # a trace may hold only near the point at which it was made
                with self._trial(session) as doubts:
                    own, _, value = self._traced(question, point)
                    inner, is_local = self.system(own.equations), len(self.trace.doubts) > doubts
                    unknowns, equations = (a + b for a, b in zip(own, inner, strict=True))
                    conditions = [term.node for term, _ in self.trace.failures]
                    cone = self.graph.cone(equations + conditions)
                    outer = {x for x in cone if x in self.graph.leaves and x < own.unknowns[0]}
                    end, found = self._solve(question, value, unknowns, equations, (lower, upper))
                moves, end = bool(outer), end[: guess.size]
                settled = not (found and is_local) or np.allclose(end, point, 1e-9, 0)
                point = end if found else point
                if settled:
                    break
            if found and settled and ((lower <= point) & (point <= upper)).all():
                return point, True, moves
        return guess, False, moves

    @contextmanager
    def _trial(self, session: Session) -> Iterator[int]:
        """Undo all that the function does, and yield the number of doubts before it."""
        trace, variables, systems = self.trace, session.snapshot(), dict(self._systems)
        before = trace.path, trace.failures, trace.misses, dict(trace.doubts)
        trace.path, trace.failures, trace.misses = Term(ONE), [], []
        try:
            yield len(trace.doubts)
        finally:
            session.restore(variables)
            trace.path, trace.failures, trace.misses, trace.doubts = before
            self._systems = systems

    def _solve(
        self,
        question: Question,
        value: Value,
        unknowns: list[Node],
        equations: list[Node],
        bounds: Sequence[Vector],
    ) -> tuple[Vector, bool]:
        budget, point = self._budget, self.trace.values
        problem = StaticProblem.at(self.graph, equations, unknowns, point)
        size = len(problem.graph.operators)
        budget.spend(_SEARCH_STEPS + size + len(unknowns) ** 2, budget.span)
        start = np.array([point[x] for x in unknowns])
        if question.minimum:
            objective = tracing.nodes_of(values.matrix(value)).ravel().tolist()
            heights = StaticProblem.at(self.graph, objective, unknowns, point).residuals
            start = _lowest(lambda x: np.nan_to_num(heights(x)[0], nan=np.inf), start, *bounds)
        elif question.by_signs and len(unknowns) == 1:
            start[0] = _crossing(lambda x: problem.residuals(np.array([x]))[0], start[0], *bounds)
        end, found, _ = search(problem, start)
        budget.spend(0 if found else _FAILURE_STEPS + 20 * size, budget.span)
        return end, found


def no_solution(budget: Budget) -> Stopped:
    return Stopped(
        "No solution was found for the equations of this solver.",
        "Check them, the starting values and the parameters.",
        budget.span.at(),
    )


def _crossing(
    function: Callable[[float], float], start: float, lower: Vector, upper: Vector
) -> float:
    """Return where the sign changes in the bounds, or else nearest to `start`, as fzero does."""
    from scipy.optimize import brentq  # slow to import

    if np.isfinite(upper - lower).all():
        brackets = [(lower[0], upper[0])]
    else:
        steps = (abs(start) or 1.0) / 50 * 2 ** (np.arange(1, 60) / 2)
        brackets = [(start, start + sign * step) for step in steps for sign in (-1, 1)]
    for ends in brackets:
        if (product := np.sign(function(ends[0])) * np.sign(function(ends[1]))) <= 0:
            with suppress(ValueError):  # a NaN inside
                return brentq(function, *ends, xtol=1e-300, rtol=1e-14, disp=False)
        if not product > 0:
            break
    return start


def _lowest(
    function: Callable[[Vector], float], start: Vector, lower: Vector, upper: Vector
) -> Vector:
    from scipy.optimize import minimize, minimize_scalar  # slow to import

    if len(start) == 1 and np.isfinite(upper - lower).all():
        bounds = (lower[0], upper[0])
        return np.array([minimize_scalar(lambda x: function(np.array([x])), bounds=bounds).x])
    return minimize(function, start, method="Nelder-Mead", options={"maxfev": 2000}).x
