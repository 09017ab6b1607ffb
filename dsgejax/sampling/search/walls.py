"""Climbing along walls, such as the edge of determinacy, where the density ends or drops at once.

A blocked climb measures the wall as a plane, and goes on with the log of its distance from that
added to the objective. For a bound, the Jacobian of a logarithm does the same. The peak is then a
little inside the wall, and its normal approximation has nearly the right mass.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dsgejax.sampling.search.lbfgs import Summit, climb
from dsgejax.types import Scalar, ValueAndGradient, Vector

# In a search's units: how far it steps back from a wall, and how far it looks for one from there.
_BACK, _SIGHT = 1e-3, 0.1
_BISECTIONS, _MOST_ROUNDS = 9, 6
_SMALL_GAIN = 0.1
_CLIFF = 0.3  # a drop that the slopes on both sides do not explain
_PARALLEL = 0.9


class Wall(NamedTuple):
    """The plane on which `room` is zero."""

    origin: Vector
    normal: Vector

    def room(self, position: Vector) -> float:
        return float(1 - self.normal @ (position - self.origin))


def with_barrier(
    objective: ValueAndGradient, walls: Sequence[Wall], position: Vector
) -> tuple[Scalar, Vector]:
    rooms = [wall.room(position) for wall in walls]
    if min(rooms, default=1) <= 0:
        return np.float64(-np.inf), np.zeros_like(position)
    value, gradient = objective(position)
    pushes = sum(wall.normal / room for wall, room in zip(walls, rooms, strict=True))
    return value + np.log(rooms).sum(), gradient - pushes


def climb_along_walls(
    objective: ValueAndGradient,
    start: Vector,
    units: Vector,
    tolerance: float,
    arrived: Callable[[Vector], bool],
    floor: float = -np.inf,
) -> tuple[Summit, list[Wall]]:
    """Return the summit, with the objective's own value there, and the walls that hold it.

    The climb ends early if it gains too slowly to reach `floor`.
    """
    run = partial(climb, directions=np.diag(units), tolerance=tolerance, arrived=arrived)
    best, walls = Summit(start, -np.inf, False), list[Wall]()
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        # Each round first climbs freely, since a plane may cut off what a bent wall leaves open.
        free = run(objective, best.position)
        if free.converged or arrived(free.position) or not (new := _wall(objective, free, units)):
            return (free, []) if free.converged or not walls else (best, walls)
        walls = [w for w in walls if w.room(new.origin) > 0 and not _parallel(w, new, units)]
        walls.append(new)
        held, before = run(partial(with_barrier, objective, walls), new.origin), best.value
        best = held._replace(value=float(objective(held.position)[0]))
        gain = best.value - before
        if (
            arrived(best.position)
            or gain < _SMALL_GAIN
            or gain < (floor - best.value) / max(rounds_left, 1)
        ):
            break
    return best, walls


def _wall(objective: ValueAndGradient, summit: Summit, units: Vector) -> Wall | None:
    """Find where each axis meets the wall just uphill of `summit`, if there is one."""
    uphill = units * np.asarray(objective(summit.position)[1])
    if not 0 < (length := np.linalg.norm(uphill)) < np.inf:
        return None
    origin = summit.position - _BACK * units * uphill / length
    value, gradient = objective(origin)

    def beyond(move: Vector) -> bool:
        there, slope = objective(origin + move)
        explained = value + min(move @ gradient, move @ slope) - abs(move @ (slope - gradient))
        return not there > explained - _CLIFF

    if not (np.isfinite(value) and beyond(3 * (summit.position - origin))):
        return None
    normal = np.zeros(len(origin))
    for i, axis in enumerate(np.diag(np.where(uphill < 0, -units, units))):
        if (side := next((s for s in (1, -1) if beyond(s * _SIGHT * axis)), 0)) == 0:
            continue
        near, far = _BACK / 100, _SIGHT
        for _ in range(_BISECTIONS):
            middle = (near * far) ** 0.5
            near, far = (near, middle) if beyond(side * middle * axis) else (middle, far)
        normal[i] = side / (near * axis[i])
    return Wall(origin, normal) if normal.any() else None


def _parallel(one: Wall, other: Wall, units: Vector) -> bool:
    a, b = one.normal * units, other.normal * units
    return bool(a @ b > _PARALLEL * np.linalg.norm(a) * np.linalg.norm(b))
