"""A function of one solution, mapped over draws and summarised in bounded memory."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import IO, Any, TypeAlias

import numpy as np
import xarray as xr
from jaxtyping import Float

from dsgejax.analysis.arguments import series
from dsgejax.analysis.labels import Dims, labelled
from dsgejax.analysis.solved import DRAWS, Solutions, Source, solutions
from dsgejax.errors import DsgeError, warn
from dsgejax.solution import Solution

Quantiles: TypeAlias = Sequence[float] | None

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
# Values are written and sorted in blocks of this many bytes. They go to disk beyond the second.
_BLOCK_BYTES, _MEMORY_BYTES = 2**24, 2**28
_FLOAT_BYTES = 8


def over_draws(
    source: Source,
    function: Callable[[Solution], Any],
    dims: tuple[str, ...] | Dims,
    coords: Mapping[str, Any] | None = None,
    *,
    draws: int = DRAWS,
    quantiles: Quantiles = QUANTILES,
) -> Any:
    """Return `function` of the solution at a point, or its mean and quantiles over draws.

    `function` gets one `Solution` of NumPy arrays, and may be compiled with `jax.jit`. It returns
    an array with the dimensions `dims`, which gives a DataArray; or a mapping of arrays, with
    `dims` by name, which gives a Dataset; or None, which counts the draw as failed. The dimensions
    "variable", "shock" and "observable" have the model's names unless `coords` has others.
    """
    solved = solutions(source, draws=draws)
    outcomes = map(function, solved)
    if isinstance(dims, Mapping):
        return gather(solved, outcomes, dims, coords or {}, quantiles, single=solved.is_point)
    named = (None if outcome is None else {"value": outcome} for outcome in outcomes)
    dataset = gather(solved, named, {"value": dims}, coords or {}, quantiles, solved.is_point)
    return dataset["value"]


def gather(
    solved: Solutions,
    outcomes: Iterable[Mapping[str, Any] | None],
    dims: Dims,
    coords: Mapping[str, Any],
    quantiles: Quantiles,
    single: bool,
) -> xr.Dataset:
    """Return the `single` outcome, or all of them, or their statistics. None is a failure."""
    levels, shapes, dropped = quantile_levels(quantiles), {}, 0

    def flattened() -> Iterator[Float[np.ndarray, " entry"]]:
        nonlocal dropped
        for outcome in outcomes:
            if outcome is None:
                dropped += 1
            else:
                shapes.update({name: np.shape(outcome[name]) for name in dims})
                yield np.concatenate([np.ravel(outcome[name]) for name in dims], dtype=float)
        report_failures(dropped, any_left=bool(shapes))

    lead: tuple[str, ...]
    if single:
        lead, (table,) = (), flattened()
    elif levels is None:
        lead, table = ("draw",), np.stack(list(flattened()))
    else:
        lead, table = ("statistic",), summarize(flattened(), levels)
        coords = {**coords, "statistic": statistic_names(levels)}
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    parts = zip(dims, np.split(table, ends[:-1], axis=-1), strict=True)
    arrays = {name: part.reshape(table.shape[:-1] + shapes[name]) for name, part in parts}
    return labelled(solved, arrays, {k: lead + dims[k] for k in dims}, coords, dropped=dropped)


def report_failures(count: int, any_left: bool) -> None:
    if not any_left:
        raise DsgeError("The analysis failed at every draw.", "Try it at the mode to see why.")
    if count:
        warn(f"The analysis failed at {count} of the draws, which are left out.")


def quantile_levels(quantiles: Quantiles) -> Float[np.ndarray, " quantile"] | None:
    if quantiles is None:
        return None
    levels = np.unique(series(quantiles, "quantiles"))
    if not ((levels > 0) & (levels < 1)).all():
        raise DsgeError(f"The quantiles are {quantiles}.", "Give levels between 0 and 1.")
    return levels


def statistic_names(levels: Float[np.ndarray, " quantile"]) -> list[str]:
    """Return "mean", and names such as "q02.5", "q05" and "median"."""
    padded = (f"q{'0' * (level < 0.1)}{100 * level:.10g}" for level in levels.tolist())
    return ["mean", *("median" if name == "q50" else name for name in padded)]


def summarize(
    rows: Iterator[Float[np.ndarray, " entry"]], levels: Float[np.ndarray, " quantile"]
) -> Float[np.ndarray, "statistic entry"]:
    """Return the mean and the exact quantiles of each entry, over the rows where it is not NaN."""
    try:
        with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as store:
            width, batches = _write_batches(store, rows)
            step = max(_BLOCK_BYTES // (_FLOAT_BYTES * sum(count for _, count in batches)), 1)
            table = np.empty((1 + len(levels), width))
            for first in range(0, width, step):
                block = _read_entries(store, batches, first, min(step, width - first))
                table[:, first : first + step] = _statistics(block, levels)
            return table
    except OSError as error:
        remedy = "Ask for fewer draws or variables, or point TMPDIR at a larger disk."
        raise DsgeError(f"The draws could not be stored: {error.strerror}.", remedy) from None


def _write_batches(
    store: IO[bytes], rows: Iterator[np.ndarray]
) -> tuple[int, list[tuple[int, int]]]:
    """Write each batch entry by entry. Return a row's width, and each batch's place and size."""
    width, batches = 0, []
    for row in rows:
        width = len(row)
        batch = np.stack([row, *islice(rows, _BLOCK_BYTES // max(row.nbytes, 1))])
        batches.append((store.tell(), len(batch)))
        store.write(batch.T.tobytes())
    return width, batches


def _read_entries(
    store: IO[bytes], batches: list[tuple[int, int]], first: int, entries: int
) -> Float[np.ndarray, "entry draw"]:
    parts = []
    for place, count in batches:
        store.seek(place + first * count * _FLOAT_BYTES)
        parts.append(np.frombuffer(store.read(entries * count * _FLOAT_BYTES)).reshape(-1, count))
    return np.hstack(parts)


def _statistics(
    block: Float[np.ndarray, "entry draw"], levels: Float[np.ndarray, " quantile"]
) -> Float[np.ndarray, "statistic entry"]:
    """Interpolate as `numpy.nanquantile` does, which is far slower where there is any NaN."""
    block.sort(axis=1)
    defined = ~np.isnan(block)
    count = defined.sum(axis=1, keepdims=True)
    places = levels * np.maximum(count - 1, 0)
    below, above = (
        np.take_along_axis(block, side(places).astype(int), axis=1) for side in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        mean = block.sum(axis=1, where=defined, keepdims=True) / count
        return np.hstack([mean, below + places % 1 * (above - below)]).T
