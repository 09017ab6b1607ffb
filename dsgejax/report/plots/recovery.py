"""Figures of what the data can and cannot say about the shocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from dsgejax.analysis.recovery.estimates import Diagnostics
from dsgejax.analysis.recovery.recovery import Recovery
from dsgejax.analysis.recovery.responses import Package
from dsgejax.arguments import Names, choose
from dsgejax.report.figures import BLUE, GREY, INK, ORANGE, grid, legend, shorten
from dsgejax.report.plots.registry import drawing


@drawing.register
def error_shares(recovery: Recovery) -> Figure:
    """Return bars of each shock's unknown variance; over a posterior, with 90% intervals."""
    summary = recovery.summary().dropna(subset="smoothed")
    height = 0.8 + 0.32 * len(summary)
    figure, (panel,) = grid(
        ["Share of each shock's variance that stays unknown"], height=height, width=6.5
    )
    for kind, offset, colour, label in (
        ("filtered", -0.19, ORANGE, "given the data so far"),
        ("smoothed", 0.19, BLUE, "given all the data"),
    ):
        rows, ends = np.arange(len(summary)) + offset, summary.get(f"{kind}_q95", summary[kind])
        panel.barh(rows, summary[kind], 0.36, color=colour, label=label)
        if f"{kind}_q05" in summary:
            panel.hlines(rows, summary[f"{kind}_q05"], ends, color=INK, linewidth=0.8)
        for row, share, end in zip(rows, summary[kind], ends, strict=True):
            panel.text(max(share, end) + 0.01, row, f"{share:.2f}", va="center", size=7)
    panel.set_yticks(range(len(summary)), [shorten(name, 24) for name in summary.index])
    panel.set(xlim=(0, 1.08), ylim=(len(summary) - 0.5, -0.5))
    legend(figure)
    return figure


@drawing.register
def estimated_shocks(diagnostics: Diagnostics) -> Figure:
    """Return the filtered and smoothed shocks over the sample."""
    names, index = list(diagnostics.autocorrelations.index), diagnostics.smoothed.index
    time = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    figure, panels = grid(names, columns=2, title="Estimated shocks, in standard deviations")
    for name, panel in zip(names, panels, strict=True):
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(time, diagnostics.filtered[name], color=ORANGE, linewidth=1.4, label="filtered")
        panel.plot(time, diagnostics.smoothed[name], color=BLUE, linewidth=0.8, label="smoothed")
    legend(figure)
    return figure


@drawing.register
def package_responses(package: Package, variables: Names = None) -> Figure:
    """Return the responses to a package of shocks."""
    names = choose(variables, list(package.responses.columns), "variable")[0]
    terms = " ".join(f"{weight:+.2f} {name}" for name, weight in package.weights.items())
    figure, panels = grid(names, title=f"Responses to the package {terms}", xlabel="horizon")
    for name, panel in zip(names, panels, strict=True):
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(package.responses[name], color=BLUE)
    return figure


def response_set(responses: xr.Dataset, variables: Sequence[str] | None = None) -> Figure:
    """Return the ranges of `Recovery.response_set`: a row for each shock."""
    names = choose(variables, responses["variable"].values.tolist(), "variable")[0]
    pairs = [(shock, name) for shock in responses["shock"].values.tolist() for name in names]
    figure, panels = grid(
        [f"{name} after {shock}" for shock, name in pairs],
        columns=min(len(names), 4),
        height=1.6,
        title="Responses to orthogonalised smoothed shocks",
        xlabel="horizon",
    )
    for (shock, name), panel in zip(pairs, panels, strict=True):
        paths, horizon = responses.sel(shock=shock, variable=name), responses["horizon"]
        for kind, opacity in (("rotation", 0.15), ("ordering", 0.5)):
            band = paths[f"{kind}_low"], paths[f"{kind}_high"]
            panel.fill_between(horizon, *band, color=BLUE, alpha=opacity, lw=0, label=f"any {kind}")
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.plot(horizon, paths["assumed"], color=INK, linewidth=1, label="as the model assumes")
    legend(figure)
    return figure
