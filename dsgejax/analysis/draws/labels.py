"""Coordinates and attributes of the arrays that analyses return."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgejax.analysis.draws.solutions import Solutions
from dsgejax.data import Sample
from dsgejax.model import Model

Dims = Mapping[str, tuple[str, ...]]


def labelled(
    solved: Solutions,
    arrays: Mapping[str, np.ndarray],
    dims: Dims,
    coords: Mapping[str, Any],
    *,
    dropped: int = 0,
) -> xr.Dataset:
    """Return the arrays with names, long names, and the counts of draws used and failed."""
    model, used = solved.model, {dim for each in dims.values() for dim in each}
    names = {"variable": model.variables, "shock": model.shocks, "observable": model.observables}
    coords = {dim: values for dim, values in (names | dict(coords)).items() if dim in used}
    for dim in names:
        if dim in used:
            coords[f"{dim}_long_name"] = (dim, _long_names(model, coords[dim]))
            coords[dim] = np.array(coords[dim], dtype=str)
    attrs = {"draws": len(solved) - dropped, "failed": solved.failed + dropped}
    return xr.Dataset({name: (dims[name], arrays[name], attrs) for name in dims}, coords, attrs)


def sample_periods(sample: Sample) -> pd.Index:
    """Return the sample's dates, or else its rows in the source."""
    return sample.to_frame().index.rename("period")


def periods_after(sample: Sample, count: int) -> pd.Index:
    last = sample_periods(sample)[-1]
    return pd.Index([last + step for step in range(1, count + 1)], name="period")


def _long_names(model: Model, names: Sequence[str]) -> np.ndarray:
    labels = [model.labels.get(name) for name in names]
    pairs = zip(labels, names, strict=True)
    return np.array([(label and label.long_name) or name for label, name in pairs], dtype=str)
