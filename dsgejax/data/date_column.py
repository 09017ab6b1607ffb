"""Which column of a table holds its dates, and which seems to without being understood."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any

from dsgejax.data.date_forms import readings
from dsgejax.data.date_words import MONTHS, spelt_plainly
from dsgejax.data.numbers import is_missing, looks_numeric
from dsgejax.data.table import Column, Table, fold, shown
from dsgejax.data.timeline import (
    COUNTER_NAME,
    DATE_FORMS,
    counts_periods,
    likeliest_timeline,
    mostly,
    whole,
)
from dsgejax.errors import DsgeError, warn

_DATE_NAME = re.compile(
    r"(observation|sas|obs)?dates?|datum|fecha|time(period|line|stamp)?|p[eé]riode?s?|"
    r"(year)?(quarters?|qtr|months?)|years?|yq|dateq|quartal|trimestre"
)
_PARTS = {"quarter": "Q", "qtr": "Q", "q": "Q", "month": "M", "period": ":"}
_YEAR = re.compile(r"(?<!\d)(1[6-9]|2[01])\d\d(?!\d)")
_LOOKED_AT = 50  # rows


def date_column(others: Sequence[Column]) -> Column | None:
    """The column of dates or period numbers, known by its name or by what it holds."""
    if joined := _years_and_parts(others):
        return joined
    named = [column for column in others if _DATE_NAME.fullmatch(fold(column.name))]
    dated = [column for column in others if holds_dates(column)]
    dated.sort(key=lambda c: (fold(c.name).startswith("year"), not any(c is x for x in named)))
    found = dated or named or [*filter(_ticks_evenly, others), *filter(counts_periods, others)]
    return next(iter(found), None)


def is_label(cell: Any) -> bool:
    """Whether a cell is a word such as "Unit" or Haver's ".T1", and not even a mistyped date."""
    return bool(re.search(r"[^\W\d_]", str(cell))) and not re.search(r"\d\d|^[=#]", str(cell))


def holds_dates(column: Column) -> bool:
    """Whether the cells read as dates. Bare numbers count only under a name that suits dates."""
    cells, name = _first_cells(column), fold(column.name)
    if not (_DATE_NAME.fullmatch(name) or COUNTER_NAME.fullmatch(name)):
        return mostly(
            [bool(re.search(r"[^\d.,e+ ]|\..*\.", str(c)) and readings(c)) for c in cells]
        )
    return mostly([bool(readings(cell)) for cell in cells])


def _first_cells(column: Column) -> list[Any]:
    """Those that are filled, below the labels of any block that describes the series."""
    cells = [cell for cell in column.cells[: 2 * _LOOKED_AT] if not is_missing(cell)]
    labels = [*map(str, takewhile(is_label, cells))]
    return cells[len(labels) if len(set(labels)) == len(labels) else 0 :][:_LOOKED_AT]


def _ticks_evenly(column: Column) -> bool:
    """Whether bare numbers, under any name, step through a calendar as no measured series does."""
    cells = _first_cells(column)
    if len(cells) < 3 or not all(re.match(r"[12]\d{3}|\d{5}", str(c).strip()) for c in cells):
        return False
    timeline = likeliest_timeline(cells)
    if timeline is None or timeline.unit != "month" or timeline.step not in (1, 3, 6, 12):
        return False
    is_modern = all(1600 <= 1970 + count // 12 < 2200 for count in timeline.counts)
    return is_modern and 5 * len(timeline.faults) < len(cells) - 1


def _years_and_parts(others: Sequence[Column]) -> Column | None:
    """A column of years, joined with one of quarters or months."""
    by_name = {fold(column.name): column for column in reversed(others)}
    for name, letter in _PARTS.items():
        if "year" in by_name and name in by_name:
            parts = by_name[name].cells[:_LOOKED_AT]
            if mostly([bool(re.fullmatch(r"[QMqm]?\d\d?", whole(part))) for part in parts]):
                return _join(by_name["year"], by_name[name], letter)
    # Under other names they are neighbours, of which one holds years that repeat or are left out.
    for left, right in pairwise(others[:5]):
        for years, rest in ((left, right), (right, left)):
            given = [whole(cell) for cell in _first_cells(years)]
            repeats = 2 * len(set(given)) <= min(len(years.cells), 2 * _LOOKED_AT)
            if given and repeats and all(map(_YEAR.fullmatch, given)):
                joined = _join(years, rest, ":")
                cells = _first_cells(joined)
                if len(set(cells)) > len(set(given)) and all(map(readings, cells)):
                    return joined
    return None


def _join(years: Column, parts: Column, letter: str) -> Column:
    cells, year = [], ""
    for cell, part in zip(years.cells, map(whole, parts.cells), strict=True):
        year = whole(cell) or year  # printed tables give the year only where it changes
        cells.append(f"{year}{letter if part.isdigit() else ' '}{part}" if part else whole(cell))
    return Column(years.name, cells)


def report_unread_dates(table: Table, besides: Column | None) -> tuple[str, ...]:
    """For a table without dates, warn of labels that look like them, and return that as a note.

    If the years in them fall, the rows would be read backward, so the table is refused.
    """
    for place, column in enumerate(each for each in table.others if each is not besides):
        rows = [row for row, cell in enumerate(column.cells) if not is_missing(cell)]
        labels = [whole(column.cells[row]) for row in rows]
        if not _look_like_dates(labels[:_LOOKED_AT], leads=place == 0 or not column.name):
            continue
        source = f"the column {shown(column.name)}" if column.name else "the labels of the rows"
        cause = f"What looks like dates in {source}, such as {shown(labels[0])}, is not understood"
        years = [int(year[0]) for year in map(_YEAR.search, labels) if year]
        if len(set(years)) > 1 and years == sorted(years, reverse=True):
            cause += ", and seems to run backward in time."
            raise DsgeError(cause, DATE_FORMS, table.location(rows[0]))
        note = f"{cause}: the rows are taken as consecutive periods, the earliest first."
        warn(f"{table.location(rows[0])}: {note} {DATE_FORMS}")
        return (note,)
    return ()


def _look_like_dates(labels: Sequence[str], *, leads: bool) -> bool:
    if len(set(labels)) < max(2, min(4, len(labels))):
        return False
    numbered = [re.fullmatch(r"(\D*)(\d{1,18})Y?", label) for label in labels]
    numbers = [int(match[2]) for match in numbered if match]
    steps = {b - a for a, b in pairwise(numbers)} if len(numbers) == len(labels) else set()
    if steps == {1} and not _YEAR.search(labels[0]):
        return False  # a count of the rows, such as Dynare's 1Y, 2Y
    if mostly([looks_numeric(label) for label in labels]):  # a program's own count of time
        return leads and 0 < len(steps) <= min(5, len(labels) // 3)
    if not leads:
        return mostly([bool(_YEAR.search(label)) and len(label) < 30 for label in labels])
    return mostly([bool(re.search(r"\d", _with_digits(label))) for label in labels])


def _with_digits(label: str) -> str:
    """A month or a Roman quarter without its year is part of a date too."""
    plain = spelt_plainly(label[:60].lower())
    return str(MONTHS.index(plain) + 1) if plain in MONTHS else plain
