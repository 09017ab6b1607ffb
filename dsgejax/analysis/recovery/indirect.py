"""Indirect inference on shocks that cannot be observed (Pagan and Robinson 2022, section 3.5).

Smoothed shocks are correlated even if the shocks are not. So the slope of one on another, or on its
own lag, is compared with the slope that the model implies, and not with zero.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.special
from jaxtyping import Float

from dsgejax.types import Matrix, Vector

FEWEST_PERIODS = 12
# Below this share of its variance, an estimate is zero, or is a multiple of another estimate.
NEGLIGIBLE = 1e-8


class SlopeTest(NamedTuple):
    slope: float
    implied: float
    standard_error: float
    t: float
    p_value: float


def slope_test(y: Vector, x: Vector, implied: float) -> SlopeTest:
    """Test whether the regression of y on x and a constant has the slope `implied`.

    The long-run variance of x times the residual under the null is the mean square of its first
    0.4 T^(2/3) cosine transforms, and the ratio is Student's t with as many degrees of freedom
    (Lazarus, Lewis, Stock and Watson 2018). Periods with NaN are left out.
    """
    usable = np.isfinite(y) & np.isfinite(x)
    periods = int(usable.sum())
    if periods < FEWEST_PERIODS or np.ptp(x[usable]) == 0:
        return SlopeTest(np.nan, implied, np.nan, np.nan, np.nan)
    y, x = y[usable] - y[usable].mean(), x[usable] - x[usable].mean()
    freedom = int(0.4 * periods ** (2 / 3))
    angles = np.outer(np.arange(1, freedom + 1), np.arange(periods) + 0.5) * np.pi / periods
    transforms = np.cos(angles) @ (x * (y - implied * x))
    slope, error = x @ y / (x @ x), np.sqrt(2 * np.mean(transforms**2)) / (x @ x)
    t = (slope - implied) / error if error else np.nan
    return SlopeTest(slope, implied, error, t, 2 * scipy.special.stdtr(freedom, -abs(t)))


def indirect_tests(
    smoothed: pd.DataFrame, covariance: Matrix, autocovariance: Float[np.ndarray, " shock"]
) -> pd.DataFrame:
    """Test each shock on each later one and on its own lag, given the implied moments."""
    names, values, variance = smoothed.columns, smoothed.to_numpy(), np.diagonal(covariance)
    live = np.flatnonzero(variance > NEGLIGIBLE)
    tests = {}
    for i in live:
        for j in live[live > i]:
            implied = covariance[i, j] / variance[j]
            if 1 - implied * covariance[i, j] / variance[i] > NEGLIGIBLE:
                tests[f"{names[i]} on {names[j]}"] = slope_test(values[:, i], values[:, j], implied)
    for i in live:
        implied = autocovariance[i] / variance[i]
        tests[f"{names[i]} on its lag"] = slope_test(values[1:, i], values[:-1, i], implied)
    index = pd.Index(list(tests), name="regression")
    table = pd.DataFrame(list(tests.values()), index, list(SlopeTest._fields), dtype=float)
    return table.assign(p_holm=_holm(table["p_value"].to_numpy()))


def _holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Return p-values that allow for the number of tests, whatever their dependence (Holm 1979)."""
    order = np.argsort(p_values)  # NaN last
    remaining = np.isfinite(p_values).sum() - np.arange(len(order))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(remaining * p_values[order]), 1)
    return adjusted
