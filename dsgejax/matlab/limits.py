"""The limits that a host sets, and the two ways to fail: for one value, or for the whole file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.matlab.text import Span, Text, excerpt

SCRIPT_DEPTH = 30  # of scripts and eval
CALL_DEPTH = 15  # of functions
BLOCK_DEPTH = 50
BRACKET_DEPTH = 60
REMEDY = (
    "dsgejax does not run MATLAB. Write the resulting numbers in the file, or save them in a .mat "
    "file and load that."
)


class Limits(NamedTuple):
    """How much a file may ask for."""

    steps: int
    numbers_per_step: int  # handling this many numbers counts as a step
    elements: int  # of one array
    file_bytes: int
    tokens: float = math.inf  # of one script
    statement_length: float = math.inf
    loop_passes: float = math.inf
    complex_is_nan: bool = False  # else a complex result is unknown


class Unknown(DsgeError):
    """A value that only MATLAB could compute. It is an error once a result depends on it."""

    def __init__(self, cause: str, remedy: str = "", location: Location | None = None) -> None:
        super().__init__(cause, remedy or REMEDY, location)


class Absent(Unknown):
    """A variable, field or file that is not there, which is an error in MATLAB too."""


class Stopped(DsgeError):
    """The file's own `error`, or another sign by which it says that it has failed."""


class BeyondLimit(DsgeError):
    """The file as a whole is refused, where other faults spoil only what a line assigns."""


def not_interpreted(
    span: Span, reason: str, remedy: str = "", kind: type[Unknown] = Unknown
) -> Unknown:
    """Return the value of a line that cannot be interpreted."""
    return kind(f"'{excerpt(span.code)}' cannot be interpreted: {reason}.", remedy, span.at())


def exceeded(what: str, limit: float, location: Location | None, remedy: str = "") -> BeyondLimit:
    """Return the refusal of something that goes beyond `limit`."""
    cause = f"{what} exceeds the limit of {limit:,}."
    return BeyondLimit(cause, remedy or "Split it into smaller parts.", location)


# Operators and functions are plain functions of values, and find the host's limits here.
_IN_FORCE: ContextVar[Limits] = ContextVar("limits")


class Budget:
    """The work that interpreting may still take."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.left = limits, float(limits.steps)
        self.span = Span(Text("", ""), 0, "")  # the statement that is being interpreted
        self._floor = 0.0

    def spend(self, steps: int, span: Span, numbers: int = 0) -> None:
        """Count `steps` and the handling of `numbers`, and refuse the file after too many."""
        self.left -= steps + numbers / self.limits.numbers_per_step
        if self.left < self._floor:
            what = "The file does too much work: the number of steps"
            raise exceeded(what, self.limits.steps, span.at(), REMEDY)

    @contextmanager
    def at_most(self, steps: float, span: Span) -> Iterator[None]:
        """Give up on `span` after so many steps, without refusing the file."""
        before = self._floor
        self._floor = max(before, self.left - steps)
        try:
            yield
        except BeyondLimit:
            if not before <= self.left < self._floor:
                raise
            raise not_interpreted(span, "it takes too many steps") from None
        finally:
            self._floor = before

    @contextmanager
    def interpreting(self, span: Span) -> Iterator[None]:
        """Put the limits in force, and turn what goes wrong in `span` into an `Unknown`."""
        before, outer, self.span = _IN_FORCE.set(self.limits), self.span, span
        try:
            with np.errstate(all="ignore"):
                yield
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise not_interpreted(span, excerpt(str(error), 120)) from None
        except RecursionError:
            raise not_interpreted(span, "it is nested too deeply") from None
        finally:
            _IN_FORCE.reset(before)
            self.span = outer


def check_size(*dimensions: float) -> None:
    """Refuse to make an array beyond the limit."""
    if not math.prod(max(1, size) for size in dimensions) <= (limit := _IN_FORCE.get().elements):
        raise ValueError(f"it makes an array of more than {limit:,} elements, which is the limit")


def check_real(result: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """Return `result`, unless it has a NaN where MATLAB has a complex number."""
    if not _IN_FORCE.get().complex_is_nan and (np.isnan(result) & ~np.isnan(sum(arguments))).any():
        raise ValueError("its result is complex, as for the log or a root of a negative number")
    return result
