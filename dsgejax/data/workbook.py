"""Spreadsheets: .xlsx, .xls, .xlsb and .ods."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from dsgejax.data.grid import Row, crop, find_header, from_rows
from dsgejax.data.table import MAX_CELLS, Table, fold, listed, shown
from dsgejax.errors import DsgeError, Location

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MAX_SECONDS = 60


def read_sheets(path: Path) -> dict[str, list[Row]]:
    """Every sheet, with rows and columns counted from the cell A1.

    Calamine is compiled code that a damaged workbook can abort, or send after all the memory there
    is, so it runs in a process of its own.
    """
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(path.absolute()), str(MAX_CELLS)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_MAX_SECONDS, check=True)
        answer = json.loads(done.stdout)
    except (subprocess.SubprocessError, ValueError):
        answer = "it is damaged, or its cells are spread over a vast area"
    if isinstance(answer, str):
        raise DsgeError(
            f"This cannot be read as a workbook: {answer}.",
            "Save the sheet as CSV, or as .xlsx without a password. Unpack a zip archive first.",
            Location(str(path)),
        )
    return {name: [Row(*row) for row in enumerate(rows, 1)] for name, rows in answer.items()}


def choose_sheet(sheets: dict[str, list[Row]], sheet: str | int, path: Path) -> str:
    """The name of a sheet, given that name or its number, counted from one."""
    names = list(sheets)
    found = [name for name in names if name == sheet]
    found += [name for name in names if fold(name) == fold(sheet)]
    found += [name for number, name in enumerate(names, 1) if str(number) == str(sheet)]
    if not found:
        cause = f"There is no sheet named {shown(sheet)}."
        raise DsgeError(cause, f"The sheets are {listed(names)}.", Location(str(path)))
    return found[0]


def read_workbook(
    path: Path, observables: Sequence[str], sheet: str | int | None, cell_range: str | None
) -> Table:
    """The given sheet, else the first, as in Dynare, else the only one that has the observables."""
    sheets = read_sheets(path)
    if sheet is None:
        counts = {
            name: find_header(crop(rows, cell_range), observables)[1]
            for name, rows in sheets.items()
        }
        best = [name for name in counts if counts[name] == max(counts.values())]
        if len(best) > 1 and counts[best[0]] == len(observables) and best[0] != next(iter(sheets)):
            cause = f"The observables are on several sheets: {listed(best)}."
            raise DsgeError(cause, "Choose one with xls_sheet.", Location(str(path)))
        sheet = best[0] if best else 1
    name = choose_sheet(sheets, sheet, path)
    origin = f"{path} [{name}]" if len(sheets) > 1 else str(path)
    return from_rows(crop(sheets[name], cell_range), observables, origin)
