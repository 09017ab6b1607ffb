"""`dsgejax select-rank`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from dsgejax.cli.commands.select_shocks import ChainOptions, ErrorMean, Shocks
from dsgejax.cli.long_runs import finish, resumable
from dsgejax.cli.options import DataOptions, FolderOptions, Json, ModelOptions, Report, split_names
from dsgejax.cli.output import Output
from dsgejax.report.views import view


def select_rank(
    source: ModelOptions,
    sample: DataOptions,
    sampling: ChainOptions,
    results: FolderOptions,
    ranks: Annotated[
        list[int] | None, Option("--rank", metavar="N", help="A rank to try; by default all.")
    ] = None,
    shocks: Shocks = None,
    scale: Annotated[
        float | None, Option(metavar="X", help="The prior mean of a standard deviation.")
    ] = None,
    error_mean: ErrorMean = None,
    sampler: Annotated[str, Option(metavar="nuts|gibbs", help="How to draw.")] = "nuts",
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Find the rank of the shocks' covariance. Its null space shows which are redundant."""
    import dsgejax

    posterior = sample.posterior(source.load())
    folder = results.folder(f"{posterior.model.name}_rank")
    with resumable(folder, results) as saving:
        selection = dsgejax.select_rank(
            posterior,
            ranks=ranks,
            shocks=split_names(shocks) or None,
            scale=scale,
            error_mean=error_mean,
            sampler=sampler,
            **asdict(sampling),
            **saving,
        )
    output, shown = Output(as_json), view(selection)
    output.show(shown, warned=selection.warnings)
    finish(output, shown, folder, report=report, overwrite=results.overwrite)
    relations = selection.best.null_space()[["median", "q05", "q95"]]
    output.json(
        {
            "rank": selection.rank,
            "ranks": selection.ranks,
            "parameters": selection.best.summary(),
            "null_space": {shock: relations.loc[shock] for shock, _ in relations.index},
            "added_errors": selection.added_errors,
            "warnings": selection.warnings,
            "out": str(folder),
        }
    )
