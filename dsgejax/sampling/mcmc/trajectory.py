"""Hamiltonian trajectories in one chart, which turn back at edges and slow down in narrow places.

The chart's standard normal is integrated exactly, as a rotation between two half kicks from what
is left (Shahbaba et al. 2014). A step whose energy error is too large is taken again in two, four,
eight or sixteen parts (Bou-Rabee et al. 2025). Where a step leaves the support, meets a cliff,
cannot be resolved, or would not be divided alike on the way back, the momentum is reversed. Each
rule is its own inverse once the momentum is reversed, so Metropolis's test keeps the target exact.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dsgejax.sampling.mcmc.charts import Atlas
from dsgejax.sampling.mcmc.kernels import Point
from dsgejax.types import ValueAndGradient, Vector

_LEVELS = 5
_HOPELESS = 50.0  # an energy error at which the remaining parts of a step are spared
# An error that changes by less than this share when the step is halved is that of a cliff.
_UNCHANGED = 0.2


class Phase(NamedTuple):
    point: Point  # with the posterior's own density and gradient
    whitened: Vector
    momentum: Vector
    force: Vector  # beyond the standard normal's
    energy: float

    def reversed(self) -> "Phase":
        return Phase(self.point, self.whitened, -self.momentum, self.force, self.energy)


class Obstacle(Enum):
    EDGE = auto()
    DIVERGENCE = auto()
    ONE_WAY = auto()


class Trajectory:
    """Counts what happens on the way."""

    def __init__(
        self, density: ValueAndGradient, atlas: Atlas, label: int, size: float, tolerance: float
    ) -> None:
        self._density, self._atlas, self._label = density, atlas, label
        self._size, self._tolerance = size, tolerance
        self.evaluations, self.divided, self.turns = 0, 0, 0
        self.errors: list[float] = []  # of the steps that were taken
        self.obstacles: set[Obstacle] = set()

    def start(self, point: Point, momentum: Vector) -> Phase:
        whitened = self._atlas.whitened(self._label, point.position)
        bent = self._atlas.position(self._label, whitened)[1:]
        return self._phase(point, whitened, *bent, momentum, 0.0)

    def follow(self, start: Phase, steps: int) -> Phase:
        """Return the end, but for the sign of its momentum. Retracing costs nothing."""
        orbit: dict[int, Phase | None] = {0: start}
        here, phase, heading = 0, start, 1
        for _ in range(steps):
            if here + heading not in orbit:
                orbit[here + heading] = self._step(
                    phase if here or heading > 0 else start.reversed()
                )
            if (ahead := orbit[here + heading]) is None:
                heading, self.turns = -heading, self.turns + 1
            else:
                here, phase = here + heading, ahead
        return phase

    def _step(self, phase: Phase) -> Phase | None:
        end, level = self._resolve(phase, _LEVELS)
        self.divided += level > 0 and end is not Obstacle.EDGE
        if level and isinstance(end, Phase):
            is_alike = self._resolve(end.reversed(), level)[1] == level
            end = end if is_alike else Obstacle.ONE_WAY
        if isinstance(end, Phase):
            self.errors.append(abs(end.energy - phase.energy))
            return end
        self.obstacles.add(end)
        return None

    def _resolve(self, phase: Phase, levels: int) -> tuple[Phase | Obstacle, int]:
        """Return the end of a step, and how often it had to be halved."""
        previous = math.inf
        for level in range(levels):
            size = self._size / 2**level
            end, error = self._advance(phase, size, 2**level)
            if end is not None and error < self._tolerance:
                return end, level
            # A violent kick can also throw a point out of the support.
            gentle = size * np.linalg.norm(phase.force) < 2 + math.sqrt(len(phase.force))
            if gentle if end is None else abs(error - previous) < _UNCHANGED * error:
                return Obstacle.EDGE, level
            previous = error
        return Obstacle.EDGE if end is None else Obstacle.DIVERGENCE, levels

    def _advance(self, phase: Phase, size: float, parts: int) -> tuple[Phase | None, float]:
        """Return the end, unless the support is left, and the range of the energy on the way."""
        cos, sin, lowest, highest = math.cos(size), math.sin(size), phase.energy, phase.energy
        for _ in range(parts):
            kicked = phase.momentum + size / 2 * phase.force
            whitened = cos * phase.whitened + sin * kicked
            position, slopes, turns = self._atlas.position(self._label, whitened)
            point = Point(position, *self._density(position))
            self.evaluations += 1
            if not point.logdensity > -math.inf:
                return None, math.inf
            momentum = cos * kicked - sin * phase.whitened
            phase = self._phase(point, whitened, slopes, turns, momentum, size / 2)
            if not math.isfinite(phase.energy):
                return phase, math.inf
            lowest, highest = min(lowest, phase.energy), max(highest, phase.energy)
            if highest - lowest > _HOPELESS + self._tolerance:
                break
        return phase, highest - lowest

    def _phase(
        self,
        point: Point,
        whitened: Vector,
        slopes: Vector,
        turns: Vector,
        momentum: Vector,
        kick: float,
    ) -> Phase:
        share, slope = self._atlas.log_share_and_slope(point.position, self._label)
        gradient = (point.logdensity_grad + slope) * slopes + turns
        force = gradient @ self._atlas.factors[self._label] + whitened
        momentum = momentum + kick * force
        energy = float(momentum @ momentum / 2 - point.logdensity - share - np.log(slopes).sum())
        return Phase(point, whitened, momentum, force, energy)
