"""Summaries of draws and verdicts on convergence. The only module that touches ArviZ."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from dsgejax.types import ByDraw, Draws, Points, Vector

# The thresholds of Vehtari et al. (2021).
MAX_R_HAT, MIN_ESS = 1.01, 400
COLUMNS = ("mean", "sd", "median", "q05", "q95", "ess_bulk", "r_hat", "hpd_low", "hpd_high")
LEAST_MODE = 0.01  # the share of the mass from which a mode must be weighed
# Shares of divergent trajectories: not worth a word, worth shorter steps, and not converged.
_STRAY_DIVERGENCES, FEW_DIVERGENCES, _MANY_DIVERGENCES = 0.002, 0.005, 0.05
# A frozen chain rests for more draws than this, or its density has this share of its due variance.
_LONG_REST, _QUIET = 50, 0.01


def load_arviz_stats() -> Any:
    """Return ArviZ's functions on arrays, which are the same under its versions 0.23 and 1."""
    from arviz_stats.base import array_stats

    return array_stats


def ess(draws: Draws, method: str = "bulk") -> Vector:
    """Return each parameter's effective sample size: "bulk", or "mean" for the error of a mean."""
    if draws.shape[1] < 4:
        return np.full(draws.shape[2], np.nan)
    # ArviZ takes draws with a range below 1e-15 for a constant.
    scaled = np.ldexp(draws, -np.frexp(np.ptp(draws, axis=(0, 1)))[1])
    with np.errstate(all="ignore"):
        sizes = load_arviz_stats().ess(scaled, chain_axis=0, draw_axis=1, method=method)
    return np.where(np.ptp(draws, axis=(0, 1)) > 0, sizes, np.nan)


def r_hat(draws: Draws) -> Vector:
    """Return each parameter's rank-normalised split R-hat. One chain is compared by quarters."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, draws.shape[2])
    if draws.shape[1] < 4:
        return np.full(draws.shape[2], np.nan)
    # The two middle draws are equally far from the median. With the last bits cleared, folding
    # about it is exact, and rounding errors cannot break that tie of ranks either way.
    _, exponents = np.frexp(np.abs(draws).max(axis=(0, 1)))
    whole = np.round(np.ldexp(draws, 50 - exponents))
    with np.errstate(all="ignore"):
        return np.asarray(load_arviz_stats().rhat(whole, chain_axis=0, draw_axis=1))


class Goal(NamedTuple):
    ess: float = MIN_ESS
    r_hat: float = MAX_R_HAT


USUAL_GOAL = Goal()


def converged(draws: Draws, goal: Goal = USUAL_GOAL) -> bool:
    return shortfall(draws, goal) == 1


def shortfall(draws: Draws, goal: Goal = USUAL_GOAL) -> float:
    """Return by about what factor chains must grow to converge: 1 if they have."""
    # R-hat exceeds one by about the inverse of the effective draws in half a chain.
    factor = np.max([(r_hat(draws) - 1) / (goal.r_hat - 1), goal.ess / ess(draws)])
    return max(float(factor), 1.0) if np.isfinite(factor) else math.inf


def frozen(log_density: ByDraw, parameters: int) -> list[int]:
    """Return the chains that stood still for long, or whose density has all but ceased to vary."""
    length = log_density.shape[1]

    def is_frozen(values: Float[np.ndarray, " draw"]) -> bool:
        changes = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
        rests = np.diff(changes).max() > max(length / 5, _LONG_REST)
        return bool(rests or values[length // 2 :].var() < _QUIET * parameters / 2)

    return [i for i, each in enumerate(log_density) if length > _LONG_REST and is_frozen(each)]


def summarize(draws: Draws, names: Sequence[str]) -> pd.DataFrame:
    """Return a row of `COLUMNS` for each name."""
    pooled = draws.reshape(-1, draws.shape[2])
    sd = pooled.std(axis=0, ddof=min(1, len(pooled) - 1))
    quantiles = np.quantile(pooled, [0.5, 0.05, 0.95], axis=0)
    columns = (pooled.mean(axis=0), sd, *quantiles, ess(draws), r_hat(draws), *shortest(pooled))
    return summary_table(columns, names)


def shortest(pooled: Points, share: float = 0.9) -> tuple[Vector, Vector]:
    """Return the ends of each parameter's shortest interval with this `share` of the draws."""
    ordered, span = np.sort(pooled, axis=0), math.ceil(share * len(pooled)) - 1
    first = (ordered[span:] - ordered[: len(pooled) - span]).argmin(axis=0)
    columns = np.arange(pooled.shape[1])
    return ordered[first, columns], ordered[first + span, columns]


def summary_table(columns: Sequence[Vector], names: Sequence[str]) -> pd.DataFrame:
    index = pd.Index(list(names), name="parameter")
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=index)


def convergence_problems(summary: pd.DataFrame, stats: Mapping[str, np.ndarray]) -> list[str]:
    """Return a sentence for each sign that the draws cannot be trusted yet."""
    problems = []
    disagree = summary["r_hat"][~(summary["r_hat"] <= MAX_R_HAT)].sort_values(ascending=False)
    scarce = summary["ess_bulk"][~(summary["ess_bulk"] >= MIN_ESS)].sort_values()
    stuck = (
        frozen(stats["lp"], len(summary)) if "lp" in stats and len(disagree) + len(scarce) else []
    )
    more = "" if stuck else " Take more draws."
    if stuck:
        problems.append(
            f"{'Chains' if len(stuck) > 1 else 'Chain'} {', '.join(str(i + 1) for i in stuck)} "
            "froze, on a spike or in a corner of the posterior, and more draws will not help. Look "
            "in the traces for a parameter at an extreme value, and bound it or tighten its prior."
        )
    if len(disagree):
        problems.append(
            f"The chains disagree: R-hat is above {MAX_R_HAT} for {_worst(disagree, '.3f')}.{more}"
            + (more and " If that does not help, the posterior may have several modes.")
        )
    if len(scarce):
        problems.append(
            f"The effective sample size is below {MIN_ESS} for {_worst(scarce, '.0f')}.{more}"
        )
    return problems + _divergences(stats)


def diverges_often(stats: Mapping[str, np.ndarray]) -> bool:
    """Without "at_edge", trajectories that only left the support count as divergent too."""
    return "at_edge" in stats and bool(stats["diverging"].mean() > _MANY_DIVERGENCES)


def _divergences(stats: Mapping[str, np.ndarray]) -> list[str]:
    diverging = stats.get("diverging", np.zeros(1)) > 0
    if not diverging.mean() > _STRAY_DIVERGENCES:
        return []
    count = f"{diverging.sum()} of {diverging.size} trajectories diverged ({diverging.mean():.1%})"
    remedy = "Raise the target acceptance rate"
    if "at_edge" not in stats:
        return [
            f"{count}. That is harmless at the edge of determinacy. Otherwise: {remedy.lower()}."
        ]
    if diverges_often(stats):
        cause = "The chains cannot enter some narrow part of the posterior, and are biased."
        return [
            f"{count}, not counting those at an edge. {cause} {remedy}, or tighten wide priors."
        ]
    return [f"{count}, not counting those at an edge. Far tails may be a little thin. {remedy}."]


def _worst(values: pd.Series, spec: str) -> str:
    shown = "; ".join(f"{name} ({value:{spec}})" for name, value in values.head(4).items())
    return shown + (f" and {len(values) - 4} more" if len(values) > 4 else "")


def to_arviz(tree: Any) -> Any:
    """Return an xarray DataTree as the installed ArviZ holds results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
        import arviz

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
