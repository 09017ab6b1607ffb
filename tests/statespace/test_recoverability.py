import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from dsgejax import DsgeError
from dsgejax.statespace import Gaussian, StateSpace
from dsgejax.statespace.recoverability import error_covariances, error_covariances_by_period
from dsgejax.statespace.wold import lyapunov_factor


def system(A, B, C, D):
    matrices = [np.atleast_2d(np.asarray(each, dtype=float)) for each in (A, B, C, D)]
    return StateSpace(*matrices, np.zeros(len(matrices[2])))


def moving_average(*weights):
    lags = len(weights) - 1
    return system(np.eye(lags, k=-1), np.eye(lags, 1), weights[1:], weights[0])


def random_system(seed, states, observables, shocks):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(states, states))
    shapes = (states, shocks), (observables, states), (observables, shocks)
    return system(0.8 * A / max(abs(np.linalg.eigvals(A))), *map(rng.standard_normal, shapes))


@pytest.mark.parametrize("theta", [3.0, -1.25, 1.001, 1.0, -1.0, 0.5])
def test_a_moving_average_is_invertible_up_to_a_unit_root_and_always_recoverable(theta):
    errors = error_covariances(moving_average(1, theta))
    assert_allclose(errors.filtered, max(1 - theta**-2, 0), atol=1e-5)
    assert_allclose(errors.smoothed, 0, atol=1e-6)


@pytest.mark.parametrize("weights", [(1, -2, 1), (1, 0, 0, 0, -1), (1, -1, 1)])
def test_repeated_and_complex_roots_on_the_unit_circle_are_invertible(weights):
    assert_allclose(error_covariances(moving_average(*weights)).filtered, 0, atol=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        system([[0, 0], [1, 0]], [[0, 1], [0, 0]], [-80, 40], [1, 40]),
        system([[2, -1], [1, 0]], [[1, 0], [0, 0]], [2, -1], [1, 40]),
    ],
    ids=["second differences", "levels"],
)
def test_the_model_behind_the_hp_filter(form):
    errors = error_covariances(form)
    assert_allclose(np.diag(errors.filtered), [0.9995, 0.2006], atol=5e-5)
    assert_allclose(np.diag(errors.smoothed), [0.9439, 0.0561], atol=5e-5)


@pytest.mark.parametrize("shape", [(3, 1, 2), (4, 2, 3), (5, 2, 5), (3, 2, 2)])
def test_smoothed_moments_are_those_of_the_projection_at_each_frequency(shape):
    A, B, C, D, _ = form = random_system(1, *shape)
    lag = np.exp(-2j * np.pi * np.arange(4096) / 4096)[:, None, None]
    transfer = D + lag * C @ np.linalg.inv(np.eye(len(A)) - lag * A) @ B
    moments = np.fft.ifft(np.linalg.pinv(transfer) @ transfer, axis=0).real
    errors = error_covariances(form, lags=2)
    assert_allclose(errors.smoothed, np.eye(shape[2]) - moments[0], atol=2e-5)
    assert_allclose(errors.autocovariances, moments[1:3], atol=2e-5)


def test_units_and_redundant_observables_do_not_matter():
    A, B, C, D, _ = form = random_system(2, 4, 2, 3)
    mixing = np.array([[1e4, 0], [0, 1e-4], [1, 1], [0, 0]])
    plain, mixed = error_covariances(form), error_covariances(system(A, B, mixing @ C, mixing @ D))
    assert_allclose(mixed.filtered, plain.filtered, atol=1e-8)
    assert_allclose(mixed.smoothed, plain.smoothed, atol=1e-8)
    assert mixed.rank == 2


def test_an_explosive_system_is_refused():
    with pytest.raises(DsgeError, match=r"root of modulus 1\.2"):
        error_covariances(system(1.2, 1, 1, 1))


def test_the_lyapunov_factor_agrees_with_scipy():
    A, B, *_ = random_system(3, 6, 1, 2)
    factor = lyapunov_factor(A, B)
    assert_allclose(factor @ factor.T, scipy.linalg.solve_discrete_lyapunov(A, B @ B.T), atol=1e-10)


def test_the_middle_of_a_long_sample_has_the_steady_state_and_derivatives():
    form, start = random_system(4, 3, 2, 3), Gaussian(np.zeros(3), np.eye(3))

    def middle(scale):
        scaled = form._replace(D=scale * form.D)
        both = jnp.stack(error_covariances_by_period(scaled, np.ones((200, 2), bool), start))
        return both[1, 100, 0, 0], both[:, 100]

    slopes, covariances = jax.jit(jax.vmap(jax.grad(middle, has_aux=True)))(np.array([1.0]))
    assert_allclose(covariances[0], error_covariances(form)[:2], atol=1e-5)
    up, down = (error_covariances(form._replace(D=s * form.D)).smoothed for s in (1.001, 0.999))
    assert_allclose(slopes[0], (up - down)[0, 0] / 0.002, rtol=1e-3)
