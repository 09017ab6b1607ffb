"""Numbers that remember how they were computed, so that a calculation can be done again.

A traced matrix holds nodes of a graph in place of numbers. Each node also has its value at one
point, which decides what only a number can: a subscript, a size, or which loop has run long enough.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partialmethod, reduce
from typing import Any, Protocol

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab.limits import Budget

# NumPy moves records about as it does numbers, but refuses to calculate with them.
NUMBERS, TRUTHS = np.dtype([("number", np.int64)]), np.dtype([("truth", np.int64)])
NOT_TRACED = "it cannot be followed as the estimated parameters or a solver's unknowns change"


class Recorder(Protocol):
    """A graph of scalar operations, whose node 0 is zero."""

    constants: dict[int, float]

    def constant(self, value: float) -> int: ...

    def apply(self, operator: str, *operands: int) -> int: ...


class Term:
    """One node. `&`, `|` and `~` are for those that are zero or one."""

    __slots__ = ("node",)

    def __init__(self, node: int) -> None:
        self.node = node

    @property
    def value(self) -> float:
        return current().value(self.node)

    @property
    def is_constant(self) -> bool:
        return self.node in current().graph.constants

    def _left(self, operator: str, other: "Term | float") -> "Term":
        return apply(operator, self, other)

    def _right(self, operator: str, other: "Term | float") -> "Term":
        return apply(operator, other, self)

    __add__, __radd__ = partialmethod(_left, "+"), partialmethod(_right, "+")
    __sub__, __rsub__ = partialmethod(_left, "-"), partialmethod(_right, "-")
    __mul__, __rmul__ = partialmethod(_left, "*"), partialmethod(_right, "*")
    __truediv__, __rtruediv__ = partialmethod(_left, "/"), partialmethod(_right, "/")
    __and__ = partialmethod(_left, "*")

    def __neg__(self) -> "Term":
        return apply("neg", self)

    def __invert__(self) -> "Term":
        return apply("==", self, 0.0)

    def __or__(self, other: "Term") -> "Term":
        return ~(~self & ~other)

    def __bool__(self) -> bool:
        raise ValueError(NOT_TRACED)


class Trace:
    """The record of one run. `path` is the condition under which it gets to where it is."""

    def __init__(self, graph: Recorder, calculate: Callable[..., float], budget: Budget) -> None:
        self.graph, self.budget, self._calculate = graph, budget, calculate
        self.values: dict[int, float] = {}
        self.path = Term(graph.constant(1.0))
        self.failures: list[tuple[Term, DsgeError]] = []
        self.misses: list[tuple[Term, DsgeError]] = []  # of solvers, which may explain a failure
        self.doubts: dict[int, str] = {}  # what to tell the user if a result uses that node
        self.unknowns: set[int] = set()  # of equations, and so finite unless the whole run fails
        self.spelled: dict[str, np.ndarray] = {}  # the names that stand for numbers in text

    @contextmanager
    def active(self) -> Iterator[None]:
        before = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(before)

    def value(self, node: int) -> float:
        constants = self.graph.constants
        return constants[node] if node in constants else self.values[node]

    def apply(self, operator: str, *operands: int) -> int:
        self.budget.spend(1, self.budget.span)
        node = self.graph.apply(operator, *operands)
        if node not in self.values and node not in self.graph.constants:
            self.values[node] = self._calculate(operator, *map(self.value, operands))
        return node

    def fail(self, error: DsgeError, condition: Term | None = None) -> Term:
        """Record that there is no result on this path, or on it where `condition` holds."""
        where = self.path if condition is None else self.path & condition
        self.failures.append((where, error))
        return where

    def restrict(self, reason: DsgeError, condition: Term | None = None) -> None:
        """Do the same where MATLAB would go on, which the user must know."""
        self.doubt(self.fail(reason, condition), reason)

    def doubt(self, term: Term, reason: DsgeError) -> None:
        self.doubts[term.node] = (
            f"{reason.location}: {reason.cause} Parameters that lead there count as having no "
            "steady state."
        )


_ACTIVE: ContextVar[Trace] = ContextVar("trace")


def current() -> Trace:
    return _ACTIVE.get()


def active() -> Trace | None:
    return _ACTIVE.get(None)


def term(number: Term | float) -> Term:
    return number if isinstance(number, Term) else Term(current().graph.constant(float(number)))


def apply(operator: str, *operands: Term | float) -> Term:
    return Term(current().apply(operator, *(term(each).node for each in operands)))


def choose(condition: Term, first: Term | float, second: Term | float) -> Term:
    """Return `first` where `condition` holds and else `second`. The other one may be NaN."""
    if term(first).node == term(second).node:
        return term(first)
    return apply("when", condition, first) + apply("when", ~condition, second)


def is_traced(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "V"


def is_logical(array: np.ndarray) -> bool:
    return array.dtype in (bool, TRUTHS)


def nodes_of(array: np.ndarray) -> np.ndarray:
    """Return the nodes of a matrix, traced or not."""
    if is_traced(array):
        return array.view(np.int64)
    trace = current()
    trace.budget.spend(array.size // 5, trace.budget.span)
    nodes = [*map(trace.graph.constant, array.astype(float).ravel().tolist())]
    return np.array(nodes, np.int64).reshape(array.shape)


def terms_of(array: np.ndarray) -> np.ndarray:
    """Return a matrix as an array of `Term`s, with which NumPy can calculate."""
    nodes = nodes_of(array)
    return np.fromiter(map(Term, nodes.ravel().tolist()), object).reshape(nodes.shape)


def packed(terms: Any, *, logical: bool = False) -> np.ndarray:
    """Return `Term`s or numbers as a matrix, which is a plain one if all are constant."""
    array = np.array(terms, object, ndmin=2)
    nodes = np.array([term(each).node for each in array.flat], np.int64).reshape(array.shape)
    return simplest(nodes.view(TRUTHS if logical else NUMBERS))


def simplest(array: np.ndarray) -> np.ndarray:
    """Return a traced matrix as a plain one, if all of it is constant."""
    if not is_traced(array):
        return array
    trace = current()
    trace.budget.spend(0, trace.budget.span, array.size)
    is_constant = trace.graph.constants.keys() >= {*nodes_of(array).ravel().tolist()}
    return at_point(array) if is_constant else array


def at_point(array: np.ndarray) -> np.ndarray:
    """Return the numbers that a matrix has where it was traced."""
    if not is_traced(array):
        return array
    numbers = [*map(current().value, nodes_of(array).ravel().tolist())]
    return np.array(numbers, bool if is_logical(array) else float).reshape(array.shape)


def alike(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Return matrices that NumPy can join: if one is traced, all are."""
    if not any(map(is_traced, arrays)):
        return arrays
    kind = TRUTHS if all(map(is_logical, arrays)) else NUMBERS
    return [nodes_of(array).view(kind) for array in arrays]


def pinned(array: np.ndarray) -> np.ndarray:
    """Return the whole numbers in a matrix, and limit the trace to where they stay the same."""
    if not is_traced(array):
        return array
    numbers, trace = at_point(array), current()
    if not all(math.isfinite(x) and x % 1 == 0 for x in numbers.astype(float).flat):
        raise ValueError(NOT_TRACED)
    pairs = zip(terms_of(array).flat, numbers.flat, strict=True)
    moved = reduce(Term.__or__, (apply("!=", *pair) for pair in pairs), term(0.0))
    cause = "A count or a subscript here depends on the parameters, and cannot change."
    trace.restrict(DsgeError(cause, location=trace.budget.span.at()), moved)
    return numbers


def spelled(number: Term) -> str:
    """Return text that `eval` reads back as `number`."""
    name = f"traced_number_{number.node}"
    current().spelled[name] = packed(number)
    return name
