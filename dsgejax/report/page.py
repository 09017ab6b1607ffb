"""One self-contained HTML page from sections, with its tables and figures as files beside it."""

import base64
import os
import re
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from dsgejax import __version__
from dsgejax.report.blocks import Block, Chart, Section, failure, flatten
from dsgejax.report.figures import render
from dsgejax.report.folder import write_files
from dsgejax.report.tables import Table

PAGE_NAME = "report.html"
_PIXELS_PER_INCH = 110


def write_page(
    folder: str | os.PathLike[str],
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    figures: bool = True,
    overwrite: bool = False,
    refresh: bool = False,
) -> Path:
    """Write `report.html`, `tables/*.{csv,tex}` and, with `figures`, `figures/*.{pdf,png}`.

    If one of these files exists, nothing is written, unless `overwrite` is set, or `refresh` is
    and the file is still as an earlier page of this title left it. Returns the page's path.
    """
    blocks = list(flatten(block for section in sections for block in section.blocks))
    broken: list[Chart] = []
    files = {PAGE_NAME: to_html(title, sections, subtitle, broken).encode(errors="replace")}
    for stem, table in _named(blocks, Table):
        files[f"tables/{stem}.csv"] = table.to_csv().encode(errors="replace")
        if table.shown:
            files[f"tables/{stem}.tex"] = table.to_latex().encode(errors="replace")
    for stem, chart in _named(blocks, Chart) if figures else ():
        for kind in () if chart in broken else ("pdf", "png"):
            files[f"figures/{stem}.{kind}"] = render(chart.figure, kind)
    write_files(Path(folder), files, title, overwrite=overwrite, refresh=refresh)
    return Path(folder, PAGE_NAME)


def to_html(
    title: str, sections: Sequence[Section], subtitle: str = "", broken: list[Chart] | None = None
) -> str:
    """Return the page. It runs no script and loads nothing. `broken` collects failed charts."""

    def picture(chart: Chart) -> dict[str, Any]:
        try:
            content = render(chart.figure, "svg")
        except Exception as error:  # as for a section that fails
            if broken is not None:
                broken.append(chart)
            return {"failure": failure(error)}
        # Later formats reuse the layout that was just worked out.
        chart.figure.set_layout_engine("none")
        width, height = (round(_PIXELS_PER_INCH * each) for each in chart.figure.get_size_inches())
        return {"data": base64.b64encode(content).decode(), "width": width, "height": height}

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    files = resources.files("dsgejax.report")
    return environment.from_string((files / "page.html").read_text("utf-8")).render(
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        css=(files / "page.css").read_text("utf-8"),
        version=__version__,
        kind=lambda block: "text" if isinstance(block, str) else type(block).__name__,
        picture=picture,
    )


def _named(blocks: Sequence[Block], kind: type) -> Iterator[tuple[str, Any]]:
    """Yield the blocks of a kind, with stems that are safe and distinct on any file system."""
    taken = set()
    block: Any
    for block in blocks:
        if isinstance(block, kind):
            stem = base = re.sub(r"[^A-Za-z0-9]+", "_", block.name).strip("_")[:80] or "unnamed"  # type: ignore[attr-defined]
            count = 1
            while stem.lower() in taken:
                count += 1
                stem = f"{base}_{count}"
            taken.add(stem.lower())
            yield stem, block
