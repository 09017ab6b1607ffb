"""The dates of a table: read, and checked for gaps, repeats and their order."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsgejax.data.date_forms import Date, readings
from dsgejax.data.numbers import UNCOMPUTED, is_formula, is_missing
from dsgejax.data.table import Column, Table, fold, shown
from dsgejax.errors import DsgeError

if TYPE_CHECKING:
    import pandas as pd

COUNTER_NAME = re.compile(r"|unnamed:0|t|obs|observation|index|time|periods?|dates?|quarter")
DATE_FORMS = "Write dates as 1966Q1, 1966M1, 1966 or 1966-01-01, and delete rows that hold no data."


class Timeline(NamedTuple):
    """Periods as counts from 1970 of months, of days or of working days, or as bare numbers."""

    counts: Sequence[int]
    step: int
    unit: str

    @property
    def is_reversed(self) -> bool:
        return self.counts[0] > self.counts[-1]

    @property
    def faults(self) -> list[int]:
        """The rows that do not follow from the one before."""
        step = -self.step if self.is_reversed else self.step
        return [row for row, (a, b) in enumerate(pairwise(self.counts), 1) if b - a != step]

    def sorted(self) -> "Timeline":
        return self._replace(counts=sorted(self.counts))

    def periods(self) -> "pd.PeriodIndex | None":
        """From the earliest to the latest."""
        if self.unit == "number":
            return None
        import pandas as pd

        counts = np.sort(self.counts)
        if self.unit == "month":
            months = pd.PeriodIndex.from_ordinals(counts, freq="M")
            if self.step == 6:  # pandas has no half-years, but has periods of two quarters
                return pd.PeriodIndex.from_ordinals(counts // 6 * 2, freq="2Q")
            return months.asfreq({3: "Q", 12: "Y"}.get(self.step, "M"))
        if self.unit == "working day":
            counts = np.busday_offset("1970-01-01", counts, roll="forward").astype(int)
        return pd.PeriodIndex.from_ordinals(counts, freq="D").asfreq("W" if self.step == 7 else "D")


def whole(cell: Any) -> str:
    return "" if is_missing(cell) else str(cell).strip().removesuffix(".0")


def mostly(tests: Sequence[bool]) -> bool:
    return 2 * sum(tests) > len(tests)


def counts_periods(column: Column) -> bool:
    return bool(COUNTER_NAME.fullmatch(fold(column.name))) and mostly(
        [bool(re.fullmatch(r"-?\d{1,3}", whole(cell))) for cell in column.cells[:50]]
    )


def is_period(cell: Any) -> bool:
    """Whether a cell could be a date or the number of a period."""
    return bool(re.fullmatch(r"-?\d{1,9}", whole(cell)) or readings(cell))


def read_timeline(table: Table, column: Column) -> Timeline | None:
    """The periods in a column, in the table's order, which are checked to be unbroken.

    Lines of a file must run in one direction. The labels of a frame's rows may be in any order.
    """
    for row, cell in enumerate(column.cells):
        if is_formula(cell):
            cause = f"The date is the formula {shown(cell)}, whose result is not stored."
            raise DsgeError(cause, UNCOMPUTED, table.location(row))
        if not is_period(cell):
            cause = "This row has no date." if is_missing(cell) else f"{shown(cell)} is not a date."
            raise DsgeError(cause, DATE_FORMS, table.location(row))
    if counts_periods(column) and all(re.fullmatch(r"-?\d+", whole(c)) for c in column.cells):
        timeline = Timeline([int(whole(cell)) for cell in column.cells], 1, "number")
        cycles = all(b == a % 4 + 1 for a, b in pairwise(timeline.counts))
        if cycles and fold(column.name) == "quarter":
            return None  # seasons, without their years
    else:
        timeline = _best_reading(table, column)
    can_sort = table.lines is None and timeline.unit != "number"
    if timeline.faults and not (can_sort and not timeline.sorted().faults):
        raise _break(table, column, timeline, timeline.faults)
    return timeline


def likeliest_timeline(cells: Sequence[Any]) -> Timeline | None:
    """The periods of cells that may have gaps and any order, if all of them are dates."""
    column = Column("", cells)
    try:
        return _best_reading(Table("", [column]), column) if len(cells) else None
    except DsgeError:
        return None


def _best_reading(table: Table, column: Column) -> Timeline:
    options = [readings(cell) for cell in column.cells]
    conventions = [*dict.fromkeys(name for option in options for name in option)]
    for row, option in enumerate(options):
        # A date that can be read in only one way fits in with any convention.
        conventions = [name for name in conventions if name in option or "plain" in option]
        if not conventions:
            cause = f"{shown(column.cells[row])} is not a date of the same form as those before it."
            raise DsgeError(cause, DATE_FORMS, table.location(row))
    timelines = {
        name: timeline_of([option.get(name) or option["plain"] for option in options])
        for name in conventions
    }
    if "day first" in timelines and "month first" in timelines:
        first, second = timelines["day first"], timelines["month first"]
        if first != second and first.unit == second.unit and not (first.faults or second.faults):
            cause = f"In dates such as {shown(column.cells[0])}, the day could be first or second."
            raise DsgeError(cause, "Write them as year-month-day.", table.location(0))
    return min(
        timelines.values(),
        key=lambda line: (len(line.sorted().faults), len(line.faults), line.unit != "month"),
    )


def timeline_of(dates: Sequence[Date]) -> Timeline:
    """Dates at their stated frequency, or else at that of their commonest step."""
    months = [date.month_count for date in dates]
    step = dates[0].months
    if not step:
        days = [date.day_count for date in dates]
        step = _commonest_step(days)
        if 0 < step < 25:
            stamps = np.array(days, "datetime64[D]")
            if step == 1 and max(days) - min(days) >= len(days) and np.is_busday(stamps).all():
                return Timeline(np.busday_count("1970-01-01", stamps).tolist(), 1, "working day")
            return Timeline(days, step, "day")
        step = _commonest_step(months) or 1
    if step in (3, 6, 12):  # any day of a quarter may stand for it
        months = [month // step * step for month in months]
    return Timeline(months, step, "month")


def _commonest_step(counts: Sequence[int]) -> int:
    steps = Counter(sorted(b - a for a, b in pairwise(sorted(set(counts)))))
    return max(steps, key=steps.__getitem__, default=0)


def _break(table: Table, column: Column, timeline: Timeline, faults: list[int]) -> DsgeError:
    counts, direction = timeline.counts, -1 if timeline.is_reversed else 1
    first_rows = {count: row for row, count in reversed(list(enumerate(counts)))}
    repeats = [row for row, count in enumerate(counts) if first_rows[count] != row]
    backward = [row for row in faults if direction * (counts[row] - counts[row - 1]) < 0]
    row = (repeats or backward or faults)[0]
    here, before = shown(column.cells[row]), shown(column.cells[row - 1])
    if repeats:
        cause = f"The period {here} is repeated, from {table.location(first_rows[counts[row]])}."
        remedy = "Keep one row for each period."
    elif backward:
        cause = f"The periods are out of order: {here} follows {before}."
        remedy = "Sort the rows from the earliest to the latest."
    else:
        cause = f"The periods have a gap or an uneven step: {here} follows {before}."
        remedy = "Give every period a row, with NaN for the values that are missing."
    source = f"the column {shown(column.name)}" if column.name else "the labels of the rows"
    return DsgeError(cause, f"{remedy} The periods are read from {source}.", table.location(row))


def span(date: Any, *, months: int) -> tuple[datetime.date, datetime.date] | None:
    """The first and last day of a date that a user gave, for data with periods of `months`."""
    options = readings(date)
    if re.fullmatch(r"\d{4}", text := str(date).strip()):
        options = readings(f"{text}Y")
    elif "day first" in options and len(set(options.values())) > 1:
        return None
    elif "months" in options and (months != 3 or "quarters" not in options or "-0" in text):
        options = {"months": options["months"]._replace(months=1)}
    if not options:
        return None
    start = next(iter(options.values()))
    first = datetime.date(*start[:3])
    if not start.months:
        return first, first
    years, month = divmod(start.month - 1 + start.months, 12)
    return first, datetime.date(start.year + years, month + 1, 1) - datetime.timedelta(1)
