import csv
import io
import json

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

from dsgejax.errors import DsgeError, warn
from dsgejax.report.blocks import Chart, Notice, Section, View, attempt
from dsgejax.report.figures import grid, legend, render
from dsgejax.report.page import write_page
from dsgejax.report.tables import Table, escape_latex


def table(name="numbers", value=1.0):
    return Table(name, "A caption", pd.DataFrame({"a": [value]}, ["row"]))


def write(folder, *blocks, title="Title", **options):
    return write_page(View(title, [Section("Section", blocks)]), folder, **options)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "＝1"])
def test_no_cell_is_a_formula(text):
    frame = pd.DataFrame({text: [text], "number": [-1 / 3]}, pd.Index([text], name=text))
    header, row = csv.reader(io.StringIO(Table("t", "", frame).to_csv()))
    assert all(cell.startswith("'") for cell in header[:2] + row[:2])
    assert float(row[2]) == -1 / 3


def test_latex():
    assert escape_latex(r"\a{b}_%^λΛ") == (
        r"\textbackslash{}a\{b\}\_\%\textasciicircum{}\ensuremath{\lambda}\ensuremath{\Lambda}"
    )
    frame = pd.DataFrame({"x&y": [-1.5, np.nan, -1e-9]}, ["[a]", "b\nc", "d"])
    assert Table("t", "One\nline", frame, ".1f").to_latex().splitlines() == [
        "% One line",
        r"\begin{tabular}{lr}",
        r"\toprule",
        r" & x\&y \\",
        r"\midrule",
        r"{[}a{]} & $-$1.5 \\",
        r"b c &  \\",
        r"d & 0.0 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_text_in_figures_is_never_mathtext():
    broken, before = r"$\nothing{$", dict(mpl.rcParams)
    figure, (first, second) = grid([broken, "b"], title=broken)
    first.barh([broken], [1], label=broken)
    first.set_xlabel(broken)
    second.semilogy([1, 1000])
    legend(figure)
    figure.savefig(io.BytesIO(), format="png")
    svg = render(figure, "svg").decode()
    assert svg.count(f">{broken}<") == 5
    assert ">1000<" in svg
    assert dict(mpl.rcParams) == before


def test_a_failure_keeps_what_came_before_and_after():
    def failing():
        yield "before"
        warn("Look.")
        raise DsgeError("The cause.", "The remedy.")

    warning, before, failure, after = attempt(failing, lambda: ["after"])
    assert (warning, before, after) == (Notice("Look."), "before", "after")
    assert failure.level == "bad" and "The cause.\nThe remedy." in failure.text


def test_a_figure_that_cannot_be_drawn_does_not_sink_the_page(tmp_path):
    figure, (panel,) = grid(["a"])
    panel.xaxis.set_major_formatter(lambda *_: 1 / 0)
    page = write(tmp_path, Chart("bad", "", figure), "The rest.").read_text()
    assert "ZeroDivisionError" in page and "The rest." in page


def test_file_names_are_safe_and_distinct(tmp_path):
    write(tmp_path / "out", table("../e"), table("E"), table("?"))
    names = {str(path.relative_to(tmp_path / "out")) for path in tmp_path.rglob("*.csv")}
    assert names == {"tables/e.csv", "tables/E_2.csv", "tables/unnamed.csv"}


def test_only_untouched_files_are_refreshed(tmp_path):
    write(tmp_path, table(), table("old"))
    for options in ({}, {"refresh": True, "title": "Another"}):
        with pytest.raises(DsgeError, match="--overwrite"):
            write(tmp_path, table(value=2.0), **options)
    (tmp_path / "tables/old.tex").write_text("edited")
    write(tmp_path, table(value=2.0), refresh=True)
    assert (tmp_path / "tables/old.csv").exists()

    (tmp_path / "tables/numbers.tex").write_text("edited")
    with pytest.raises(DsgeError, match=r"numbers\.tex"):
        write(tmp_path, table(value=3.0), refresh=True)
    assert "2.0000" in (tmp_path / "report.html").read_text()
    write(tmp_path, table(value=3.0), overwrite=True)
    assert "3.0000" in (tmp_path / "tables/numbers.tex").read_text()
    assert not (tmp_path / "tables/old.csv").exists()
    assert (tmp_path / "tables/old.tex").read_text() == "edited"


def test_the_record_cannot_have_other_files_removed(tmp_path):
    write(tmp_path, table())
    record = json.loads((tmp_path / ".report.json").read_text())
    (tmp_path / "mine.csv").write_bytes((tmp_path / "tables/numbers.csv").read_bytes())
    record["files"]["mine.csv"] = record["files"]["tables/numbers.csv"]
    (tmp_path / ".report.json").write_text(json.dumps(record))
    write(tmp_path, table(), overwrite=True)
    assert (tmp_path / "mine.csv").exists()
