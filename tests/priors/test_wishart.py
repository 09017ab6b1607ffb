import jax
import numpy as np
import pytest
from scipy import stats

from dsgejax.priors import wishart

SCALE_FACTOR = np.array([[2.0, 0.0], [1.0, 0.5], [-1.0, 3.0]])


def test_draws_stay_in_the_range_and_have_the_right_mean():
    draw = jax.jit(jax.vmap(wishart.sample_singular_inverse_wishart, (0, None, None)))
    factors = np.asarray(draw(jax.random.split(jax.random.key(0), 20_000), 12.0, SCALE_FACTOR))
    covariances, scale = factors @ factors.mT, SCALE_FACTOR @ SCALE_FACTOR.T
    np.testing.assert_allclose(covariances @ np.cross(*SCALE_FACTOR.T), 0, atol=1e-12)
    np.testing.assert_allclose(covariances.mean(axis=0), scale / (12 - 2 - 1), atol=0.015)
    precisions = np.linalg.pinv(covariances, 1e-10, hermitian=True)
    np.testing.assert_allclose(precisions.mean(0), 12 * np.linalg.pinv(scale, 1e-10), atol=0.04)


def test_the_density_is_an_inverse_wishart_on_the_range():
    factor, basis = SCALE_FACTOR @ [[0.4, 0.1], [-0.2, 0.3]], np.linalg.qr(SCALE_FACTOR)[0]
    covariance, scale = (basis.T @ each @ each.T @ basis for each in (factor, SCALE_FACTOR))
    value = jax.jit(wishart.log_singular_inverse_wishart, static_argnums=1)(factor, 5, SCALE_FACTOR)
    assert value == pytest.approx(stats.invwishart(5, scale).logpdf(covariance))


@pytest.mark.parametrize(("size", "rank"), [(2, 1), (3, 2), (2, 2)])
def test_the_factor_density_is_that_of_a_uniform_range(size, rank):
    """For any density q of the factor, the mean of q / p over draws from p is one."""
    rng, count = np.random.default_rng(0), 100_000
    frames = np.linalg.qr(rng.standard_normal((count, size, rank)))[0]
    within = stats.invwishart(6, 4 * np.eye(rank)).rvs(count, rng).reshape(count, rank, rank)
    lower = np.linalg.qr((frames @ np.linalg.cholesky(within)).mT)[1].mT
    lower *= np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None]
    rows, columns = np.tril_indices(size, m=rank)
    box = stats.uniform(np.where(rows == columns, 0.4, -0.6), np.where(rows == columns, 0.8, 1.2))
    log_p = jax.jit(jax.vmap(lambda each: wishart.log_factor_density(each, 6.0, 4.0)))(lower)
    ratios = np.exp(box.logpdf(lower[:, rows, columns]).sum(axis=1) - np.asarray(log_p))
    assert ratios.mean() == pytest.approx(1, abs=0.04)
