"""The solution's recursion in NumPy, which spares each analysis a compilation."""

import numpy as np
from jaxtyping import Float

from dsgejax.solution import Solution


def follow(
    solution: Solution,
    impact: Float[np.ndarray, "row impulse"],
    impulses: Float[np.ndarray, "period impulse path"],
    start: Float[np.ndarray, "state path"] | float = 0.0,
) -> Float[np.ndarray, "period row path"]:
    """Return v(t) = transition v(t-1)[states] + impact impulses(t), for several paths at once."""
    transition, states = np.asarray(solution.transition), list(solution.states)
    A, pushes = transition[states], impact @ impulses
    lagged = np.empty((len(impulses), len(states), impulses.shape[-1]))
    lagged[:1], lagged[1:] = start, pushes[:-1, states]
    for period in range(1, len(lagged)):
        lagged[period] += A @ lagged[period - 1]
    return transition @ lagged + pushes


def responses_to(
    solution: Solution, impact: Float[np.ndarray, "row impulse"], periods: int
) -> Float[np.ndarray, "period row impulse"]:
    """Return the paths that follow each column of `impact`, which is their first period."""
    impulses = np.zeros((periods, impact.shape[1], impact.shape[1]))
    impulses[:1] = np.eye(impact.shape[1])
    return follow(solution, impact, impulses)


def baseline(solution: Solution, periods: int) -> Float[np.ndarray, "period row"]:
    """Return the steady state, plus the observables' trends from period 1 on."""
    levels = np.tile(np.asarray(solution.steady_state), (periods, 1))
    levels[:, list(solution.observed)] += np.outer(np.arange(1, periods + 1), solution.trend)
    return levels


def square_root(
    covariance: Float[np.ndarray, "n n"], floor: float = 0.0
) -> Float[np.ndarray, "n n"]:
    """Return the symmetric root, in which variances up to `floor` count as zero."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.where(variances > floor, variances, 0)) @ directions.T


def loading(solution: Solution) -> Float[np.ndarray, "row shock"]:
    """Return the impact of one standard deviation of each orthogonalised shock."""
    return np.asarray(solution.impact @ solution.shock_factor)


def error_loading(solution: Solution) -> Float[np.ndarray, "row error"]:
    """Return the factor of the measurement errors, with zero rows for unobserved variables."""
    factor = np.zeros((len(solution.steady_state), solution.error_factor.shape[1]))
    factor[list(solution.observed)] = solution.error_factor
    return factor
