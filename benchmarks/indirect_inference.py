"""Size and power of the indirect-inference tests: `python -m benchmarks.indirect_inference`.

Data come from the model with shocks that may break its assumptions, and are smoothed with the model
as assumed, at its true parameters.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy.linalg

import dsgejax
from dsgejax.analysis.recovery.forms import lagged_form, named_system
from dsgejax.analysis.recovery.indirect import indirect_tests
from dsgejax.analysis.recovery.shocks import ShockSystem
from dsgejax.statespace import Gaussian, smoothing

_BURN_IN = 500


class Truth(NamedTuple):
    """How the shocks depart from the model: a pair's correlation, or one's autocorrelation."""

    first: int = 0
    second: int = 0
    correlation: float = 0.0


def unobserved_components(rho: float) -> ShockSystem:
    return named_system(lagged_form(np.zeros((2, 2)), np.eye(2), [1, 1], [0, -rho]), None)


def smoothed_samples(
    system: ShockSystem, truth: Truth, periods: int, replications: int, seed: int = 0
) -> np.ndarray:
    """Return the smoothed shocks, by replication, period and shock."""
    rng, assumed = np.random.default_rng(seed), system.observed()
    A, B, C, D = map(np.asarray, assumed[:4])
    (first, second, correlation), data = truth, []
    state, shocks = np.zeros((replications, len(A))), np.zeros((replications, B.shape[1]))
    for _ in range(_BURN_IN + periods):
        earlier, shocks = shocks, rng.standard_normal(shocks.shape)
        source = (earlier if first == second else shocks)[:, second]
        shocks[:, first] = correlation * source + np.sqrt(1 - correlation**2) * shocks[:, first]
        data.append(state @ C.T + shocks @ D.T)
        state = state @ A.T + shocks @ B.T
    start = Gaussian(np.zeros(len(A)), scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    smooth = jax.jit(jax.vmap(smoothing.smooth, (None, 1, None)))
    return np.asarray(smooth(assumed, np.array(data[_BURN_IN:]), start).innovations)


def rejection_rates(
    system: ShockSystem, truth: Truth, periods: int, replications: int
) -> pd.Series:
    """Return how often each test rejects at 5%, and how often any does after Holm's correction."""
    errors = system.errors(lags=1)
    implied = system.correlation - errors.smoothed, np.diagonal(errors.autocovariances[0])
    tables = [
        indirect_tests(pd.DataFrame(sample, columns=list(system.shocks)), *implied)
        for sample in smoothed_samples(system, truth, periods, replications)
    ]
    rates = pd.Series(np.mean([table["p_value"] < 0.05 for table in tables], 0), tables[0].index)
    rates["any, by Holm"] = np.mean([table["p_holm"].min() < 0.05 for table in tables])
    return rates


def main(replications: int = 2000) -> None:
    model = dsgejax.load_model("ireland_2011")
    ireland = ShockSystem.of_solution(model, model.solve())
    designs = {
        "Unobserved components, rho = 0.6, 200 periods": (
            unobserved_components(0.6),
            200,
            {"size": Truth(), "corr 0.5": Truth(0, 1, 0.5), "e1 autocorr 0.5": Truth(0, 0, 0.5)},
        ),
        "Ireland (2011), 108 periods": (
            ireland,
            108,
            {
                "size": Truth(),
                "corr e, z 0.5": Truth(1, 2, 0.5),
                "corr z, r 0.5": Truth(2, 3, 0.5),
                "r autocorr 0.5": Truth(3, 3, 0.5),
            },
        ),
    }
    for title, (system, periods, truths) in designs.items():
        rates = {k: rejection_rates(system, v, periods, replications) for k, v in truths.items()}
        print(f"\n{title}\n{pd.DataFrame(rates).to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    main()
