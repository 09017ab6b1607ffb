"""`arma.nc`: a result over orders as a netCDF file that ArviZ opens. See docs/arma.md."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsgejax import __version__
from dsgejax.errors import DsgeError, Location
from dsgejax.files import atomic_write
from dsgejax.inference.arma.posterior import ArmaPosterior
from dsgejax.inference.arma.result import ArmaResult
from dsgejax.inference.inputs import rebuild

FORMAT_VERSION = 1
FILE_NAME = "arma.nc"

_RECORDS = ("acceptance", "settings", "warnings", "inputs")
_DRAW = ("chain", "draw")


def refuse_to_overwrite(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise DsgeError(
            "This folder already holds a result.",
            "Choose another folder, or replace the result with --overwrite (overwrite=True).",
            Location(str(folder)),
        )


def save_result(result: ArmaResult, folder: Path, overwrite: bool) -> Path:
    if not overwrite:
        refuse_to_overwrite(folder)
    content = to_tree(result).to_netcdf(engine="h5netcdf")
    with atomic_write(folder / FILE_NAME) as temporary:
        temporary.write_bytes(content)
    return folder / FILE_NAME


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
    root = {
        "format_version": FORMAT_VERSION,
        "inference_library": "dsgejax",
        "inference_library_version": __version__,
        **{name: json.dumps(getattr(result, name)) for name in _RECORDS},
    }
    groups = {
        "/": xr.Dataset(attrs=root),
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
    path = Path(path, FILE_NAME) if Path(path).is_dir() else Path(path)
    where = Location(str(path))
    if not path.exists():
        remedy = "Name the folder that dsgejax arma wrote; --resume finishes an interrupted run."
        raise DsgeError("There is no result here.", remedy, where)
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if (version := int(tree.attrs["format_version"])) > FORMAT_VERSION:
                cause = f"The result has format {version}, which is newer than {FORMAT_VERSION}."
                raise DsgeError(cause, "Upgrade dsgejax.", where)
            result = _from_tree(tree.load(), posterior)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = f"The file is damaged, or is no result of dsgejax arma ({error})."
        raise DsgeError(cause, "Restore it from a copy, or run again.", where) from error
    if posterior and (posterior.names, posterior.processes) != (result.names, result.processes):
        remedy = "Pass the posterior that was estimated."
        raise DsgeError("The result has other parameters than this posterior.", remedy, where)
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
        **records | {"warnings": tuple(records["warnings"])},
    )


def _rebuild(inputs: Mapping[str, Any], settings: Mapping[str, Any]) -> ArmaPosterior:
    if foreign := [name for name, prior in inputs["priors"].items() if prior["kind"] == "other"]:
        raise DsgeError(
            f"The result does not hold the NumPyro priors of {'; '.join(foreign)}.",
            "Build the ArmaPosterior as before, and pass it: load_arma_result(folder, posterior).",
        )
    posterior = ArmaPosterior(
        rebuild(inputs), **{name: settings[name] for name in ArmaPosterior.SETTINGS}
    )
    posterior.series = settings["series"]
    return posterior
