"""Whether a dummy-observation prior is proper.

The initial prior 1/σ is flat in log σ, so the quasi-likelihood must fall in both tails. Often it
only falls to a plateau: without one shock, the VAR that approximates a model still has errors of
full rank. The plateau is lower the greater the weight. Where it is low, it is cut off far out,
which leaves a proper prior that hardly depends on where.
"""

import math

import numpy as np

from dsgejax.errors import DsgeError, warn
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.modes import Vector
from dsgejax.sampling.target import Target, constrain, evaluate_unconstrained, unconstrain

# A tail is probed at this multiple or fraction of the peak.
_FAR = 1e3
# Falls in the log density. With the first, the tail up to there holds about a quarter of the mass,
# which is refused; with the second, about 1%.
_LEAST_FALL, _SAFE_FALL = 3.0, 6.5
_HOPELESS = 1e6


def require_proper(target: Target, start: Vector, weight: float) -> tuple[Vector, dict[str, float]]:
    """Return the peak, and floors for the scales that have none. Refuse a tail that is high."""
    prior = target.prior
    peak, height = _climb(target, np.asarray(unconstrain(prior, start)), held=None)
    theta, floors = np.asarray(constrain(prior, peak)), {}
    scales = [target.likelihood.moving.index(i) for i in target.likelihood.scales]  # type: ignore[attr-defined]
    for name in prior.flat:
        i = prior.names.index(name)
        lower, upper = float(prior.lower[i]), float(prior.upper[i])
        reach = _FAR * max(abs(theta[i]), 1.0)
        tails = {"infinity": theta[i] * _FAR if i in scales else reach} if upper == math.inf else {}
        if lower == -math.inf:
            tails["minus infinity"] = -reach
        elif lower == 0 and i in scales:
            tails = {"zero": theta[i] / _FAR} | tails
            floors[name] = tails["zero"]
        for end, value in tails.items():
            far = np.asarray(unconstrain(prior, np.where(np.arange(len(theta)) == i, value, theta)))
            fall = height - _climb(target, far, held=i, floor=height - _HOPELESS)[1]
            if fall < (_SAFE_FALL if end != "zero" else _LEAST_FALL):
                raise _improper(name, end, fall, weight)
            if fall < _SAFE_FALL:
                warn(
                    f"With the weight {weight:g} the dummy-observation prior is barely proper: "
                    f"as '{name}' goes to zero its density levels off {fall:.1f} log points below "
                    f"its peak. It is cut off at {value:.2g}; a greater weight lowers that tail."
                )
    return theta, floors


def _climb(
    target: Target, position: Vector, held: int | None, floor: float = -math.inf
) -> tuple[Vector, float]:
    """Maximise the unconstrained density over all but one coordinate, unless it starts too low."""
    if not (value := float(evaluate_unconstrained(target, position)[0])) > floor:
        return position, value
    free, state = np.arange(len(position)) != held, lbfgs.init(position)
    while not state.done:
        height, gradient = evaluate_unconstrained(target, np.asarray(lbfgs.proposal(state)))
        state = lbfgs.update(state, height, free * np.asarray(gradient))
    return np.asarray(state.position), float(state.value)


def _improper(name: str, end: str, fall: float, weight: float) -> DsgeError:
    shape = (
        f"levels off only {fall:.1f} log points below its peak" if fall > 0.05 else "does not fall"
    )
    return DsgeError(
        f"With the weight {weight:g} the dummy-observation prior is improper: as '{name}' goes to "
        f"{end} its density {shape}, so it has no finite integral.",
        f"Raise the weight, bound '{name}' in estimated_params, or leave it out of the block.",
    )
