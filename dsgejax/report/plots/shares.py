"""Stacked bars: which shocks account for the variance, and for the history."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, StepPatch
from matplotlib.ticker import PercentFormatter

from dsgejax.report.figures import GREY, INK, PALETTE, WIDTH, grid, legend, shorten
from dsgejax.report.labels import average, titles
from dsgejax.report.plots.curves import draw_zero
from dsgejax.report.plots.labelled import Names, choose, time_axis, with_dimension

_OTHERS = "other shocks"
_NEUTRAL = {"initial values": "#c9ccd1", "measurement error": GREY, _OTHERS: "#50545b"}
_MOST_HISTORIES = 12


def variances(array: xr.DataArray, *, variables: Names = None) -> Figure:
    """A bar for each variable or, by horizon, a panel for each."""
    array = choose(average(array), "variable", variables)
    by_horizon = "horizon" in array.dims
    order = ("variable", "horizon", "shock") if by_horizon else ("variable", "shock")
    shares, colours = _parts(with_dimension(array, "shock").transpose(*order))
    names = titles(array, "variable")
    if by_horizon:
        heading = "Shares of the forecast error's variance"
        figure, panels = grid(names, title=heading, xlabel="horizon")
        horizons = [f"{each:g}".replace("inf", "∞") for each in array["horizon"].values]
        step = -(-len(horizons) // 8)
        for panel, rows in zip(panels, shares, strict=True):
            _stack(panel, _edges(np.arange(len(rows))), rows, list(colours.values()), gap=0.15)
            panel.set_xticks(range(len(horizons))[::step], horizons[::step])
            panel.set_ylim(0, 1)
            panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    else:
        height = 0.8 + 0.28 * len(names)
        figure, (panel,) = grid([""], title="Shares of the variance", height=height, width=WIDTH)
        _bars(panel, names, shares, list(colours.values()))
    legend(figure, {name: Patch(color=colour) for name, colour in colours.items()})
    return figure


def _bars(
    panel: Axes,
    names: Sequence[str],
    shares: Float[np.ndarray, "variable shock"],
    colours: Sequence[str],
) -> None:
    places, known = np.arange(len(names)), np.nan_to_num(shares)
    for share, end, colour in zip(known.T, known.cumsum(axis=1).T, colours, strict=True):
        panel.barh(places, share, 0.75, end - share, color=colour)
    for place in np.flatnonzero(np.isnan(shares).all(axis=1)):
        panel.text(0.01, float(place), "a unit root, or no variance", color=GREY, va="center")
    panel.set_yticks(places, [shorten(name, 45) for name in names])
    panel.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5))
    panel.xaxis.set_major_formatter(PercentFormatter(1, 0))


def history(array: xr.DataArray, *, variables: Names = None) -> Figure:
    """Each shock's contribution in each period, and their sum as a line."""
    array = with_dimension(choose(average(array), "variable", variables, _MOST_HISTORIES), "shock")
    parts, colours = _parts(array.transpose("variable", "period", "shock"))
    figure, panels = grid(
        titles(array, "variable"),
        columns=1 if len(parts) <= 4 else 2,
        height=2.2 if len(parts) > 1 else 3.4,
        width=WIDTH,
        title="Historical decomposition",
    )
    x = time_axis(array.indexes["period"], panels)
    for panel, rows in zip(panels, parts, strict=True):
        _stack(panel, _edges(x), rows, list(colours.values()))
        draw_zero(panel)
        (line,) = panel.plot(x, rows.sum(axis=1), color=INK, lw=0.8)
    legend(figure, {name: Patch(color=colour) for name, colour in colours.items()} | {"sum": line})
    return figure


def _parts(array: xr.DataArray) -> tuple[Float[np.ndarray, "... part"], dict[str, str]]:
    """Return the contributions and their colours, with the smallest joined if colours run out."""
    values, names = array.values, titles(array, "shock")
    shocks = [index for index, name in enumerate(names) if name not in _NEUTRAL]
    if len(shocks) > len(PALETTE):
        sizes = np.nan_to_num(np.abs(values)).reshape(len(values), -1, len(names)).sum(axis=1)
        weight = (sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        small = sorted(shocks, key=lambda index: -weight[index])[len(PALETTE) - 1 :]
        others = values[..., small].sum(axis=-1, keepdims=True)
        values = np.concatenate([np.delete(values, small, axis=-1), others], axis=-1)
        names = [name for index, name in enumerate(names) if index not in small] + [_OTHERS]
    unused = iter(PALETTE)
    return values, {name: _NEUTRAL.get(name) or next(unused) for name in names}


def _edges(x: Float[np.ndarray, " bar"]) -> Float[np.ndarray, " bar+1"]:
    half = np.diff(x).mean() / 2 if len(x) > 1 else 0.5
    return np.append(x - half, x[-1] + half)


def _stack(
    panel: Axes,
    edges: Float[np.ndarray, " bar+1"],
    parts: Float[np.ndarray, "bar part"],
    colours: Sequence[str],
    gap: float = 0.0,
) -> None:
    """Stack positive parts above zero and negative ones below, as one outline for each part."""
    parts = np.nan_to_num(parts)
    if gap:
        edges = np.column_stack([edges[:-1] + gap / 2, edges[1:] - gap / 2]).ravel()
        parts = np.insert(parts, range(1, len(parts)), 0.0, axis=0)
    for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
        tops = side.cumsum(axis=1)
        for part, top, colour in zip(side.T, tops.T, colours, strict=True):
            if part.any():
                # Unlike add_patch, this does not walk along the outline to find the limits.
                panel.add_artist(StepPatch(top, edges, baseline=top - part, fc=colour, lw=0))
        panel.update_datalim([(edges[0], tops.min()), (edges[-1], tops.max())])
    panel.autoscale_view()
