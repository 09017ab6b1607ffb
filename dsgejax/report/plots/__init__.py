"""A figure for each analysis. `plot` chooses among them by what it is given."""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dsgejax.analysis import Identification
from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.inference.result import Result
from dsgejax.report.plots import checks, curves, parameters, shares

_REMEDY = "Pass a Result, or what a function of dsgejax.analysis returns."


@functools.singledispatch
def plot(subject: Any, **options: Any) -> Figure:
    """Return a Matplotlib figure of a `Result`, or of what an analysis returned.

    `variables=` and, for responses, `shocks=` choose what is shown. A result gives its priors and
    posteriors or, with `kind="traces"`, its chains; `parameters=` chooses among them. A forecast
    takes `data=`, a DataFrame of the periods before it. Keep the figure with its `savefig`.
    """
    raise DsgeError(f"There is no plot of a {type(subject).__name__}.", _REMEDY)


@plot.register
def _of_result(result: Result, kind: str = "posteriors", **options: Any) -> Figure:
    kinds = {"posteriors": parameters.priors_and_posteriors, "traces": parameters.traces}
    if kind not in kinds:
        raise DsgeError(f"A result has no plot '{kind}'.", "Choose 'posteriors' or 'traces'.")
    return _call(kinds[kind], result, options)


@plot.register
def _of_array(array: xr.DataArray, **options: Any) -> Figure:
    coordinates = set(array.coords)
    if array.name == "share":
        return _call(shares.variances, array, options)
    if {"period", "variable", "shock"} <= coordinates and "period" in array.dims:
        return _call(shares.history, array, options)
    for dimension, others, draw in (
        ("horizon", {"variable", "shock"}, curves.responses),
        ("frequency", {"variable"}, curves.spectra),
        ("lag", {"variable"}, curves.autocorrelations),
        *(("period", {name}, curves.series) for name in ("variable", "shock", "observable")),
    ):
        if dimension in array.dims and others <= coordinates:
            return _call(draw, array, options)
    raise DsgeError(f"There is no plot of an array with the dimensions {array.dims}.", _REMEDY)


@plot.register
def _of_dataset(dataset: xr.Dataset, **options: Any) -> Figure:
    if "replicated" in dataset:
        return _call(checks.predictive, dataset, options)
    if "rotation_low" in dataset:
        from dsgejax.report.plots.recovery import response_set  # which imports this module

        return _call(response_set, dataset, options)
    if "outcome" in dataset:
        from dsgejax.report.plots.studies import batch  # which imports this module

        return _call(batch, dataset, options)
    if "autocorrelation" in dataset:
        return plot(dataset["autocorrelation"], **options)
    if "level" not in dataset:
        raise DsgeError("There is no plot of this Dataset.", _REMEDY)
    defaults = {"title": dataset.attrs.get("long_name", "")}
    if "observed" in dataset and dataset["observed"].dims == ("period", "observable"):
        defaults["data"] = dataset["observed"].to_pandas()
    return plot(dataset["level"], **(defaults | options))


@plot.register
def _of_identification(found: Identification, **options: Any) -> Figure:
    return _call(checks.identification, found, options)


def _call(draw: Callable[..., Figure], subject: Any, options: dict[str, Any]) -> Figure:
    known = list(inspect.signature(draw).parameters)[1:]
    for name in options:
        if name not in known:
            remedy = f"{did_you_mean(name, known)}It takes: {', '.join(known) or 'none'}."
            raise DsgeError(f"This plot has no option '{name}'.", remedy)
    return draw(subject, **options)


# Other modules here register plots of their own types.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
