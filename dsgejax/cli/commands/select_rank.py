"""`dsgejax select-rank`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from dsgejax.cli.commands.select_shocks import ChainOptions, ErrorMean, Shocks
from dsgejax.cli.options import DataOptions, FolderOptions, Json, ModelOptions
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
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for results; by default a new MODEL_rank_results."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing result.")] = False,
    as_json: Json = False,
) -> None:
    """Let the shocks be correlated, and find the rank and null space of their covariance."""
    from dsgejax.analysis.selection import rank, rank_results
    from dsgejax.report.blocks import Section
    from dsgejax.report.folder import refuse_existing
    from dsgejax.report.page import PAGE_NAME, write_page
    from dsgejax.report.sections.selection import rank_blocks

    posterior = sample.posterior(source.load())
    folder = FolderOptions(out, overwrite=overwrite).folder(f"{posterior.model.name}_rank")
    for name in () if overwrite else (PAGE_NAME, rank_results.FILE_NAME):
        refuse_existing(folder / name)
    selection = rank.select_rank(
        posterior,
        ranks=ranks,
        shocks=shocks,
        scale=scale,
        error_mean=error_mean,
        sampler=sampler,
        **asdict(sampling),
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
    selection.save(folder, overwrite=overwrite)
    sections = [Section("The rank of the shocks' covariance", list(rank_blocks(selection)))]
    write_page(folder, posterior.model.name, sections, figures=False, overwrite=overwrite)
    output.line(f"The result is in {folder}.")
    output.json(
        {
            "rank": selection.rank,
            "ranks": selection.ranks,
            "parameters": best.summary(),
            "null_space": {shock: relations.loc[shock] for shock, _ in relations.index},
            "added_errors": selection.added_errors,
            "warnings": [message for fit in selection.fits.values() for message in fit.warnings],
            "out": str(folder),
        }
    )
