"""`arma.nc`: a result over orders as a netCDF file that ArviZ opens. See docs/arma.md."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsgejax.errors import DsgeError, Location
from dsgejax.inference.inputs import foreign_priors, rebuild
from dsgejax.methods.arma.posterior import SETTINGS, ArmaPosterior
from dsgejax.methods.arma.result import ArmaResult
from dsgejax.runs import netcdf

FORMAT_VERSION = 1
FILE_NAME = "arma.nc"

_RECORDS = ("acceptance", "settings", "warnings", "inputs")
_DRAW = ("chain", "draw")


def save_result(result: ArmaResult, folder: Path, overwrite: bool) -> Path:
    return netcdf.write(to_tree(result), folder / FILE_NAME, overwrite)


def to_tree(result: ArmaResult) -> xr.DataTree:
    chains, draws, _, _, lags = result.partials.shape
    counters = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels = {
        "parameter": np.array(result.names, dtype=str),
        "process": list(result.processes),
        "side": ["ar", "ma"],
        "lag": np.arange(1, lags + 1),
    }
    posterior = {
        "parameters": ((*_DRAW, "parameter"), result.draws),
        "orders": ((*_DRAW, "process", "side"), result.orders),
        "partials": ((*_DRAW, "process", "side", "lag"), result.partials),
        "ar": ((*_DRAW, "process", "lag"), result.ar),
        "ma": ((*_DRAW, "process", "lag"), result.ma),
    }
    records = {name: json.dumps(getattr(result, name)) for name in _RECORDS}
    groups = {
        "/": xr.Dataset(attrs=netcdf.header(FORMAT_VERSION) | records),
        "posterior": xr.Dataset(posterior, counters | labels),
        "sample_stats": xr.Dataset({"log_likelihood": (_DRAW, result.log_likelihood)}, counters),
    }
    return xr.DataTree.from_dict(groups)


def load_arma_result(
    path: str | os.PathLike[str], posterior: ArmaPosterior | None = None
) -> ArmaResult:
    """Read a result from its folder or its `arma.nc`.

    Pass the `posterior` if its model came from Python code, which the file cannot hold.
    """
    remedy = "Pass the posterior that was estimated."
    if not isinstance(posterior, ArmaPosterior | None):
        cause = f"load_arma_result takes an ArmaPosterior, not {type(posterior).__name__}."
        raise DsgeError(cause, remedy)
    result = netcdf.read(path, FILE_NAME, FORMAT_VERSION, partial(_from_tree, posterior=posterior))
    if posterior and (posterior.names, posterior.processes) != (result.names, result.processes):
        cause = "The result has other parameters than this posterior."
        raise DsgeError(cause, remedy, Location(str(path)))
    return result


def _from_tree(tree: xr.DataTree, posterior: ArmaPosterior | None) -> ArmaResult:
    records = {name: json.loads(tree.attrs[name]) for name in _RECORDS}
    draws, stats = (tree.children[group].to_dataset() for group in ("posterior", "sample_stats"))
    rebuilt = partial(_rebuild, records["inputs"], records["settings"])
    return ArmaResult(
        processes=tuple(map(str, draws["process"].values)),
        names=tuple(map(str, draws["parameter"].values)),
        orders=draws["orders"].values,
        partials=draws["partials"].values,
        draws=draws["parameters"].values,
        log_likelihood=stats["log_likelihood"].values,
        get_posterior=rebuilt if posterior is None else lambda: posterior,
        warnings=tuple(records.pop("warnings")),
        **records,
    )


def _rebuild(inputs: Mapping[str, Any], settings: Mapping[str, Any]) -> ArmaPosterior:
    if foreign := foreign_priors(inputs):
        raise DsgeError(
            f"The result does not hold the NumPyro priors of {'; '.join(foreign)}.",
            "Build the ArmaPosterior as before, and pass it: load_arma_result(folder, posterior).",
        )
    posterior = ArmaPosterior(rebuild(inputs), **{name: settings[name] for name in SETTINGS})
    posterior.series = settings["series"]
    return posterior
