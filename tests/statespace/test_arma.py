"""Partial autocorrelations, flipped roots, and the Toeplitz likelihood."""

from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma_acovf, arma_pacf

from dsgejax.statespace import StateSpace
from dsgejax.statespace.arma import (
    arma_system,
    flip_roots,
    from_partial_autocorrelations,
    log_jacobian,
    to_partial_autocorrelations,
)
from dsgejax.statespace.toeplitz import sample_autocovariances, toeplitz_log_likelihood

PARTIALS = np.array([0.9, -0.5, 0.3, 0.6, 0.0, 0.0])


def test_partials_are_those_of_the_autoregression():
    ar = np.asarray(from_partial_autocorrelations(PARTIALS))
    np.testing.assert_allclose(arma_pacf([1, *-ar], [1], 7)[1:], PARTIALS, atol=1e-10)
    np.testing.assert_allclose(to_partial_autocorrelations(ar), PARTIALS, atol=1e-13)
    assert not ar[4:].any()
    assert abs(to_partial_autocorrelations(np.array([0.6, 0.5]))).max() > 1


def test_the_jacobian_has_a_closed_form():
    matrix = jax.jit(jax.jacfwd(from_partial_autocorrelations))(PARTIALS[:4])
    assert float(log_jacobian(PARTIALS)) == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_the_system_has_the_autocovariances_of_each_process():
    ar, ma = np.array([[0.5, 0.2, 0], [-0.7, 0, 0]]), np.array([[0.4, 0, 0], [0.1, 0.2, 0.3]])
    lags, stable = jax.jit(lambda: sample_autocovariances(arma_system(ar, ma), 11))()
    assert stable and not np.asarray(lags)[:, 0, 1].any()
    for i in range(2):
        expected = arma_acovf([1, *-ar[i]], [1, *ma[i]], 11)
        np.testing.assert_allclose(np.asarray(lags)[:, i, i], expected, atol=1e-12)


def test_flips_keep_the_autocovariances_and_are_uniform():
    ma = np.poly([0.5, -0.3, 0.6 + 0.5j, 0.6 - 0.5j]).real
    rng = np.random.default_rng(0)
    flips = [flip_roots([*ma[1:], 0.0], rng) for _ in range(800)]
    for flipped in flips[:40]:
        np.testing.assert_allclose(
            np.correlate(flipped[:5], flipped[:5], "full"), np.correlate(ma, ma, "full")
        )
        assert flipped.sum() == pytest.approx(ma.sum()) and flipped[5] == 0
    counts = Counter(tuple(flipped.round(8)) for flipped in flips)
    assert len(counts) == 8 and stats.chisquare(list(counts.values())).pvalue > 0.01
    assert flip_roots(np.zeros(2), rng).tolist() == [1, 0, 0]


def dense(lags, y):
    gaps = np.subtract.outer(*[np.arange(len(y))] * 2)
    blocks = jnp.where((gaps >= 0)[..., None, None], lags[abs(gaps)], lags[abs(gaps)].mT)
    covariance = blocks.swapaxes(1, 2).reshape(y.size, y.size)
    return jax.scipy.stats.multivariate_normal.logpdf(y.ravel(), jnp.zeros(y.size), covariance)


@pytest.mark.parametrize(
    ("periods", "series"),
    [
        (16, 1),
        pytest.param(1, 1, marks=pytest.mark.slow),
        pytest.param(9, 2, marks=pytest.mark.slow),
    ],
)
def test_the_recursion_is_the_density_of_the_whole_sample(periods, series):
    rng = np.random.default_rng(1)
    A = linalg.block_diag(0.9, [[0.5, 0.4], [-0.6, 0.2]])
    B, C, D = (rng.normal(size=shape) for shape in ((3, 2), (series, 3), (series, 2)))
    y = rng.normal(size=(periods, series))

    def both(B, y):
        lags = sample_autocovariances(StateSpace(A, B, C, D, np.zeros(series)), periods)[0]
        return jnp.stack([toeplitz_log_likelihood(lags, y), dense(lags, y)])

    batch = jax.vmap(lambda *point: (both(*point), *jax.jacrev(both, (0, 1))(*point)))
    for pairs in jax.jit(batch)(np.stack([B, 2 * B]), np.stack([y, -y])):
        np.testing.assert_allclose(*np.swapaxes(np.asarray(pairs), 0, 1), rtol=1e-8, atol=1e-10)


def test_an_indefinite_covariance_has_no_density():
    lags = np.array([1.0, 0.9, -0.9]).reshape(3, 1, 1)
    assert np.isnan(jax.jit(toeplitz_log_likelihood)(lags, np.ones((3, 1))))
