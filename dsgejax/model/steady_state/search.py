"""Find a steady state from a poor guess, in NumPy. Bounded and deterministic.

The equations are split into blocks that can be solved in turn, as Dynare does, and each is solved
by Powell's dogleg method. If a large block fails, its terms are first brought into balance, and
then the equations are reduced to a few by tearing. What still fails is tried again under other
scalings, by other methods and from other starts. The units in which a method works decide only its
path: what counts as a root does not depend on them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from dsgejax.model.steady_state.expansion import Expansion, is_ordinary
from dsgejax.model.steady_state.methods import (
    METHODS,
    Opaque,
    Problem,
    Units,
    damped_newton,
    dogleg,
    magnitudes,
    norm,
    weighted_dogleg,
)
from dsgejax.model.steady_state.scales import DYNARE_TOLERANCE, ROUNDING, Local, is_rounding
from dsgejax.types import Mask, Vector

_RESTARTS, _REBALANCINGS = 12, 3
_SMALL_BLOCK = 50  # `magnitudes` evaluates the equations once for each unknown, at each step
_FEW = 8  # unknowns, for which many starts are cheap
_TORN_STARTS, _TORN_TRIES, _MENDINGS = 3, 6, 600
_STAGES, _MIN_STRIDE = 100, 1e-4
_FAINT = 1e-10


class Outcome(NamedTuple):
    point: Vector  # the root, or the nearest miss
    found: bool
    faded: bool = False  # whether it is a root only because equations or variables fade away


def search(problem: Problem, guess: Vector) -> Outcome:
    """Return a root, preferring the one that is reached most directly from `guess`."""
    with np.errstate(all="ignore"):
        first = problem.expand(guess)
        if (root := _polish(problem, first, first)) and root.balanced.all():
            return Outcome(root.point, True)
        return _first_root(problem, first, _attempts(problem, guess))


def solve_linear(problem: Problem, guess: Vector) -> Outcome:
    """Return the root of linear equations that is nearest to `guess`."""
    if not problem.residuals(guess).any():
        return Outcome(guess, True)
    with np.errstate(all="ignore"):
        here = problem.expand(guess)
        for _ in range(5):
            here = problem.expand(here.moved(here.step))
            if not here.error > 1e-15:
                break
        found = here.tolerance().allows(here.residuals, here.sizes).all()
        return Outcome(here.point, bool(found))


def follow(problem_at: Callable[[float], Problem], root: Vector) -> Outcome:
    """Carry a root of `problem_at(0)` to one of `problem_at(1)`, in stages that lengthen."""
    progress, stride, velocity = 0.0, 0.25, np.zeros_like(root)
    with np.errstate(all="ignore"):
        for _ in range(_STAGES):
            goal = min(1.0, progress + stride)
            problem, guess = problem_at(goal), root + (goal - progress) * velocity
            first = problem.expand(guess)
            end = damped_newton(problem, guess, Units(first.units, first.equation_units))
            if (found := _polish(problem, first, problem.expand(end))) and _is_sound(first, found):
                velocity = (found.point - root) / (goal - progress)
                root, progress, stride = found.point, goal, 1.5 * stride
            else:
                stride /= 3
            if progress == 1 or stride < _MIN_STRIDE:
                break
    return Outcome(root, progress == 1)


def _is_sound(first: Expansion, root: Expansion) -> bool:
    return bool(root.balanced.all() and not fading(first, root).any())


def fading(first: Expansion, root: Expansion) -> np.ndarray:
    """Mark each unknown, then each equation, that matters at the `first` point but not at `root`.

    An equation that holds on its own scale matters, however small that has become.
    """
    far = np.abs(root.point) > first.units

    def idle(at: Expansion) -> np.ndarray:
        negligible = at.slope_sizes * np.abs(root.point) <= _FAINT * at.sizes[:, None]
        flat = at.slope_sizes == 0
        return np.concatenate([(flat | (negligible & far)).all(axis=0), flat.all(axis=1)])

    vanished = np.concatenate([np.zeros_like(far), _vanished(first, root)])
    return vanished | (idle(root) & ~idle(first) & root.is_finite)


def _vanished(first: Expansion, here: Expansion) -> Mask:
    """Mark the equations that do not hold, but whose terms have all but vanished."""
    slopes, before = (np.abs(at.jacobian) @ first.units for at in (here, first))
    faint = (np.abs(here.residuals) < 1e-5 * first.equation_units) & (slopes < _FAINT * before)
    return faint & ~is_rounding(here.residuals, here.sizes)


def _attempts(problem: Problem, guess: Vector) -> Iterator[Vector]:
    if (point := _by_blocks(problem, guess, _hastily)) is not None:
        yield point
    other_signs = []
    for end in _by_tearing(problem, guess) if len(guess) > _FEW else ():
        if (end * guess < 0).any():  # which is seldom the root that is meant
            other_signs.append(end)
        else:
            yield end
    if point is None and (point := _by_blocks(problem, guess, lambda *_: None)) is not None:
        yield point
    yield from other_signs
    yield from _ends(problem, [guess, guess if point is None else point])


def _by_blocks(
    problem: Problem, guess: Vector, briefly: Callable[[Problem, Vector], Iterator[Vector] | None]
) -> Vector | None:
    """Solve each block in turn. Give up if one fails that is to be tried only `briefly`."""
    point = guess.copy()
    for unknowns, block in problem.blocks(point):
        if block.residuals(start := point[unknowns]).any():
            ends = (brief := briefly(block, start)) or _ends(block, _starts(block, start))
            point[unknowns], found, faded = _first_root(block, block.expand(start), ends)
            if brief and (faded or not found):
                return None
    return point


def _hastily(block: Problem, start: Vector) -> Iterator[Vector] | None:
    if len(start) <= _FEW:
        return None
    nearer = (x for x in block.balanced(start) if np.isfinite(block.residuals(x)).all())
    return chain(
        _briefly(block, start, len(METHODS)), (dogleg(block, x, _natural(block, x)) for x in nearer)
    )


def _briefly(block: Problem, start: Vector, tries: int = _TORN_TRIES) -> Iterator[Vector]:
    return islice(_ends(block, _starts(block, start)), tries)


def _by_tearing(problem: Problem, guess: Vector) -> Iterator[Vector]:
    for kept, rest, complete in problem.reductions():
        if not kept:
            yield complete(guess[kept])
            return
        mended = _mended(rest, complete, guess[kept])
        for start in islice(_starts(rest, mended), _TORN_STARTS):
            yield complete(weighted_dogleg(rest, start, _natural(rest, start)))
        if (point := _by_blocks(rest, mended, _briefly)) is not None:
            yield complete(point)


def _mended(problem: Problem, complete: Callable[[Vector], Vector], guess: Vector) -> Vector:
    """Change one unknown after another at random, until all that follows from them is defined."""

    def undefined(point: Vector) -> int:
        return sum(int((~np.isfinite(f(point))).sum()) for f in (complete, problem.residuals))

    random, point, worst = np.random.default_rng(0), guess, undefined(guess)
    for _ in range(_MENDINGS):
        if not worst:
            return point
        trial, chosen = point.copy(), random.integers(len(point), size=random.integers(1, 4))
        around = np.where((guess == 0) | ~np.isfinite(guess), 0.5, guess)[chosen]
        near = np.where(random.random(len(chosen)) < 0.5, around, point[chosen])
        trial[chosen] = near * np.exp(
            random.choice([0.03, 0.3, 1.5]) * random.normal(size=len(chosen))
        )
        if (count := undefined(trial)) <= worst:
            point, worst = trial, count
    return point


def _ends(problem: Problem, starts: Iterable[Vector]) -> Iterator[Vector]:
    """Yield where each method ends, first in the user's units if those are ordinary."""
    postponed: list[tuple[Vector, Units]] = []
    for start in starts:
        natural, users = _natural(problem, start), Units(*np.ones((2, len(start))))
        ordinary = all(map(is_ordinary, natural))
        yield from (method(problem, start, users if ordinary else natural) for method in METHODS)
        if not ordinary:
            if start.all() and len(postponed) < _REBALANCINGS and len(start) <= _SMALL_BLOCK:
                nearer = magnitudes(problem, start)
                yield from (
                    method(problem, nearer, _natural(problem, nearer)) for method in METHODS
                )
            postponed.append((start, users))
    yield from (method(problem, *each) for each in postponed for method in METHODS)


def _natural(problem: Problem, point: Vector) -> Units:
    here = problem.expand(point)
    return Units(here.units, here.equation_units)


def _first_root(problem: Problem, first: Expansion, candidates: Iterator[Vector]) -> Outcome:
    """Return the first candidate that is a root, or else the nearest miss.

    A root at which an equation or a variable has faded away is a last resort: it is most often
    an illusion, as when the log of output is -40 and both sides of an equation round to zero.
    So is a point that passes only Dynare's absolute test.
    """
    misses, doubtful = [first], []
    for point in candidates:
        here = problem.expand(point)
        if not (root := _polish(problem, first, here)):
            misses.append(here)
        elif not _is_sound(first, root):
            doubtful.append(root)
        else:
            return Outcome(root.point, True)
    for miss in misses:
        if (vanished := _vanished(first, miss)).any():
            rest = _Without(problem, vanished)
            end = damped_newton(rest, miss.point, Units(first.units, first.equation_units))
            root = _polish(rest, first, rest.expand(end))
            if root and (_vanished(first, whole := problem.expand(root.point)) >= vanished).all():
                doubtful.append(whole)
    if doubtful:
        best = min(doubtful, key=lambda root: norm((root.point - first.point) / first.units))
        return Outcome(best.point, True, faded=bool(fading(first, best).any()))
    units = 1.0 if is_ordinary(first.equation_units) else first.equation_units
    return Outcome(min(misses, key=lambda miss: norm(miss.residuals / units)).point, False)


@dataclass(frozen=True)
class _Without(Opaque):
    """A problem in which some equations are taken to hold everywhere."""

    whole: Problem
    dropped: Mask

    def residuals(self, point: Vector) -> Vector:
        return np.where(self.dropped, 0.0, self.whole.residuals(point))

    def expand(self, point: Vector) -> Expansion:
        parts = self.whole.expand(point).local
        return Expansion(point, Local(*(np.where(self.dropped, 0.0, x.T).T for x in parts)))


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
    return islice(defined, _RESTARTS)


def _polish(problem: Problem, first: Expansion, here: Expansion) -> Expansion | None:
    """Return the root to full precision if `here` is next to one, else None."""
    previous = np.inf
    for left in reversed(range(10)):
        if not here.residuals.any():
            return here
        if not here.is_finite:  # to be reported as such
            return here if is_rounding(here.residuals, here.sizes).all() else None
        sizes = here.sizes + here.slope_sizes @ first.units
        near = np.minimum(DYNARE_TOLERANCE, 1e-3 * sizes) + ROUNDING * sizes
        if not (np.abs(here.residuals) <= near).all():
            return None
        if here.error < 1e-16 or previous / 2 <= here.error < ROUNDING or not left:
            break
        previous, here = here.error, problem.expand(here.moved(here.step))
    passes = here.balanced | (np.abs(here.residuals) <= DYNARE_TOLERANCE)
    return here if here.error < ROUNDING and passes.all() else None
