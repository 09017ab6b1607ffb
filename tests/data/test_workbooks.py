"""What a workbook holds beyond its values: formats, errors, formulas and further sheets."""

import struct
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from dsgejax import DsgeError, DsgeWarning
from dsgejax.data import load_sample

pytestmark = pytest.mark.filterwarnings("error::dsgejax.DsgeWarning")

# The same sheet in each format. The 0.025 is shown as 2.5%, and `signed` has a quoted sign.
ROWS = [["rate", "broken", "signed"], [0.025, "#N/A", 2.5], [1, 2, 3], [4, "#DIV/0!", 6]]


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, folder):
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def xlsx(folder):
    book = book_of(Data=ROWS)
    book["Data"]["A2"].number_format = "0.0%"
    book["Data"]["C2"].number_format = '0.0"%"'
    return saved(book, folder)


def xls(folder):
    return Path(__file__).with_name("formats.xls")


def ods(folder):
    def cell(value):
        if str(value).startswith("#"):
            given = 'table:formula="of:=A9" office:value-type="string" office:string-value=""'
        elif isinstance(value, str):
            given = 'office:value-type="string"'
        else:
            kind = "percentage" if value == 0.025 else "float"
            given = f'office:value-type="{kind}" office:value="{value}"'
        return f"<table:table-cell {given}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in ROWS)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text"))
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="Data">{rows}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>",
    }
    return zipped(folder / "data.ods", parts)


def xlsb(folder):
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + (
            bytes([len(body)]) + body
        )

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    def cell(column, value):
        start = struct.pack("<II", column, value == 0.025)
        if str(value).startswith("#"):
            return record(3, start + bytes([42 if value == "#N/A" else 7]))
        is_text = isinstance(value, str)
        return record(5 + is_text, start + (wide(value) if is_text else struct.pack("<d", value)))

    cells = b"".join(
        record(0, struct.pack("<I13x", number)) + b"".join(map(cell, range(3), row))
        for number, row in enumerate(ROWS)
    )
    styles = b"".join(record(47, struct.pack("<HH12x", 0, code)) for code in (0, 10))
    parts = {
        "_rels/.rels": '<Relationships><Relationship Id="a" Target="xl/workbook.bin" Type="http://'
        'schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/>'
        "</Relationships>",
        "xl/workbook.bin": record(156, bytes(8) + wide("a") + wide("Data"))
        + record(144)
        + record(132),
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="a" '
        'Target="worksheets/sheet1.bin"/></Relationships>',
        "xl/styles.bin": record(617, struct.pack("<I", 2)) + styles,
        "xl/worksheets/sheet1.bin": record(148, struct.pack("<4I", 0, 3, 0, 2))
        + record(145)
        + cells
        + record(146),
    }
    return zipped(folder / "data.xlsb", parts)


@pytest.mark.parametrize("write", [xlsx, xls, ods, xlsb])
def test_percentages_and_errors_in_every_format(tmp_path, write):
    path = write(tmp_path)
    with pytest.warns(DsgeWarning, match=r":2: Cells of 'rate' are .* 2\.5% is read as 0\.025"):
        sample = load_sample(path, ROWS[0], nobs=2)
    np.testing.assert_array_equal(sample.values, [[0.025, np.nan, 2.5], [1, 2, 3]])
    with pytest.raises(DsgeError, match=":4: 'broken' has the value '#DIV/0!'"):
        load_sample(path, ROWS[0])


@pytest.mark.parametrize("last", [[3, "=A3*2"], ["=A2*3", "=A3*2"]])
def test_a_formula_without_its_result_is_not_a_missing_value(tmp_path, last):
    path = saved(book_of(Data=[["y", "r"], [1, 2], last]), tmp_path)
    with pytest.raises(DsgeError, match=r":3: .* formula '=A.\*.' without a stored result"):
        load_sample(path, ["y", "r"])


def test_only_a_zero_that_stands_in_for_every_result_is_refused(tmp_path):
    path = saved(book_of(Data=[["y"], ["=1-1"], ["=1+1"]]), tmp_path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}

    def with_results(*results):
        sheet = (
            parts["xl/worksheets/sheet1.xml"].replace("<v></v>", "<v />").replace("<v/>", "<v />")
        )
        for result in results:
            sheet = sheet.replace("<v />", f"<v>{result}</v>", 1)
        return zipped(path, parts | {"xl/worksheets/sheet1.xml": sheet})

    assert load_sample(with_results(0, 2), ["y"]).values.tolist() == [[0], [2]]
    with pytest.raises(DsgeError, match="without a stored result"):
        load_sample(with_results(0, 0), ["y"])


DATA, OTHER = [["y"], [1], [2]], [["y"], [3], [4]]


def test_several_sheets(tmp_path):
    path = saved(book_of(About=[["y", "Output"]], Sep=DATA, Dec=OTHER), tmp_path)
    with pytest.raises(DsgeError, match=r"several sheets: 'Sep', 'Dec'\.\n.*--sheet"):
        load_sample(path, ["y"])
    assert load_sample(path, ["y"], sheet="dec").values[0, 0] == 3
    with pytest.warns(DsgeWarning, match="first is read.*--sheet"):
        assert load_sample(saved(book_of(Sep=DATA, Dec=OTHER), tmp_path), ["y"]).values[0, 0] == 1


@pytest.mark.parametrize("stray", ["E1048576", "XFD1048576"])
def test_a_stray_cell_spoils_only_its_own_sheet(tmp_path, stray):
    book = book_of(Data=DATA, Notes=[["see"]])
    book["Notes"][stray] = "x"
    assert len(load_sample(saved(book, tmp_path), ["y"])) == 2
    book.move_sheet("Notes", -1)
    with pytest.raises(DsgeError, match=r"(?s)the sheet 'Notes'.*--sheet"):
        load_sample(saved(book, tmp_path), ["y"])
    assert len(load_sample(saved(book, tmp_path), ["y"], sheet="Data")) == 2


def test_cells_around_a_table(tmp_path):
    book = book_of(Data=[[None, "date", "y"], [None, "2001Q1", 1], [None, "2001Q2", 2]])
    book["Data"]["H40"] = 17.5
    assert "line 40" in load_sample(saved(book, tmp_path), ["y"]).describe()
    book = book_of(Data=[[None, "", "y"], [None, "a", 1], [None, "Mean", 1]])
    with pytest.raises(DsgeError, match="a summary"):
        load_sample(saved(book, tmp_path), ["y"])
