"""The MATLAB functions that read a table, each given the script's files and its own arguments."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from dsgejax.data.grid import crop
from dsgejax.data.numbers import is_formula
from dsgejax.data.workbook import read_sheet
from dsgejax.matlab.host import Files, rectangle
from dsgejax.matlab.limits import check_size
from dsgejax.matlab.values import whole

_RANGE = re.compile(r"[A-Za-z]+\d*:[A-Za-z]+\d*")


def _dlmread(
    files: Files, name: str, delimiter: str = "", row: Any = 0, column: Any = 0
) -> np.ndarray:
    path = files.complete(name)
    lines = files.read(path).split("\n")[whole(row) :]
    pattern = re.escape(delimiter.replace("\\t", "\t")) if delimiter.strip() else r"\s*[,;\s]\s*"
    return rectangle(
        [re.split(pattern, line.strip())[whole(column) :] for line in lines if line.strip()], path
    )


def _xlsread(files: Files, name: str, *place: Any) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the text, each cut down to the rectangle that holds any."""
    path = files.complete(name, ".xls", ".xlsx")
    if len(place) == 1 and isinstance(place[0], str) and _RANGE.fullmatch(place[0]):
        place = (1, *place)
    defaults: tuple[Any, ...] = (1, "")
    sheet, cell_range = place + defaults[len(place) :]
    rows, _ = read_sheet(path, sheet if isinstance(sheet, str) else whole(sheet))
    cells = np.array([row.cells for row in crop(rows, cell_range or None)], object, ndmin=2)
    check_size(*cells.shape)
    is_text = np.frompyfunc(lambda cell: isinstance(cell, str), 1, 1)(cells).astype(bool)
    # MATLAB counts a date as a number on some systems and as text on others, which shifts columns.
    if any(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells[is_text]):
        raise ValueError("the range has dates, and xlsread's columns then depend on the system")
    if any(map(is_formula, cells[is_text])):
        raise ValueError("the range has formulas whose results are not stored in the workbook")
    numbers = np.where(is_text, math.nan, cells).astype(float)
    text = np.where(is_text, cells, "")
    return _trim(numbers, ~is_text), _trim(text, text != "")


def _trim(array: np.ndarray, used: np.ndarray) -> np.ndarray:
    if not used.any():
        return array[:0, :0]
    rows, columns = np.nonzero(used)
    return array[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


READERS: dict[str, Callable[..., Any]] = {
    "csvread": lambda files, name, *corner: _dlmread(files, name, ",", *corner),
    "dlmread": _dlmread,
    "xlsread": _xlsread,
}
