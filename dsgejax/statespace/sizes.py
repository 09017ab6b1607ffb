"""How far each state and observable moves, and what is rounding error beside that.

This is NumPy, for what runs outside `jit`. `units` gives compiled code its scales.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from dsgejax.statespace.system import StateSpace
from dsgejax.types import AnyArray, Matrix, namespace

# Rounding error, as a share of the terms of a computed response, of a sum, and of a level.
CANCELLED, _SUMMED, UNRESOLVED = 1e-11, 1e-13, 1e-15
# A size is right to within this factor. A state's unit is no smaller than this share of its terms.
_ROUGHLY, _LEAST_SHARE, _MOST_BOOSTS = 100.0, 1e-4, 8
# An arbitrary point off the unit circle, where a transfer function shows all that it depends on.
_PROBE = 1.1 * np.exp(0.7j)


class Sizes(NamedTuple):
    """Roughly the largest responses to any innovation. They are zero for what never moves."""

    states: Float[np.ndarray, " state"]
    observables: Float[np.ndarray, " observable"]
    rounding: Float[np.ndarray, " observable"]  # a smaller movement of an observable is none


def sizes_of(system: StateSpace) -> Sizes:
    """Return the sizes. A response is none if its terms cancel, or if its level cannot show it."""
    A, B, C, D, mean = map(np.asarray, system)
    count, ahead, response = len(A), np.vstack([A, C]), np.vstack([B, D])
    weights, largest = np.abs(ahead), np.abs(response).max(axis=1, initial=0.0)
    terms = np.zeros_like(largest)
    for _ in A:
        response, before = ahead @ response[:count], largest
        largest = np.maximum(largest, np.abs(response).max(axis=1, initial=0.0))
        terms = weights @ largest[:count]
        if ((largest <= _ROUGHLY * before) & (largest >= CANCELLED * terms)).all():
            break
    # What follows from a state whose terms cancel inherits their rounding error.
    still = np.zeros(len(largest), dtype=bool)
    while (found := ~still & (largest < CANCELLED * terms)).any():
        still |= found
        terms = np.maximum(terms, weights @ np.where(still, terms, largest)[:count])
    rounding = np.maximum(CANCELLED * np.maximum(terms, largest)[count:], UNRESOLVED * abs(mean))
    states, observables = np.where(still, 0.0, largest)[:count], largest[count:]
    return Sizes(states, np.where(observables <= rounding, 0.0, observables), rounding)


def in_own_units(system: StateSpace) -> tuple[StateSpace, Sizes]:
    """Return the system with states of size one, and the sizes with the states' units.

    The observables keep their units. What never moves has zeros in the matrices.
    """
    (A, B, C, D, mean), sizes = map(np.asarray, system), sizes_of(system)
    units = sizes.states
    for _ in range(_MOST_BOOSTS):  # or a state whose terms nearly cancel would make A huge
        least = _LEAST_SHARE * (np.abs(A) @ units) * (units > 0)
        if (units >= least).all():
            break
        units = np.maximum(units, 2 * least)
    rows, moves = reciprocal(units)[:, None], (sizes.observables > 0)[:, None]
    scaled = StateSpace(rows * A * units, rows * B, moves * C * units, moves * D, mean)
    return scaled, sizes._replace(states=units)


def generic_response(system: StateSpace) -> Complex[np.ndarray, "observable innovation"]:
    """Return the transfer function at a point where it has the rank of the spectral density."""
    (A, B, C, D, _), _ = in_own_units(system)
    response = D + C @ np.linalg.solve(_PROBE * np.eye(len(A)) - A, B)
    largest = np.abs(response).max(axis=1, keepdims=True, initial=0.0)
    return np.where(np.abs(response) <= _SUMMED * largest, 0, response)


def product(left: Matrix, right: Matrix) -> Matrix:
    """Return the matrix product, with exact zeros where its terms cancel."""
    result = left @ right
    return np.where(np.abs(result) < _SUMMED * (np.abs(left) @ np.abs(right)), 0.0, result)


def reciprocal(sizes: Float[AnyArray, "*shape"]) -> Float[AnyArray, "*shape"]:
    """Return one over each size, and zero for none."""
    return 1 / namespace(sizes).where(sizes > 0, sizes, np.inf)


def without_rounding(
    responses: Float[np.ndarray, "*other variable shock"],
) -> Float[np.ndarray, "*other variable shock"]:
    """Return responses for display, with zeros for what is tiny for its variable and its shock."""
    sizes = np.nan_to_num(np.abs(responses))
    largest = sizes.max(axis=tuple(range(sizes.ndim - 2)), initial=0.0)
    own = largest.max(axis=1, keepdims=True, initial=0.0)
    strength = (largest * reciprocal(own)).max(axis=0, initial=0.0)
    return np.where(np.abs(responses) <= CANCELLED * own * strength, 0.0, responses)
