"""The likelihood of HP-filtered data, and the likelihood by way of autocovariances."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool

from dsgejax.data import Sample
from dsgejax.errors import DsgeError
from dsgejax.likelihood.kalman import DIFFUSE, STATIONARY, WIDE, KalmanLikelihood
from dsgejax.linalg import solve_lyapunov
from dsgejax.solution import Solution
from dsgejax.statespace import Gaussian, StateSpace
from dsgejax.statespace.moments import stationary_part
from dsgejax.statespace.sequential import kalman_steps
from dsgejax.statespace.spectra import hp_filtered
from dsgejax.statespace.toeplitz import sample_autocovariances, toeplitz_log_likelihood
from dsgejax.status import Effort, Status, failure_unless, first_failure
from dsgejax.types import Observations, ValueAndStatus


@dataclass(frozen=True)
class SpectralLikelihood(KalmanLikelihood):
    """The exact likelihood of a stationary series with the model's spectrum, or its HP cycle's.

    With `hp_filter` the data are a cycle with this λ: they have no mean and no trend, and the
    model's spectrum is multiplied by the filter's squared gain (Meyer-Gohde and Neuhoff 2015, A.6).
    The spectrum is rational, so its autocovariances need no grid, and where the data are not
    `complete` the sequential Kalman filter takes the place of the Toeplitz recursion.
    """

    complete: bool = True

    def mean_at(self, solution: Solution, periods: int) -> Observations:
        if self.hp_filter is None:
            return super().mean_at(solution, periods)
        return jnp.zeros((periods, len(solution.observed)))

    def at(self, solution: Solution, observations: Observations) -> ValueAndStatus:
        system, stationary = self.data_system(solution)
        deviations = observations - self.mean_at(solution, len(observations))
        if self.complete:
            lags, stable = sample_autocovariances(system, len(deviations))
            value = toeplitz_log_likelihood(lags, deviations)
            if first := self.presample:
                value -= toeplitz_log_likelihood(lags[:first], deviations[:first])
            regular = jnp.array(True)
        else:
            P, stable = solve_lyapunov(system.A, system.B @ system.B.T)
            steps, _ = kalman_steps(system, deviations, Gaussian(jnp.zeros(len(P)), P))
            value, regular = steps.log_density[self.presample :].sum(), steps.regular.all()
        status = first_failure(
            solution.status,
            failure_unless(stable & stationary, Status.NOT_STATIONARY),
            failure_unless(regular & jnp.isfinite(value), Status.SINGULAR_FORECAST),
        )
        return jnp.where(status == 0, value, -jnp.inf), status

    def _lean_at(self, effort: Effort, solution: Solution, data: Observations) -> ValueAndStatus:
        return self.at(solution, data)

    def data_system(self, solution: Solution) -> tuple[StateSpace, Bool[ArrayLike, ""]]:
        """Return a system with the spectrum of the data, and whether no unit root is left in it."""
        system = solution.state_space()
        if self.hp_filter is not None:
            system = hp_filtered(system, self.hp_filter)
        if self.lik_init != DIFFUSE:
            return system, jnp.array(True)
        system, stationary = stationary_part(system, from_rest=True)
        return system, stationary.all()


def spectral(
    likelihood: KalmanLikelihood, sample: Sample, hp_filter: float | None
) -> SpectralLikelihood:
    """Return the spectral counterpart of `likelihood`, which was built for `sample`."""
    if hp_filter is not None and not (isinstance(hp_filter, Real) and 1 < hp_filter < math.inf):
        remedy = "Give the λ with which the data were filtered, such as 1600 for quarters."
        raise DsgeError(f"The HP filter's smoothing parameter is {hp_filter}.", remedy)
    if likelihood.lik_init == WIDE or (likelihood.lik_init != STATIONARY and hp_filter is None):
        raise DsgeError(
            f"This likelihood is for stationary series, but lik_init is {likelihood.lik_init}.",
            "Use --lik-init 1 (lik_init=1).",
        )
    if hp_filter is not None and likelihood.loglinear and not likelihood.logdata:
        remedy = "Filter the logs of the series, and add the option logdata."
        raise DsgeError("The option loglinear would take logs of an HP cycle.", remedy)
    shared = {each.name: getattr(likelihood, each.name) for each in fields(KalmanLikelihood)}
    complete = bool(np.isfinite(sample.values).all())
    shared["hp_filter"] = None if hp_filter is None else float(hp_filter)
    return SpectralLikelihood(**shared, complete=complete)
