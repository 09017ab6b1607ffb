"""Reach a steady state that the guess does not lead to, from parameters at which one is known."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dsgejax.model.steady_state.search import Outcome, follow
from dsgejax.model.steady_state.static import StaticProblem

if TYPE_CHECKING:
    from dsgejax.model.equations import EquationModel


def search_steady_state(model: "EquationModel") -> Outcome:
    """Search from the guess, and then by homotopy."""
    outcome = model._statics.solve(model._guess)
    for other in () if outcome.found and not outcome.faded else _waypoints(model):
        if other._search.found and not other._search.faded:
            second = follow(partial(_between, other, model), other._search.point)
            if not (second.found or outcome.found):  # the path may end at a fold
                second = model._statics.solve(other._search.point)
            if second.found:
                return second
    return outcome


def _waypoints(model: "EquationModel") -> Iterator["EquationModel"]:
    """Yield the model that this one copies, or the last that its file solves on the way."""
    original, points = vars(model).get("_original"), model.dynamics.waypoints
    is_moved = original is not None and repr(_inputs(original)) != repr(_inputs(model))
    if original and is_moved:
        yield original
    if points and not (original and is_moved and original._search.found):
        earlier = model._replace(dynamics=replace(model.dynamics, waypoints=points[:-1]))
        yield _at(earlier, points[-1])


def _inputs(model: "EquationModel") -> dict[str, float]:
    """Return the values of the parameters and shocks, and the guesses."""
    parameters = {name: model.calibration.get(name, np.nan) for name in model.parameters}
    return {**dict.fromkeys(model.shocks, 0.0), **model._levels, **parameters}


def _at(model: "EquationModel", values: Mapping[str, float]) -> "EquationModel":
    """Return a model with these inputs, which does not look back to the one that it copies."""
    levels = {name: value for name, value in values.items() if name not in model.parameters}
    changes = {name: value for name, value in values.items() if name not in levels}
    other = model._replace(calibration={**model.calibration, **changes})._with_levels(levels)
    del vars(other)["_original"]
    return other


def _between(start: "EquationModel", end: "EquationModel", share: float) -> StaticProblem:
    first = _inputs(start)
    values = {
        name: last + (1 - share) * np.nan_to_num(first.get(name, last) - last)
        for name, last in _inputs(end).items()
    }
    return _at(end, values)._statics
