"""Checks of the names and numbers that users give as arguments."""

import math
import numbers
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from dsgejax.errors import DsgeError, did_you_mean, listing, warn

Names = Iterable[str] | str | None


def choose(names: Names, known: Sequence[str], kind: str) -> tuple[list[str], list[int]]:
    """Return the names, all of `known` by default, and their positions in `known`."""
    if names is None:
        return list(known), list(range(len(known)))
    chosen = [names] if isinstance(names, str) else list(names)
    if not chosen:
        raise DsgeError(f"The list of {kind}s is empty.", "Name some, or leave the argument out.")
    for name, count in Counter(chosen).items():
        if name not in known:
            remedy = f"{did_you_mean(str(name), known)}Choose among: {listing(known)}."
            raise DsgeError(f"The model has no {kind} '{name}'.", remedy)
        if count > 1:
            raise DsgeError(f"'{name}' is given twice.", f"Name each {kind} once.")
    return chosen, [known.index(name) for name in chosen]


def one_of(value: Any, choices: Collection[str], kind: str) -> None:
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(choices) if len(choices) == 2 else f"among {', '.join(choices)}"
        raise DsgeError(f"There is no {kind} '{value}'.", f"Choose {listed}.")


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return `value` as Python's own integer, which JSON can hold, or say why it is none."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and least <= int(value) < 2**63):
        shown = repr(value) if isinstance(value, str) else value
        raise DsgeError(f"{name} is {shown}.", f"Give a whole number from {least} up.")
    return int(value)


def require_whole_numbers(settings: Any, least: Mapping[str, int]) -> None:
    """Check these fields of a frozen dataclass. One whose default is None may stay so."""
    for name, smallest in least.items():
        value = getattr(settings, name)
        if value is not None or getattr(type(settings), name) is not None:
            object.__setattr__(settings, name, whole(value, name, smallest))


def require_share(value: Any, name: str) -> None:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise DsgeError(f"{name} is {value}.", "Give a number between 0 and 1.")


def unused(reason: str, **given: object) -> None:
    """Warn that the arguments for which `given` is true do nothing, because of `reason`."""
    if names := [name for name, is_given in given.items() if is_given]:
        verb = "has" if len(names) == 1 else "have"
        warn(f"{reason}, so {', '.join(names)} {verb} no effect.")


def labels_of(values: Any, axis: int = 0) -> list[str] | None:
    """Return the names along an axis of a pandas or xarray object, if it has any."""
    if hasattr(values, "coords"):
        axes = [values.indexes.get(dim, ()) for dim in values.dims]
    else:
        axes = values.axes if hasattr(values, "iloc") else []
    labels = list(axes[axis]) if axis < len(axes) else []
    return labels if labels and all(isinstance(each, str) for each in labels) else None


def by_name(values: Any) -> Any:
    """Return a Series or flat DataArray that has names as a dictionary, and all else as it is."""
    labels = labels_of(values) if getattr(values, "ndim", None) == 1 else None
    if labels is None:
        return values
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise DsgeError(f"'{repeated[0]}' is given twice.", "Give each name one value.")
    return dict(zip(labels, np.asarray(values).tolist(), strict=True))


def in_order(values: Any, *axes: Sequence[str] | None) -> Any:
    """Return an array with each axis in the order of these names, where it is labelled by them.

    Labels that have nothing to do with the names leave the order as it is.
    """
    labelled = [labels_of(values, axis) for axis in range(len(axes))]
    for axis, (labels, names) in enumerate(zip(labelled, axes, strict=True)):
        if not (labels and names) or set(labels).isdisjoint(names):
            continue
        if sorted(labels) == sorted(names):
            values = np.take(np.asarray(values), [labels.index(name) for name in names], axis)
        elif any(a != b and a in names for a, b in zip(labels, names, strict=False)):
            cause = f"The labels are {listing(labels)}, where {listing(names)} are expected."
            raise DsgeError(cause, "Give these labels, in any order.")
    return values


def series(values: Any, name: str) -> Float[np.ndarray, " n"]:
    """Return a number or a flat list of them as an array, with NaN for None."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size:
        raise DsgeError(f"{name} is not a list of numbers.", "Give one number, or a flat list.")
    return array


def named_series(
    paths: Mapping[str, Any] | None, known: Sequence[str], kind: str, periods: int
) -> Float[np.ndarray, "period name"]:
    """Return paths from the first period on as columns, with NaN where nothing is given."""
    table = np.full((periods, len(known)), np.nan)
    if paths is not None and not hasattr(paths, "items"):
        raise DsgeError(f"The {kind}s' values have no names.", "Write them as {'x': [1, 0.5]}.")
    if paths is not None and (names := [name for name, _ in paths.items()]):
        choose(names, known, kind)
    for name, values in () if paths is None else paths.items():
        path = series(values, f"The path of '{name}'")
        if np.isinf(path).any():
            raise DsgeError(f"The path of '{name}' is not finite.", "Write NaN for no value.")
        if len(path) > periods:
            cause = f"There are {len(path)} values of '{name}', and room for {periods}."
            raise DsgeError(cause, "Give fewer values, or ask for more periods.")
        table[: len(path), known.index(name)] = path
    return table


def smoothing(hp_filter: Any, name: str = "hp_filter") -> float | None:
    """Return the HP filter's λ, or None for no filter, which Dynare writes as zero."""
    if hp_filter is None:
        return None
    is_number = isinstance(hp_filter, numbers.Real) and not isinstance(hp_filter, bool)
    if not is_number or not 0 <= hp_filter < math.inf:
        remedy = "Give the smoothing parameter, such as 1600 for quarterly data."
        raise DsgeError(f"{name} is {hp_filter!r}.", remedy)
    return float(hp_filter) or None
