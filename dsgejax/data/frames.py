"""Data with labelled rows: frames, series that are matched by their dates, and Stata files."""

import dataclasses
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsgejax.data.table import Column, Table, from_columns
from dsgejax.data.timeline import likeliest_timeline
from dsgejax.errors import DsgeError, Location


def from_pandas(frame: Any, observables: Sequence[str], origin: str = "the DataFrame") -> Table:
    if frame.ndim == 1:
        frame = frame.to_frame(observables[0] if frame.name is None else frame.name)
    columns = [Column(str(name), list(frame.iloc[:, i])) for i, name in enumerate(frame.columns)]
    return from_columns([*columns, *index_columns(frame.index)], observables, origin)


def index_columns(index: Any) -> list[Column]:
    columns = []
    for number in range(index.nlevels):
        level = index.get_level_values(number)
        if hasattr(level, "to_timestamp") and level.freqstr[0] in "WB":
            level = level.to_timestamp()
        columns.append(Column(str(level.name or "") if index.nlevels > 1 else "", list(level)))
    return columns


def aligned(series: Mapping[Any, Any], origin: str) -> Any:
    """A frame of series that are matched by their periods, however each of them writes those."""
    import pandas as pd

    lines = [likeliest_timeline(index_columns(each.index)[0].cells) for each in series.values()]
    dated = [line for line in lines if line and line.unit != "number"]
    is_flat = all(each.index.nlevels == 1 for each in series.values())
    if is_flat and len(dated) == len(lines) and len({line[1:] for line in dated}) == 1:
        series = {
            name: each.iloc[np.argsort(line.counts)].set_axis(line.periods())
            for (name, each), line in zip(series.items(), dated, strict=True)
        }
    try:
        if 0 < len(dated) < len(lines):
            raise ValueError("some have dates, and some have none")
        return pd.concat(series, axis=1, sort=True)
    except (ValueError, TypeError, pd.errors.InvalidIndexError) as error:
        cause = f"The series cannot be matched by their dates: {str(error).rstrip('.')}."
        remedy = "Give each one value for a period, at one frequency, or join them in a DataFrame."
        raise DsgeError(cause, remedy, Location(origin)) from None


def read_stata(content: bytes, observables: Sequence[str], origin: str) -> Table:
    """Stata's %tq, %tm and the like become days, from whose spacing the frequency is read."""
    import pandas as pd

    try:
        frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:  # a damaged file raises whatever its bytes lead to
        raise DsgeError(
            f"This cannot be read as a Stata file: {str(error)[:200].rstrip('.')}.",
            "Save it again, or write it as CSV with Stata's export delimited.",
            Location(origin),
        ) from None
    table = from_pandas(frame, observables, origin)
    return dataclasses.replace(table, others=table.others[:-1])  # the index is not the file's
