"""The Gaussian distribution of future paths at one solution, with or without conditions.

The paths are y = m + Mz for standard normal z. Conditions y[rows] = r move y by K(r - y[rows]),
where K = N N[rows]⁺ and N holds the effects of what may move. For N = M this is the conditional
distribution (Waggoner and Zha 1999).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.analysis.paths import follow, loading, responses_to, square_root
from dsgejax.solution import Solution
from dsgejax.statespace import Gaussian

# Relative to the largest of their kind, smaller variances and effects are rounding error.
_NO_VARIANCE, _NO_EFFECT = 1e-12, 1e-10
_UNMET = 1e-7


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
    floor = _NO_VARIANCE * (loading(solution) ** 2).max(initial=0.0)
    first = np.column_stack([start.mean, square_root(np.asarray(start.covariance), floor)])
    inherited = follow(
        solution, loading(solution), np.zeros((periods, shocks, first.shape[1])), first
    )
    inherited[:, :, 0] += baseline
    inherited = np.hstack([inherited, np.zeros((periods, shocks, first.shape[1]))])
    responses = _responses(solution, np.asarray(solution.shock_factor), periods)
    mean = inherited[:, :, 0]
    loadings = np.dstack([inherited[:, :, 1:], *(_delayed(responses, t) for t in range(early))])
    if early:
        effects = loadings if controlled is None else _effects(solution, controlled, when, periods)
        gain = effects @ _right_inverse(effects[when, which], np.abs(effects).max(initial=0.0))
        gaps = np.column_stack([targets[when, which] - mean[when, which], -loadings[when, which]])
        if np.abs(gain[when, which] @ gaps - gaps).max() > _UNMET * np.abs(gaps).max():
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


def _effects(
    solution: Solution, controlled: list[int], when: np.ndarray, periods: int
) -> Float[np.ndarray, "period output instrument"]:
    """Return the effects of one standard deviation of each controlled shock alone, at each date."""
    sizes = np.linalg.norm(solution.shock_factor, axis=1)
    # A shock without variance can still serve as an instrument.
    alone = np.diag(np.where(sizes > 0, sizes, 1.0))[:, controlled]
    responses = _responses(solution, alone, periods)
    return np.dstack([_delayed(responses, t) for t in np.unique(when)])


def _right_inverse(
    effects: Float[np.ndarray, "target instrument"], largest: float
) -> Float[np.ndarray, "instrument target"]:
    """Return the pseudo-inverse, with each target measured in its own units."""
    sizes = np.linalg.norm(effects, axis=1)
    weights = 1 / np.where(sizes > 1e-3 * _NO_EFFECT * largest, sizes, np.inf)
    return np.linalg.pinv(weights[:, None] * effects, rcond=_NO_EFFECT) * weights
