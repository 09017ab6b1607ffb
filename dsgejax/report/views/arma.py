"""The page of a run over ARMA orders."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from dsgejax import analysis
from dsgejax.methods.arma.criteria import information_criteria
from dsgejax.methods.arma.result import ArmaResult
from dsgejax.methods.arma.solutions import arma_solutions
from dsgejax.report.blocks import Block, Chart, Details, Notice, Section, attempt
from dsgejax.report.page import write_page
from dsgejax.report.plots import arma as plots
from dsgejax.report.tables import SUMMARY_FORMATS, Table
from dsgejax.report.views.arma_tables import at_modal_order, choices, likeliest_orders

_DRAWS = 500


def write_arma_report(
    result: ArmaResult,
    folder: str | os.PathLike[str],
    criteria: pd.DataFrame | None = None,
    *,
    figures: bool = True,
    overwrite: bool = False,
) -> Path:
    """Write `report.html` with its tables and, with `figures`, its figures as files.

    A plain time series has information `criteria`, which are computed unless they are given.
    """
    parts: dict[str, Callable[..., Iterator[Block]]] = {
        "Orders": partial(_orders, criteria=criteria),
        "Estimates": _estimates,
        "Responses": _responses,
        "Moments": _moments,
        "Convergence": _convergence,
    }
    sections = [Section(name, attempt(partial(build, result))) for name, build in parts.items()]
    title = f"ARMA orders in {result.settings['series'] or result.inputs['name']}"
    chains, draws = result.log_likelihood.shape
    return write_page(
        folder,
        title,
        sections,
        subtitle=f"{chains} chains of {draws} draws, by reversible-jump MCMC",
        figures=figures,
        overwrite=overwrite,
        refresh=True,
    )


def _orders(result: ArmaResult, criteria: pd.DataFrame | None) -> Iterator[Block]:
    yield from map(Notice, result.warnings)
    if result.settings["prior_only"]:
        yield Notice("The likelihood is switched off: all of this describes the prior.")
    yield Chart("orders", "The probability of each order.", plots.orders(result))
    yield Table("likeliest_orders", "The likeliest orders.", likeliest_orders(result), ".3f")
    for name in result.processes:
        table = result.order_probabilities(name)
        yield Table(f"orders_{name}", f"All orders of {name}.", table, shown=False)
    if criteria is None and result.settings["series"]:
        criteria = information_criteria(result)
    if criteria is not None:
        caption = "The orders that the posterior and the information criteria choose."
        yield Table("choices", caption, choices(result, criteria))
        yield Table("criteria", "Information criteria.", criteria.reset_index(), shown=False)


def _estimates(result: ArmaResult) -> Iterator[Block]:
    yield Table("parameters", "The parameters, over all orders.", result.summary(), SUMMARY_FORMATS)
    for name in result.labels:
        caption = f"Given that {name} is an ARMA{result.modal_order(name)}."
        yield Table(f"coefficients_{name}", caption, at_modal_order(result, name), SUMMARY_FORMATS)


def _responses(result: ArmaResult) -> Iterator[Block]:
    yield (
        "Responses to one standard deviation, averaged over orders. The second figure of each pair "
        "flips the roots of the moving average at random, which keeps its autocovariances."
    )
    for name in result.processes:
        charts = [
            Chart(
                f"responses_{name}_{kind}",
                f"Responses to the shock of {name}: {kind} representations.",
                plots.responses(result, name, invertible=kind == "invertible", draws=_DRAWS),
            )
            for kind in (("invertible", "all") if result.settings["max_ma"] else ("invertible",))
        ]
        yield from charts if len(result.processes) == 1 else [Details(name, charts)]


def _moments(result: ArmaResult) -> Iterator[Block]:
    base = result.posterior.base
    moments = analysis.moments(
        arma_solutions(result, draws=_DRAWS),
        variables=base.model.observables,
        lags=4,
        hp_filter=getattr(base.likelihood, "hp_filter", None),
        measurement_error=True,
    )
    rows = {}
    for name, values in pd.DataFrame(base.observations, columns=base.sample.names).items():
        own = moments.sel(variable=name, statistic=["median", "q05", "q95"])
        rows[f"sd {name}"] = [values.std(), *own["sd"].values]
        for lag in (1, 4):
            band = own["autocorrelation"].sel(lag=lag).values
            rows[f"autocorrelation {lag} {name}"] = [values.autocorr(lag), *band]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["data", "median", "q05", "q95"])
    yield Table("moments", "The data's moments and the model's, over all orders.", table, ".3f")


def _convergence(result: ArmaResult) -> Iterator[Block]:
    if result.converged:
        yield Notice("The chains have converged.", "good")
    yield Chart("convergence", "Chains should agree.", plots.convergence(result))
    caption = "Quantities that mean the same at every order."
    yield Table("diagnostics", caption, result.diagnostics(), SUMMARY_FORMATS)
    rates = ", ".join(f"{move} {rate:.0%}" for move, rate in result.acceptance.items())
    yield f"Accepted moves: {rates}."
