"""Whether a dummy-observation prior is proper.

The initial prior 1/σ is flat in log σ, so the quasi-likelihood must fall in both tails. Often it
only falls to a plateau: without one shock, the VAR that approximates a model still has errors of
full rank. The plateau is lower the greater the weight. Where it is low, it is cut off far out,
which leaves a proper prior that hardly depends on where.
"""

import math
from collections.abc import Collection
from functools import partial

import numpy as np

from dsgejax.errors import DsgeError, warn
from dsgejax.priors.dummy import Dummies
from dsgejax.sampling.search.ascent import ascend
from dsgejax.sampling.search.lbfgs import climb
from dsgejax.sampling.search.starts import Ranges
from dsgejax.sampling.target import Target, constrain, evaluate_unconstrained, unconstrain
from dsgejax.types import Vector

# A tail is probed at this multiple or fraction of the peak.
_FAR = 1e3
# Falls in the log density. With the first, the tail up to there holds about a quarter of the mass,
# which is refused; with the second, about 1%.
_LEAST_FALL, _SAFE_FALL = 3.0, 6.5
_HOPELESS = 1e6


def require_proper(
    target: Target[Dummies], start: Vector, scales: Collection[str]
) -> tuple[Vector, dict[str, float]]:
    """Return the peak, and floors for the `scales` that have none. Refuse a tail that is high."""
    prior, weight = target.prior, float(target.observations.weight)
    density = partial(evaluate_unconstrained, target)
    (peak, height, _), (_, units) = ascend(target, start)
    theta, floors = np.asarray(constrain(prior, peak)), {}
    sizes = np.maximum(np.abs(theta), units * Ranges.of(prior).slope(theta))
    for name in prior.flat:
        i, (lower, upper) = prior.names.index(name), prior.bounds[name]
        held = np.arange(len(theta)) == i
        reach = _FAR * sizes[i]
        tails = (
            {"infinity": theta[i] * _FAR if name in scales else reach} if upper == math.inf else {}
        )
        if lower == -math.inf:
            tails["minus infinity"] = -reach
        elif lower == 0 and name in scales:
            tails = {"zero": theta[i] / _FAR} | tails
            floors[name] = tails["zero"]
        for end, value in tails.items():
            far = np.asarray(unconstrain(prior, np.where(held, value, theta)))
            if not density(far)[0] > height - _HOPELESS:
                continue
            fall = height - climb(density, far, np.diag(units * ~held)).value
            if fall < (_SAFE_FALL if end != "zero" else _LEAST_FALL):
                raise _improper(name, end, fall, weight)
            if fall < _SAFE_FALL:
                warn(
                    f"With the weight {weight:g} the dummy-observation prior is barely proper: "
                    f"as '{name}' goes to zero its density levels off {fall:.1f} log points below "
                    f"its peak. It is cut off at {value:.2g}; a greater weight lowers that tail."
                )
    return theta, floors


def _improper(name: str, end: str, fall: float, weight: float) -> DsgeError:
    shape = (
        f"levels off only {fall:.1f} log points below its peak" if fall > 0.05 else "does not fall"
    )
    return DsgeError(
        f"With the weight {weight:g} the dummy-observation prior is improper: as '{name}' goes to "
        f"{end} its density {shape}, so it has no finite integral.",
        f"Raise the weight, bound '{name}' in estimated_params, or leave it out of the block.",
    )
