"""What the NumPy routines decide about a system is the same in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax.inference.checks import dependent_rows
from dsgejax.statespace import StateSpace
from dsgejax.statespace.recoverability import error_covariances
from dsgejax.statespace.sizes import generic_response, sizes_of, without_rounding


def in_units(A, B, C, D, seed):
    rng = np.random.default_rng(seed)
    x, y = (10 ** rng.uniform(-15, 15, (len(each), 1)) for each in (A, C))
    return StateSpace(x * A / x.T, x * B, y * C / x.T, y * D, np.zeros(len(C)))


@pytest.mark.parametrize("seed", range(5))
def test_cancellation_is_told_from_a_late_response(seed):
    # The fourth state is the difference of the first and its twin, the fifth.
    A, B = np.diag([0.3, 0.5, 0.7, 0.9, 0.3]), np.array([[1.0, 1, 1, 0, 1]]).T
    A[3, [0, 4]] = 1, -1
    C = np.array([[1.0, -2, 1, 0, 0], [1, 0, 0, 0, -1], [0, 0, 0, 1, 0]])
    sizes = sizes_of(in_units(A, B, C, np.zeros((3, 1)), seed))
    assert (sizes.states > 0).tolist() == [True, True, True, False, True]
    assert (sizes.observables > 0).tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(20))
def test_recovery_and_singularity_are_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    A, B, C, D = map(rng.standard_normal, [(6, 6), (6, 4), (3, 6), (3, 4)])
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    plain = error_covariances(StateSpace(A, B, C, D, np.zeros(3)))
    mixing = np.vstack([np.eye(3), [1, 2, 0]])
    system = in_units(A, B, mixing @ C, mixing @ D, seed)
    assert_allclose(error_covariances(system)[:2], plain[:2], atol=1e-8)
    assert dependent_rows(generic_response(system)).tolist() == [True, True, False, True]


def test_a_small_variable_and_a_small_shock_are_shown_and_rounding_is_not():
    responses = np.array([[1.0, 0.5], [1e-17, 2.0], [3.0, 1e-16]])
    scales = np.outer([1e13, 1, 1e-30], [1, 1e-3])
    assert (without_rounding(responses * scales) != 0).tolist() == (responses > 0.1).tolist()
    assert without_rounding(np.array([[1.0, 1e-14], [1e-30, 2e-44]])).all()
