"""`dsgejax report`."""

import gc
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dsgejax.cli.options import Json
from dsgejax.cli.output import Output


def report(
    result: Annotated[Path, Argument(metavar="DIR", help="The folder of an estimation.")],
    variables: Annotated[
        list[str] | None, Option("--variable", metavar="NAME", help="Show this variable.")
    ] = None,
    shocks: Annotated[
        list[str] | None, Option("--shock", metavar="NAME", help="Show responses to this shock.")
    ] = None,
    irf: Annotated[
        int, Option(metavar="N", min=1, max=10_000, help="Periods of impulse responses.")
    ] = 40,
    draws: Annotated[int, Option(metavar="N", min=1, help="Draws behind the bands.")] = 400,
    identification: Annotated[
        bool, Option("--identification", help="Also check local identification.")
    ] = False,
    figures: Annotated[
        bool, Option("--figures/--no-figures", help="Write each figure as PDF and PNG too.")
    ] = True,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write; by default beside the result.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Also replace files that were edited or are not ours.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a result's report.html, with tables as CSV and LaTeX and figures as PDF and PNG."""
    from dsgejax.inference.progress import Progress
    from dsgejax.inference.storage import load_result
    from dsgejax.report.document import write_report

    gc.freeze()  # figures make many objects, and each collection would scan the libraries again
    loaded = load_result(result)
    with Progress().stage("Writing the report"):
        page = write_report(
            loaded,
            out or (result if result.is_dir() else result.parent),
            variables=variables or None,
            shocks=shocks or None,
            periods=irf,
            draws=draws,
            identification=identification,
            figures=figures,
            overwrite=overwrite,
        )
    output = Output(as_json)
    beside = "tables and figures" if figures else "tables"
    output.line(f"The report is {page}, with its {beside} in folders beside it.")
    output.json({"report": str(page), "converged": loaded.converged})
