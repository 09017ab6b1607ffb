import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax.status import Status


@pytest.fixture(scope="module")
def model(load):
    return load("""
    var x y; varexo a b c;
    model; x = a + b; y = c; end;
    shocks; var a = 4; var b = 9; var c = 1; var a, b = 3; end;
    varobs x y;
    """)


def covariance(model, values):
    noise = model.with_values(values).noise_at([], ())
    return noise.shock_factor @ noise.shock_factor.T, noise.status


def test_a_covariance_stays_fixed_until_a_correlation_replaces_it(model):
    assert_allclose(covariance(model, {"stderr a": -5})[0][0], [25, 3, 0])
    assert_allclose(covariance(model, {"corr b,a": -0.5})[0][0], [4, -3, 0])


@pytest.mark.parametrize(
    ("ab", "ac", "bc", "valid"),
    [(1, 0.5, 0.5, True), (0.6, 0.8, 0, True), (1, 0.5, 0, False), (0.9, 0.9, -0.9, False)],
)
def test_semidefinite_correlations(model, ab, ac, bc, valid):
    matrix, status = covariance(model, {"corr a, b": ab, "corr a, c": ac, "corr b, c": bc})
    assert status == (Status.OK if valid else Status.INVALID_COVARIANCE)
    if valid:
        correlation = matrix / np.outer([2, 3, 1], [2, 3, 1])
        assert_allclose(correlation, [[1, ab, ac], [ab, 1, bc], [ac, bc, 1]], atol=1e-12)


def test_value_and_gradient_at_zero_and_negative_standard_deviations(model, differences):
    names = ("stderr a", "stderr b", "corr a, b", "corr b, c")

    def expected(theta):
        a, b, ab, bc = theta
        sizes = np.diag([a, abs(b), 1])  # at zero, a has the slopes of the positive side
        return sizes @ np.linalg.cholesky([[1, ab, 0], [ab, 1, bc], [0, bc, 1]])

    theta = np.array([0.0, -2.0, 0.3, -0.4])
    assert_allclose(model.noise_at(theta, names).shock_factor, expected(theta))
    slopes = jax.jit(jax.jacrev(lambda theta: model.noise_at(theta, names).shock_factor))
    assert_allclose(slopes(theta), differences(expected, theta), atol=1e-8)
    invalid = np.array([1, 1, 1.5, 0])
    assert model.noise_at(invalid, names).status == Status.INVALID_COVARIANCE
    assert np.isfinite(slopes(invalid)).all()


def test_the_sign_of_a_standard_deviation_turns_no_correlation_or_covariance(model):
    for tie, value, expected in (("corr a, b", 0.5, 3), ("cov a, b", -2, -2)):
        assert_allclose(covariance(model, {"stderr a": -2, tie: value})[0][0], [4, expected, 0])
    factor = model.noise_at(
        [-2.0, 3.0, 0.5, 0.0], ("stderr a", "stderr b", "corr a, b", "corr b, c")
    ).shock_factor
    assert_allclose((factor @ factor.T)[0], [4, 3, 0])
    assert model.with_values({"stderr c": -2}).noise_at([], ()).shock_factor[2, 2] == 2


def test_without_a_correlation_the_variance_is_smooth_at_zero(model):
    def variance(theta):
        return model.noise_at(theta, ("stderr c",)).shock_factor[2, 2] ** 2

    assert jax.hessian(variance)(np.zeros(1)).item() == 2


def test_measurement_errors(model):
    assert model.noise_at([], ()).error_factor.shape == (2, 0)
    assert_allclose(model.noise_at([0.5], ("stderr y",)).error_factor, [[0], [0.5]])
    both = model.with_values({"stderr y": 2, "stderr x": 1, "corr x, y": 0.6})
    assert both.measurement_errors == ("x", "y")
    assert_allclose(both.noise_at([], ()).error_factor, [[1, 0], [1.2, 1.6]])
    assert both.with_observables(["y"]).measurement_errors == ("y",)


def test_uncorrelated_shocks_need_no_loop(model):
    plain = model.with_values({"cov a, b": 0})
    program = jax.make_jaxpr(lambda theta: plain.noise_at(theta, ("stderr a",)))(np.ones(1))
    assert "scan" not in str(program)
