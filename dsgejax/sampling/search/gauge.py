"""How wide a density is along each parameter, whatever its units. For NumPy and compiled code.

One parameter at a time, a step grows or shrinks until the log density changes by about one half.
As in `lbfgs`, the caller evaluates the density at the point plus `move` and then calls `update`.
"""

from typing import NamedTuple, Self

import numpy as np

from dsgejax.types import Mask, Scalar, Vector

# A change within this factor of one half is near enough to interpolate from.
_NEAR_ENOUGH = 30.0
_BOLDEST, _SHORTEST, _LONGEST = 1e4, 1e-160, 1e60
# A smaller change than this may be rounding, as may this share of a log density far from its peak.
_NO_EFFECT, _RESOLVED = 1e-6, 1e-8
# A search's unit spans at most this many conditional standard deviations.
SPAN = 30.0


class Gauge(NamedTuple):
    """The measurement of each parameter. Both results are infinite for one without effect."""

    reach: Vector  # over which the log density changes by one half, or else to a bound or wall
    span: Vector  # `SPAN` standard deviations, or the way to the parameter's own peak if longer
    pending: Mask
    step: Vector
    too_short: Vector
    too_long: Vector
    turned: Mask  # the other side has just proved impossible
    felt: Mask
    value: Vector  # at the point itself, which is evaluated first; NaN until then
    gradient: Vector

    @classmethod
    def start(cls, step: Vector, pending: Mask) -> Self:
        """Measure the `pending` parameters, trying the signed `step` first."""
        zero = step.__array_namespace__().zeros_like(step)
        far, no = zero + np.inf, zero > 0
        return cls(far, far, pending, step, zero, far, no, no, zero + np.nan, zero)

    @property
    def move(self) -> Vector:
        return self.step.__array_namespace__().where(self._current, self.step, 0.0)

    @np.errstate(all="ignore")
    def update(self, value: Scalar, gradient: Vector) -> "Gauge":
        """Take in the log density and its gradient at the point plus `move`."""
        xp = self.step.__array_namespace__()
        first, current, finite = xp.isnan(self.value), self._current, xp.isfinite(value)
        pairs = zip(self._tried(value, gradient), self, strict=True)
        gauge = Gauge(*(xp.where(current, new, old) for new, old in pairs))
        return gauge._replace(
            pending=gauge.pending & (finite | ~first),
            value=xp.where(first, value, self.value),
            gradient=xp.where(first, gradient, self.gradient),
        )

    @property
    def _current(self) -> Mask:
        xp = self.step.__array_namespace__()
        return self.pending & (xp.cumsum(self.pending) == 1) & ~xp.isnan(self.value)

    def _tried(self, value: Scalar, gradient: Vector) -> "Gauge":
        xp = self.step.__array_namespace__()
        size, finite = xp.abs(self.step), xp.isfinite(value) & xp.isfinite(gradient)
        difference = xp.where(finite, xp.abs(value - self.value), np.inf)
        felt = finite & (difference > _NO_EFFECT)
        # The tangent shows a step that has leapt over the peak, or out onto a plateau.
        change = xp.fmax(difference, felt * size * xp.abs(self.gradient))
        change /= xp.maximum(0.5, _RESOLVED * xp.abs(self.value))
        power = xp.fmin(xp.fmax(size * xp.abs(gradient) / difference, 1.0), 2.0)
        better = size * xp.clip(change ** (-1 / power), 1 / _BOLDEST, _BOLDEST)

        turn = ~finite & ~self.turned
        short = xp.where(change < 1, size, self.too_short)
        long = xp.where((change < 1) | turn, self.too_long, size)
        found = xp.abs(xp.log(change)) < np.log(_NEAR_ENOUGH)
        cornered = (long < 2 * short) | (size < _SHORTEST)
        felt |= self.felt
        reach = xp.where(found, better, xp.where(cornered, xp.minimum(size, long), np.inf))
        reach = xp.where(felt, reach, np.inf)
        curvature = xp.abs(gradient - self.gradient) / size
        span = xp.maximum(SPAN / xp.sqrt(curvature), xp.abs(self.gradient) / curvature)
        better = xp.where((short < better) & (better < long), better, xp.sqrt(short * long))
        return self._replace(
            reach=reach,
            span=xp.maximum(SPAN * reach, xp.where(found & xp.isfinite(span), span, 0.0)),
            pending=~(found | cornered | (size > _LONGEST)),
            step=xp.where(turn, -self.step, xp.sign(self.step) * better),
            too_short=short,
            too_long=long,
            turned=turn,
            felt=felt,
        )
