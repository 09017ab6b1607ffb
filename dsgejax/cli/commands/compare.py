"""`dsgejax compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dsgejax.cli.options import Json
from dsgejax.cli.output import Output
from dsgejax.report.views import view


def compare(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Results of the same data.")],
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="bridge, smc, harmonic_mean or laplace: the first all have."),
    ] = None,
    as_dynare: Annotated[
        bool, Option("--as-dynare", help="Do not rescale priors for bounds and indeterminacy.")
    ] = False,
    training: Annotated[
        list[Path] | None,
        Option(
            metavar="DIR",
            help="Compare predictive likelihoods, given these results for the beginning of the "
            "sample: one for each DIR.",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare estimated models by their Bayes factors."""
    from dsgejax.inference import comparison
    from dsgejax.report.views.comparison import Comparison

    table = comparison.compare(folders, method=method, corrected=not as_dynare, training=training)
    output = Output(as_json)
    output.show(view(Comparison(table, as_dynare, predictive=bool(training))))
    output.json({"method": table.attrs["method"], "results": table})
