"""Values that a user gives by name or in order, checked."""

import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from dsgejax.arguments import by_name, in_order
from dsgejax.errors import DsgeError
from dsgejax.keys import Key
from dsgejax.status import require_float64


def numbers_by_name(values: Mapping[str, float]) -> dict[str, float]:
    """Return a user's mapping, or Series, as plain numbers."""
    values = by_name(values)
    if not hasattr(values, "items"):
        raise DsgeError(
            f"The values have no names: their type is {type(values).__name__}.",
            "Pass a dictionary, such as dict(zip(names, theta)).",
        )
    numbers = {}
    for name, value in values.items():
        try:
            numbers[str(name)] = float(value)
        except (TypeError, ValueError):
            raise DsgeError(
                f"The value of '{name}' is not a number, but {reprlib.repr(value)}.",
                "Give one number for each name. Under jit, vmap or grad, use solve_at.",
            ) from None
    return numbers


def as_vector(theta: ArrayLike, names: Sequence[str]) -> Any:
    require_float64()
    theta = in_order(theta, names)
    theta = jnp.asarray(theta, dtype=float) if len(names) else np.zeros(np.shape(theta))
    if theta.shape != (len(names),):
        raise DsgeError(
            f"There are {len(names)} names, but the values have the shape {theta.shape}.",
            "Pass one flat array in the order of the names; use jax.vmap for a batch.",
        )
    return theta


def first_repeated(keys: Sequence[str]) -> str | None:
    meanings = [frozenset(Key.of(key).members) or key for key in keys]
    counts = Counter(meanings)
    return next((k for k, m in zip(keys[::-1], meanings[::-1], strict=True) if counts[m] > 1), None)


def check_distinct(keys: Sequence[str]) -> None:
    if repeated := first_repeated(keys):
        raise DsgeError(f"'{repeated}' is given twice.", "Name each parameter once.")


def updated(calibration: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes`, in which a correlation or covariance replaces either for its pair."""
    pairs = {key.pair for key in map(Key.of, changes) if key.pair}
    kept = {k: v for k, v in calibration.items() if Key.of(k).pair not in pairs}
    return kept | dict(changes)
