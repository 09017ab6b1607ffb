import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from dsgejax import priors
from dsgejax.priors.dummy import Dummies, QuasiLikelihood
from dsgejax.priors.quasi import Moments, population_moments, sample_moments
from dsgejax.statespace import StateSpace

SLOPES, LOADING = np.array([[0.5, 0.3], [-0.2, 0.8]]), np.array([[1.0, 0.0], [0.4, 0.7]])
MEAN = np.array([250.0, -3.0])
VAR = StateSpace(SLOPES, LOADING, SLOPES, LOADING, MEAN)
DATA = MEAN + np.random.default_rng(0).normal(size=(30, 2)).cumsum(axis=0)

approximate = jax.jit(priors.var_approximation, static_argnums=1)


def test_a_var_is_its_own_approximation():
    phi, sigma = approximate(VAR, 2)
    np.testing.assert_allclose(phi, [MEAN - SLOPES @ MEAN, *SLOPES.T, [0, 0], [0, 0]], atol=1e-10)
    np.testing.assert_allclose(sigma, LOADING @ LOADING.T)


def test_a_moving_average_solves_the_yule_walker_equations():
    system = StateSpace(*np.array([[[0.0]], [[1.0]], [[0.6]], [[1.0]]]), np.zeros(1))
    phi, sigma = approximate(system, 3)
    slopes = scipy.linalg.solve_toeplitz([1.36, 0.6, 0], [0.6, 0, 0])
    np.testing.assert_allclose(phi[:, 0], [0, *slopes])
    assert sigma.item() == pytest.approx(1.36 - 0.6 * slopes[0])


def test_population_moments_give_equation_11():
    yy, xy, xx = jax.jit(population_moments, static_argnums=1)(VAR, 2)
    phi, sigma = approximate(VAR, 2)
    np.testing.assert_allclose(np.linalg.solve(xx, xy), phi, atol=1e-6)
    np.testing.assert_allclose(yy - xy.T @ phi, sigma, atol=1e-8)


def test_the_quasi_likelihood_is_that_of_the_dummy_observations():
    def log_quasi_likelihood(scale):
        system = VAR._replace(B=scale * LOADING, D=scale * LOADING)
        return priors.log_quasi_likelihood(system, sample_moments(DATA, 2), 28)

    def reference(scale):
        sigma, errors = (
            scale**2 * LOADING @ LOADING.T,
            (DATA - MEAN)[2:] - (DATA - MEAN)[1:-1] @ SLOPES.T,
        )
        gaussian = scipy.stats.multivariate_normal(cov=sigma).logpdf(errors).sum()
        return gaussian + 28 * np.log(2 * np.pi) - 1.5 * np.log(np.linalg.det(sigma))

    scales = np.array([0.8, 2.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_quasi_likelihood)))(scales)
    np.testing.assert_allclose(values, [reference(s) for s in scales])
    differences = [(reference(s + 1e-6) - reference(s - 1e-6)) / 2e-6 for s in scales]
    np.testing.assert_allclose(slopes, differences, rtol=1e-6)


def test_periods_with_a_gap_are_left_out():
    gappy = np.array([[1.0], [2.0], [np.nan], [3.0], [5.0]])
    np.testing.assert_equal(sample_moments(gappy, 1), ([[14.5]], [[3.5], [8.5]], [[1, 2], [2, 5]]))


def location(theta):
    """Section 3.3: y = θ1 y(-1) + θ2 + u, scaled to the unit variance of its location model."""
    slope, loading = theta[0].reshape(1, 1), jnp.sqrt(1 - theta[0] ** 2).reshape(1, 1)
    return StateSpace(slope, loading, slope, loading, theta[1:] / (1 - theta[0])), jnp.int32(0)


def test_the_results_of_section_3_3():
    mu, weight, tau = 2.0, 10.0, 0.5
    belief = Moments(np.array([[mu**2 + 1]]), np.array([[mu]]), np.ones((1, 1)))
    dummies = Dummies(belief, weight, held=np.array([0.5, 0.0]))
    slopes, intercepts = np.array([0.1, 0.5, 0.9]), np.linspace(-1, 5, 3001)

    def kernel(moving, points):
        quasi = QuasiLikelihood(location, moving, ())
        return np.exp(jax.jit(jax.vmap(lambda x: quasi(x, dummies)[0]))(points))

    def assert_normal(density, mean, variance):
        normal = scipy.stats.norm.pdf(intercepts, mean, variance**0.5)
        np.testing.assert_allclose(density / np.trapezoid(density, intercepts), normal, atol=1e-7)

    grid = np.stack(np.meshgrid(slopes, intercepts, indexing="ij"), axis=-1)
    joint = kernel((0, 1), grid.reshape(-1, 2)).reshape(3, -1)
    for density, gap in zip(joint, 1 - slopes, strict=True):
        assert_normal(density, mu * gap, gap**2 / weight)  # (19)
        # (17), whose mean needs the square of 1 - θ1 that the paper leaves out.
        shrunk = mu * gap / (1 + gap**2 / (tau**2 * weight)), 1 / (weight / gap**2 + 1 / tau**2)
        assert_normal(density * scipy.stats.norm.pdf(intercepts, 0, tau), *shrunk)
    marginal = np.trapezoid(joint, intercepts)
    np.testing.assert_allclose(marginal / marginal[0], (1 - slopes) / 0.9, rtol=1e-6)  # (19)
    assert_normal(kernel((1,), intercepts[:, None]), mu * 0.5, 0.25 / weight)  # (20)


def test_the_inverse_gamma_in_the_papers_form():
    prior, sigma = priors.inv_gamma_zellner(0.3, 4), np.array([0.1, 0.3, 2.0])
    of_variance = scipy.stats.invgamma(2, scale=4 * 0.3**2 / 2)
    np.testing.assert_allclose(prior.log_prob(sigma), np.log(2 * sigma * of_variance.pdf(sigma**2)))
    assert prior.mean == pytest.approx(0.376, abs=5e-4)  # Table 4
