"""`dsgejax select-rank`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from dsgejax.cli.commands.select_shocks import ErrorMean, Shocks
from dsgejax.cli.long_runs import RunOptions, resumable
from dsgejax.cli.options import ChainOptions, DataOptions, ModelOptions, split_names
from dsgejax.report.views import view


def select_rank(
    source: ModelOptions,
    sample: DataOptions,
    sampling: ChainOptions,
    results: RunOptions,
    ranks: Annotated[
        list[int] | None, Option("--rank", metavar="N", help="A rank to try; by default all.")
    ] = None,
    shocks: Shocks = None,
    scale: Annotated[
        float | None, Option(metavar="X", help="The prior mean of a standard deviation.")
    ] = None,
    error_mean: ErrorMean = None,
    sampler: Annotated[str, Option(metavar="nuts|gibbs", help="How to draw.")] = "nuts",
) -> None:
    """Find the rank of the shocks' covariance. Its null space shows which are redundant."""
    import dsgejax

    with results.claim(f"{source.name}_rank") as folder:
        posterior = sample.posterior(source.load())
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
        relations = selection.best.null_space()[["median", "q05", "q95"]]
        content = {
            "rank": selection.rank,
            "ranks": selection.ranks,
            "parameters": selection.best.summary(),
            "null_space": {shock: relations.loc[shock] for shock, _ in relations.index},
            "added_errors": selection.added_errors,
            "warnings": selection.warnings,
        }
        results.finish(view(selection), content, folder, selection.warnings)
