"""Lines with credible bands: responses, spectra, autocorrelations, series and fan charts."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dsgejax.analysis.dated import in_time_order
from dsgejax.errors import warn
from dsgejax.report.figures import BLUE, GREY, INK, PALETTE, grid, legend
from dsgejax.report.labels import titles
from dsgejax.report.plots.labelled import Names, choose, time_axis, with_dimension
from dsgejax.statespace.sizes import without_rounding

Entries = dict[str, Artist]

_SHADE = 0.2
_MOST_SHOCKS_WITH_BANDS = 3
_LEVELS = {"q05": 0.05, "q16": 0.16, "median": 0.5, "q84": 0.84, "q95": 0.95}


def draw_bands(
    panel: Axes, x: Float[np.ndarray, " x"], curve: xr.DataArray, colour: str = BLUE
) -> Entries:
    """Draw a curve, or its median and a band for each pair of quantiles. Return legend entries."""
    curves = _statistics(curve)
    quantiles = sorted((float(name[1:]), name) for name in curves if name.startswith("q"))
    entries: Entries = {}
    for depth in range(len(quantiles) // 2):
        (low, lower), (high, upper) = quantiles[depth], quantiles[-1 - depth]
        panel.fill_between(x, curves[lower], curves[upper], color=colour, alpha=_SHADE, lw=0)
        shade = 1 - (1 - _SHADE) ** (depth + 1)
        entries[f"{high - low:.4g}% band"] = Patch(color=colour, alpha=shade, lw=0)
    centre = next((name for name in ("median", "mean") if name in curves), next(iter(curves)))
    marker = "o" if len(x) <= 12 else None
    width = 1.3 if len(x) <= 80 else 0.8
    (line,) = panel.plot(x, curves[centre], color=colour, lw=width, marker=marker, ms=2.5)
    if not np.isfinite(curves[centre]).any():
        panel.text(0.5, 0.6, "not defined", color=GREY, ha="center", transform=panel.transAxes)
        panel.set_yticks([])
    return {centre: line} | entries if entries else {}


def _statistics(curve: xr.DataArray) -> dict[str, np.ndarray]:
    if "draw" in curve.dims:
        draws = curve.transpose("draw", ...).values
        return dict(zip(_LEVELS, np.quantile(draws, list(_LEVELS.values()), axis=0), strict=True))
    if "statistic" in curve.dims:
        values = curve.transpose("statistic", ...).values
        return dict(zip(map(str, curve["statistic"].values), values, strict=True))
    return {"mean": curve.values}


def draw_zero(panel: Axes) -> None:
    panel.axhline(0, color=GREY, lw=0.6, zorder=1)


def responses(array: xr.DataArray, *, variables: Names = None, shocks: Names = None) -> Figure:
    """A panel per variable and a colour per shock; for one variable, a panel per shock."""
    array = choose(with_dimension(array, "shock"), "variable", variables)
    array = array.transpose(..., "variable", "shock")
    array = choose(array.copy(data=without_rounding(array.values)), "shock", shocks, len(PALETTE))
    across, within = "variable", "shock"
    if array.sizes["variable"] == 1 < array.sizes["shock"]:
        across, within = within, across
    names = titles(array, within)
    heading = f"Responses {'to' if within == 'shock' else 'of'} {names[0]}"
    figure, panels = grid(
        titles(array, across),
        title=heading if len(names) == 1 else "Impulse responses",
        xlabel="periods after the shock",
        fit=len(names) > 1,
    )
    if len(names) > _MOST_SHOCKS_WITH_BANDS:
        array = _centre(array)
    x = time_axis(array.indexes["horizon"], panels)
    entries: Entries = {}
    for row, panel in enumerate(panels):
        draw_zero(panel)
        for column, colour in zip(range(len(names)), itertools.cycle(PALETTE)):
            entries = draw_bands(panel, x, array.isel({across: row, within: column}), colour)
    lines = dict(zip(names, panels[0].lines[1:], strict=True))
    legend(figure, entries if len(names) == 1 else lines)
    return figure


def _centre(array: xr.DataArray) -> xr.DataArray:
    if "statistic" in array.dims:
        return array.sel(statistic="median" if "median" in array["statistic"] else "mean")
    return array.median("draw") if "draw" in array.dims else array


def spectra(array: xr.DataArray, *, variables: Names = None) -> Figure:
    """Spectral densities, with the frequencies of cycles of 6 to 32 periods shaded."""
    array = choose(array, "variable", variables)
    figure, panels = grid(
        titles(array, "variable"), title="Spectral densities", xlabel="frequency", fit=False
    )
    for index, panel in enumerate(panels):
        curve = array.isel(variable=index)
        cycles = panel.axvspan(2 * np.pi / 32, 2 * np.pi / 6, color=GREY, alpha=0.15, lw=0)
        entries = draw_bands(panel, array["frequency"].values, curve)
        if (peak := float(curve.fillna(0).max())) > 0:
            panel.set_yscale("log")
            panel.set_ylim(max(float(curve.min()) / 1.5, 1e-6 * peak), 1.5 * peak)
            panel.minorticks_off()
        panel.set_xlim(0, np.pi)
        panel.set_xticks([0, np.pi / 2, np.pi], ["0", "π/2", "π"])
    legend(figure, entries | {"cycles of 6 to 32 periods": cycles})
    return figure


def autocorrelations(array: xr.DataArray, *, variables: Names = None) -> Figure:
    array = choose(array, "variable", variables)
    figure, panels = grid(
        titles(array, "variable"), title="Autocorrelations", xlabel="lag", fit=False
    )
    x = time_axis(array.indexes["lag"], panels)
    for index, panel in enumerate(panels):
        draw_zero(panel)
        entries = draw_bands(panel, x, array.isel(variable=index))
        panel.set_ylim(min(panel.get_ylim()[0], -0.05), 1.05)
        panel.margins(x=0.05)
    legend(figure, entries)
    return figure


def _on_axis(data: Any, periods: pd.Index) -> pd.DataFrame:
    """Return the data with labels of the kind of `periods`, or else none of them."""
    if data is None:
        return pd.DataFrame(index=periods)
    data = pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
    if isinstance(periods, pd.PeriodIndex) and isinstance(data.index, pd.DatetimeIndex):
        data = data.set_axis(data.index.to_period(periods.freq))
    elif data.index.inferred_type == "string":
        data, dates = in_time_order(data)
        data = data if dates is None else data.set_axis(dates)
    numbered = all(map(pd.api.types.is_numeric_dtype, (data.index, periods)))
    if (numbered or data.index.dtype == periods.dtype) and data.index.is_unique:
        return data.sort_index()
    warn(f"The data are not plotted: label each row once, with a period such as {periods[0]}.")
    return pd.DataFrame(index=periods)


def series(
    array: xr.DataArray,
    *,
    variables: Names = None,
    data: pd.DataFrame | None = None,
    title: str = "",
) -> Figure:
    """Paths over time, with the columns of `data` that share their names."""
    across = next(name for name in ("variable", "shock", "observable") if name in array.coords)
    array = choose(array, across, variables)
    figure, panels = grid(titles(array, across), columns=3, title=title, fit=False)
    periods = array.indexes["period"]
    data = _on_axis(data, periods)
    whole: Any = periods.union(data.index)
    x = pd.Series(time_axis(whole, panels), whole)
    entries: Entries = {}
    for index, (name, panel) in enumerate(zip(array[across].values, panels, strict=True)):
        if across == "shock":
            draw_zero(panel)
        entries |= draw_bands(panel, x[periods].to_numpy(), array.isel({across: index}))
        if name in data:
            entries = entries or {"model": panel.lines[-1]}
            (entries["data"],) = panel.plot(x[data.index], data[name], color=INK, lw=0.7)
    legend(figure, entries)
    return figure
