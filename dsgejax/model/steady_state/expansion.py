"""The static equations to first order around a point, in NumPy: their units and a Newton step."""

from functools import cached_property

import numpy as np

from dsgejax.model.steady_state.scales import (
    DYNARE_TOLERANCE,
    MAX_CONDITION,
    NOISE,
    RANK_TOLERANCE,
    Local,
    Tolerance,
    equilibrated,
    reciprocal,
    relative_error,
    without_noise,
)
from dsgejax.types import Mask, Square, Vector

ORDINARY = 1e4  # within this factor of one, the user's units are as good as any


class Expansion:
    """All that follows from the equations `local` at `point`."""

    def __init__(self, point: Vector, local: Local) -> None:
        self.point, self.local = point, local
        self.residuals, self.jacobian, self.sizes, self.slope_sizes = local

    @cached_property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all())

    @cached_property
    def units(self) -> Vector:
        """Each variable's reach. Equations without a size take one from those that have it."""
        units = self.local.reach(np.zeros(len(self.point)))
        while (missing := np.flatnonzero(units == 0)).size:
            weights = reciprocal(self.slope_sizes @ units)
            units[missing] = reciprocal((self.slope_sizes[:, missing].T * weights).max(axis=1))
            if not units[missing].any():  # nothing ties the rest to a level
                units[missing[0]] = 1.0
        return units

    @cached_property
    def equation_units(self) -> Vector:
        sizes = np.fmax(self.sizes, self.slope_sizes @ self.units)
        return np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)

    @property
    def is_regular(self) -> bool:
        return self._regular_inverse is not None

    @cached_property
    def metric(self) -> Vector:
        """The units in which a step is shortest, where many solve the equations.

        They are the user's, as in Dynare, as far as rounding allows.
        """
        ones = np.ones(len(self.point))
        if self.is_regular or not self.is_finite:
            return ones if is_ordinary(self.units) else self.units
        _, values, right = np.linalg.svd(self.scaled(self.units)[0])
        plain = np.linalg.svd(self.scaled(ones)[0], compute_uv=False)
        rank, plain_rank = ((each > RANK_TOLERANCE * each[0]).sum() for each in (values, plain))
        last = plain_rank - 1
        if plain_rank >= rank and plain[last] >= min(1e-6, 1e-2 * values[rank - 1]):
            return ones
        free = np.linalg.norm(right[rank:], axis=0) > 1e-8
        common = np.exp(np.median(np.log(self.units[free]))) if free.any() else 1.0
        return np.where(free, np.clip(common, self.units / 1e3, self.units * 1e3), self.units)

    @cached_property
    def inverse(self) -> Square:
        """The inverse of the Jacobian, or else the map to the shortest solution."""
        if self._regular_inverse is not None:
            return self._regular_inverse
        if not self.is_finite:
            return np.full_like(self.jacobian, np.nan)
        scaled, weights = self.scaled(self.metric)
        return self.metric[:, None] * np.linalg.pinv(scaled, RANK_TOLERANCE) * weights

    @cached_property
    def step(self) -> Vector:
        return -self.inverse @ self.residuals

    @cached_property
    def spread(self) -> Vector:
        return np.abs(self.inverse) @ self.sizes

    @property
    def error(self) -> float:
        return float(relative_error(self.step, self.spread))

    @property
    def balanced(self) -> Mask:
        return self.local.balanced(np.nan_to_num(self.spread))

    def scaled(self, units: Vector) -> tuple[Square, Vector]:
        """Return the Jacobian `equilibrated`, without the rows that overflow."""
        matrix, weights = equilibrated(self.jacobian, units)
        return np.nan_to_num(matrix), weights

    def moved(self, step: Vector) -> Vector:
        return without_noise(self.point + step, self.units, self.spread)

    @np.errstate(all="ignore")
    def tolerance(self) -> Tolerance:
        """Return what to ask of a steady state that is given, judging by this one."""
        if not self.is_finite:
            return Tolerance(np.zeros(len(self.point)), np.zeros(len(self.point), bool))
        given, corrected = np.abs(self.point), np.abs(self.moved(self.step))
        shares = self.slope_sizes * reciprocal(self.sizes)[:, None]
        lost = ((shares > 0) & (shares * given <= 10 * NOISE)).any(axis=0) & (corrected == 0)
        zero = lost | (np.maximum(given, corrected) <= 10 * NOISE * self.spread)
        noise = self.slope_sizes @ np.where(zero, 2 * given + NOISE * self.spread, 0.0)
        clear = np.minimum(given, corrected) > 1e-6 * self.spread
        used = self.slope_sizes > 0
        firm = (used @ clear) & ~(used @ ~(clear | (zero & (given == 0))))
        # A value that is merely rounded to a few decimals passes, as in Dynare, with a warning.
        firm &= self.balanced | (self.sizes < DYNARE_TOLERANCE)
        return Tolerance(noise + 100 * NOISE * self.sizes, firm)

    @cached_property
    def _regular_inverse(self) -> Square | None:
        if not np.isfinite(self.jacobian).all():
            return None
        scaled, weights = self.scaled(self.units)
        try:
            inverted = np.linalg.inv(scaled)
        except np.linalg.LinAlgError:
            return None
        regular = np.abs(inverted.T * scaled).sum() < MAX_CONDITION
        return self.units[:, None] * inverted * weights if regular else None


def is_ordinary(units: Vector) -> bool:
    return bool(((units > 1 / ORDINARY) & (units < ORDINARY)).all())
