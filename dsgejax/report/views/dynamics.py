"""What a solved model shows without data: responses, variances and moments."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from dsgejax import analysis
from dsgejax.analysis.cycles import cycle_of
from dsgejax.report.blocks import Block, Chart, Details
from dsgejax.report.labels import average, titles
from dsgejax.report.tables import Table
from dsgejax.report.views.scope import Scope, export, wide

MOST_VARIABLES = 16
_MOST_SHOCKS, _MOST_BARS, _MOST_CORRELATED = 12, 40, 20


def responses(scope: Scope, periods: int = 40, relative: bool = False) -> Iterator[Block]:
    """With `relative`, each shock is of size 100, as under Dynare's `relative_irf`."""
    if not scope.shocks:
        yield "No shock has any variance."
        return
    array = analysis.impulse_responses(
        scope.solved, periods=periods, variables=scope.variables, shocks=scope.shocks
    )
    if relative:
        columns = [scope.solved.model.shocks.index(name) for name in scope.shocks]
        array = array.copy(
            data=100 * array.values / scope.solved.first.shock_factor[columns, columns]
        )
    yield export("responses", array)
    if not (plotted := scope.plotted(MOST_VARIABLES)):
        return
    size = "size 100" if relative else "one standard deviation"
    text = f"Deviations from the steady state after a shock of {size} in period 0."
    yield scope.caption(text, most=MOST_VARIABLES)
    for shock, title in zip(scope.shocks[:_MOST_SHOCKS], titles(array, "shock"), strict=False):
        options = {"variables": plotted, "shocks": shock}
        yield Chart(f"responses_{shock}", f"Responses to {title}.", array, options)
    if len(scope.shocks) > _MOST_SHOCKS:
        yield f"The other {len(scope.shocks) - _MOST_SHOCKS} shocks are in tables/responses.csv."


def variances(scope: Scope, hp_filter: float | None = None, **filters: Any) -> Iterator[Block]:
    array = analysis.variance_decomposition(
        scope.solved, variables=scope.variables, hp_filter=hp_filter, **filters
    )
    yield export("variance_shares", array)
    caption = f"Each shock's share of the variance{_of_cycle(hp_filter, filters)}"
    if (plotted := scope.plotted(_MOST_BARS)) and array.sizes["shock"] > 1:
        text = scope.caption(f"{caption}.", bands=False, most=_MOST_BARS)
        yield Chart("variance_decomposition", text, array, {"variables": plotted})
    text = scope.caption(f"{caption}, in percent.", bands=False)
    if array.isnull().any():
        text += " A variable with a unit root, or without variance, has no shares."
    yield Table("variance_decomposition", text, 100 * wide(array, "variable"), ".2f")


def variances_by_horizon(scope: Scope, horizons: Sequence[float]) -> Iterator[Block]:
    array = analysis.variance_decomposition(
        scope.solved, variables=scope.variables, horizons=horizons
    )
    yield export("forecast_error_shares", array)
    caption = "Each shock's share of the variance of forecast errors; horizon 1 is the impact."
    if (plotted := scope.plotted(MOST_VARIABLES)) and array.sizes["shock"] > 1:
        text = scope.caption(caption, bands=False, most=MOST_VARIABLES)
        yield Chart("variance_by_horizon", text, array, {"variables": plotted})
    frames = {f"{each:g}": wide(array.sel(horizon=each), "variable") for each in horizons}
    frame = 100 * pd.concat(frames, names=["horizon"])
    text = scope.caption(f"{caption} In percent.", bands=False)
    yield Details("The shares by horizon", [Table("variance_by_horizon", text, frame, ".2f")])


def moments(
    scope: Scope,
    lags: int = 5,
    hp_filter: float | None = None,
    correlations: bool = True,
    **filters: Any,
) -> Iterator[Block]:
    found = analysis.moments(
        scope.solved, variables=scope.variables, lags=lags, hp_filter=hp_filter, **filters
    )
    frame = pd.DataFrame(
        {name: average(found[name]).values for name in ("mean", "sd", "variance")},
        pd.Index(titles(found, "variable"), name="variable"),
    )
    for lag, column in wide(found["autocorrelation"], "variable").items():
        frame[f"lag {lag}"] = column.to_numpy()
    text = (
        f"Theoretical moments{' and autocorrelations' * bool(lags)}{_of_cycle(hp_filter, filters)}."
    )
    if frame["sd"].isna().any():
        text += " A variable with a unit root has none."
    formats = {name: ".4f" for name in frame if name.startswith("lag")}
    yield Table("moments", scope.caption(text, bands=False), frame, formats)
    if correlations:
        text = scope.caption(f"Correlations{_of_cycle(hp_filter, filters)}.", bands=False)
        matrix = pd.DataFrame(average(found["correlation"]).to_pandas())
        table = Table("correlations", text, matrix, ".4f", len(matrix) <= _MOST_CORRELATED)
        yield Details("Correlations", [table]) if table.shown else table


def _of_cycle(hp_filter: float | None, filters: dict[str, Any]) -> str:
    if cycle := cycle_of(hp_filter, **filters):
        return f" of the {cycle}"
    return f" of the HP cycle (λ = {hp_filter:g})" if hp_filter else ""
