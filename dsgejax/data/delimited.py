"""Text files with cells between commas, semicolons, tabs, bars or spaces."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence

from dsgejax.data.grid import HEADER_ROWS, Row, find_header, from_rows
from dsgejax.data.table import MAX_CELLS, Table
from dsgejax.errors import DsgeError, Location

DELIMITERS = (";", "\t", ",", "|", " ")


def read_delimited(text: str, observables: Sequence[str], origin: str) -> Table:
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        cause = "This is a web page or XML, not a table."
        raise DsgeError(cause, "Download or save the data as CSV or .xlsx.", Location(origin))
    if text.startswith("version https://git-lfs"):
        cause = "This is a pointer of Git LFS, not the data."
        raise DsgeError(cause, "Fetch the data with: git lfs pull", Location(origin))
    if series := re.search(r"^Series ID: +(\w+)$", text[:500], re.MULTILINE):  # FRED's text form
        text = re.sub(r"^DATE +VALUE$", f"DATE {series[1]}", text, count=1, flags=re.MULTILINE)
    # numpy.savetxt and MATLAB's users put a comment sign before the names.
    first = re.escape(observables[0])
    text = re.sub(rf"\A[#%] ?(?=.*\b{first}\b)(?=.*\n\s*[-+.\d])", "", text)

    def fit(delimiter: str) -> tuple[int, bool, int]:
        rows: list[Row] = []
        with contextlib.suppress(DsgeError):  # raised again below, if this delimiter is chosen
            rows.extend(itertools.islice(split(text, delimiter, origin), HEADER_ROWS))
        at, count = find_header(rows, observables)
        widths = [row.width for row in (rows[at : at + 1] if count else rows[:20])]
        # Spaces also part the words of titles and names, so they come last.
        return count, delimiter != " " and max(widths, default=0) > 1, sum(widths)

    delimiter = max(DELIMITERS, key=fit)
    rows = list(split(text, delimiter, origin))
    return from_rows(rows, observables, origin, delimiter=delimiter)


def split(text: str, delimiter: str, origin: str) -> Iterator[Row]:
    """The rows of a text, each with the line on which it starts."""
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line, room = 1, MAX_CELLS
    try:
        for cells in reader:
            room -= len(cells) + 4  # a row costs about as much as four cells
            if room < 0:
                cause = f"The table is larger than the limit of {MAX_CELLS:,} cells."
                raise DsgeError(cause, "Keep only the series that are needed.", Location(origin))
            # Joined lines that hold rows of their own would vanish from the sample.
            if reader.line_num > line and any(re.search(r"\n.*\d[,;\t|]", cell) for cell in cells):
                raise csv.Error
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        cause = "A quotation mark is not closed, or a cell is far too long."
        raise DsgeError(cause, "Check this line.", Location(origin, line)) from None
