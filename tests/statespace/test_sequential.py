"""Filters and smoothers against the joint normal distribution of a whole short sample."""

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from dsgejax.linalg.projection import unit_root_projector
from dsgejax.statespace import Gaussian, StateSpace, smoothing
from dsgejax.statespace.diffuse import diffuse_start, filter_augmented
from dsgejax.statespace.sequential import filter_sequentially

PERIODS = 7


def loadings(system):
    """Return how the stacked data load on [x(0), e(1), ..., e(T)]."""
    (n, k), rows = system.B.shape, []
    state = np.eye(n, n + k * PERIODS)
    for t in range(PERIODS):
        e = np.eye(k, n + k * PERIODS, n + k * t)
        rows.append((system.C[t] if system.C.ndim == 3 else system.C) @ state + system.D @ e)
        state = system.A @ state + system.B @ e
    return np.vstack(rows)


def condition(system, data, start):
    """Return the log density, and the mean and covariance of [x(0), e(1), ..., e(T)]."""
    seen = np.isfinite(data).ravel()
    Z, y = loadings(system)[seen], data.ravel()[seen]
    count = Z.shape[1] - len(start.mean)
    mean, prior = np.pad(start.mean, (0, count)), scipy.linalg.block_diag(start[1], np.eye(count))
    F, error = Z @ prior @ Z.T, y - Z @ mean
    gain = np.linalg.solve(F, Z @ prior).T
    density = scipy.stats.Covariance.from_cholesky(np.linalg.cholesky(F))
    value = scipy.stats.multivariate_normal(cov=density).logpdf(error)
    return value, mean + gain @ error, prior - gain @ Z @ prior


def flat(estimates):
    return np.concatenate([estimates.lagged[0], estimates.innovations.ravel()])


def gappy_data():
    data = np.random.default_rng(3).normal(size=(PERIODS, 2))
    data[0, 1] = data[3] = data[-1, 0] = np.nan
    return data


@pytest.fixture(scope="module")
def changing():
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.normal(0, 0.5, shape) for shape in ((3, 3), (3, 3), (PERIODS, 2, 3), (2, 3)))
    return StateSpace(A, B, C, D, np.zeros(2)), gappy_data(), Gaussian(rng.normal(size=3), B @ B.T)


def test_filter_and_smoother_with_gaps_and_changing_matrices(changing):
    value, mean, _ = condition(*changing)
    np.testing.assert_allclose(filter_sequentially(*changing)[0], value, rtol=1e-12)
    np.testing.assert_allclose(flat(smoothing.smooth(*changing)), mean, atol=1e-11)


def test_updates_use_only_the_data_so_far(changing):
    system, data, start = changing
    updated = smoothing.update(*changing).innovations
    for t in (0, 4):
        so_far = np.where(np.arange(PERIODS)[:, None] <= t, data, np.nan)
        expected = condition(system, so_far, start)[1][3:].reshape(PERIODS, 3)[t]
        np.testing.assert_allclose(updated[t], expected, atol=1e-11)


def test_simulation_smoother_draws_from_the_conditional_distribution(changing):
    _, mean, covariance = condition(*changing)
    keys = jax.random.split(jax.random.key(0), 20_000)
    drawn = jax.jit(jax.vmap(lambda key: smoothing.draw(key, *changing)))(keys)
    draws = np.hstack([drawn.lagged[:, 0], drawn.innovations.reshape(len(keys), -1)])
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04)


def trending(root=0.6, slope=1.0):
    """A local linear trend, a cycle, and a random walk that no observable sees, all mixed up."""
    rng = np.random.default_rng(1)
    basis = rng.normal(size=(4, 4)) + 2 * np.eye(4)
    A = jax.numpy.array([[1, slope, 0.3, 0], [0, 1, 0, 0], [0, 0, root, 0], [0, 0, 0.5, 1]])
    C = np.pad(rng.normal(size=(2, 3)), ((0, 0), (0, 1)))
    B, D, back = rng.normal(size=(4, 3)), rng.normal(size=(2, 3)), np.linalg.inv(basis)
    return StateSpace(basis @ A @ back, basis @ B, C @ back, D, np.zeros(2)), basis[:, [0, 1, 3]]


def nearly_flat(root=0.6, slope=1.0):
    """Extrapolate from two large variances of the unit roots, of which the data reveal two."""
    system, unit = jax.tree.map(np.asarray, trending(root, slope))
    unit, rest = scipy.linalg.orth(unit), scipy.linalg.null_space(unit.T)
    cycle = rest @ rest.T @ system.B @ system.B.T @ rest @ rest.T / (1 - root**2)

    def at(variance):
        start = Gaussian(np.zeros(4), cycle + variance * unit @ unit.T)
        value, mean, _ = condition(system, gappy_data(), start)
        return np.append(value + np.log(variance), mean)

    limit = 2 * at(4e5) - at(2e5)
    return limit[0], limit[1:]


def test_diffuse_likelihood_and_its_gradient_are_the_limit_of_a_wide_start():
    def value(parameters):
        system, _ = trending(*parameters)
        run = filter_augmented(system, gappy_data(), diffuse_start(system)[0])
        return run.log_likelihood(PERIODS)

    point = np.array([0.6, 1.0])
    got, gradient = jax.jit(jax.value_and_grad(value))(point)
    np.testing.assert_allclose(got, nearly_flat()[0], atol=1e-6)
    slopes = [
        (nearly_flat(*point + step)[0] - nearly_flat(*point - step)[0]) / 2e-3
        for step in 1e-3 * np.eye(2)
    ]
    np.testing.assert_allclose(gradient, slopes, atol=1e-4)


def test_diffuse_smoother_is_the_limit_of_a_wide_start():
    system, _ = trending()
    smoothed = jax.jit(lambda s: smoothing.smooth(s, gappy_data(), diffuse_start(s)[0]))(system)
    np.testing.assert_allclose(flat(smoothed), nearly_flat()[1], atol=1e-4)


@pytest.mark.parametrize("near", [0.5, 0.99, 0.99999])
def test_unit_roots_are_told_from_roots_near_them(near):
    basis = np.random.default_rng(2).normal(size=(4, 4))
    A, expected = (
        basis @ np.diag(d) @ np.linalg.inv(basis) for d in ([1, -1, near, 0], [1, 1, 0, 0])
    )
    np.testing.assert_allclose(unit_root_projector(A), expected, atol=1e-7)
