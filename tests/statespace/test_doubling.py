import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from dsgejax.statespace import Gaussian, StateSpace
from dsgejax.statespace.doubling import filter_by_doubling
from dsgejax.statespace.inversion import filter_by_inversion
from dsgejax.statespace.sequential import filter_sequentially

doubling, inversion = jax.jit(filter_by_doubling), jax.jit(filter_by_inversion)


def problem(innovations, periods, seed=0, feedback=0.2, roots=(0.9, 0.5, -0.3)):
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    A, B = basis @ np.diag(roots) @ basis.T, rng.normal(0, 0.3, (3, innovations))
    C = rng.normal(0, feedback, (2, 3))
    D = np.eye(2, innovations) + rng.normal(0, 0.1, (2, innovations))
    start = Gaussian(rng.normal(size=3), scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    return StateSpace(A, B, C, D, np.zeros(2)), rng.normal(size=(periods, 2)), start


def by_statsmodels(system, data, start):
    """Filter the stacked state [x(t), y(t)]."""
    A, B, C, D, _ = system
    n, size = len(A), len(A) + len(C)
    T, R = np.pad(np.vstack([A, C]), ((0, 0), (0, len(C)))), np.vstack([B, D])
    model = KalmanFilter(len(C), size, k_posdef=size, tolerance=0)
    model.bind(np.array(data))
    model["design"], model["transition"] = np.eye(size)[n:], T
    model["selection"], model["state_cov"] = np.eye(size), R @ R.T
    model.initialize_known(
        T[:, :n] @ start.mean, T[:, :n] @ start.covariance @ T[:, :n].T + R @ R.T
    )
    run = model.filter()
    return run.llf, run.filtered_state[:n, -1], run.filtered_state_cov[:n, :n, -1]


def assert_matches(filtered, *inputs, atol=1e-9):
    value, end, ok = filtered
    assert ok
    for got, expected in zip((value, *end), by_statsmodels(*inputs), strict=True):
        np.testing.assert_allclose(got, expected, rtol=0, atol=atol)


@pytest.mark.parametrize("periods", [1, 2, 23])
def test_doubling_matches_statsmodels(periods):
    inputs = problem(innovations=3, periods=periods)
    assert_matches(doubling(*inputs), *inputs)


@pytest.mark.parametrize("periods", [1, 12, 23])
def test_inversion_matches_statsmodels_with_and_without_a_short_last_block(periods):
    inputs = problem(innovations=2, periods=periods)
    assert_matches(inversion(*inputs), *inputs)


@pytest.mark.parametrize("innovations", [2, 3])
def test_roots_near_one_keep_their_digits(innovations):
    inputs = problem(innovations, periods=23, roots=[0.9999] * 3, feedback=1.0)
    assert_matches(doubling(*inputs), *inputs, atol=1e-7)


def test_singular_forecasts_are_reported():
    system, data, start = problem(innovations=3, periods=23)
    twice = system._replace(C=system.C[[0, 0]], D=system.D[[0, 0]])
    assert not doubling(twice, data, start)[2]


def test_square_systems_without_the_shortcut_have_right_values_and_gradients_in_a_batch():
    invertible, data, start = problem(innovations=2, periods=23)
    not_invertible = invertible._replace(C=invertible.C * 40)
    delayed = invertible._replace(D=invertible.D * [[1], [0]], C=invertible.C * 5)
    systems = [invertible, not_invertible, delayed]
    assert [bool(inversion(each, data, start)[2]) for each in systems] == [True, False, False]

    def value(system):
        return filter_by_doubling(system, data, start)[0]

    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *systems)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(value)))(stacked)
    direction = problem(innovations=2, periods=1, seed=1)[0]
    for i, system in enumerate(systems):

        def moved(step, system=system):
            changed = jax.tree.map(lambda a, b: a + step * b, system, direction)
            return by_statsmodels(changed, data, start)[0]

        slope = sum(np.vdot(g[i], d) for g, d in zip(gradients, direction, strict=True))
        np.testing.assert_allclose(values[i], moved(0), rtol=1e-10)
        np.testing.assert_allclose(slope, (moved(1e-6) - moved(-1e-6)) / 2e-6, rtol=1e-5)


def test_a_state_far_wider_than_its_forecast_errors_keeps_its_digits():
    system, data, _ = problem(innovations=3, periods=23, feedback=1.0)
    A, B = np.array([[0.999, 1, 0], [0, 0.99, 0], [0, 0, 0.5]]), system.B
    start = Gaussian(np.zeros(3), scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    inputs = system._replace(A=A), data, start
    value, _, ok = doubling(*inputs)
    assert ok
    np.testing.assert_allclose(value, by_statsmodels(*inputs)[0], rtol=0, atol=1e-6)


def test_persistent_states_seen_with_small_errors_need_no_sequential_filter(monkeypatch):
    def spoilt(system, deviations, start):
        return jnp.full((), jnp.nan), start, jnp.array(False)

    monkeypatch.setattr("dsgejax.statespace.doubling.filter_sequentially", spoilt)
    A, B = np.diag([0.9999, 0.99]), np.eye(2, 4)
    system = StateSpace(A, B, A, B + 0.08 * np.eye(2, 4, 2), np.zeros(2))
    start = Gaussian(np.zeros(2), scipy.linalg.solve_discrete_lyapunov(A, B @ B.T))
    data = np.random.default_rng(0).normal(size=(23, 2)).cumsum(axis=0)
    value = jax.jit(lambda *inputs: filter_by_doubling(*inputs)[0])(system, data, start)
    np.testing.assert_allclose(value, by_statsmodels(system, data, start)[0], rtol=0, atol=1e-9)


def test_nearly_collinear_observables_keep_their_digits():
    system, data, start = problem(innovations=3, periods=23, feedback=1.0)
    mix = np.array([[1, 0], [1, 1e-4]])
    mixed = system._replace(C=mix @ system.C, D=mix @ system.D)
    expected = by_statsmodels(system, data, start)[0] - len(data) * np.log(1e-4)
    value = filter_sequentially(mixed, data @ mix.T, start)[0]
    np.testing.assert_allclose(value, expected, rtol=0, atol=1e-5)
    np.testing.assert_allclose(doubling(mixed, data @ mix.T, start)[0], expected, rtol=0, atol=1e-4)
