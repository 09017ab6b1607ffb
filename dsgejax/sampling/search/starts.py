"""Where searches begin, and the units in which they move. For NumPy and for compiled code."""

from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from dsgejax.priors import Prior
from dsgejax.priors.density import TINY
from dsgejax.sampling.search.gauge import Gauge
from dsgejax.types import Mask, Vector

# A log or logit is flat beside a bound, so searches begin this share of a `Gauge`'s reach from it.
_CLEARANCE = 0.05
# Without a reach: the largest logit, and a log so low that a gauge will only have to raise it.
FARTHEST_START, _LOWEST_START = 7.0, -70.0
# A prior counts as no wider than this many of a search's units.
_WIDEST = 100.0
_FAR_OFF = 10.0


class Ranges(NamedTuple):
    """What a prior says about the sizes of parameters."""

    lower: Vector
    upper: Vector
    sd: Vector

    @classmethod
    def of(cls, prior: Prior, xp: ModuleType = np) -> Self:
        return cls(*map(xp.asarray, (prior.lower, prior.upper, prior.sd)))

    @property
    def bounded(self) -> Mask:
        return (self.lower > -np.inf) | (self.upper < np.inf)

    @property
    def boxed(self) -> Mask:
        return (self.lower > -np.inf) & (self.upper < np.inf)

    def slope(self, theta: Vector) -> Vector:
        """Return the derivative of each parameter by its unconstrained coordinate."""
        xp = self._xp
        below, above = (xp.maximum(x, TINY) for x in (theta - self.lower, self.upper - theta))
        return 1 / xp.where(self.bounded, 1 / below + 1 / above, 1.0)

    def prior_widths(self, theta: Vector, least: Vector | float = 0.0) -> Vector:
        """Return unconstrained widths: one for logs and logits, else the prior's or the size."""
        xp = self._xp
        spread = xp.where(xp.isfinite(self.sd), self.sd, xp.maximum(xp.abs(theta), least))
        return xp.where(self.bounded, 1.0, spread)

    def gauge(self, theta: Vector, units: Vector, pending: Mask) -> Gauge:
        """Start a gauge whose first steps are a tenth of `units`, away from the nearer bound."""
        xp = self._xp
        step = 0.1 * units * self.slope(theta)
        side = xp.where(self.upper - theta < theta - self.lower, -1.0, 1.0)
        return Gauge.start(side * xp.where(step > TINY, step, 1.0), pending)

    def units(self, theta: Vector, span: Vector) -> Vector:
        """Return a search's unconstrained units: the prior's widths, or a gauge's if narrower."""
        xp = self._xp
        widths = self.prior_widths(theta, xp.where(xp.isfinite(span), span / 5, 0.0))
        return xp.where(widths > 0, xp.minimum(widths, span / self.slope(theta)), 1.0)

    def typical_moves(self, position: Vector, units: Vector) -> Vector:
        """Return how far each unconstrained coordinate might be from `position`."""
        return self._xp.minimum(self.prior_widths(position, units), _WIDEST * units)

    def inside(self, theta: Vector, reach: Vector) -> Vector:
        """Return `theta`, drawn in from any bound that is close beside its `reach`."""
        xp = self._xp
        room = _CLEARANCE * xp.where(xp.isfinite(reach), reach, 0.0)
        room = xp.minimum(room, _CLEARANCE * (self.upper - self.lower))
        return xp.clip(theta, self.lower + room, self.upper - room)

    def off_bounds(self, theta: Vector, position: Vector) -> Vector:
        """Return the unconstrained `position` of `theta`, moved off any bound that it is on."""
        xp = self._xp
        on_bound = self.slope(theta) <= TINY + 1e-15 * xp.abs(theta) * self.bounded
        log_room = xp.maximum(xp.log(xp.abs(theta) + TINY) - FARTHEST_START, _LOWEST_START)
        one_sided = xp.where(self.lower > -np.inf, log_room, -log_room)
        moved = xp.where(self.boxed, xp.sign(position) * FARTHEST_START, one_sided)
        return xp.where(on_bound, moved, position)

    @property
    def _xp(self) -> ModuleType:
        xp: ModuleType = self.lower.__array_namespace__()
        return xp


def far_off(units: Vector, measured: Vector) -> bool:
    """Say whether a climb in `units` may have stalled for want of the `measured` ones."""
    return bool((np.maximum(units / measured, measured / units) > _FAR_OFF).any())
