"""The view of a selection of the rank of the shocks' covariance."""

from collections.abc import Iterator

from dsgejax.methods.rank.result import RankSelection
from dsgejax.report.blocks import Block, Chart, Details, Notice, OnPage, View, section
from dsgejax.report.tables import SUMMARY_FORMATS, Table


def view(selection: RankSelection) -> View:
    tried, shocks = ", ".join(map(str, selection.fits)), len(selection.best.shocks)
    verdict = "unknown" if selection.rank is None else selection.rank
    return View(
        f"Rank of the shocks' covariance in {selection.model_name}",
        [section("Ranks", _ranks(selection)), section("Estimates", _estimates(selection))],
        f"Ranks tried: {tried}, of {shocks}. The most probable is {verdict}.",
    )


def _ranks(selection: RankSelection) -> Iterator[Block]:
    yield from map(Notice, selection.warnings)
    if selection.rank is None:
        yield f"What follows is at rank {selection.best.rank}, which need not be the most probable."
    if selection.added_errors:
        yield f"Measurement errors were added to {', '.join(selection.added_errors)}."
    caption = "The evidence for each rank, at equal prior odds."
    yield Table("ranks", caption, selection.ranks, {"probability": ".3f"})
    yield Chart("ranks", "The evidence, and the shocks at the best rank.", selection)
    if len(null_space := selection.best.null_space()):
        caption = "The null space: each shock as a combination of the leading ones."
        yield Table("null_space", caption, null_space[["median", "q05", "q95"]])


def _estimates(selection: RankSelection) -> Iterator[Block]:
    def at(rank: int) -> Table:
        summary = selection.fits[rank].summary()
        return Table(f"estimates_rank_{rank}", f"At rank {rank}.", summary, SUMMARY_FORMATS)

    yield at(selection.best.rank)
    others = [rank for rank in selection.fits if rank != selection.best.rank]
    yield OnPage(lambda: [Details(f"Rank {rank}", [at(rank)]) for rank in others])
