"""A figure for each analysis. `plot` chooses among them by what it is given."""

import functools
from typing import Any

from matplotlib.figure import Figure

from dsgejax.errors import DsgeError


@functools.singledispatch
def plot(subject: Any, **options: Any) -> Figure:
    """Return the figure of an analysis."""
    raise DsgeError(f"There is no plot of a {type(subject).__name__}.")
