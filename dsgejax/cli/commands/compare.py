"""`dsgejax compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dsgejax.cli.options import Json
from dsgejax.cli.output import Output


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

    table = comparison.compare(folders, method=method, corrected=not as_dynare, training=training)
    convention = "as Dynare gives it" if as_dynare else "corrected for the prior's lost mass"
    title = "Log predictive likelihood" if training else f"Log marginal likelihood, {convention}"
    header = ["value", "std. error", "log Bayes factor", "its error", "probability"]
    output = Output(as_json)
    formats = dict.fromkeys(header[:-1], ".2f")
    output.frame(f"{title} ({table.attrs['method']})", table.set_axis(header, axis=1), **formats)
    output.json({"method": table.attrs["method"], "results": table})
