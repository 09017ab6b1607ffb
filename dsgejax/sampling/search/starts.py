"""Where searches begin, and the units in which they move. For NumPy and for compiled code."""

from dsgejax.priors import Prior
from dsgejax.types import Vector

# Searches begin no closer to a bound than this unconstrained position, since there it is flat.
_FARTHEST_START = 7.0


def off_bounds(prior: Prior, position: Vector) -> Vector:
    """Return the unconstrained `position`, drawn in from any bound that it all but touches."""
    xp = position.__array_namespace__()
    below, above = xp.isfinite(prior.lower), xp.isfinite(prior.upper)
    on_bound = xp.isinf(position) | (below & above) | ((below | above) & (position < -20))
    return xp.where(on_bound, xp.clip(position, -_FARTHEST_START, _FARTHEST_START), position)


def typical_moves(prior: Prior, position: Vector) -> Vector:
    """Return a sensible unit for each unconstrained coordinate: one, for logs and logits."""
    xp = position.__array_namespace__()
    sd = xp.asarray(prior.sd)
    spread = xp.where(xp.isfinite(sd), sd, xp.maximum(xp.abs(position), 0.1))
    return xp.where(xp.isfinite(prior.lower) | xp.isfinite(prior.upper), 1.0, spread)
