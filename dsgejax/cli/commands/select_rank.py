"""`dsgejax select-rank`."""

from dataclasses import asdict
from functools import partial
from typing import Annotated

from typer import Option

from dsgejax.cli.commands.select_shocks import ChainOptions, ErrorMean, Shocks
from dsgejax.cli.long_runs import finish, report_on
from dsgejax.cli.options import (
    DataOptions,
    FolderOptions,
    Json,
    ModelOptions,
    Out,
    Overwrite,
    Report,
    split_names,
)
from dsgejax.cli.output import Output


def select_rank(
    source: ModelOptions,
    sample: DataOptions,
    sampling: ChainOptions,
    ranks: Annotated[
        list[int] | None, Option("--rank", metavar="N", help="A rank to try; by default all.")
    ] = None,
    shocks: Shocks = None,
    scale: Annotated[
        float | None, Option(metavar="X", help="The prior mean of a standard deviation.")
    ] = None,
    error_mean: ErrorMean = None,
    sampler: Annotated[str, Option(metavar="nuts|gibbs", help="How to draw.")] = "nuts",
    out: Out = None,
    overwrite: Overwrite = False,
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Find the rank of the shocks' covariance. Its null space shows which are redundant."""
    import dsgejax

    posterior = sample.posterior(source.load())
    folder = FolderOptions(out, overwrite=overwrite).folder(f"{posterior.model.name}_rank")
    selection = dsgejax.select_rank(
        posterior,
        ranks=ranks,
        shocks=split_names(shocks) or None,
        scale=scale,
        error_mean=error_mean,
        sampler=sampler,
        **asdict(sampling),
        out=folder,
        overwrite=overwrite,
        progress=True,
    )
    output, best = Output(as_json), selection.best
    output.summary(f"Posterior at rank {selection.rank}", best.summary())
    output.frame("Ranks, at equal prior odds", selection.ranks, probability=".3f")
    relations = best.null_space()[["median", "q05", "q95"]]
    if len(relations):
        rows = ([*pair, *numbers] for pair, *numbers in relations.itertuples())
        title = "The null space: each shock as a combination of the leading ones"
        output.table(title, ["shock", "of", *relations.columns], rows)
    output.line()
    if selection.added_errors:
        output.line(f"Measurement errors were added to {', '.join(selection.added_errors)}.")
    finish(output, folder, partial(report_on, selection, folder, overwrite) if report else None)
    output.json(
        {
            "rank": selection.rank,
            "ranks": selection.ranks,
            "parameters": best.summary(),
            "null_space": {shock: relations.loc[shock] for shock, _ in relations.index},
            "added_errors": selection.added_errors,
            "warnings": selection.warnings,
            "out": str(folder),
        }
    )
