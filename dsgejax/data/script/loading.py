"""The MATLAB functions that read a file, each given the script's folder and its own arguments."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.data.grid import crop
from dsgejax.data.script.arrays import check_size, whole
from dsgejax.data.table import MAX_BYTES
from dsgejax.data.workbook import choose_sheet, read_sheets
from dsgejax.files import read_mat, read_text

_RANGE = re.compile(r"[A-Za-z]+\d*:[A-Za-z]+\d*")


def _path(folder: Path, name: str, *extensions: str) -> Path:
    path = folder / name.replace("\\", "/")
    completed = [Path(f"{path}{extension}") for extension in extensions if not path.suffix]
    return next((file for file in completed if file.is_file()), path)


def load(folder: Path, name: str, *wanted: str) -> Any:
    """A dictionary of the variables in a `.mat` file, or the matrix in a text file."""
    path = _path(folder, name, ".mat")
    if path.suffix.lower() != ".mat":
        lines = re.sub("[%#].*", "", read_text(path, max_bytes=MAX_BYTES)).split("\n")
        return _matrix(
            [re.split(r"[\s,;]+", line.strip(" \t,;")) for line in lines if line.strip()], path
        )
    variables: dict[str, Any] = {}
    for dotted, value in read_mat(path).items():
        *parents, last = dotted.split(".")
        structure = variables
        for parent in parents:
            structure = structure.setdefault(parent, {})
        structure[last] = _with_plain_strings(value)
    wanted = tuple(word for word in wanted if not word.startswith("-"))
    return {key: value for key, value in variables.items() if key in wanted or not wanted}


def _with_plain_strings(value: Any) -> Any:
    kind = value.dtype.kind if isinstance(value, np.ndarray) else ""
    if kind == "U" and value.size == 1:
        return str(value[0])
    return np.frompyfunc(_with_plain_strings, 1, 1)(value) if kind == "O" else value


def _matrix(rows: Sequence[Sequence[str]], path: Path) -> np.ndarray:
    try:
        return np.array([[float(cell) for cell in row] for row in rows], ndmin=2)
    except ValueError:
        raise ValueError(f"{path.name} is not a full rectangle of numbers") from None


def _dlmread(
    folder: Path, name: str, delimiter: str = "", row: Any = 0, column: Any = 0
) -> np.ndarray:
    path = _path(folder, name)
    lines = read_text(path, max_bytes=MAX_BYTES).split("\n")[whole(row) :]
    pattern = re.escape(delimiter.replace("\\t", "\t")) if delimiter.strip() else r"\s*[,;\s]\s*"
    return _matrix(
        [re.split(pattern, line.strip())[whole(column) :] for line in lines if line.strip()], path
    )


def _xlsread(folder: Path, name: str, *place: Any) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the text, each cut down to the rectangle that holds any."""
    path = _path(folder, name, ".xls", ".xlsx")
    if len(place) == 1 and isinstance(place[0], str) and _RANGE.fullmatch(place[0]):
        place = (1, *place)
    defaults: tuple[Any, ...] = (1, "")
    sheet, cell_range = place + defaults[len(place) :]
    sheets = read_sheets(path)
    chosen = choose_sheet(sheets, sheet if isinstance(sheet, str) else whole(sheet), path)
    cells = np.array(
        [row.cells for row in crop(sheets[chosen], cell_range or None)], object, ndmin=2
    )
    check_size(*cells.shape)
    is_text = np.frompyfunc(lambda cell: isinstance(cell, str), 1, 1)(cells).astype(bool)
    # MATLAB counts a date as a number on some systems and as text on others, which shifts columns.
    if any(re.match(r"\d{4}-\d\d-\d\d", cell) for cell in cells[is_text]):
        raise ValueError("the range has dates, and xlsread's columns then depend on the system")
    numbers = np.where(is_text, math.nan, cells).astype(float)
    text = np.where(is_text, cells, "")
    return _trim(numbers, ~is_text), _trim(text, text != "")


def _trim(array: np.ndarray, used: np.ndarray) -> np.ndarray:
    if not used.any():
        return array[:0, :0]
    rows, columns = np.nonzero(used)
    return array[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


READERS: dict[str, Callable[..., Any]] = {
    "load": load,
    "csvread": lambda folder, name, *corner: _dlmread(folder, name, ",", *corner),
    "dlmread": _dlmread,
    "xlsread": _xlsread,
}
