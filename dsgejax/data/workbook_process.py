"""A script that prints lines of JSON: the names of a workbook's sheets, then some of the sheets.

In place of either, a string says why it cannot be read. A sheet is its rows, and whether they have
been marked. Calamine gives an error, or a formula without a stored result, as an empty cell, which
would pass for a missing value, and does not tell that 0.025 is shown as 2.5%. So these are looked
up in the file, and become "#DIV/0!", "=A1*2" and {"%": 0.025}.
"""

import contextlib
import io
import json
import posixpath
import re
import struct
import sys
import zipfile
from collections.abc import Iterator
from functools import cache
from typing import Any
from xml.etree import ElementTree

_MAX_MEMORY = 2**30
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_ERRORS |= {42: "#N/A"}
_BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
# The types of records in an .xlsb file.
_ROW, _FORMAT, _STYLE, _SHEET, _CELL_STYLES = 0, 44, 47, 156, 617
_NUMBER_CELLS, _ERROR_CELLS = (2, 5, 9), (3, 11)

Marks = Iterator[tuple[int, int, str]]  # a row and a column from zero, and "%" or the cell's text


def _is_percent(code: str) -> bool:
    """Whether a number format multiplies by 100, as a quoted or escaped sign does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code)


def _part(archive: zipfile.ZipFile, links: str, link: str) -> bytes:
    targets = {
        x.get("Id"): x.get("Target", "") for x in ElementTree.fromstring(archive.read(links))
    }
    return archive.read(posixpath.join("/xl", targets[link])[1:])


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.items()}


@cache
def _xlsx_percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    own = styles.iterfind("{*}numFmts/*")
    codes = _BUILT_IN_FORMATS | {int(x.attrib["numFmtId"]): x.get("formatCode", "") for x in own}
    used = [int(x.get("numFmtId", 0)) for x in styles.iterfind("{*}cellXfs/*")]
    return {style for style, code in enumerate(used) if _is_percent(codes.get(code, ""))}


def _xlsx_marks(archive: zipfile.ZipFile, name: str) -> Marks:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(x for x in book.iterfind(".//{*}sheet") if x.get("name") == name)
    content = _part(archive, "xl/_rels/workbook.xml.rels", _attributes(sheet)["id"])
    percent = _xlsx_percent_styles(archive)
    if not percent and not re.search(rb"""t=["']e["']|[<:]f[ >/]""", content):
        return
    row, zeros, is_computed = -1, [], False
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            column = (sum(26**i * (ord(x) - 64) for i, x in enumerate(letters)) or column + 2) - 1
            formula, value = cell.findtext("{*}f"), cell.findtext("{*}v")
            if cell.get("t") == "e" and value:
                yield row, column, value
            elif formula is not None and not value and (value is None or cell.get("t") != "str"):
                yield row, column, f"={formula}"
            elif int(cell.get("s", 0)) in percent:
                yield row, column, "%"
            if formula is not None and value == "0":
                zeros.append((row, column, f"={formula}"))
            elif formula is not None and value:
                is_computed = True
        element.clear()
    # XlsxWriter stores zero for every result, and asks the next program to work them out.
    if not is_computed and book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None:
        yield from zeros


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each has a type and a length, written seven bits to a byte, and then its body."""
    stream = io.BytesIO(content)

    def number() -> int:
        byte = stream.read(1)[0]
        return byte if byte < 128 else byte - 128 + (number() << 7)

    while stream.tell() < len(content):
        yield number(), stream.read(number())


def _wide_text(body: bytes, start: int) -> str:
    (length,) = struct.unpack_from("<I", body, start)
    return body[start + 4 : start + 4 + 2 * length].decode("utf-16-le")


def _xlsb_marks(archive: zipfile.ZipFile, name: str) -> Marks:
    links, codes, used = {}, dict(_BUILT_IN_FORMATS), list[int]()
    for kind, body in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET:
            link = _wide_text(body, 8)
            links[_wide_text(body, 12 + 2 * len(link))] = link
    has_styles = "xl/styles.bin" in archive.namelist()
    for kind, body in _records(archive.read("xl/styles.bin") if has_styles else b""):
        if kind == _FORMAT:
            codes[int.from_bytes(body[:2], "little")] = _wide_text(body, 2)
        elif kind == _CELL_STYLES:  # those before are named styles
            used.clear()
        elif kind == _STYLE:
            used.append(int.from_bytes(body[2:4], "little"))
    percent = {style for style, code in enumerate(used) if _is_percent(codes.get(code, ""))}
    row = 0
    for kind, body in _records(_part(archive, "xl/_rels/workbook.bin.rels", links[name])):
        place = int.from_bytes(body[:4], "little")
        if kind == _ROW:
            row = place
        elif kind in _ERROR_CELLS:
            yield row, place, _ERRORS.get(body[8], "#ERROR!")
        elif kind in _NUMBER_CELLS and int.from_bytes(body[4:7], "little") in percent:
            yield row, place, "%"


@cache
def _ods_tables(archive: zipfile.ZipFile) -> dict[str, ElementTree.Element]:
    tables = ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table")
    return {_attributes(table).get("name", ""): table for table in tables}


def _ods_marks(archive: zipfile.ZipFile, name: str) -> Marks:
    row = 0
    for line in _ods_tables(archive)[name].iterfind(".//{*}table-row"):
        column, height = 0, int(_attributes(line).get("number-rows-repeated", 1))
        for cell in line:
            given, text = _attributes(cell), cell.findtext("{*}p", "")
            width, mark = int(given.get("number-columns-repeated", 1)), ""
            kind = given.get("value-type")
            if kind == "error" or ("formula" in given and re.match(r"#\w|Err:", text)):
                mark = "#" + (text.lstrip("#") or "ERROR!")
            elif "formula" in given and kind is None and cell.find("{*}p") is None:
                mark = "=" + given["formula"].partition("=")[2]
            elif kind == "percentage":
                mark = "%"
            if mark:
                yield from (
                    (row + i, column + j, mark) for i in range(height) for j in range(width)
                )
            column += width
        row += height


@cache
def _xls_book(path: str) -> Any:
    import xlrd

    return xlrd.open_workbook(path, io.StringIO(), formatting_info=True, on_demand=True)


def _xls_marks(path: str, name: str) -> Marks:
    import xlrd

    book = _xls_book(path)
    formats = [book.format_map.get(style.format_key) for style in book.xf_list]
    percent = {i for i, x in enumerate(formats) if x and _is_percent(x.format_str or "")}
    for row, cells in enumerate(book.sheet_by_name(name).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                yield row, column, _ERRORS.get(cell.value, "#ERROR!")
            elif cell.xf_index in percent:
                yield row, column, "%"


def _marks(path: str, archive: zipfile.ZipFile | None, name: str) -> Marks:
    if archive is None:
        return _xls_marks(path, name)
    if "content.xml" in archive.namelist():
        return _ods_marks(archive, name)
    return (_xlsb_marks if "xl/workbook.bin" in archive.namelist() else _xlsx_marks)(archive, name)


def _mark(rows: list[list[Any]], marks: Marks, room: int) -> bool:
    """Put the marks in the rows, which grow to hold them. False if they cannot be read."""
    height, width = len(rows), max(map(len, rows), default=0)
    try:
        for row, column, text in marks:
            if text == "%":
                with contextlib.suppress(IndexError):
                    if type(rows[row][column]) in (int, float):
                        rows[row][column] = {"%": rows[row][column]}
                continue
            if max(height, row + 1) * max(width, column + 1) > room:
                return False
            height, width = max(height, row + 1), max(width, column + 1)
            rows += [[] for _ in range(height - len(rows))]
            rows[row] += [""] * (width - len(rows[row]))
            rows[row][column] = text
    except Exception:  # the values stand, and the user is told that they are unchecked
        return False
    finally:
        for cells in rows:
            cells += [""] * (width - len(cells))
    return True


def _answers(path: str, max_cells: int, start: int, stop: int) -> Iterator[object]:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system sets limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY, _MAX_MEMORY))
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open(path, "rb") as file:  # by its content, whatever its extension claims
            is_zip = file.read(2) == b"PK"
            file.seek(0)
            workbook = CalamineWorkbook.from_filelike(file)
        archive = zipfile.ZipFile(path) if is_zip else None
    except (CalamineError, zipfile.BadZipFile) as error:
        yield str(error)
        return
    yield workbook.sheet_names
    room = max_cells
    for name in workbook.sheet_names[start:stop]:
        try:
            sheet = workbook.get_sheet_by_name(name)
        except CalamineError as error:
            yield f"is damaged ({error})"
            continue
        height, width = (last + 1 for last in sheet.end or (0, 0))
        if height * width > room:
            extent = f"reaches to row {height:,} and column {width:,}"
            yield f"{extent}, which takes the workbook over the limit of {max_cells:,} cells"
            continue
        rows = sheet.to_python(skip_empty_area=False)
        yield rows, not rows or _mark(rows, _marks(path, archive, name), room)
        room -= height * width


if __name__ == "__main__":
    for answer in _answers(sys.argv[1], *map(int, sys.argv[2:])):
        print(json.dumps(answer, default=str), flush=True)
