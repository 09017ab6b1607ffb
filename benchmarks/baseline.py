"""The likelihood as a good Python user would write it: SciPy's QZ and statsmodels' compiled filter.

Static variables are eliminated before the QZ, the filter runs on lagged and observed variables
only, is set up once and may switch to its steady-state gain, and the Jacobians come compiled.
"""

import jax
import numpy as np
import scipy.linalg
from statsmodels.tsa.statespace.kalman_filter import MEMORY_CONSERVE, KalmanFilter


class Baseline:
    def __init__(self, posterior):
        model, names = posterior.model, posterior.names
        self._linearize = jax.jit(lambda x: (model.linearize(x, names), model.noise_at(x, names)))
        jacobians = self._linearize(posterior.initial)[0].jacobians
        self._states, self._forward = list(jacobians.states), list(jacobians.forward)
        dynamic = {*self._states, *self._forward}
        self._static = [i for i in range(len(jacobians.current)) if i not in dynamic]
        self._observed = [model.variables.index(name) for name in model.observables]
        self._filtered = self._states + [i for i in self._observed if i not in self._states]

        # In the pencil, w(t) = [s(t-1), f(t)]; a variable that is both gets an identity.
        count, size = len(self._states), len(self._states) + len(self._forward)
        both = [i for i in self._forward if i in self._states]
        self._only_forward = np.array([i not in self._states for i in self._forward])
        self._as_state = np.eye(size)[[self._states.index(i) for i in both]]
        self._as_forward = np.eye(size)[[count + self._forward.index(i) for i in both]]

        self._data = np.ascontiguousarray(posterior.observations)
        self._filter = KalmanFilter(
            len(self._observed), len(self._filtered), k_posdef=len(model.shocks)
        )
        self._filter.bind(self._data)
        self._filter.set_conserve_memory(MEMORY_CONSERVE)
        rows = [self._filtered.index(i) for i in self._observed]
        self._filter["design"] = np.eye(len(self._filtered))[rows]

    def solve(self, jacobians):
        """Return the responses to states and shocks by Klein's (2000) method, or None."""
        A, B, C, D = jacobians.lead, jacobians.current, jacobians.lag, jacobians.shock
        count = len(self._states)
        keep = scipy.linalg.qr(B[:, self._static], check_finite=False)[0][:, len(self._static) :].T
        left = np.vstack([keep @ np.hstack([B[:, self._states], A]), self._as_state])
        right = -keep @ np.hstack([C, B[:, self._forward] * self._only_forward])
        *_, alpha, beta, _, Z = scipy.linalg.ordqz(
            np.vstack([right, self._as_forward]), left, sort="iuc", check_finite=False
        )
        if (np.abs(alpha) < np.abs(beta)).sum() != count:
            return None
        N = B.copy()
        N[:, self._states] += A @ np.linalg.solve(Z[:count, :count].T, Z[count:, :count].T).T
        return np.hsplit(np.linalg.solve(N, -np.hstack([C, D])), [count])

    def __call__(self, theta):
        linear, noise = jax.tree.map(np.asarray, self._linearize(theta))
        if (solution := self.solve(linear.jacobians)) is None:
            return -np.inf
        count, size = len(self._states), len(self._filtered)
        T, R = np.zeros((size, size)), solution[1][self._filtered]
        T[:, :count] = solution[0][self._filtered]
        Q = noise.shock_factor @ noise.shock_factor.T
        RQR = R @ Q @ R.T
        P = scipy.linalg.solve_discrete_lyapunov(T[:count, :count], RQR[:count, :count])
        kalman = self._filter
        kalman["transition"], kalman["selection"], kalman["state_cov"] = T, R, Q
        kalman["obs_intercept"] = linear.steady_state[self._observed]
        kalman["obs_cov"] = noise.error_factor @ noise.error_factor.T
        kalman.initialize_known(np.zeros(size), T[:, :count] @ P @ T[:, :count].T + RQR)
        return kalman.loglike()
