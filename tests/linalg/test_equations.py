import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads

from dsgejax.linalg import inverse_and_log_det, is_stable, solve_lyapunov, solve_stein

stable = jax.jit(is_stable)
lyapunov = jax.jit(solve_lyapunov)


def with_radius(radius, seed, size=4):
    matrix = np.random.default_rng(seed).normal(size=(size, size))
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


@settings(max_examples=30)
@given(st.floats(0, 0.9999), st.integers(0, 1000))
def test_lyapunov_matches_scipy(radius, seed):
    A, Q = with_radius(radius, seed), np.diag([1.0, 2, 0, 3])
    P, converged = lyapunov(A, Q)
    assert converged
    np.testing.assert_allclose(P, scipy.linalg.solve_discrete_lyapunov(A, Q), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("radius", [1 - 5e-7, 1.0, 1.2, np.nan])
def test_lyapunov_reports_unit_and_explosive_roots(radius):
    assert not lyapunov(with_radius(radius, 0), np.eye(4))[1]


def test_stein_needs_only_the_product_of_the_radii_below_one():
    A, B, Q = with_radius(1.05, 0), with_radius(0.9, 1, size=3), np.arange(12.0).reshape(4, 3)
    X = jax.jit(solve_stein)(A, B, Q)
    np.testing.assert_allclose(X, A @ X @ B + Q, atol=1e-10)


def test_derivatives_to_second_order():
    A, B = with_radius(0.9, 0), with_radius(0.8, 1)

    def summary(step):
        moved = A + step * B
        inverted, log_det = inverse_and_log_det(moved)
        total = solve_lyapunov(moved, moved @ B)[0] + solve_stein(moved, moved.T @ B, inverted)
        return jnp.vdot(total, A) + log_det

    check_grads(jax.jit(summary), (0.0,), order=1, eps=1e-6)
    check_grads(jax.jit(jax.grad(summary)), (0.0,), order=1, modes=["fwd"], eps=1e-6)


def test_inverse_and_log_det_match_numpy_in_a_batch():
    matrices = np.random.default_rng(0).normal(size=(5, 4, 4))
    matrices[:, 0, 0] = 0  # needs pivoting
    inverted, log_det = jax.jit(jax.vmap(inverse_and_log_det))(matrices)
    np.testing.assert_allclose(inverted, np.linalg.inv(matrices), atol=1e-12)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrices)[1], atol=1e-12)


@pytest.mark.parametrize("radius", [0, 0.5, 1 - 1e-7, 1 + 1e-7, 1.001, 50])
def test_stability_is_decided_close_to_the_bound(radius):
    assert stable(with_radius(radius, 2)) == (radius < 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_double_unit_root_is_not_explosive(seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    jordan = np.diag([1, 1, 0.5, 0.9]) + np.diag([1.0, 0, 0], 1)
    assert stable(basis @ jordan @ basis.T, 1 + 1e-6)
    assert not stable(basis @ jordan @ basis.T * (1 + 1e-5), 1 + 1e-6)


def test_inverses_of_nested_batches_too_large_for_one_lapack_call():
    matrices = np.random.default_rng(0).normal(size=(5, 7, 30, 30))
    inverses, log_dets = jax.jit(jax.vmap(jax.vmap(inverse_and_log_det)))(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(matrices)[1], atol=1e-10)
