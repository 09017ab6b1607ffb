"""A model set against its data: smoothing, history, forecasts and checks."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from dsgejax import analysis
from dsgejax.analysis.observing import Observed
from dsgejax.report.blocks import Block, Chart, Details, Notice
from dsgejax.report.tables import Table
from dsgejax.report.views.scope import Scope, export

_MOST_SERIES, _MOST_HISTORIES = 15, 8


def smoothed(scope: Scope) -> Iterator[Block]:
    found = analysis.smoothed(scope.solved, variables=scope.variables)
    yield export("smoothed_variables", found["level"])
    yield export("smoothed_shocks", found["shocks"])
    if scope.charts and scope.shocks:
        options = {"variables": scope.shocks[:_MOST_SERIES], "title": "Smoothed shocks"}
        text = scope.caption("The shocks, given all the data.")
        yield Chart("smoothed_shocks", text, found["shocks"], options)
    # An observable without measurement error or gaps is smoothed to its data.
    data, model = found["observed"].to_pandas(), scope.solved.model
    known = set(data.dropna(axis=1)) - set(model.measurement_errors)
    if scope.charts and (hidden := [name for name in scope.variables if name not in known]):
        options = {"variables": hidden[:_MOST_SERIES], "title": "Smoothed variables"}
        text = scope.caption("The variables that are not observed exactly, given all the data.")
        yield Chart("smoothed_variables", text, found["level"], {**options, "data": data})


def filtered(scope: Scope) -> Iterator[Block]:
    found = analysis.filtered(scope.solved, variables=scope.variables)
    yield export("filtered_variables", found["level"])


def decomposition(scope: Scope) -> Iterator[Block]:
    array = analysis.historical_decomposition(scope.solved, variables=scope.variables)
    yield export("historical_decomposition", array)
    if plotted := scope.plotted(_MOST_HISTORIES):
        text = "What each shock adds to the smoothed deviation from the steady state."
        text = scope.caption(text, bands=False, most=_MOST_HISTORIES)
        yield Chart("historical_decomposition", text, array, {"variables": plotted})


def forecast(
    scope: Scope, periods: int = 12, initial: Mapping[str, float] | None = None, seed: int = 0
) -> Iterator[Block]:
    """Forecast from the end of the data, or else from the levels in `initial`."""
    levels = analysis.forecast(
        scope.solved, periods=periods, variables=scope.variables, initial=initial, seed=seed
    )["level"]
    yield export("forecasts", levels)
    if plotted := scope.plotted(_MOST_SERIES):
        data = None if initial is not None else _recent_data(scope, 3 * periods)
        options = {"variables": plotted, "data": data, "title": "Forecasts"}
        sources = "future shocks" + " and the parameters" * (not scope.solved.is_point)
        caption = f"The bands allow for uncertainty about {sources}."
        yield Chart("forecasts", caption, levels, options)


def _recent_data(scope: Scope, periods: int) -> pd.DataFrame:
    """Return the last data in the units of the forecasts: in logs if they are, never demeaned."""
    data = Observed(scope.solved)
    frame = data.sample.to_frame()
    return pd.DataFrame(data.values, frame.index, frame.columns).tail(periods)


def predictive(scope: Scope) -> Iterator[Block]:
    from dsgejax.report.plots import checks  # which imports Matplotlib

    found = analysis.predictive_check(scope.solved)
    replicated = found["replicated"].to_pandas().quantile([0.05, 0.5, 0.95]).T
    frame = replicated.set_axis(["5%", "median", "95%"], axis=1).rename_axis("statistic")
    frame.insert(0, "data", found["observed"].values)
    frame["share above the data"] = found["p_value"].values
    extreme = (frame["share above the data"] - 0.5).abs() > 0.5 - checks.EXTREME
    yield (
        f"The model made {found.sizes['draw']:,} samples like the data. Of {len(frame)} statistics "
        f"of the data, {extreme.sum()} lie in a {checks.EXTREME:.1%} tail of theirs."
    )
    names = list(frame.index[: checks.MOST_CHECKS])
    caption = "Statistics of the data, and of samples from the model."
    yield Chart("predictive_checks", caption, found, {"names": names})
    table = Table("predictive_checks", caption, frame, {"share above the data": ".3f"})
    yield Details("The statistics", [table])


def identification(source: Any, *, charts: bool = True, **options: Any) -> Iterator[Block]:
    found = analysis.identification(source, **options)
    yield Notice(str(found), "good" if found.identified else "warning")
    caption = "Local identification from the Jacobian of the observables' moments (Iskrev 2010)."
    if charts:
        yield Chart("identification", caption, found)
    frame = found.table.rename(columns=lambda name: name.replace("_", " "))
    yield Details("By parameter", [Table("identification", caption, frame)])
