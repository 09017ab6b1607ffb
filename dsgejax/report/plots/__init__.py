"""A figure for each analysis. `plot` chooses among them by what it is given."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dsgejax.analysis import Identification
from dsgejax.errors import DsgeError
from dsgejax.inference.result import Result
from dsgejax.report.plots import (  # noqa: F401  (some only register their own types)
    arma,
    checks,
    curves,
    parameters,
    prior_survey,
    recovery,
    selection,
    shares,
    studies,
)
from dsgejax.report.plots.registry import REMEDY, call, drawing, of_kind


def plot(subject: Any, **options: Any) -> Figure:
    """Return a Matplotlib figure of any result, or of what an analysis returned.

    `variables=` and, for responses, `shocks=` choose what is shown. A `Result` gives its priors and
    posteriors or, with `kind="traces"`, its chains; `parameters=` chooses among them. A forecast
    takes `data=`, a DataFrame of the periods before it. Keep the figure with its `savefig`.
    """
    return call(drawing.dispatch(type(subject)), subject, options)


@drawing.register
def _of_result(result: Result, kind: str = "posteriors", **options: Any) -> Figure:
    kinds = {"posteriors": parameters.priors_and_posteriors, "traces": parameters.traces}
    return call(of_kind(kinds, kind), result, options)


@drawing.register
def _of_array(array: xr.DataArray, **options: Any) -> Figure:
    coordinates = set(array.coords)
    if array.name == "share":
        return call(shares.variances, array, options)
    if {"period", "variable", "shock"} <= coordinates and "period" in array.dims:
        return call(shares.history, array, options)
    for dimension, others, draw in (
        ("horizon", {"variable", "shock"}, curves.responses),
        ("frequency", {"variable"}, curves.spectra),
        ("lag", {"variable"}, curves.autocorrelations),
        *(("period", {name}, curves.series) for name in ("variable", "shock", "observable")),
    ):
        if dimension in array.dims and others <= coordinates:
            return call(draw, array, options)
    raise DsgeError(f"There is no plot of an array with the dimensions {array.dims}.", REMEDY)


@drawing.register
def _of_dataset(dataset: xr.Dataset, **options: Any) -> Figure:
    if "replicated" in dataset:
        return call(checks.predictive, dataset, options)
    if "rotation_low" in dataset:
        return call(recovery.response_set, dataset, options)
    if "outcome" in dataset:
        return call(studies.batch, dataset, options)
    if "autocorrelation" in dataset:
        return plot(dataset["autocorrelation"], **options)
    if "level" not in dataset:
        raise DsgeError("There is no plot of this Dataset.", REMEDY)
    defaults = {"title": dataset.attrs.get("long_name", "")}
    if "observed" in dataset and dataset["observed"].dims == ("period", "observable"):
        defaults["data"] = dataset["observed"].to_pandas()
    return plot(dataset["level"], **(defaults | options))


@drawing.register
def _of_identification(found: Identification, **options: Any) -> Figure:
    return call(checks.identification, found, options)
