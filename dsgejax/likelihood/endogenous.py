"""Dynare's `endogenous_prior` (Christiano, Trabandt and Walentin 2011).

The prior is multiplied by the large-sample density of the observables' sample variances F̂,

    F̂ ~ N(F(θ), S / T),

where F(θ) are the model's variances, and S is the Newey-West estimate, with two lags, of the
long-run covariance of the squared deviations. As in Dynare, the product is not normalised.
"""

import math
from dataclasses import dataclass, fields

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from dsgejax.data import Sample
from dsgejax.errors import DsgeError
from dsgejax.likelihood.kalman import STATIONARY, KalmanLikelihood
from dsgejax.linalg import inverse
from dsgejax.linalg.lapack import cholesky
from dsgejax.solution import Solution
from dsgejax.statespace.moments import autocovariances
from dsgejax.status import Effort, Status, failure_unless, first_failure, guarded
from dsgejax.types import Observations, Scalar, Theta, ValueAndStatus

_LAGS = 2


@dataclass(frozen=True)
class WithEndogenousPrior(KalmanLikelihood):
    """The likelihood times that density, of the periods from `first` on.

    It needs the solution and the data, and samplers draw from the prior without it, so they take it
    with the likelihood. `Posterior` reports it with the prior.
    """

    first: int = 0

    def at(self, solution: Solution, observations: Observations) -> ValueAndStatus:
        return self._with_term(solution, observations, *super().at(solution, observations))

    def _lean_at(self, effort: Effort, solution: Solution, data: Observations) -> ValueAndStatus:
        return self._with_term(solution, data, *super()._lean_at(effort, solution, data))

    def _with_term(
        self, solution: Solution, data: Observations, value: Scalar, status: Int[Array, ""]
    ) -> ValueAndStatus:
        value += self._term(solution, data)
        status = first_failure(
            status, failure_unless(jnp.isfinite(value), Status.SINGULAR_FORECAST)
        )
        return jnp.where(status == 0, value, -jnp.inf), status

    def prior_term(self, theta: Theta, observations: Observations) -> Scalar:
        """Return the log of the density alone, or zero where the model has no variances."""

        def attempt(theta: Theta, data: Observations) -> ValueAndStatus:
            solution = self.solve(theta)
            return self._term(solution, data), solution.status

        value, _ = guarded(attempt, theta, observations)
        return jnp.where(jnp.isfinite(value), value, 0.0)

    def _term(self, solution: Solution, observations: Observations) -> Scalar:
        deviations = (observations - self.mean_at(solution, len(observations)))[self.first :]
        periods, count = deviations.shape
        squares = (deviations - deviations.mean(axis=0, keepdims=True)) ** 2
        variances = squares.mean(axis=0)
        errors = squares / variances[None] - 1  # in each series' own units
        spread = errors.T @ errors / periods
        for lag in range(1, _LAGS + 1):
            product = errors[lag:].T @ errors[:-lag] / (periods - lag)
            spread += (1 - lag / (_LAGS + 1)) * (product + product.T)
        gap = 1 - jnp.diagonal(autocovariances(solution.state_space(), 0)[0]) / variances
        log_root = jnp.log(jnp.diagonal(cholesky(spread)) * variances).sum()
        constant = count / 2 * math.log(periods / (2 * math.pi))
        return constant - log_root - periods / 2 * gap @ inverse(spread) @ gap


def with_endogenous_prior(likelihood: KalmanLikelihood, sample: Sample) -> WithEndogenousPrior:
    """Add the density of the variances in the periods after the last missing value."""
    if likelihood.lik_init != STATIONARY or likelihood.hp_filter is not None:
        cause = "endogenous_prior needs the variances of stationary, unfiltered observables."
        raise DsgeError(cause, "Remove it, or use lik_init=1 without hp_filter.")
    first = int(np.flatnonzero(np.isnan(sample.values).any(axis=1)).max(initial=-1)) + 1
    if (periods := len(sample) - first) <= len(sample.names) + _LAGS:
        raise DsgeError(
            f"endogenous_prior has only {periods} period(s) after the last missing value.",
            "End the sample before that value, or remove the option.",
        )
    shared = {each.name: getattr(likelihood, each.name) for each in fields(KalmanLikelihood)}
    return WithEndogenousPrior(**shared, first=first)
