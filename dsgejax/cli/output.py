"""Tables for people and JSON for programs. Users' names are printed as text, never as markup."""

import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    print(message, file=sys.stderr)


class Output:
    """Prints results: tables to standard output, or with `as_json` to standard error."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._stream = sys.stderr if as_json else sys.stdout

    def line(self, text: str = "") -> None:
        print(text, file=self._stream)

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print aligned columns. Nothing is cut to the terminal's width, so no digit is lost."""
        cells = [[_cell(value) for value in row] for row in (header, *rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        self.line(f"\n{title}")
        for first, *others in cells:
            aligned = map(str.rjust, others, widths[1:])
            self.line("  ".join([first.ljust(widths[0]), *aligned]).rstrip())

    def frame(self, title: str, frame: Any, **formats: str) -> None:
        """Print a pandas DataFrame, with `formats` such as ".0f" for some of its columns."""
        specs = [formats.get(str(column)) for column in frame.columns]
        rows = ([str(name), *map(_cell, row, specs)] for name, *row in frame.itertuples())
        self.table(title, [frame.index.name or "", *map(str, frame.columns)], rows)

    def summary(self, title: str, summary: Any) -> None:
        """Print a summary of draws, less the columns that are empty."""
        self.frame(title, summary.dropna(axis=1, how="all"), ess_bulk=".0f", r_hat=".3f")

    def verdict(self, converged: bool, summary: Any) -> None:
        """Say whether the chains behind a summary have converged."""
        r_hat, ess = summary["r_hat"].max(), summary["ess_bulk"].min()
        self.line(
            f"{'Converged' if converged else 'NOT converged'}: the largest R-hat is "
            f"{r_hat:.3f} and the smallest bulk ESS {ess:.0f}."
        )

    def json(self, content: Mapping[str, Any]) -> None:
        """Print `content` if JSON was asked for. NaN and infinities become null."""
        if self._as_json:
            print(json.dumps(_plain(content), allow_nan=False))


def _cell(value: Any, spec: str | None = None) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    ordinary = value == 0 or 1e-3 <= abs(value) < 1e6
    return format(value + 0.0, spec or (".4f" if ordinary else ".3e"))


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):  # a DataFrame
        value = value.to_dict("index")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
