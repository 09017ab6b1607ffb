"""The ways in which people write a date, and what each could mean.

A form such as 1966:1 or 01/04/1966 has several readings. Only the whole column can choose.
"""

import datetime
import math
import re
from typing import Any, NamedTuple

from dsgejax.data.date_words import MONTHS, spelt_plainly


class Date(NamedTuple):
    """The start of a period, and its length in months: zero for a day."""

    year: int
    month: int = 1
    day: int = 1
    months: int = 0

    @property
    def month_count(self) -> int:
        return 12 * (self.year - 1970) + self.month - 1

    @property
    def day_count(self) -> int:
        return (datetime.date(*self[:3]) - datetime.date(1970, 1, 1)).days


_LETTERS = {"q": 3, "m": 1, "h": 6}
_PROVISIONAL = re.compile(r" ?(\*+|[(\[][a-z]{1,4}\.?[)\]])$|(?<=\d) ?[pef]$")
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_YEAR, _GAP = r"(?P<y>\d{4}|\d\d)", r"[-:/._,' ]{0,3}"
_LETTERED = [
    re.compile(rf"{_YEAR}{_GAP}(?P<letter>[qmh]){_GAP}(?P<n>\d\d?)"),
    re.compile(rf"(?P<letter>[qh]){_GAP}(?P<n>0?\d){_GAP}{_YEAR}"),
    re.compile(rf"(?P<letter>m)(?P<n>\d\d?)[-:/._, ]{_YEAR}"),
    re.compile(rf"(?P<n>\d){_GAP}(?P<letter>[qh]){_GAP}{_YEAR}"),
    re.compile(rf"(?P<y>\d{{4}}){_GAP}(?P<n>\d\d?){_GAP}(?P<letter>[qmh])(?: ?(?P<d>\d\d?))?"),
]
_NAMED = [
    re.compile(rf"(?P<m>[a-z]{{3,9}}){_GAP}{_YEAR}"),
    re.compile(rf"(?P<y>\d{{4}}){_GAP}(?P<m>[a-z]{{3,9}})(?:{_GAP}(?P<d>\d\d?))?"),
    re.compile(rf"(?P<d>\d\d?){_GAP}(?P<m>[a-z]{{3,9}}){_GAP}{_YEAR}"),
    re.compile(rf"(?P<m>[a-z]{{3,9}}){_GAP}(?P<d>\d\d?)[-/, ]{{1,3}}{_YEAR}"),
]
# The count of 1970-01-01 in each program's days, and the counts that are taken for dates.
_SERIALS = {"Excel days": (25569, 1e4, 8e4), "MATLAB days": (719529, 6e5, 8e5)}


def readings(cell: Any) -> dict[str, Date]:
    """Every valid reading of a cell, under the name of its convention, the likeliest first."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = _TIME_OF_DAY.sub("", str(cell).strip().strip("'").lower()[:60]).strip()
    text = _PROVISIONAL.sub("", text)
    found = _with_letters(text) or (_in_digits(text) | _as_number(text))
    return {convention: date for convention, date in found.items() if _is_valid(date)}


def _is_valid(date: Date) -> bool:
    try:
        return 1000 <= datetime.date(*date[:3]).year < 3000
    except ValueError:
        return False


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 45 else 2000)


def _part(year: int, number: int, months: int) -> Date:
    return Date(year, (number - 1) * months + 1, 1, months)


def _with_letters(text: str) -> dict[str, Date]:
    if re.fullmatch(r"[-+:/.,\d ]*", text):
        return {}
    if match := re.fullmatch(r"(\d{4})(-?[ya]1?|[年년])", text):
        return {"plain": Date(int(match[1]), months=12)}
    text = spelt_plainly(text)
    for pattern in _LETTERED:
        if match := pattern.fullmatch(text):
            date = _part(_year(match["y"]), int(match["n"]), _LETTERS[match["letter"]])
            day = match.groupdict().get("d")  # as in 1966年4月1日
            return {"plain": date._replace(day=int(day), months=0) if day else date}
    for pattern in _NAMED:
        if (match := pattern.fullmatch(text)) and match["m"] in MONTHS:
            day = int(match.groupdict().get("d") or 1)
            return {"plain": Date(_year(match["y"]), MONTHS.index(match["m"]) + 1, day)}
    return {}


def _in_digits(text: str) -> dict[str, Date]:
    if match := re.fullmatch(r"(\d{4})[-/.] ?(\d\d?)[-/.] ?(\d\d?)\.?", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return {"plain": Date(*map(int, match.groups()))}
    if match := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        first, second, year = int(match[1]), int(match[3]), _year(match[4])
        return {"day first": Date(year, second, first), "month first": Date(year, first, second)}
    if match := re.fullmatch(r"(?P<y>\d{4})(?P<gap>[-:/._, ]?)(?P<n>\d\d?)", text) or re.fullmatch(
        r"(?P<n>\d\d?)(?P<gap>[-/.])(?P<y>\d{4})", text
    ):
        year, number = int(match["y"]), int(match["n"])
        parts = {"quarters": _part(year, number, 3), "months": Date(year, number)}
        if match["gap"] in ("-", "/") and len(match["n"]) == 2:
            parts = dict(reversed(parts.items()))
        if match["gap"] == "." and match["n"] == "1":  # October, once a spreadsheet drops its zero
            parts["months as decimals"] = Date(year, 10)
        elif match["gap"] == ".":
            parts["months as decimals"] = Date(year, number)
        return parts
    return {}


def _as_number(text: str) -> dict[str, Date]:
    if not re.fullmatch(r"\d{1,6}([.,]\d+)?(e\+?0*\d)?", text):
        return {}
    number = float(text.replace(",", "."))
    twelfths = round(12 * number)
    if number < 3000 and abs(12 * number - twelfths) < 0.07:
        return {"fractions of a year": Date(twelfths // 12, twelfths % 12 + 1)}
    for convention, (epoch, low, high) in _SERIALS.items():
        if low < number < high:
            day = datetime.date(1970, 1, 1) + datetime.timedelta(math.floor(number) - epoch)
            return {convention: Date(day.year, day.month, day.day)}
    return {}
