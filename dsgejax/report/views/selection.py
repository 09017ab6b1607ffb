"""The section on which shocks exist, in the view of an estimation that selects among them."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from dsgejax.inference.result import Result
from dsgejax.report.blocks import Block, Chart, Details, OnPage, Verdict
from dsgejax.report.tables import Table

if TYPE_CHECKING:
    from dsgejax.methods.shock_selection.selection import Selection


def existence(result: Result) -> Iterator[Block]:
    if "existence" not in result.extras:
        return
    from dsgejax.methods.shock_selection.selection import Selection

    selection = Selection(result)
    yield Verdict(" ".join(selection.remarks()), "warning" if selection.absent else "good")
    yield Table(
        "shock_existence",
        f"The probability that each shock exists, at prior odds of {selection.prior_odds:g}, with "
        "its Monte Carlo error. A wider prior would lower it. A log Bayes factor above 6 says only "
        "that the evidence is strong.",
        selection.shocks.set_axis(["probability", "std. error", "log Bayes factor"], axis=1),
        {"probability": ".3f", "std. error": ".3f", "log Bayes factor": ".1f"},
    )
    yield Chart(
        "shock_existence",
        "The posterior of a shock that exists keeps away from zero, and has two modes if its sign "
        "is free. Elsewhere in this report, standard deviations are absolute values.",
        selection,
    )
    if selection.responses.sizes["prior"] > 1:
        yield _compared_estimates(selection)
        yield OnPage(lambda: _compared_dynamics(selection))


def _compared_estimates(selection: "Selection") -> Table:
    estimates = selection.estimates()
    estimates.columns = [f"{statistic}, {kind}" for kind, statistic in estimates.columns]
    if selection.unidentified:
        estimates["identified"] = ["no" * (n in selection.unidentified) for n in estimates.index]
    caption = "Medians and 90% intervals, beside those with every shock forced to exist."
    return Table("selection_estimates", caption, estimates)


def _compared_dynamics(selection: "Selection") -> Iterator[Block]:
    from dsgejax.report.plots.selection import compared_responses

    shares = 100 * selection.variance_shares.sel(statistic="mean", drop=True)
    rows = {
        (variable, kind): shares.sel(variable=variable, prior=kind).to_series()
        for variable in shares["variable"].values.tolist()
        for kind in shares["prior"].values.tolist()
    }
    frame = pd.DataFrame(rows).T.rename_axis(["observable", "priors"])
    yield Table("selection_shares", "Shares of the variance, in percent: means.", frame, ".1f")
    charts = [
        Chart(
            f"selection_responses_{shock}",
            "Medians and 90% bands, for a shock of one standard deviation.",
            compared_responses(selection, shock),
        )
        for shock in selection.responses["shock"].values.tolist()
    ]
    yield Details("Responses under each kind of prior", charts)
