"""Which estimated parameters describe the shock processes, read off the model's Jacobians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dsgejax.keys import Key
from dsgejax.model.base import Model
from dsgejax.model.structural import StructuralModel

# By equation: the columns of the leads, the current variables, the lags and the shocks.
Blocks = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_NUDGE, _UNCHANGED = 1e-3, 1e-8
# A faint nudge is this share of a full one, and a true change then is below the second share.
FAINT, _SMOOTH = 1e-4, 2e-3


class Roles(NamedTuple):
    """Names of parameters. Autocorrelations and scales need not be among the `processes`."""

    processes: tuple[str, ...]
    autocorrelations: tuple[str, ...]  # each is the coefficient of a variable's only own lag
    scales: tuple[str, ...]  # standard deviations, and factors on a shock wherever it enters


def parameter_roles(
    model: Model, names: Sequence[str], theta: Float[np.ndarray, " parameter"]
) -> Roles:
    """Tell the roles of `names` from how the Jacobians change around `theta`.

    A process is an equation without leads that gives one variable from shocks and from lags of
    processes. Its parameters are its autocorrelation, and those that appear only in processes or
    on shocks. A model without equations has only its shocks' standard deviations and correlations.
    """
    keys = {name: Key.of(name) for name in names}
    scales = {name for name in names if keys[name].kind == "stderr"}
    processes = {name for name in names if set(keys[name].members) & set(model.shocks)}
    for key, formula in model.formulas.moved_by(names).items():
        scales |= (
            {model.formulas.parameter_for(key) or ""} if Key.of(key).kind == "stderr" else set()
        )
        processes |= formula.names if set(Key.of(key).members) & set(model.shocks) else set()
    autocorrelations = set()
    if isinstance(model, StructuralModel):
        steps = _NUDGE * np.where(theta == 0, 1.0, -theta)
        base, *nudged = (_blocks(model, names, x) for x in (theta, *(theta + np.diag(steps))))
        pattern = [np.any(np.array(same) != 0, axis=0) for same in zip(base, *nudged, strict=True)]
        exogenous = _process_equations(*pattern[:3])
        for name, value, step, blocks in zip(names, theta, steps, nudged, strict=True):
            faint = _blocks(model, names, theta + FAINT * step * (np.array(names) == name))
            changed = list(map(changes, base, blocks, faint))
            structural = np.hstack(changed[:3]).any(axis=1)
            own = _own_lags(base, value, pattern) & _own_lags(blocks, value + step, pattern)
            if own.any():
                autocorrelations.add(name)
            touched = changed[3].any(axis=0)
            noise = ~_same(base[3], blocks[3]) & ~changed[3]
            scaled = (_same(base[3] * (value + step), blocks[3] * value) | noise)[:, touched].all()
            if touched.any() and scaled and not structural.any():
                scales.add(name)
            confined = (structural.any() or touched.any()) and exogenous[structural].all()
            if confined or own[exogenous].any():
                processes.add(name)
    groups = (processes, autocorrelations, scales)
    return Roles(*(tuple(name for name in names if name in group) for group in groups))


def changes(base: np.ndarray, nudged: np.ndarray, faint: np.ndarray) -> Bool[np.ndarray, "..."]:
    """Say which entries a parameter changes, from their values after a full and a `FAINT` nudge.

    An entry that is only rounding error changes erratically, or not at all. That tells it from a
    coefficient that is small because of its units, which no threshold could.
    """
    slight, full = np.abs(faint - base), np.nan_to_num(np.abs(nudged - base), nan=np.inf)
    return ~_same(base, nudged) & (slight > 0) & (slight < _SMOOTH * full)


def _blocks(model: StructuralModel, names: Sequence[str], theta: np.ndarray) -> Blocks:
    jacobians = model.linearize(theta, names).jacobians
    lag = np.zeros(jacobians.current.shape)
    lag[:, list(jacobians.states)] = jacobians.lag
    return (
        np.asarray(jacobians.lead),
        np.asarray(jacobians.current),
        lag,
        np.asarray(jacobians.shock),
    )


def _same(a: np.ndarray | float, b: np.ndarray | float) -> Bool[np.ndarray, "..."]:
    return np.isclose(a, b, rtol=_UNCHANGED, atol=0)


def _process_equations(
    lead: np.ndarray, current: np.ndarray, lag: np.ndarray
) -> Bool[np.ndarray, " equation"]:
    """Return the largest set of backward equations that refer to nothing outside the set."""
    backward = ~lead.any(axis=1)
    # A variable that only copies shocks, as for a moving average, counts as a shock.
    copies = backward & ~lag.any(axis=1) & (current.sum(axis=1) == 1)
    defined = current & (copies[:, None] | ~current[copies].any(axis=0))
    chosen = backward & (defined.sum(axis=1) == 1)
    for _ in chosen:
        chosen = chosen & ~(lag & ~defined[chosen].any(axis=0)).any(axis=1)
    return chosen


def _own_lags(
    blocks: Blocks, value: float, pattern: Sequence[np.ndarray]
) -> Bool[np.ndarray, " equation"]:
    """Return the equations with x = `value` x(-1) + ..., where no longer lag of x feeds back."""
    _, current, lag, _ = blocks
    _, has_current, has_lag, _ = pattern
    found = np.zeros(len(current), dtype=bool)
    for row, x in np.argwhere(has_current & has_lag & _same(-lag, value * current)):
        others = (has_current.sum(axis=1) == 1) & (np.arange(len(current)) != row)
        followers = has_current[others & has_lag[:, x]].any(axis=0)
        # An x with an equation of its own elsewhere is here a moving average's innovation.
        found[row] |= not (has_current[others, x].any() or (followers & has_lag[row]).any())
    return found
