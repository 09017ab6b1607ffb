"""The page on the rank of the shocks' covariance."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from dsgejax.methods.rank.result import RankSelection
from dsgejax.report.blocks import Block, Chart, Details, Notice, Section, attempt
from dsgejax.report.page import write_page
from dsgejax.report.plots import selection as plots
from dsgejax.report.tables import SUMMARY_FORMATS, Table


def write_rank_report(
    selection: RankSelection,
    folder: str | os.PathLike[str],
    *,
    figures: bool = True,
    overwrite: bool = False,
) -> Path:
    """Write `report.html` with its tables and, with `figures`, its figures as files."""
    parts = {"Ranks": _ranks, "Estimates": _estimates}
    tried, shocks = ", ".join(map(str, selection.fits)), len(selection.best.shocks)
    return write_page(
        folder,
        f"Rank of the shocks' covariance in {selection.model_name}",
        [Section(title, attempt(partial(part, selection))) for title, part in parts.items()],
        subtitle=f"Ranks tried: {tried}, of {shocks}. The most probable is {selection.rank}.",
        figures=figures,
        overwrite=overwrite,
        refresh=True,
    )


def _ranks(selection: RankSelection) -> Iterator[Block]:
    yield from map(Notice, selection.warnings)
    if selection.added_errors:
        yield f"Measurement errors were added to {', '.join(selection.added_errors)}."
    yield Table("ranks", "The evidence for each rank, at equal prior odds.", selection.ranks, ".3f")
    yield Chart("ranks", "The evidence, and the shocks at the best rank.", plots.ranks(selection))
    if len(null_space := selection.best.null_space()):
        caption = "The null space: each shock as a combination of the leading ones."
        yield Table("null_space", caption, null_space[["median", "q05", "q95"]], ".3f")


def _estimates(selection: RankSelection) -> Iterator[Block]:
    for rank in sorted(selection.fits, key=lambda rank: rank != selection.rank):
        summary = selection.fits[rank].summary()
        table = Table(f"estimates_rank_{rank}", f"At rank {rank}.", summary, SUMMARY_FORMATS)
        yield table if rank == selection.rank else Details(f"Rank {rank}", [table])
