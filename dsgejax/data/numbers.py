"""Cells to numbers: missing values, decimal commas and thousands separators."""

import decimal as decimals
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from dsgejax.data.table import Column, Table, shown
from dsgejax.errors import DsgeError

_MISSING = {"", ".", "..", "...", "…", "-", "--", "–", "—", ":", "nan", "-nan", "<na>", "nat"}
_MISSING |= {"na", "n/a", "n.a.", "n.a", "nd", "n.d.", "null", "none", "missing", "=na()"}
# Excel's #N/A in its languages, and Bloomberg's.
_MISSING |= {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#i/t", "#saknas!", "#puuttuu!", "#н/д", "#yok"}
_MISSING |= {"#n/a n/a"}
UNCOMPUTED = "Open the workbook in a spreadsheet program and save it again."
_TYPOGRAPHY = str.maketrans("−–’\u00a0\u202f\u2009", "--'   ")
_TYPOGRAPHY |= {wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)}  # full-width digits
_LOOKS_NUMERIC = re.compile(r"[-+(]?[.,]?\d[\d.,' ]*(?:[ed][-+]?\d+)?\)?\s?%?|[-+]?inf(?:inity)?")
_THOUSANDS_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(?:[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|\d*)(?:[{mark}]\d*)?"
        r"(?:[ed][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


class Percent(float):
    """A number that its workbook shows as a percentage: 0.025 as 2.5%."""


def _clean(cell: str) -> str:
    text = cell.strip().lower()
    if text not in _MISSING:
        text = text.translate(_TYPOGRAPHY).removeprefix("'")  # a spreadsheet's mark for text
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_missing(cell: Any) -> bool:
    return cell is np.ma.masked or str(cell).strip().lower() in _MISSING


def is_unfilled(cell: Any) -> bool:
    """Whether a cell is blank or a spreadsheet's #N/A."""
    return isinstance(cell, str) and cell.strip()[:1] in ("", "#", "=") and is_missing(cell)


def is_formula(cell: Any) -> bool:
    """Whether a cell is a formula in place of its result, and not a rule of equals signs."""
    return isinstance(cell, str) and bool(re.match(r"=(?![=>\s])", cell)) and not is_missing(cell)


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_LOOKS_NUMERIC.fullmatch(_clean(cell)))
    return not is_missing(cell)


def to_numbers(table: Table, rows: Iterable[int], decimal: str | None) -> np.ndarray:
    """The chosen rows of the observables, with NaN for what is missing."""
    if decimal not in (None, ".", ","):
        raise DsgeError(f"The decimal mark must be '.' or ',', not {shown(decimal)}.")
    mark = decimal or _decimal_mark(table)
    values = [[_number(table, column, row, mark) for column in table.observed] for row in rows]
    return np.array(values, float)


def _number(table: Table, column: Column, row: int, mark: str) -> float:
    cell = column.cells[row]
    if is_missing(cell):
        return math.nan
    value, remedy = math.nan, "Correct it, or write NaN if the value is missing."
    if isinstance(cell, str):
        text = _clean(cell)
        if _NUMBER[mark].fullmatch(text):
            value = float(
                re.sub(rf"[^-+\ded{mark}]", "", text).replace(mark, ".").replace("d", "e")
            )
        elif is_formula(cell):
            cause = f"{shown(column.name)} has the formula {shown(cell)} without a stored result."
            raise DsgeError(cause, UNCOMPUTED, table.location(row))
        elif text.startswith("#"):
            remedy = "Correct the formula, make it NA(), or choose a sample without this row."
        elif re.fullmatch(r"(:|[-\d.,]+) [a-z]{1,3}", text):
            remedy = "Remove the flags, such as p for provisional, or download the data without."
        elif text.endswith("%") or text.startswith("%"):
            remedy = "Remove the percent signs, writing 1.5% as 1.5 or 0.015, as the model has it."
        elif any(pattern.fullmatch(text) for pattern in _NUMBER.values()):
            remedy = f"Write it with a decimal {_MARK_NAMES[mark]}, like the others."
    elif isinstance(cell, numbers.Real | decimals.Decimal) and not isinstance(cell, bool):
        value = float(cell)
    if not math.isfinite(value):
        cause = f"{shown(column.name)} has the value {shown(cell)}, which is not a finite number."
        raise DsgeError(cause, remedy, table.location(row))
    return value


def _decimal_mark(table: Table) -> str:
    """The mark that the cells prove. 1,234 proves nothing, while 0,234 and 1,23 do."""
    proof, doubtful = _evidence(table.observed)
    if len(proof) == 2:
        (_, first), (row, second) = sorted(proof.values())
        cause = f"The numbers mix decimal points and commas, as in {first} and {second}."
        raise DsgeError(cause, "Use one decimal mark throughout.", table.location(row))
    if doubtful and not proof:
        proof, _ = _evidence([c for c in table.others if not re.search("(?i)date|^$", c.name)])
    if len(proof) == 1:
        return next(iter(proof))
    # A point is taken at its word, except between semicolons, which go with decimal commas.
    if mark := "," if "," in doubtful else "." if doubtful and table.delimiter == ";" else "":
        row, example = doubtful[mark]
        raise DsgeError(
            f"In {example} the {_MARK_NAMES[mark]} could mark decimals or thousands, and no other "
            "number settles it.",
            "Save the numbers with a fourth decimal or without thousands separators; from Python, "
            "pass decimal=',' or decimal='.' to load_sample.",
            table.location(row),
        )
    return "."


def _evidence(columns: Iterable[Column]) -> tuple[dict[str, tuple[int, str]], ...]:
    """For each mark, the row and text of a cell that proves it, and of one that leaves it open."""
    proof: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    for column in columns:
        for row, cell in enumerate(column.cells):
            if not isinstance(cell, str) or not ("," in cell or ("." in cell and "." not in proof)):
                continue
            text = _clean(cell)
            if _THOUSANDS_OR_FRACTION.fullmatch(text):
                doubtful.setdefault(text[-4], (row, shown(cell)))
            elif len(fits := [m for m, pattern in _NUMBER.items() if pattern.fullmatch(text)]) == 1:
                proof.setdefault(fits[0], (row, shown(cell)))
    return proof, doubtful
