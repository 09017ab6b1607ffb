"""The Gaussian distribution of future paths at one solution, with or without conditions.

The paths are y = m + Mz for standard normal z. Conditions y[rows] = r move y by K(r - y[rows]),
where K = N N[rows]⁺ and N holds the effects of what may move. For N = M this is the conditional
distribution (Waggoner and Zha 1999).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dsgejax.analysis.paths import follow, loading, responses_to, square_root
from dsgejax.analysis.systems import sizes_after
from dsgejax.solution import Solution
from dsgejax.statespace import Gaussian
from dsgejax.statespace.sizes import CANCELLED, reciprocal

# With each target in its own units: a smaller effect is none, and a larger miss is a failure.
_NO_EFFECT, _UNMET = 1e-10, 1e-7


class Prediction(NamedTuple):
    """Paths of the solution's rows, followed by the shocks."""

    mean: Float[np.ndarray, "period output"]
    # On the first state and the shocks of the `early` periods, which conditions can involve.
    loadings: Float[np.ndarray, "period output z"]
    responses: Float[np.ndarray, "period output shock"]  # to a shock in any later period
    early: int

    @property
    def variance(self) -> Float[np.ndarray, "period output"]:
        variance = (self.loadings**2).sum(axis=-1)
        variance[self.early :] += (self.responses**2).sum(axis=-1).cumsum(axis=0)
        return variance

    def draw(self, rng: np.random.Generator) -> Float[np.ndarray, "period output"]:
        path = self.mean + self.loadings @ rng.standard_normal(self.loadings.shape[-1])
        for period in range(self.early, len(path)):
            shocks = rng.standard_normal(self.responses.shape[-1])
            path[period:] += self.responses[: len(path) - period] @ shocks
        return path


def predict(
    solution: Solution,
    start: Gaussian,
    baseline: Float[np.ndarray, "period row"],
    targets: Float[np.ndarray, "period row"],
    controlled: list[int] | None = None,
) -> Prediction | None:
    """Return the paths that meet the `targets` which are not NaN, or None if there are none such.

    With `controlled`, only these shocks move to meet them, and only in periods that have targets.
    """
    (periods, _), shocks = baseline.shape, solution.impact.shape[1]
    when, which = np.nonzero(~np.isnan(targets))
    early = int(when.max(initial=-1)) + 1
    sizes = sizes_after(solution, loading(solution))
    first = np.column_stack([start.mean, square_root(np.asarray(start.covariance), sizes.states)])
    inherited = follow(
        solution, loading(solution), np.zeros((periods, shocks, first.shape[1])), first
    )
    inherited[:, :, 0] += baseline
    inherited = np.hstack([inherited, np.zeros((periods, shocks, first.shape[1]))])
    responses = _responses(solution, np.asarray(solution.shock_factor), periods)
    mean = inherited[:, :, 0]
    loadings = np.dstack([inherited[:, :, 1:], *(_delayed(responses, t) for t in range(early))])
    if early:
        gaps = np.column_stack([targets[when, which] - mean[when, which], -loadings[when, which]])
        terms = np.abs(solution.transition) @ np.linalg.norm(first[:, 1:], axis=1)
        rounding = np.maximum(sizes.rounding, CANCELLED * terms)
        units = np.where(sizes.observables[which] > 0, sizes.observables[which], abs(gaps[:, 0]))
        effects, floor = loadings, rounding
        if controlled is not None:
            alone = _instruments(solution, controlled, which, units)
            floor = sizes_after(solution, np.asarray(solution.impact) @ alone).rounding
            paths = _responses(solution, alone, periods)
            effects = np.dstack([_delayed(paths, t) for t in np.unique(when)])
        reach = np.linalg.norm(effects[when, which], axis=1)
        weights = reciprocal(np.where(reach > floor[which], reach, 0))
        gain = (
            effects @ np.linalg.pinv(weights[:, None] * effects[when, which], _NO_EFFECT) * weights
        )
        scale = np.abs(gaps).max(axis=1) + units + reach
        allowed = _UNMET * scale + rounding[which] + CANCELLED * abs(targets[when, which])
        if (np.abs(gain[when, which] @ gaps - gaps) > allowed[:, None]).any():
            return None
        mean, loadings = mean + gain @ gaps[:, 0], loadings + gain @ gaps[:, 1:]
    return Prediction(mean, loadings, responses[: periods - early], early)


def _responses(
    solution: Solution, sizes: Float[np.ndarray, "shock impulse"], periods: int
) -> Float[np.ndarray, "period output impulse"]:
    own = np.zeros((periods, *sizes.shape))
    own[0] = sizes
    return np.hstack([responses_to(solution, np.asarray(solution.impact) @ sizes, periods), own])


def _delayed(responses: np.ndarray, delay: int) -> np.ndarray:
    return np.concatenate([np.zeros_like(responses[:delay]), responses[: len(responses) - delay]])


def _instruments(
    solution: Solution,
    controlled: list[int],
    which: Int[np.ndarray, " target"],
    units: Float[np.ndarray, " target"],
) -> Float[np.ndarray, "shock instrument"]:
    """Return one standard deviation of each controlled shock alone.

    A shock without variance can still serve. It gets the size that moves a target by its unit.
    """
    sizes = np.linalg.norm(solution.shock_factor, axis=1)
    for shock in controlled:
        if not sizes[shock]:
            impact = np.asarray(solution.impact)[:, [shock]]
            moves = sizes_after(solution, impact, levels=False).observables[which]
            effect = (moves * reciprocal(units)).max()
            sizes[shock] = 1 / (effect or 1.0)
    return np.diag(sizes)[:, controlled]
