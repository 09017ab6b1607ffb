"""The roots of a model by SciPy's QZ, to explain failures. Never on the estimation path."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from dsgejax.linalg import UNIT_ROOT_TOLERANCE
from dsgejax.solution.types import Jacobians


def pencil(jacobians: Jacobians) -> tuple[Float[np.ndarray, "n n"], Float[np.ndarray, "n n"]]:
    """Return (L, R) with L w(t+1) = R w(t), where w(t) stacks the lagged states and v(t)."""
    count, size = len(jacobians.states), len(jacobians.current)
    identity = np.eye(size)
    lead = np.asarray(jacobians.lead) @ identity[list(jacobians.forward)]
    right = np.block(
        [
            [np.zeros((count, count)), identity[list(jacobians.states)]],
            [-np.asarray(jacobians.lag), -np.asarray(jacobians.current)],
        ]
    )
    return scipy.linalg.block_diag(np.eye(count), lead), right


def root_moduli(jacobians: Jacobians) -> Float[np.ndarray, " root"]:
    """Return the sorted moduli of the roots, one for each lagged and each forward variable."""
    left, right = pencil(jacobians)
    alpha, beta = np.abs(scipy.linalg.eigvals(right, left, homogeneous_eigvals=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        moduli = np.sort(alpha / beta)
    return moduli[: len(jacobians.states) + len(jacobians.forward)]


def describe_roots(jacobians: Jacobians) -> str:
    """Say how the count of unstable roots compares with that of forward-looking variables."""
    moduli = root_moduli(jacobians)
    unstable = int((moduli >= 1 + UNIT_ROOT_TOLERANCE).sum())
    forward = len(jacobians.forward)
    count = f"It has {unstable} unstable root(s) for {forward} forward-looking variable(s)"
    if unstable == forward:
        return f"{count}, but they belong to other variables (the rank condition fails)."
    divide, actual = len(jacobians.states), len(moduli) - unstable
    misplaced = moduli[min(divide, actual) : max(divide, actual)][:6]
    listed = ", ".join(f"{modulus:.6g}" for modulus in misplaced)
    return f"{count}; on the wrong side of the unit circle, in modulus: {listed}."
