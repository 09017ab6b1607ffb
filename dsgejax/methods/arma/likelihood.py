"""The likelihood of a model whose processes follow given ARMA laws, as a pure function."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from dsgejax.keys import Key
from dsgejax.likelihood.kalman import KalmanLikelihood
from dsgejax.model import Linearization, StructuralModel
from dsgejax.sampling.reversible_jump.state import Polynomials
from dsgejax.solution import Solution
from dsgejax.solution.forcing import Laws, OpenSolution, force, solve_open
from dsgejax.statespace import StateSpace
from dsgejax.statespace.arma import arma_system
from dsgejax.status import first_failure, guarded
from dsgejax.types import Observations, Theta, ValueAndStatus


@dataclass(frozen=True)
class ArmaLikelihood:
    """`base`, with the laws of motion replaced. Hashable."""

    base: KalmanLikelihood
    laws: Laws

    def __call__(
        self, theta: Theta, polynomials: Polynomials, observations: Observations
    ) -> ValueAndStatus:
        """Return the log likelihood and a `Status`; after a failure, -inf with a zero gradient."""

        def attempt(theta: Theta, polynomials: Polynomials, data: Observations) -> ValueAndStatus:
            return self.base.at(self.solve(theta, polynomials), data)

        return guarded(attempt, theta, polynomials, observations)

    def solve(self, theta: Theta, polynomials: Polynomials) -> Solution:
        """Return the solution. The states of the processes follow the model's own rows."""
        processes = arma_system(polynomials[:, 0], -polynomials[:, 1])
        return self.assemble(theta, *self.solve_open(theta), processes)

    def assemble(
        self, theta: Theta, linear: Linearization, opened: OpenSolution, processes: StateSpace
    ) -> Solution:
        """Return the solution when the processes are this system's output."""
        model = self.base.model
        noise = model.noise_at(theta, self.base.names)
        transition, impact, states = force(opened, processes)
        solution = Solution(
            steady_state=jnp.pad(linear.steady_state, (0, len(processes.A))),
            transition=transition,
            impact=impact,
            shock_factor=noise.shock_factor,
            error_factor=noise.error_factor,
            trend=linear.trend,
            parameters=linear.parameters,
            status=first_failure(linear.status, opened.status, noise.status),
            states=states,
            observed=tuple(map(model.variables.index, model.observables)),
        )
        return solution.in_logs(len(model.variables)) if self.base.loglinear else solution

    def solve_open(self, theta: Theta) -> tuple[Linearization, OpenSolution]:
        """Return the part of the solution that holds for any law of motion."""
        if all(Key.of(name).members for name in self.base.names):
            return self._calibrated
        return self._solve_open(theta, self.base.names)

    @cached_property
    def _calibrated(self) -> tuple[Linearization, OpenSolution]:
        """If only covariances are estimated, the quadratic equation is solved once and for all."""
        with jax.core.eval_context():
            return jax.device_get(jax.jit(lambda: self._solve_open(np.zeros(0), ()))())

    def _solve_open(
        self, theta: Theta, names: tuple[str, ...]
    ) -> tuple[Linearization, OpenSolution]:
        assert isinstance(self.base.model, StructuralModel)
        linear = self.base.model.linearize(theta, names)
        return linear, solve_open(linear.jacobians, self.laws)
