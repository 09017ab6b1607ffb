"""Ways from a start towards a root, in NumPy. Each is bounded, and returns where it ended."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsgejax.model.steady_state.expansion import Expansion
from dsgejax.model.steady_state.scales import reciprocal
from dsgejax.types import Square, Vector

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-14


class Problem(Protocol):
    """As many equations as unknowns."""

    def residuals(self, point: Vector) -> Vector: ...

    def expand(self, point: Vector) -> Expansion: ...

    def blocks(self, point: Vector) -> Iterator[tuple[list[int], "Problem"]]:
        """Yield sets of unknowns with the equations for them, the others being read in `point`."""
        ...

    def balanced(self, guess: Vector) -> Iterator[Vector]:
        """Yield points at which the terms of each equation come near to cancelling."""
        ...

    def reductions(self) -> Iterator["Reduction"]:
        """Yield ways to leave only a few unknowns."""
        ...


class Opaque:
    """The part of a `Problem` whose equations cannot be looked into."""

    def blocks(self, point: Vector) -> Iterator[tuple[list[int], Any]]:
        yield list(range(len(point))), self

    def balanced(self, guess: Vector) -> Iterator[Vector]:
        return iter(())

    def reductions(self) -> Iterator["Reduction"]:
        return iter(())


class Reduction(NamedTuple):
    kept: list[int]
    problem: Problem  # for those unknowns
    complete: Callable[[Vector], Vector]  # gives all unknowns from them


class Units(NamedTuple):
    """What a method counts as one."""

    variables: Vector
    equations: Vector


def dogleg(problem: Problem, point: Vector, units: Units, *, reweigh: bool = False) -> Vector:
    """Minimise the sum of squares within a trust region that is scaled by the Jacobian."""
    radius, slow = None, 0
    scale, weights = np.zeros_like(point), 1 / units.equations
    for _ in range(_MAX_ITERATIONS):
        here = problem.expand(point)
        if not _TOLERANCE < here.error < np.inf or slow > 15:
            break
        if reweigh:
            weights = reciprocal(np.abs(here.jacobian) @ (0.1 * units.variables + np.abs(point)))
        jacobian, values = weights[:, None] * here.jacobian, weights * here.residuals
        size, columns = norm(values), np.linalg.norm(jacobian, axis=0)
        scale = np.maximum(0.1 * scale, np.where(columns > 0, columns, 1 / units.variables))
        radius = radius or max(norm(scale * point), 1.0)
        for _ in range(40):
            step = _dogleg_step(jacobian / scale, values, scale * here.step, radius) / scale
            gain = size - norm(weights * problem.residuals(here.moved(step)))
            ratio = gain / abs(size - norm(values + jacobian @ step))
            if not ratio > 0.1:
                radius = min(radius, norm(scale * step)) / 2
            elif ratio > 0.5:
                radius = max(radius, 2 * norm(scale * step))
            if ratio > 1e-4:
                break
        else:
            break
        point, slow = here.moved(step), (slow + 1) * (gain < 2e-3 * size)
    return point


def _dogleg_step(jacobian: Square, values: Vector, newton: Vector, radius: float) -> Vector:
    if norm(newton) <= radius:
        return newton
    descent = -jacobian.T @ values
    cauchy = descent * (norm(descent) / norm(jacobian @ descent)) ** 2
    if not norm(cauchy) < radius:
        return descent * radius / norm(descent)
    leg = newton - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius**2
    return cauchy + leg * (np.sqrt(b * b - a * c) - b) / a


def weighted_dogleg(problem: Problem, point: Vector, units: Units) -> Vector:
    return dogleg(problem, point, units, reweigh=True)


def damped_newton(problem: Problem, point: Vector, units: Units) -> Vector:
    """Follow the Newton path, which can climb out of a valley of the sum of squares."""
    damping = 0.1
    for _ in range(_MAX_ITERATIONS):
        here, scale = problem.expand(point), units.variables + np.abs(point)
        if not _TOLERANCE < here.error < np.inf:
            break
        length = norm(here.step / scale)
        while damping > 1e-7:
            values = problem.residuals(here.moved(damping * here.step))
            if norm(here.inverse @ values / scale) < (1 - damping / 4) * length:
                break
            damping /= 3
        else:
            break
        point, damping = here.moved(damping * here.step), min(1.0, 2 * damping)
    return point


def magnitudes(problem: Problem, point: Vector) -> Vector:
    """Bring the terms of each equation to one order of magnitude, from a point without zeros.

    The log ratio of positive to negative terms is nearly linear in the logs of the variables,
    however far off their units are.
    """
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    def imbalances(logs: Vector) -> Vector:
        here = problem.expand(point * np.exp(logs))
        shares = np.nan_to_num(here.residuals * reciprocal(here.sizes), nan=1.0)
        return np.arctanh(np.clip(shares, -1 + 1e-16, 1 - 1e-16))

    def slopes(logs: Vector) -> Square:  # wide steps see past the rounding of a share near one
        values = imbalances(logs)
        return np.array([imbalances(logs + 0.1 * x) - values for x in np.eye(len(logs))]).T / 0.1

    logs = least_squares(imbalances, np.zeros(len(point)), slopes, ftol=1e-3, max_nfev=30).x
    return point * np.exp(logs)


def norm(vector: Vector) -> float:
    """Return the Euclidean norm, or infinity for NaN."""
    size = np.hypot.reduce(vector, initial=0.0)
    return size if size == size else np.float64(np.inf)


METHODS: tuple[Callable[[Problem, Vector, Units], Vector], ...] = (
    dogleg,
    damped_newton,
    weighted_dogleg,
)
