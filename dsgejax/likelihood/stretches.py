"""The stretch of a sample that a fast filter can take, given where its values are missing."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

Seen = Bool[np.ndarray, "period observable"]

# Months in a year, and the most entries of a cycle that are worth inverting at once.
_LONGEST_CYCLE, _MOST_ENTRIES = 12, 120
# A stretch with gaps must be this many periods longer than the complete one, to be worth compiling.
_WORTH = 24


class Cycles(NamedTuple):
    """Periods in which a pattern of missing values repeats, as with mixed frequencies."""

    periods: range
    pattern: tuple[tuple[bool, ...], ...]  # what is seen, by period and observable


def runs(flags: Bool[np.ndarray, " period"]) -> list[range]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [range(*pair) for pair in zip(edges[::2], edges[1::2], strict=True)]


def longest_complete(seen: Seen, earliest: int) -> range:
    complete = seen.all(axis=1) & (np.arange(len(seen)) >= earliest)
    return max(runs(complete), key=len, default=range(0))


def longest_cycles(seen: Seen, earliest: int) -> Cycles | None:
    """Return the best stretch from `earliest` on, if it is far longer than the complete one."""
    best, length = None, len(longest_complete(seen, earliest))
    for cycle in range(1, _LONGEST_CYCLE + 1):
        repeats = (seen[cycle:] == seen[:-cycle]).all(axis=1)
        repeats[:earliest] = False
        run = max(runs(repeats), key=len, default=range(0))
        # Leftover periods go to the head, which often is there anyway.
        periods = range(run.start + len(run) % cycle, run.stop + cycle)
        pattern = seen[periods.start : periods.start + cycle]
        if len(periods) >= length + _WORTH and 0 < pattern.sum() <= _MOST_ENTRIES:
            best, length = Cycles(periods, tuple(map(tuple, pattern.tolist()))), len(periods)
    return best
