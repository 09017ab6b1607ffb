"""Ways to end an excess of shocks: observe more, or drop some (Pagan and Robinson, section 4.4)."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dsgejax.analysis.recovery.shocks import ShockSystem, positions
from dsgejax.arguments import whole
from dsgejax.errors import DsgeError

_MOST_SETS = 5000


def rank_observables(
    system: ShockSystem, candidates: Sequence[str] | None, size: int, tolerance: float
) -> pd.DataFrame:
    if candidates is None:
        candidates = [name for name in system.variables if name not in system.observables]
    positions(candidates, system.variables, "variable")
    return _rank(system, system.observing, _sets(candidates, size), "observe", tolerance)


def rank_drops(
    system: ShockSystem, candidates: Sequence[str] | None, size: int, tolerance: float
) -> pd.DataFrame:
    if candidates is None:
        candidates = list(itertools.compress(system.shocks, system.active))
    positions(candidates, system.shocks, "shock")
    return _rank(system, system.without, _sets(candidates, size), "drop", tolerance)


def _sets(candidates: Sequence[str], size: int) -> list[tuple[str, ...]]:
    size = whole(size, "size")
    if (count := math.comb(len(candidates), size)) > _MOST_SETS:
        cause = f"There are {count} sets of {size}, and at most {_MOST_SETS} are compared."
        raise DsgeError(cause, "Name fewer candidates.")
    return list(itertools.combinations(candidates, size))


def _rank(
    system: ShockSystem,
    change: Callable[[Sequence[str]], ShockSystem],
    sets: list[tuple[str, ...]],
    action: str,
    tolerance: float,
) -> pd.DataFrame:
    """Order the changes: usable ones first, then by the shocks and the variance left unknown."""
    before = np.diagonal(system.errors().smoothed) > tolerance
    rows = []
    for names in sets:
        changed = change(names)
        errors = changed.errors()
        shares = np.diagonal(errors.smoothed)
        gained = ", ".join(itertools.compress(system.shocks, before & (shares <= tolerance)))
        singular = errors.rank < len(changed.observables)
        unknown = np.nansum([shares, np.diagonal(errors.filtered)], axis=1).round(6)
        rows.append((int((shares > tolerance).sum()), *unknown, singular, gained))
    index = pd.Index([", ".join(names) for names in sets], name=action)
    table = pd.DataFrame(
        rows, index, ["unrecoverable", "smoothed", "filtered", "singular", "gained"]
    )
    return table.sort_values(["singular", "unrecoverable", "smoothed", "filtered"], kind="stable")
