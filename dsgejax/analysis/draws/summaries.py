"""Means and exact quantiles over any number of draws, in bounded memory."""

import tempfile
from collections.abc import Iterator
from itertools import islice
from typing import IO

import numpy as np
import scipy.special
from jaxtyping import Float

from dsgejax.errors import DsgeError

# Values are written and sorted in blocks of this many bytes. They go to disk beyond the second.
_BLOCK_BYTES, _MEMORY_BYTES = 2**24, 2**28
_FLOAT_BYTES = 8
_BISECTIONS = 24


def summarize(
    rows: Iterator[Float[np.ndarray, " entry"]],
    levels: Float[np.ndarray, " quantile"],
    normals: bool = False,
) -> Float[np.ndarray, "statistic entry"]:
    """Return the mean and quantiles of each entry, over the rows where it is not NaN.

    With `normals`, the entries are pairs of a mean and a standard deviation, and what is
    summarised is the equal mixture of those normal distributions.
    """
    statistics = _of_mixtures if normals else _of_samples
    try:
        with tempfile.SpooledTemporaryFile(_MEMORY_BYTES) as store:
            width, batches = _write_batches(store, rows)
            draws = sum(count for _, count in batches)
            step = 2 * max(_BLOCK_BYTES // (2 * _FLOAT_BYTES * draws), 1)
            blocks = (
                _read_entries(store, batches, first, min(step, width - first))
                for first in range(0, max(width, 1), step)
            )
            return np.hstack([statistics(block, levels) for block in blocks])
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


def _of_samples(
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


def _of_mixtures(
    block: Float[np.ndarray, "2*entry draw"], levels: Float[np.ndarray, " quantile"]
) -> Float[np.ndarray, "statistic entry"]:
    """Find each quantile by bisection: it lies among those of the mixture's parts."""
    means, sds = block[::2], block[1::2]
    precision, rows = 1 / np.maximum(sds, 1e-150), [means.mean(axis=1)]
    for level in levels:
        own = means + sds * scipy.special.ndtri(level)
        low, high = own.min(axis=1), own.max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_low = scipy.special.ndtr((middle[:, None] - means) * precision).mean(axis=1) < level
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        rows.append((low + high) / 2)
    return np.array(rows)
