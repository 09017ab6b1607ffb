"""What is wrong with a linear system or its solution, in the names of its variables."""

from collections.abc import Sequence

import jax
import numpy as np

from dsgejax.errors import listing
from dsgejax.linalg import UNIT_ROOT_TOLERANCE
from dsgejax.solution import Jacobians, Solution
from dsgejax.statespace.units import balanced
from dsgejax.types import Vector


def null_spaces(matrix: np.ndarray) -> tuple[list[int], list[int]]:
    """Return the rows that depend on each other, and the columns that are left undetermined.

    The matrix must be equilibrated, so that a row or a column far below one is rounding error.
    """
    for axis in (1, 0):
        sizes = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(sizes > 1e-13, sizes, np.inf)
    left, singular_values, right = np.linalg.svd(matrix)
    null = singular_values < 1e-10
    return _involved(left[:, null]), _involved(right[null].T)


def undetermined(jacobians: Jacobians) -> tuple[list[int], list[int]]:
    """Return `null_spaces` of the dynamic system, at a growth rate unlikely to be a root."""
    rate = 0.6 + 0.8j
    matrix = np.array(jacobians.current, dtype=complex)
    matrix[:, list(jacobians.forward)] += np.asarray(jacobians.lead) * rate
    matrix[:, list(jacobians.states)] += np.asarray(jacobians.lag) / rate
    return null_spaces(matrix)


def undefined_entry(
    jacobians: Jacobians, rows: Sequence[str], shocks: Sequence[str]
) -> tuple[int, int, str] | None:
    """Return the row, column and column's name of the first entry that is not finite."""
    names = [
        *(f"{rows[index]}(+1)" for index in jacobians.forward),
        *rows,
        *(f"{rows[index]}(-1)" for index in jacobians.states),
        *shocks,
    ]
    matrix = np.hstack([jacobians.lead, jacobians.current, jacobians.lag, jacobians.shock])
    entries = np.argwhere(~np.isfinite(matrix)).tolist()
    return next(((row, column, names[column]) for row, column in entries), None)


def describe_persistence(solution: Solution, variables: Sequence[str]) -> str:
    """Name the variables that are moved by roots on or outside the unit circle."""
    if not solution.transition.size:
        return ""
    (A, _, C, _, _), _ = jax.device_get(balanced(solution.state_space(range(len(variables)))))
    if not np.isfinite(A).all():
        return ""
    roots, vectors = np.linalg.eig(A)
    lasting = np.abs(roots) >= 1 - UNIT_ROOT_TOLERANCE
    if not lasting.any():
        return ""
    loadings = np.abs(C @ vectors[:, lasting]).max(axis=1)
    moved = np.flatnonzero(loadings > 1e-6 * np.abs(C).max(axis=1)).tolist()
    names = listing(variables[row] for row in moved)
    return f"Its largest root has modulus {np.abs(roots).max():.6g} and moves {names}."


def describe_not_positive(solution: Solution, variables: Sequence[str]) -> str:
    levels = zip(variables, np.asarray(solution.steady_state), strict=False)
    found = listing(f"{name} = {level:.6g}" for name, level in levels if not level > 0)
    return found and f"It has {found}."


def describe_residuals(residuals: Vector, sizes: Vector, equations: Sequence[str]) -> str:
    """List the residuals that are largest for the `sizes` of their terms, undefined ones first."""
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(np.abs(residuals) / np.fmax(sizes, np.abs(residuals)), nan=np.inf)
    worst = [row for row in np.argsort(-shares, kind="stable") if residuals[row] != 0][:5]
    return "".join(
        f"\n  {equations[row]}: {residuals[row]:.6g}"
        + (f", among terms of size {sizes[row]:.3g}" if 0 < sizes[row] < np.inf else "")
        for row in worst
        if shares[row] > 1e-10
    )


def _involved(vectors: np.ndarray) -> list[int]:
    weights = np.linalg.norm(vectors, axis=1)
    return np.flatnonzero(weights > 1e-6 * weights.max(initial=0)).tolist()
