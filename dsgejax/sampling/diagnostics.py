"""Summaries of draws and verdicts on convergence. The only module that touches ArviZ."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgejax.types import Draws, Vector

# The thresholds of Vehtari et al. (2021).
MAX_R_HAT, MIN_ESS = 1.01, 400
COLUMNS = ("mean", "sd", "median", "q05", "q95", "ess_bulk", "r_hat")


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


def converged(draws: Draws) -> bool:
    return bool((r_hat(draws) <= MAX_R_HAT).all() and (ess(draws) >= MIN_ESS).all())


def shortfall(draws: Draws) -> float:
    """Return by what factor chains should grow before they are looked at again: 1 if not at all."""
    return 1.0 if converged(draws) else 1.25


def summarize(draws: Draws, names: Sequence[str]) -> pd.DataFrame:
    """Return a row of `COLUMNS` for each name."""
    pooled = draws.reshape(-1, draws.shape[2])
    sd = pooled.std(axis=0, ddof=min(1, len(pooled) - 1))
    quantiles = np.quantile(pooled, [0.5, 0.05, 0.95], axis=0)
    columns = (pooled.mean(axis=0), sd, *quantiles, ess(draws), r_hat(draws))
    return summary_table(columns, names)


def summary_table(columns: Sequence[Vector], names: Sequence[str]) -> pd.DataFrame:
    index = pd.Index(list(names), name="parameter")
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=index)


def convergence_problems(summary: pd.DataFrame, stats: Mapping[str, np.ndarray]) -> list[str]:
    """Return a sentence for each sign that the draws cannot be trusted yet."""
    problems = []
    disagree = summary["r_hat"][~(summary["r_hat"] <= MAX_R_HAT)].sort_values(ascending=False)
    if len(disagree):
        problems.append(
            f"The chains disagree: R-hat is above {MAX_R_HAT} for {_worst(disagree, '.3f')}. "
            "Take more draws. If that does not help, the posterior may have several modes."
        )
    scarce = summary["ess_bulk"][~(summary["ess_bulk"] >= MIN_ESS)].sort_values()
    if len(scarce):
        problems.append(
            f"The effective sample size is below {MIN_ESS} for {_worst(scarce, '.0f')}. "
            "Take more draws."
        )
    if (diverging := stats.get("diverging", np.zeros(0))).any():
        problems.append(
            f"{diverging.sum()} of {diverging.size} trajectories diverged. That is harmless where "
            "the posterior ends at the edge of determinacy, but elsewhere it can bias the tails. "
            "Raise the target acceptance rate, or compare with the random walk."
        )
    return problems


def _worst(values: pd.Series, spec: str) -> str:
    shown = "; ".join(f"{name} ({value:{spec}})" for name, value in values.head(4).items())
    return shown + (f" and {len(values) - 4} more" if len(values) > 4 else "")


def to_arviz(tree: Any) -> Any:
    """Return an xarray DataTree as the installed ArviZ holds results."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
        import arviz

    return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree
