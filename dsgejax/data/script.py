"""Dynare's `.m` data files, as a host of the MATLAB interpreter."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.data.script_readers import READERS
from dsgejax.data.table import MAX_BYTES, MAX_CELLS
from dsgejax.errors import DsgeError
from dsgejax.matlab.host import Host
from dsgejax.matlab.interpreter import Interpreter, never_closed
from dsgejax.matlab.limits import REMEDY, Limits, not_interpreted
from dsgejax.matlab.lines import Block, nest, read_lines
from dsgejax.matlab.text import Span, Text
from dsgejax.matlab.values import Function, Handle

# Work is counted in numbers handled. A step of the interpreter, or a file, costs as much as many.
_BUDGET, _STEP, _FILE = 60_000_000, 200, 1_000_000
_MAX_TOKENS = 500_000  # a matrix of plain numbers is one token
_REMEDY = (
    "A data file is interpreted, not run. Simplify the line, or run the file in MATLAB or Octave "
    "and save the observables in a .mat file."
)


class _DataHost(Host):
    def function(self, name: str, span: Span) -> Function | Handle | None:
        if name == "load" or name in READERS:
            self.budget.spend(0, span, _FILE)
        if name in READERS:
            return partial(READERS[name], self.files)
        return super().function(name, span)


def run_script(path: Path) -> dict[str, Any]:
    """The variables that a script leaves. Those that could not be worked out hold a `DsgeError`."""
    host = _DataHost(
        path.parent, Limits(_BUDGET // _STEP, _STEP, MAX_CELLS, MAX_BYTES, _MAX_TOKENS)
    )
    interpreter, text = Interpreter(host), Text(host.files.read(path), str(path))
    try:
        lines = [*read_lines(text, max_tokens=_MAX_TOKENS)]
        if lines and lines[0].first_word == "function":
            raise not_interpreted(lines[0].span, "the file is a function, not a script")
        for block in (item for item in nest(lines) if isinstance(item, Block)):
            if block.arms[-1].keyword not in ("end", "function"):
                raise never_closed(block.arms[0])
        interpreter.run_script(lines, Span(text, 0, ""))
    except DsgeError as error:
        raise _reworded(error) from None
    return {name: _as_stored(value) for name, value in interpreter.workspace.variables.items()}


def _as_stored(value: Any) -> Any:
    """A value as `read_mat` would give it."""
    if isinstance(value, DsgeError):
        return _reworded(value)
    return np.array([value]) if isinstance(value, str) else value


def _reworded(error: DsgeError) -> DsgeError:
    remedy = _REMEDY if error.remedy == REMEDY else error.remedy
    return DsgeError(error.cause, remedy, error.location and error.location._replace(column=None))
