import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma2ma, arma_acovf

from dsgejax.statespace import Gaussian, StateSpace
from dsgejax.statespace.moments import (
    autocovariances,
    impulse_responses,
    stationary_part,
    variance_by_innovation,
)
from dsgejax.statespace.simulation import propagate, semidefinite_factor, simulate
from dsgejax.statespace.spectra import hp_autocovariances, hp_filtered, hp_gain, spectral_density

# Midpoints, on which the sum of a smooth periodic function converges geometrically.
GRID = (np.arange(4096) + 0.5) * 2 * np.pi / 4096


def system_of(A, B, C, D):
    return StateSpace(*(jnp.array(m, dtype=float) for m in (A, B, C, D)), jnp.zeros(len(C)))


def arma(rho, theta=0.4):
    return system_of([[rho]], [[1]], [[rho + theta]], [[1]])


def integrated(rho):
    """A growth rate g that is AR(1), its level, and the sum of that, in rotated coordinates."""
    A = jnp.array([[rho, 0, 0], [rho, 1, 0], [rho, 1, 1]])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    return system_of(turn @ A @ turn.T, turn @ np.ones((3, 1)), A @ turn.T, np.ones((3, 1)))


@pytest.fixture(scope="module")
def system():
    rng = np.random.default_rng(1)
    A = rng.normal(size=(4, 4))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    return system_of(A, *(rng.normal(size=shape) for shape in [(4, 3), (2, 4), (2, 3)]))


def transform(spectrum, lags):
    waves = np.exp(1j * np.outer(np.arange(lags + 1), GRID))
    return 2 * np.pi * np.einsum("kf,fij->kij", waves, spectrum).real / len(GRID)


def test_arma_matches_statsmodels():
    both = jax.jit(lambda s: (impulse_responses(s, 6), autocovariances(s, 5)))(arma(0.8))
    assert_allclose(both[0].ravel(), arma2ma([1, -0.8], [1, 0.4], 6))
    assert_allclose(both[1].ravel(), arma_acovf([1, -0.8], [1, 0.4], 6))


def test_moments_are_sums_of_responses_and_the_transform_of_the_spectrum(system):
    responses, covariances, parts, spectrum = jax.jit(
        lambda s: (
            impulse_responses(s, 400),
            autocovariances(s, 3),
            variance_by_innovation(s),
            spectral_density(s, GRID),
        )
    )(system)
    responses = np.asarray(responses)
    assert_allclose(covariances[2], np.einsum("tik,tjk->ij", responses[2:], responses[:-2]))
    assert_allclose(parts, (responses**2).sum(axis=0))
    assert_allclose(covariances, transform(spectrum, 3))


def test_variance_under_vmap_and_grad_and_with_a_unit_root():
    variance = jax.value_and_grad(lambda rho: autocovariances(arma(rho, 0.0), 0)[0, 0, 0])
    rho = np.array([0.0, 0.5, 0.99])
    values, slopes = jax.jit(jax.vmap(variance))(np.append(rho, 1.0))
    assert_allclose(slopes[:3], 2 * rho / (1 - rho**2) ** 2)
    assert np.isnan(values[3])


def test_hp_moments_match_quadrature(system):
    exact = jax.jit(lambda smoothing: hp_autocovariances(system, 4, smoothing))
    spectrum = np.asarray(jax.jit(spectral_density)(system, GRID))
    for smoothing in (6.25, 1600.0, 400_000.0):
        penalty = 4 * smoothing * (1 - np.cos(GRID)) ** 2
        gain = penalty / (1 + penalty)
        assert_allclose(hp_gain(GRID, smoothing), gain, rtol=1e-8)
        assert_allclose(exact(smoothing), transform(gain[:, None, None] ** 2 * spectrum, 4))


def test_stationary_part_survives_a_repeated_unit_root_and_has_a_gradient():
    def variance(rho):
        part, stationary = stationary_part(integrated(rho))
        return autocovariances(part, 0)[0, 0, 0], stationary

    (value, stationary), slope = jax.jit(jax.value_and_grad(variance, has_aux=True))(0.6)
    assert stationary.tolist() == [True, False, False]
    assert_allclose([value, slope], [1 / 0.64, 1.2 / 0.64**2], rtol=1e-7)


def test_hp_filter_makes_integrated_series_stationary():
    @jax.jit
    def both(system):
        part, stationary = stationary_part(hp_filtered(system, 1600.0), from_rest=True)
        weights = hp_gain(GRID, 1600.0)[:, None, None] ** 2
        return stationary, autocovariances(part, 1), weights * spectral_density(system, GRID)

    stationary, exact, spectrum = both(integrated(0.6))
    assert stationary.all()
    assert_allclose(exact, transform(spectrum, 1), rtol=1e-7)


def test_simulations_start_from_the_stationary_distribution(system):
    keys = jax.random.split(jax.random.key(0), 40_000)
    paths = np.asarray(jax.jit(jax.vmap(lambda key: simulate(key, system, 2).observations))(keys))
    exact = np.asarray(jax.jit(autocovariances, static_argnums=1)(system, 1))
    for lag in (0, 1):
        sampled = paths[:, lag].T @ paths[:, 0] / len(keys)
        assert_allclose(sampled, exact[lag], atol=0.03 * exact[0].max())


def test_paths_from_a_given_state():
    path = propagate(arma(0.5, 0.0), np.array([2.0]), np.array([[0.0], [1.0]]))
    assert_allclose(path.observations.ravel(), [1.0, 1.5])
    assert_allclose(path.states, path.observations)
    known = Gaussian(np.array([2.0]), np.zeros((1, 1)))
    start = jax.jit(lambda key: simulate(key, arma(0.5), 3, known).initial)(jax.random.key(0))
    assert start == 2


def test_simulation_has_a_gradient():
    last = jax.jit(
        jax.value_and_grad(lambda rho: simulate(jax.random.key(0), arma(rho), 5).states[-1, 0])
    )
    assert_allclose(last(0.7)[1], (last(0.7 + 1e-6)[0] - last(0.7 - 1e-6)[0]) / 2e-6, rtol=1e-6)


def test_factor_of_a_singular_badly_scaled_covariance():
    root = np.random.default_rng(2).normal(size=(5, 2)) * np.logspace(-8, 4, 5)[:, None]
    covariance = scipy.linalg.block_diag(root @ root.T, 0.0, 1e-20)
    factor = np.asarray(jax.jit(semidefinite_factor)(covariance))
    assert_allclose(factor @ factor.T, covariance, rtol=1e-10)


def test_a_system_without_states():
    static = system_of(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), [[2]])

    @jax.jit
    def everything(system):
        part, _ = stationary_part(system)
        path = simulate(jax.random.key(0), system, 3)
        return autocovariances(part, 1), spectral_density(system, GRID[:1]), path

    covariances, spectrum, path = everything(static)
    assert_allclose(covariances.ravel(), [4, 0])
    assert_allclose(spectrum.ravel(), 2 / np.pi)
    assert_allclose(path.observations, 2 * path.innovations)
