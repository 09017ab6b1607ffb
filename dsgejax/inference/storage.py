"""`posterior.nc`: a result as a netCDF file that ArviZ opens. docs/results.md has the format."""

import json
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsgejax.errors import DsgeError, Location
from dsgejax.inference.evidence import Evidence
from dsgejax.inference.inputs import rebuild
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.result import Result
from dsgejax.runs import netcdf
from dsgejax.sampling.search.modes import Mode

FORMAT_VERSION = 1
FILE_NAME = "posterior.nc"

_DRAW_DIMENSIONS = ("chain", "draw")
_GROUPS = ("posterior", "sample_stats", "observed_data", "modes")
_MODE_NUMBERS = ("log_likelihood", "log_prior", "converged", "found")


def save_result(result: Result, folder: Path, overwrite: bool) -> Path:
    return netcdf.write(to_tree(result), folder / FILE_NAME, overwrite)


def load_result(path: str | os.PathLike[str], posterior: Posterior | None = None) -> Result:
    """Read a result from its folder or its `posterior.nc`.

    Analyses of the result rebuild the model from the stored text. Pass the `posterior` if it came
    from Python code, which the file cannot hold.
    """
    remedy = "Pass the posterior that was estimated."
    if not isinstance(posterior, Posterior | None):
        raise DsgeError(f"load_result takes a Posterior, not {type(posterior).__name__}.", remedy)
    result = netcdf.read(path, FILE_NAME, FORMAT_VERSION, partial(_from_tree, posterior=posterior))
    if posterior is not None and posterior.names != result.names:
        cause = "The result has other parameters than this posterior."
        raise DsgeError(cause, remedy, Location(str(path)))
    return result


def to_tree(result: Result) -> xr.DataTree:
    inputs, sample = dict(result.inputs), dict(result.inputs["sample"])
    values, text = np.array(sample.pop("values"), dtype=float), inputs.pop("text")
    periods = sample["dates"] or sample["first_row"] + np.arange(len(values))
    chains, draws, _ = result.draws.shape
    counters = {"chain": np.arange(chains), "draw": np.arange(draws)}
    root = {
        **netcdf.header(FORMAT_VERSION),
        "model_text": text.replace("\0", " "),
        "names": json.dumps(result.names),
        "inputs": json.dumps(inputs | {"sample": sample}),
        "settings": json.dumps(dict(result.settings)),
        "evidence": json.dumps({name: each._asdict() for name, each in result.evidence.items()}),
        "warnings": json.dumps(result.warnings),
    }
    groups = {
        "posterior": _dataset({name: result[name] for name in result.names}, counters),
        "sample_stats": _dataset(result.stats, counters),
        "observed_data": _dataset(
            dict(zip(sample["names"], values.T, strict=True)), {"period": periods}
        ),
        "modes": _modes_dataset(result),
    }
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **groups, **result.extras})


def _dataset(arrays: Mapping[str, np.ndarray], coordinates: Mapping[str, Any]) -> xr.Dataset:
    dimensions = tuple(coordinates)
    variables = {_stored(name, dimensions): (dimensions, array) for name, array in arrays.items()}
    return xr.Dataset(variables, coordinates)


def _stored(name: str, dimensions: tuple[str, ...]) -> str:
    """A variable cannot share its name with a dimension, or hold a slash."""
    return f"{name} (value)" if name in dimensions else name.replace("/", "\N{DIVISION SLASH}")


def _modes_dataset(result: Result) -> xr.Dataset:
    modes, size = result.modes, len(result.names)
    at_bound = np.array([np.isin(result.names, mode.at_bound) for mode in modes], dtype=bool)
    variables = {
        "theta": (("mode", "parameter"), np.reshape([mode.theta for mode in modes], (-1, size))),
        "at_bound": (("mode", "parameter"), at_bound.reshape(-1, size)),
        "hessian": (
            ("mode", "parameter", "other_parameter"),
            np.reshape([mode.hessian for mode in modes], (-1, size, size)),
        ),
    }
    numbers = {name: ("mode", [getattr(mode, name) for mode in modes]) for name in _MODE_NUMBERS}
    return xr.Dataset(variables | numbers, {"parameter": list(result.names)})


def _from_tree(tree: xr.DataTree, posterior: Posterior | None) -> Result:
    names, inputs = tuple(json.loads(tree.attrs["names"])), json.loads(tree.attrs["inputs"])

    def stack(group: str, names: tuple[str, ...], dimensions: tuple[str, ...]) -> np.ndarray:
        return np.stack(
            [tree[group].dataset[_stored(x, dimensions)].values for x in names], axis=-1
        )

    inputs["text"] = str(tree.attrs["model_text"])
    sample = inputs["sample"]
    sample["values"] = stack("observed_data", sample["names"], ("period",)).tolist()
    modes = tree["modes"].to_dataset()
    return Result(
        names=names,
        draws=stack("posterior", names, _DRAW_DIMENSIONS),
        stats={str(name): each.values for name, each in tree["sample_stats"].data_vars.items()},
        modes=tuple(_read_mode(modes.isel(mode=i), names) for i in range(modes.sizes["mode"])),
        evidence={k: Evidence(**v) for k, v in json.loads(tree.attrs["evidence"]).items()},
        settings=json.loads(tree.attrs["settings"]),
        warnings=tuple(json.loads(tree.attrs["warnings"])),
        inputs=inputs,
        extras={k: v.to_dataset() for k, v in tree.children.items() if k not in _GROUPS},
        get_posterior=partial(rebuild, inputs) if posterior is None else lambda: posterior,
    )


def _read_mode(stored: xr.Dataset, names: tuple[str, ...]) -> Mode:
    return Mode(
        names=names,
        theta=stored["theta"].values,
        hessian=stored["hessian"].values,
        at_bound=tuple(np.array(names)[stored["at_bound"].values].tolist()),
        **{name: stored[name].item() for name in _MODE_NUMBERS},
    )
