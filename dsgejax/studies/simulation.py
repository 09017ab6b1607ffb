"""A member's artificial data, from a true model or from parameters that its prior gives."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, PRNGKeyArray

from dsgejax.likelihood.kalman import STATIONARY, KalmanLikelihood
from dsgejax.linalg import solve_lyapunov
from dsgejax.sampling.batched.member import DATA, TRUTH, Member
from dsgejax.statespace import Gaussian
from dsgejax.statespace.simulation import simulate
from dsgejax.types import Observations, Vector

_MAX_ATTEMPTS = 200


@dataclass(frozen=True)
class Simulator:
    """Draws data as `likelihood` describes them, and the parameters that it leaves free.

    Those are drawn from the member's prior, again and again until the model has a solution.
    """

    likelihood: KalmanLikelihood

    def __call__(self, member: Member) -> tuple[Vector, Observations]:
        """Return the free parameters, and prepared data that are NaN if there is no solution."""
        if not self.likelihood.names:
            return jnp.zeros(0), self._data(member.key(DATA), jnp.zeros(0))
        candidates = member.target.prior.sample(member.key(TRUTH), _MAX_ATTEMPTS)

        def attempt(state: tuple[Array, Observations]) -> tuple[Array, Observations]:
            return state[0] + 1, self._data(member.key(DATA), candidates[state[0]])

        def unsolved(state: tuple[Array, Observations]) -> Bool[Array, ""]:
            return ~jnp.isfinite(state[1]).all() & (state[0] < _MAX_ATTEMPTS)

        nothing = jnp.full(member.target.observations.shape, jnp.nan, dtype=float)
        attempts, data = lax.while_loop(unsolved, attempt, (jnp.int32(0), nothing))
        return candidates[attempts - 1], data

    def _data(self, key: PRNGKeyArray, theta: Vector) -> Observations:
        """Start from the stationary distribution; with a unit root, from the steady state."""
        likelihood = self.likelihood
        solution = likelihood.solve(theta)
        system = likelihood.data_system(solution)[0]
        P, stable = solve_lyapunov(system.A, system.B @ system.B.T)
        start = Gaussian(jnp.zeros(len(P)), jnp.where(stable, P, 0))
        path = simulate(key, system._replace(mean=0 * system.mean), likelihood.periods, start)
        mean = replace(likelihood, prefilter=False).mean_at(solution, likelihood.periods)
        data = replace(likelihood, logdata=True).prepare(jnp.asarray(mean + path.observations))
        usable = (solution.status == 0) & (stable | (likelihood.lik_init != STATIONARY))
        return jnp.where(usable, data, jnp.nan)
