"""A source's data, and the compiled filters and smoothers that analyses run on them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from dsgejax.analysis.draws.solutions import Solutions
from dsgejax.analysis.paths import baseline
from dsgejax.likelihood.kalman import KalmanLikelihood
from dsgejax.likelihood.states import States, draw_states, filter_states, smooth_states
from dsgejax.solution import Solution
from dsgejax.statespace import Gaussian
from dsgejax.status import Status, failure_unless, first_failure
from dsgejax.types import Observations

_filter_states = jax.jit(filter_states, static_argnums=0)
_smooth_states = jax.jit(smooth_states, static_argnums=0)


class Observed:
    """The data of `solved`. Where the filter fails, a draw gives None and a point an error."""

    def __init__(self, solved: Solutions) -> None:
        posterior, self._solved = solved.posterior, solved
        self.sample, self._observations = posterior.sample, posterior.observations
        # Filters need no equations. Without them, one compilation serves all parameter values.
        unbound: Any = None
        self.likelihood = replace(posterior.likelihood, model=unbound, names=(), fast=range(0))
        # In logs if the variables are, and with the mean that prefilter removes.
        self.values = np.asarray(
            replace(self.likelihood, prefilter=False).prepare(self.sample.values)
        )
        self._removed = np.nan_to_num(np.fmax.reduce(self.values - np.asarray(self._observations)))

    def baseline(self, solution: Solution, periods: int) -> Float[np.ndarray, "period row"]:
        """Return the levels from which variables deviate, from the start of the sample."""
        levels = baseline(solution, periods)
        mean = np.asarray(self.likelihood.mean_at(solution, periods))
        levels[:, list(solution.observed)] = mean + self._removed
        return levels

    def final_state(self, solution: Solution) -> Gaussian | None:
        """Return the distribution of the last state, given all the data."""
        state, status = self._run("final", _final_state, solution)
        if status and self._solved.is_point:
            values = dict(zip(self._solved.names, self._solved.points[0], strict=False))
            raise self._solved.model.explain(int(status), values)
        return None if status else state

    def smoothed(self, solution: Solution) -> States | None:
        return self.final_state(solution) and self._run("smoothed", _smooth_states, solution)

    def filtered(self, solution: Solution) -> States | None:
        return self.final_state(solution) and self._run("filtered", _filter_states, solution)

    def drawn(self, solution: Solution, seed: int) -> States | None:
        inputs = (seed, self.likelihood, solution, self._observations)
        return self.final_state(solution) and jax.tree.map(np.asarray, _draw_states(*inputs))

    def _run(self, key: str, compiled: Callable[..., Any], solution: Solution) -> Any:
        def compute() -> Any:
            return jax.tree.map(np.asarray, compiled(self.likelihood, solution, self._observations))

        return self._solved.remembered(key, solution, compute)


@partial(jax.jit, static_argnums=0)
def _final_state(
    likelihood: KalmanLikelihood, solution: Solution, observations: Observations
) -> tuple[Gaussian, Int[Array, ""]]:
    setup = likelihood.setup(solution)
    deviations = observations - likelihood.mean_at(solution, len(observations))
    _, state, regular = likelihood.filter(setup, deviations)
    return state, first_failure(setup.status, failure_unless(regular, Status.SINGULAR_FORECAST))


@partial(jax.jit, static_argnums=1)
def _draw_states(
    seed: int, likelihood: KalmanLikelihood, solution: Solution, observations: Observations
) -> States:
    return draw_states(jax.random.key(seed), likelihood, solution, observations)
