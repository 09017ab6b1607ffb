"""Klein's (2000) solution by SciPy's QZ: an independent answer for the doubling solver."""

import numpy as np
import scipy.linalg

from dsgejax.solution.qz import pencil
from dsgejax.status import Status


def solve_by_qz(jacobians):
    left, right = pencil(jacobians)
    count = len(jacobians.states)

    def stable(alpha, beta):
        return np.abs(alpha) < (1 + 1e-6) * np.abs(beta)

    *_, alpha, beta, _, Z = scipy.linalg.ordqz(right, left, sort=stable)
    found = stable(alpha, beta).sum()
    if found < count or np.linalg.matrix_rank(Z[:count, :found], tol=1e-9) < count:
        return None, None, Status.EXPLOSIVE
    if found > count:
        return None, None, Status.INDETERMINATE
    transition = Z[count:, :count] @ np.linalg.inv(Z[:count, :count])
    current = np.array(jacobians.current)
    current[:, jacobians.states] += jacobians.lead @ transition[list(jacobians.forward)]
    return transition, -np.linalg.solve(current, jacobians.shock), Status.OK
