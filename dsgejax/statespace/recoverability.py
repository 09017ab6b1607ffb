"""How well observations reveal the innovations (Pagan and Robinson 2022).

If the standardised forecast errors are w(t) = Σ H(k) e(t-k), the filtered estimate of e(t) is
H(0)' w(t) and the smoothed one is Σ H(k)' w(t+k). All their moments follow, since w is white.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from dsgejax.errors import DsgeError
from dsgejax.statespace.system import StateSpace
from dsgejax.statespace.wold import forecast_errors, lyapunov_factor


class ErrorCovariances(NamedTuple):
    """Steady-state covariances of e(t) less its estimate. The estimate's own is I less these."""

    filtered: Float[np.ndarray, "innovation innovation"]  # given observations up to t
    smoothed: Float[np.ndarray, "innovation innovation"]  # given all of them
    # Of the smoothed estimates at t with those at t - 1, t - 2 and so on. Filtered ones have none.
    autocovariances: Float[np.ndarray, "lag innovation innovation"]
    rank: int  # how many of the observables are not redundant


def error_covariances(system: StateSpace, *, lags: int = 0) -> ErrorCovariances:
    """Return what an infinitely long sample leaves unknown about the innovations.

    The system need not be invertible or of full rank, and may have autoregressive and
    moving-average roots on the unit circle.
    """
    A, B, C, D = map(np.asarray, forecast_errors(system)[:4])
    future = lyapunov_factor(A.T, C.T)
    if future is None:
        cause = "The system has too many unit roots for its smoother to have a steady state."
        raise DsgeError(cause, "Write the model in differences.")
    later = B.T @ future
    autocovariances, response = np.empty((lags, D.shape[1], D.shape[1])), B
    for lag in range(lags):
        autocovariances[lag] = D.T @ C @ response + later @ (future.T @ (A @ response))
        response = A @ response
    filtered = np.eye(D.shape[1]) - D.T @ D
    return ErrorCovariances(filtered, filtered - later @ later.T, autocovariances, len(D))
