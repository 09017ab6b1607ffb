"""Matrix equations by doubling, each with its derivative rule. All of it lowers for CUDA."""

from dsgejax.linalg.inversion import (
    inverse,
    inverse_and_log_det,
    inverse_in_units,
    invert_covariance,
)
from dsgejax.linalg.stability import UNIT_ROOT_TOLERANCE, is_stable
from dsgejax.linalg.stein import solve_lyapunov, solve_stein

__all__ = [
    "UNIT_ROOT_TOLERANCE",
    "inverse",
    "inverse_and_log_det",
    "inverse_in_units",
    "invert_covariance",
    "is_stable",
    "solve_lyapunov",
    "solve_stein",
]
