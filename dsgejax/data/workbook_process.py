"""A script that prints a workbook's sheets as JSON, or a string saying why it cannot."""

import contextlib
import json
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

_MAX_MEMORY = 2**30
_ERROR_CELL = re.compile(
    rb"""<(?:\w+:)?c (?=[^<>]*\bt="e")[^<>]*\br="([A-Z]{1,3})(\d{1,7})"[^<>]*(?<!/)>"""
    rb"(?:\s*<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</[\w:]+>))?\s*<(?:\w+:)?v>([^<]*)"
)


def _errors(path: str) -> Iterator[tuple[str, int, int, str]]:
    """Yield the sheet, row, column and text of each #DIV/0! and the like in an .xlsx file.

    Calamine gives them as empty cells, which would pass for missing values.
    """
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {x.get("Id"): posixpath.join("/xl", x.get("Target", ""))[1:] for x in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next((x for key, x in sheet.items() if key.endswith("}id")), None)
            if parts.get(link) not in archive.namelist():
                continue
            for letters, row, text in _ERROR_CELL.findall(archive.read(parts[link])):
                column = sum(26**i * (letter - 64) for i, letter in enumerate(reversed(letters)))
                yield sheet.get("name", ""), int(row) - 1, column - 1, text.decode()


def _sheets(path: str, max_cells: int) -> object:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system sets limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY, _MAX_MEMORY))
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        with open(path, "rb") as file:  # by its content, whatever its extension claims
            workbook = CalamineWorkbook.from_filelike(file)
        room = max_cells
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            room -= (last_row + 1) * (last_column + 1)
            if room < 0:
                return f"it is larger than the limit of {max_cells:,} cells"
            sheets[name] = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        return str(error)
    for name, row, column, text in _errors(path):
        with contextlib.suppress(LookupError):
            sheets[name][row][column] = text
    return sheets


if __name__ == "__main__":
    print(json.dumps(_sheets(sys.argv[1], int(sys.argv[2])), default=str))
