"""Find a steady state from a poor guess, in NumPy. Bounded and deterministic.

The equations are split into blocks that can be solved in turn, as Dynare does, and each is solved
by Powell's dogleg method. What fails is tried again under other scalings, by other methods and
from other starts.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dsgejax.model.steady_state.newton import NEGLIGIBLE_ROW, RANK_TOLERANCE, RESIDUAL_TOLERANCE
from dsgejax.types import Square, Vector

_MAX_ITERATIONS = 200
_RESTARTS = 12


class Problem(Protocol):
    """As many equations as unknowns."""

    def residuals(self, point: Vector) -> Vector: ...

    def jacobian(self, point: Vector) -> Square: ...

    def blocks(self, point: Vector) -> Iterator[tuple[list[int], "Problem"]]:
        """Yield sets of unknowns with the equations for them, the others being read in `point`."""
        ...


class Outcome(NamedTuple):
    point: Vector  # the root, or the nearest miss
    found: bool
    faded: bool = False  # whether it is a root only because equations or variables fade away


def search(problem: Problem, guess: Vector) -> Outcome:
    """Return a root, preferring the one that is reached most directly from `guess`."""
    with np.errstate(all="ignore"):
        if (root := _polish(problem, guess)) is not None:
            return Outcome(root, True)
        return _first_root(problem, guess, _attempts(problem, guess))


def is_regular(matrix: Square) -> bool:
    return _regular_inverse(matrix) is not None


def shortest_solution(matrix: Square, right: Vector) -> Vector:
    """Solve as `newton.pseudo_inverse` does."""
    if (inverted := _regular_inverse(matrix)) is not None:
        return inverted @ right
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return np.full(len(right), np.nan)
    sizes = np.abs(matrix).max(axis=1)
    weights = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > NEGLIGIBLE_ROW)
    return np.linalg.lstsq(weights[:, None] * matrix, weights * right, rcond=RANK_TOLERANCE)[0]


def _regular_inverse(matrix: Square) -> Square | None:
    if not np.isfinite(matrix).all() or np.abs(matrix).max(axis=1).min() <= NEGLIGIBLE_ROW:
        return None
    try:
        inverted = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    return inverted if np.abs(inverted.T * matrix).sum() < 1e11 else None


def _attempts(problem: Problem, guess: Vector) -> Iterator[Vector]:
    point = guess.copy()
    for unknowns, block in problem.blocks(point):
        point[unknowns] = _solve_block(block, point[unknowns])
    yield point
    for start in (guess, point):
        for method in _METHODS:
            yield method(problem, start)


def _solve_block(problem: Problem, guess: Vector) -> Vector:
    if not problem.residuals(guess).any():
        return guess
    ends = (method(problem, start) for start in _starts(problem, guess) for method in _METHODS)
    return _first_root(problem, guess, ends).point


def _first_root(problem: Problem, guess: Vector, candidates: Iterator[Vector]) -> Outcome:
    """Return the first candidate that is a root, or else the nearest miss.

    A root at which an equation or a variable has faded away is a last resort: it is most often
    an illusion, as when the log of output is -40 and both sides of an equation round to zero.
    """
    misses, faded = [guess], []
    for point in candidates:
        if (root := _polish(problem, point)) is None:
            misses.append(point)
        elif fading(problem, guess, root).any():
            faded.append(root)
        else:
            return Outcome(root, True)
    if faded:
        return Outcome(min(faded, key=lambda root: _size(root - guess)), True, faded=True)
    return Outcome(min(misses, key=lambda point: _size(problem.residuals(point))), False)


def fading(problem: Problem, guess: Vector, root: Vector) -> np.ndarray:
    """Mark each unknown, then each equation, whose slopes vanish at `root` but not at `guess`."""
    return _faint(problem.jacobian(root)) & ~_faint(problem.jacobian(guess))


def _faint(jacobian: Square) -> np.ndarray:
    return np.concatenate([np.abs(jacobian).max(axis=axis) < 1e-10 for axis in (0, 1)])


def _starts(problem: Problem, guess: Vector) -> Iterator[Vector]:
    """Yield the guess and then others, at which the equations are defined."""

    def candidates() -> Iterator[Vector]:
        yield guess
        missing = (guess == 0) | ~np.isfinite(guess)
        yield from (np.where(missing, fill, guess) for fill in (1.0, 0.5, 0.1) if missing.any())
        random = np.random.default_rng(0)
        for spread in np.tile([0.1, 0.3, 1.0], 10 * _RESTARTS):
            factors = np.exp(spread * random.standard_normal(len(guess)))
            yield np.where(missing, 0.5, guess) * factors

    defined = (start for start in candidates() if np.isfinite(problem.residuals(start)).all())
    return (start for _, start in zip(range(_RESTARTS), defined, strict=False))


def _polish(problem: Problem, point: Vector) -> Vector | None:
    """Return the root to full precision if `point` is next to one, else None."""
    for _ in range(8):
        values = problem.residuals(point)
        if not values.any():
            return point
        jacobian = problem.jacobian(point)
        if not np.isfinite(jacobian).all():  # to be reported as such
            return point if np.abs(values).max() < 1e-12 else None
        rounding = 1e-12 * np.abs(jacobian) @ np.abs(point)
        if not (np.abs(values) <= RESIDUAL_TOLERANCE + rounding).all():
            return None
        step = shortest_solution(jacobian, -values)
        length = _size(step / (1 + np.abs(point)))
        if length < 1e-13 or not _size(problem.residuals(point + step)) < _size(values):
            return point if length < 1e-6 else None
        point = point + step
    return point if length < 1e-6 else None


def _dogleg(problem: Problem, point: Vector, *, weigh_equations: bool = False) -> Vector:
    """Minimise the sum of squares within a trust region that is scaled by the Jacobian."""
    values, radius, slow = problem.residuals(point), None, 0
    scale, weights = np.zeros_like(point), np.ones_like(point)
    for _ in range(_MAX_ITERATIONS):
        jacobian = problem.jacobian(point)
        newton = shortest_solution(jacobian, -values)
        if not 1e-12 < _size(newton / (1 + np.abs(point))) < np.inf or slow > 15:
            break
        if weigh_equations:
            weights = 1 / np.maximum(np.abs(jacobian) @ (0.1 + np.abs(point)), NEGLIGIBLE_ROW)
        jacobian, size = weights[:, None] * jacobian, _size(weights * values)
        columns = np.linalg.norm(jacobian, axis=0)
        scale = np.maximum(0.1 * scale, np.where(columns > 0, columns, 1.0))
        radius = radius or max(_size(scale * point), 1.0)
        for _ in range(40):
            step = _dogleg_step(jacobian / scale, weights * values, scale * newton, radius) / scale
            trial = problem.residuals(point + step)
            gain = size - _size(weights * trial)
            ratio = gain / abs(size - _size(weights * values + jacobian @ step))
            if not ratio > 0.1:
                radius = min(radius, _size(scale * step)) / 2
            elif ratio > 0.5:
                radius = max(radius, 2 * _size(scale * step))
            if ratio > 1e-4:
                break
        else:
            break
        point, values, slow = point + step, trial, (slow + 1) * (gain < 2e-3 * size)
    return point


def _dogleg_step(jacobian: Square, values: Vector, newton: Vector, radius: float) -> Vector:
    if _size(newton) <= radius:
        return newton
    descent = -jacobian.T @ values
    cauchy = descent * (_size(descent) / _size(jacobian @ descent)) ** 2
    if not _size(cauchy) < radius:
        return descent * radius / _size(descent)
    leg = newton - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius**2
    return cauchy + leg * (np.sqrt(b * b - a * c) - b) / a


def _weighted_dogleg(problem: Problem, point: Vector) -> Vector:
    return _dogleg(problem, point, weigh_equations=True)


def _damped_newton(problem: Problem, point: Vector) -> Vector:
    """Follow the Newton path, which can climb out of a valley of the sum of squares."""
    values, damping = problem.residuals(point), 0.1
    for _ in range(_MAX_ITERATIONS):
        jacobian, scale = problem.jacobian(point), 1 + np.abs(point)
        step = shortest_solution(jacobian, -values)
        length = _size(step / scale)
        if not 1e-12 < length < np.inf:
            break
        while damping > 1e-7:
            values = problem.residuals(point + damping * step)
            if _size(shortest_solution(jacobian, values) / scale) < (1 - damping / 4) * length:
                break
            damping /= 3
        else:
            break
        point, damping = point + damping * step, min(1.0, 2 * damping)
    return point


def _size(vector: Vector) -> float:
    """Return the Euclidean norm, or infinity for NaN."""
    size = np.sqrt(vector @ vector)
    return size if size == size else np.float64(np.inf)


_METHODS: tuple[Callable[[Problem, Vector], Vector], ...] = (
    _dogleg,
    _damped_newton,
    _weighted_dogleg,
)
