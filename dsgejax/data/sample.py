"""The observations that a likelihood is evaluated on."""

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dsgejax.data.date_forms import readings
from dsgejax.data.numbers import to_numbers
from dsgejax.data.sources import read_table
from dsgejax.data.table import Table, empty_row_error, listed, shown
from dsgejax.data.timeline import read_timeline, span, timeline_of
from dsgejax.errors import DsgeError, Location, warn

if TYPE_CHECKING:
    import pandas as pd

_CODES_FOR_MISSING = (-99, -99.99, -999, -999.99, -9999, -99999)


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations, as they are in their source: no logs are taken and no mean is removed."""

    values: np.ndarray  # periods by observables, read-only, NaN where missing
    names: tuple[str, ...]
    dates: "pd.PeriodIndex | None" = None
    first_row: int = 1  # among the periods of the source, counted from one
    origin: str = "the array"
    notes: tuple[str, ...] = ()  # what was done to read the source, such as reversing it

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=float)
        values.flags.writeable = False
        object.__setattr__(self, "values", values)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Sample: {self.describe()}>"

    def describe(self) -> str:
        """Which periods of which series were taken from where, and what is missing."""
        dates = "" if self.dates is None else f", {self.dates[0]} to {self.dates[-1]}"
        rows = f"rows {self.first_row} to {self.first_row + len(self) - 1} of {self.origin}"
        text = (
            f"{len(self)} period{'s' * (len(self) > 1)} of {', '.join(self.names)}{dates} ({rows})."
        )
        counts = zip(self.names, np.isnan(self.values).sum(axis=0), strict=True)
        if missing := [f"{count} of {name}" for name, count in counts if count]:
            text += f" Missing: {', '.join(missing)}."
        return " ".join((text, *self.notes))

    def to_frame(self) -> "pd.DataFrame":
        """A copy, indexed by date or else by row in the source."""
        import pandas as pd

        rows = pd.RangeIndex(self.first_row, self.first_row + len(self), name="period")
        index = rows if self.dates is None else self.dates.rename("date")
        return pd.DataFrame(self.values.copy(), index=index, columns=list(self.names))


def load_sample(
    source: Any,
    observables: Sequence[str],
    *,
    first_obs: Any = None,
    last_obs: Any = None,
    nobs: int | None = None,
    sheet: str | int | None = None,
    cell_range: str | None = None,
    decimal: str | None = None,
    start: str | None = None,
) -> Sample:
    """Read the `observables` from a path, DataFrame, Series, mapping, array or `Sample`.

    A path may lack its extension, as in Dynare. `first_obs` and `last_obs` are rows, counted from
    one, or dates. `sheet` and `cell_range` apply to workbooks. `decimal` settles whether 1,234 has
    a decimal comma. `start` is the date of the first row, for a source that has no dates.
    """
    names = (observables,) if isinstance(observables, str) else tuple(observables)
    if not names or len(set(names)) < len(names):
        cause = (
            f"An observable is repeated in {listed(names)}." if names else "Nothing is observed."
        )
        raise DsgeError(cause, "List each observed variable once, with varobs in a model file.")
    if isinstance(source, Sample):
        if source.names == names and (first_obs, last_obs, nobs, start) == (None,) * 4:
            return source
        source = source.to_frame()
    table = read_table(source, names, sheet, cell_range)
    if not len(table):
        raise DsgeError("The series are empty.", location=Location(table.origin))

    timeline = read_timeline(table)
    rows, notes = range(len(table)), table.notes
    if timeline and timeline.is_reversed:
        rows = rows[::-1]
        notes += ("The source runs backward in time: it was reversed before rows were counted.",)
        warn(f"{table.origin}: {notes[-1]}")
    dates = timeline.periods() if timeline else None
    if dates is None and (start := start or table.start):
        dates = _dates_from(start, len(table), required=start != table.start)

    window = _window(table, dates, first_obs, last_obs, nobs)
    values = to_numbers(table, rows[window], decimal)
    _check_values(values, names, table.origin)
    dates = None if dates is None else dates[window]
    return Sample(values, names, dates, window.start + 1, table.origin, notes)


def _dates_from(start: str, length: int, *, required: bool) -> "pd.PeriodIndex | None":
    date = readings(f"{start}Y" if str(start).isdigit() else start).get("plain")
    if date is None or not date.months:
        if required:
            cause = f"The start, {shown(start)}, is not a date with a frequency."
            raise DsgeError(cause, "Write it as 1966Q1, 1966M1 or 1966.")
        return None  # Dynare's own stand-ins for no date, such as 1Y
    timeline = timeline_of([date])
    return timeline._replace(
        counts=[date.month_count + i * date.months for i in range(length)]
    ).periods()


def _window(
    table: Table, dates: "pd.PeriodIndex | None", first_obs: Any, last_obs: Any, nobs: int | None
) -> slice:
    where, length = Location(table.origin), len(table)
    if nobs is not None and not (isinstance(nobs, numbers.Real) and nobs % 1 == 0 and nobs >= 1):
        raise DsgeError(f"nobs must be one positive whole number, not {shown(nobs)}.")
    first = 1 if first_obs is None else _row("first_obs", first_obs, table, dates)
    last = length if last_obs is None else _row("last_obs", last_obs, table, dates)
    if last < first:
        cause = f"last_obs, {last_obs}, comes before first_obs, {first_obs}."
        raise DsgeError(cause, "Swap them.", where)
    if nobs is None:
        return slice(first - 1, last)
    count = int(nobs)
    if count > last - first + 1:
        cause = f"nobs is {count}, but rows {first} to {last} hold only {last - first + 1} periods."
        raise DsgeError(cause, "Lower nobs, or leave it out to use all of them.", where)
    if last_obs is None:
        return slice(first - 1, first - 1 + count)
    if first_obs is not None and count != last - first + 1:
        cause = f"nobs is {count}, but first_obs and last_obs span {last - first + 1} periods."
        raise DsgeError(cause, "Leave out one of the three.", where)
    return slice(last - count, last)


def _row(option: str, given: Any, table: Table, dates: "pd.PeriodIndex | None") -> int:
    """The row, counted from one, at which a number or a date starts or ends the sample."""
    where = Location(table.origin)
    extent = f"rows 1 to {len(table)}" + ("" if dates is None else f", {dates[0]} to {dates[-1]}")
    outside = DsgeError(
        f"{option} is {given}, but the data have {extent}.", f"Choose {option} within them.", where
    )
    if re.fullmatch(r"[-+]?\d{1,18}", text := str(given).strip().removesuffix(".0")):
        if table.doubtful_line and int(text) > 1:
            raise empty_row_error(Location(table.origin, table.doubtful_line))
        if 1 <= int(text) <= len(table):
            return int(text)
        if dates is None or len(text) != 4:  # else it is a year
            raise outside
    days = span(text, months=3 if dates is not None and dates.freqstr.startswith("Q") else 1)
    if days is None:
        cause = f"{option} is {shown(given)}, which is neither a row nor an unambiguous date."
        raise DsgeError(cause, "Write it as 75, 1966Q1, 1966M1 or 1966-01-01.")
    if dates is None:
        cause = f"{option} is the date {given}, but the data have no dates."
        raise DsgeError(cause, "Add a column named date, or give a row number.", where)
    import pandas as pd

    day = pd.Period(days[option == "last_obs"], "D").ordinal
    starts, ends = (dates.asfreq("D", how).asi8 for how in ("start", "end"))
    if not starts[0] <= day <= ends[-1]:
        raise outside
    if option == "last_obs":
        return int(np.searchsorted(starts, day, side="right"))
    return int(np.searchsorted(ends, day)) + 1


def _check_values(values: np.ndarray, names: Sequence[str], origin: str) -> None:
    for name, series in zip(names, values.T, strict=True):
        if np.isnan(series).all():
            raise DsgeError(
                f"'{name}' has no value in the sample.",
                "Choose other periods, or do not observe it. A workbook that a program wrote may "
                "hold formulas without their results: open it and save it again.",
                Location(origin),
            )
        coded = np.isin(series, _CODES_FOR_MISSING)
        if coded.any() and not (series[~coded] < series[coded].max() / 2).any():
            warn(
                f"{origin}: '{name}' has the value {series[coded][0]:g}, which is taken as a "
                "number. If it stands for a missing value, write NaN."
            )
