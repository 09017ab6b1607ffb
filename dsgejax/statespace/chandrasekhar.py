"""The likelihood of a large stationary system with few observables (Morf, Sidhu and Kailath 1974).

From the stationary start, the covariance of the state changes each period by W M W', where W has a
column for each observable. So a period costs n²m and not n³. With S = APC' + BD',

    F⁺ = F + CWM(CW)',   S⁺ = S + AWM(CW)',   W⁺ = AW - S⁺F⁺⁻¹CW,   M⁺ = M + M(CW)'F⁻¹CWM.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import invert_covariance
from dsgejax.statespace.stacking import stacked
from dsgejax.statespace.system import StateSpace, Stationary
from dsgejax.types import Observations

# Doubling is quicker with fewer states than these: in all, and for each observable.
_FEWEST_STATES, _STATES_TO_AN_OBSERVABLE = 56, 5
# Periods are taken together up to this many observations, since each step has a fixed cost.
_MOST_AT_A_TIME = 16
# The updates subtract, and lose as many digits as the data shrink a forecast error's variance.
_LARGEST_SHRINKAGE = 1e5

_State = tuple[Array, Array, Array, Array, Array]


def has_many_states(system: StateSpace) -> bool:
    return len(system.A) >= max(_FEWEST_STATES, _STATES_TO_AN_OBSERVABLE * len(system.C))


def chandrasekhar_log_likelihood(
    system: StateSpace, deviations: Observations, start: Stationary, presample: int = 0
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """Return that of complete data after the `presample`, and whether it is accurate."""
    observables, whole = len(system.C), math.gcd(len(deviations), presample)
    cycle = max(k for k in range(1, max(_MOST_AT_A_TIME // observables, 1) + 1) if whole % k == 0)
    (A, B, C, D, _), data = stacked(system, deviations, np.ones((cycle, observables), bool))
    ahead, size = jnp.vstack([A, C]), len(A)

    def step(state: _State, y: Array) -> tuple[_State, Array]:
        W_and_mean, M, S_and_F, F_inverse, log_det = state
        moved = ahead @ W_and_mean
        CW, error = moved[size:, :-1], y - moved[size:, -1]
        weighted, MWC = F_inverse @ error, M @ CW.T
        later = S_and_F + moved[:, :-1] @ MWC
        later_inverse, later_log_det = invert_covariance(later[size:])
        pull = [-later[:size] @ (later_inverse @ CW), (S_and_F[:size] @ weighted)[:, None]]
        M += MWC @ F_inverse @ MWC.T
        state = moved[:size] + jnp.hstack(pull), M, later, later_inverse, later_log_det
        return state, log_det + error @ weighted

    S_and_F = ahead @ (start.covariance @ C.T) + jnp.vstack([B, D]) @ D.T
    F_inverse, log_det = invert_covariance(S_and_F[size:])
    first = jnp.pad(S_and_F[:size], ((0, 0), (0, 1))), -F_inverse, S_and_F, F_inverse, log_det
    end, terms = lax.scan(step, first, data)
    constant = deviations[presample:].size * math.log(2 * math.pi)
    shrinkage = jnp.diagonal(S_and_F[size:]) * jnp.diagonal(end[3])
    accurate = ((shrinkage > 0) & (shrinkage < _LARGEST_SHRINKAGE)).all()
    return -(constant + terms[presample // cycle :].sum()) / 2, accurate
