"""`dsgejax report`."""

import gc
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dsgejax.cli.options import Json
from dsgejax.cli.output import Output
from dsgejax.errors import DsgeError

_ARMA = "arma.nc"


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
    from dsgejax.inference.storage import FILE_NAME, load_result
    from dsgejax.report.document import write_report

    gc.freeze()  # figures make many objects, and each collection would scan the libraries again
    folder, output = out or (result if result.is_dir() else result.parent), Output(as_json)
    if result.name == _ARMA or ((result / _ARMA).exists() and not (result / FILE_NAME).exists()):
        if variables or shocks or identification:
            cause = "The report on ARMA orders has no choice of variables, shocks or analyses."
            raise DsgeError(cause, "Leave out --variable, --shock and --identification.")
        _say_where(_report_on_orders(result, folder, figures, overwrite), output)
        return
    loaded = load_result(result)
    with Progress().stage("Writing the report"):
        page = write_report(
            loaded,
            folder,
            variables=variables or None,
            shocks=shocks or None,
            periods=irf,
            draws=draws,
            identification=identification,
            figures=figures,
            overwrite=overwrite,
        )
    _say_where(page, output)


def _report_on_orders(path: Path, folder: Path, figures: bool, overwrite: bool) -> Path:
    from dsgejax.inference.arma.criteria import information_criteria
    from dsgejax.inference.arma.storage import load_arma_result
    from dsgejax.report.arma import write_arma_report

    result = load_arma_result(path)
    criteria = information_criteria(result) if result.settings["series"] else None
    return write_arma_report(result, folder, criteria, figures=figures, overwrite=overwrite)


def _say_where(page: Path, output: Output) -> None:
    output.line(f"The report is {page}; what it exports is in the folders beside it.")
    output.json({"report": str(page)})
