"""The report of an estimation, and the choice of a page for any other result."""

import importlib
import math
import os
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from dsgejax import analysis
from dsgejax.analysis.arguments import Names, choose, smoothing, whole
from dsgejax.errors import DsgeError
from dsgejax.inference.inputs import stored_sample
from dsgejax.inference.result import Result
from dsgejax.methods.arma.result import ArmaResult
from dsgejax.methods.rank.result import RankSelection
from dsgejax.methods.shock_selection.selection import Selection
from dsgejax.model import Model
from dsgejax.report.blocks import Block, Notice, Section, attempt, failure
from dsgejax.report.folder import refuse_existing, untouched_files
from dsgejax.report.page import PAGE_NAME, write_page
from dsgejax.report.views import dynamics, estimation, history
from dsgejax.report.views import sections as added
from dsgejax.report.views.arma import write_arma_report
from dsgejax.report.views.ranks import write_rank_report
from dsgejax.report.views.scope import Scope
from dsgejax.report.views.studies import write_study_report
from dsgejax.runs.threads import single_threaded_blas
from dsgejax.studies.result import Study

Reportable: TypeAlias = Result | Selection | ArmaResult | RankSelection | Study

DRAWS, PERIODS = 400, 40
HORIZONS = (1, 2, 4, 8, 16, 40, math.inf)
_FEW_VARIABLES = 12
_ON_CYCLES = (
    "The data are HP cycles, which mix past and future, so there are no smoothed series, "
    "historical decomposition or forecasts."
)
_OTHER_PAGES: dict[type, Callable[..., Path]] = {
    ArmaResult: write_arma_report,
    RankSelection: write_rank_report,
    Study: write_study_report,
}


def write_report(
    result: Reportable,
    folder: str | os.PathLike[str],
    *,
    variables: Names = None,
    shocks: Names = None,
    periods: int = PERIODS,
    draws: int = DRAWS,
    identification: bool = False,
    figures: bool = True,
    overwrite: bool = False,
) -> Path:
    """Write `report.html` into `folder`, with its tables as CSV and LaTeX. Return the page's path.

    `result` comes from `estimate` or `select_shocks`; or from `estimate_arma`, `select_rank` or
    `study`, whose pages take only `figures` and `overwrite`.

    Parameters
    ----------
    variables
        Those to show. By default, those that the file's `estimation` or `stoch_simul` lists; or
        else all of a small model, and the observables of a large one.
    shocks
        Those whose responses are shown. By default, all that have any variance.
    periods, draws
        The length of the responses, and the number of draws behind all bands.
    identification
        Whether to check local identification, which compiles a Jacobian.
    figures
        Whether to write each figure as PDF and PNG too.
    overwrite
        Whether to replace files other than the unchanged ones of an earlier report.
    """
    if write_other := _OTHER_PAGES.get(type(result)):
        if variables or shocks or identification or (periods, draws) != (PERIODS, DRAWS):
            raise DsgeError(
                "Only the report of an estimation has a choice of what it shows.",
                "Leave out --variable, --shock, --irf, --draws and --identification.",
            )
        return write_other(result, folder, figures=figures, overwrite=overwrite)
    result = result.result if isinstance(result, Selection) else result
    if not isinstance(result, Result):
        remedy = "Pass what estimate, estimate_arma, select_shocks, select_rank or study returns."
        raise DsgeError(f"There is no report of a {type(result).__name__}.", remedy)
    title = f"Estimation of {result.inputs['name']}"
    # Without the model, the new page could be poorer than the one that it replaces.
    replaceable = PAGE_NAME in untouched_files(Path(folder), title) and _has_model(result)
    if not (overwrite or replaceable):
        refuse_existing(Path(folder, PAGE_NAME))  # before the work, not after it
    sections = report_sections(
        result,
        variables=variables,
        shocks=shocks,
        periods=whole(periods, "periods"),
        draws=whole(draws, "draws"),
        identification=identification,
    )
    return write_page(
        folder,
        title,
        sections,
        subtitle=_subtitle(result),
        figures=figures,
        overwrite=overwrite,
        refresh=True,
    )


def report_sections(
    result: Result,
    *,
    variables: Names = None,
    shocks: Names = None,
    periods: int = PERIODS,
    forecast: int = 12,
    draws: int = DRAWS,
    identification: bool = False,
) -> list[Section]:
    """Return the sections of the report, in order. One that fails holds the reason."""
    if variables is not None or shocks is not None:
        check_names(result.posterior.model, variables, shocks)
    scopes: list[Scope] = []  # stays empty if the model cannot be solved

    def solve() -> Iterator[Block]:
        try:
            scopes.append(scope_of(analysis.solutions(result, draws=draws), variables, shocks))
        except DsgeError as error:
            yield Notice(f"Responses, decompositions and forecasts need the model. {error}")

    def of_model(*parts: Callable[[Scope], Iterator[Block]]) -> list[Block]:
        return attempt(*(partial(part, scope) for scope in scopes for part in parts))

    def of_levels(part: Callable[[Scope], Iterator[Block]]) -> list[Block]:
        return [] if hp_filter else of_model(part)

    def of_result(part: Callable[[Result], Iterator[Block]]) -> list[Block]:
        return attempt(partial(part, result))

    hp_filter = _hp_filter(result)
    responses = partial(dynamics.responses, periods=periods)
    variances = partial(dynamics.variances, hp_filter=hp_filter)
    by_horizon = partial(dynamics.variances_by_horizon, horizons=HORIZONS)
    with single_threaded_blas():
        solving = attempt(solve)
        return [
            Section("Convergence", of_result(estimation.convergence)),
            Section("Estimates", of_result(estimation.estimates)),
            *_added_sections(result),
            Section("Impulse responses", solving + (of_model(responses) if periods else [])),
            Section("Variance decomposition", of_model(variances, by_horizon)),
            Section("Historical decomposition", of_levels(history.decomposition)),
            Section("Evidence", of_result(estimation.evidence)),
            Section("Smoothed series", [_ON_CYCLES] if hp_filter else of_model(history.smoothed)),
            Section("Forecasts", of_levels(partial(history.forecast, periods=forecast))),
            Section("Moments", of_model(partial(dynamics.moments, hp_filter=hp_filter))),
            Section("Predictive checks", of_model(history.predictive)),
            Section("Identification", of_result(history.identification) if identification else []),
            Section("Model and data", of_result(estimation.inputs)),
        ]


def scope_of(solved: analysis.Solutions, variables: Names = None, shocks: Names = None) -> Scope:
    """Return what to show of `solved`, with the defaults of `write_report`."""
    model = solved.model
    if variables is None:
        variables = _usual_variables(model)
    if shocks is None:
        moving = np.any([np.diagonal(each.shock_factor) for each in solved], axis=0)
        chosen = [name for name, moves in zip(model.shocks, moving, strict=True) if moves]
    else:
        chosen = choose(shocks, model.shocks, "shock")[0]
    return Scope(solved, choose(variables, model.variables, "variable")[0], chosen)


def _usual_variables(model: Model) -> Sequence[str]:
    for kind in ("estimation", "stoch_simul"):
        for command in model.source.commands:
            listed = [name for name in dict.fromkeys(command.names) if name in model.variables]
            if command.name == kind and listed:
                return listed
    return model.variables if len(model.variables) <= _FEW_VARIABLES else model.observables


def check_names(model: Model, variables: Names, shocks: Names) -> None:
    """Refuse a mistyped name at once, not in each section."""
    choose(variables, model.variables, "variable")
    choose(shocks, model.shocks, "shock")


def _added_sections(result: Result) -> Iterator[Section]:
    for found in pkgutil.iter_modules(added.__path__):
        try:
            module = importlib.import_module(f"{added.__name__}.{found.name}")
        except ImportError as error:
            yield Section(found.name.capitalize(), [failure(error)])
        else:
            yield Section(module.TITLE, attempt(partial(module.blocks, result)))


def _has_model(result: Result) -> bool:
    try:
        return result.posterior is not None
    except DsgeError:
        return False


def _hp_filter(result: Result) -> float | None:
    return smoothing(result.inputs["options"].get("hp_filter"))


def _subtitle(result: Result) -> str:
    sample = stored_sample(result.inputs)
    span = "" if sample.dates is None else f", {sample.dates[0]} to {sample.dates[-1]}"
    if hp_filter := _hp_filter(result):
        span += f", as HP cycles (λ = {hp_filter:g})"
    count = len(result.names)
    return (
        f"{count} parameter{'s' * (count != 1)}, from {len(sample)} periods of "
        f"{len(sample.names)} series{span}."
    )
