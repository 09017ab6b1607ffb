"""What the data say about a model's variables and shocks, at one solution. All pure."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxtyping import Array, Float, PRNGKeyArray

from dsgejax.errors import DsgeError
from dsgejax.likelihood.kalman import KalmanLikelihood, wide_rows
from dsgejax.solution import Solution
from dsgejax.statespace import smoothing
from dsgejax.types import Observations


class States(NamedTuple):
    variables: Float[Array, "period row"]  # in deviations from the steady state
    innovations: Float[Array, "period innovation"]  # of unit variance: shocks, then errors


def filter_states(
    likelihood: KalmanLikelihood, solution: Solution, observations: Observations
) -> States:
    """Return the expectations given the data up to and including each period."""
    return _estimate(smoothing.update, likelihood, solution, observations)


def smooth_states(
    likelihood: KalmanLikelihood, solution: Solution, observations: Observations
) -> States:
    """Return the expectations given all the data."""
    return _estimate(smoothing.smooth, likelihood, solution, observations)


def draw_states(
    key: PRNGKeyArray, likelihood: KalmanLikelihood, solution: Solution, observations: Observations
) -> States:
    """Return one draw given all the data."""
    return _estimate(partial(smoothing.draw, key), likelihood, solution, observations)


def _refuse_cycles(likelihood: KalmanLikelihood) -> None:
    if likelihood.hp_filter is not None:
        raise DsgeError(
            "Variables and shocks cannot be estimated from HP cycles, which mix past and future.",
            "Use the unfiltered data, without hp_filter.",
        )


def _estimate(
    method: Callable[..., smoothing.Estimates],
    likelihood: KalmanLikelihood,
    solution: Solution,
    observations: Observations,
) -> States:
    _refuse_cycles(likelihood)
    setup, periods = likelihood.setup(solution), len(observations)
    deviations = observations - likelihood.mean_at(solution, periods)
    lagged, innovations = method(setup.by_period(periods), deviations, setup.start)
    loading = solution.impact @ solution.shock_factor
    shocks, own = loading.shape[1], setup.system.B.shape[1]
    variables = lagged @ solution.transition.T + innovations[:, :shocks] @ loading.T
    if setup.opening is not None:
        # The wide start gives the first period's variables directly. As in Dynare, its shocks are
        # those of a regression on the variables, were the shocks part of that wide distribution.
        wide = wide_rows(solution)
        first = wide @ innovations[0, own:]
        variables = variables.at[0].set(first)
        innovations = innovations.at[0, :shocks].set(first @ loading / wide.max() ** 2)
    return States(variables, innovations[:, :own])
