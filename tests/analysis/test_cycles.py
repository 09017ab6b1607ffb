"""Moments of band-pass and one-sided HP cycles."""

import numpy as np
import pytest
from scipy import integrate, signal

import dsgejax
from dsgejax import analysis

MODEL = dsgejax.parse_model(
    """var x w y; varexo e u;
    model; x = 1.9*x(-1) - 0.999*x(-2) + e; w = w(-1) + u; y = 1e9*(x + w); end;
    shocks; var e = 1; var u = 4; end;"""
)


def test_band_pass_moments_integrate_the_spectrum():
    def covariance(polynomial, lag=0):
        def density(w):
            return np.cos(lag * w) / abs(np.polyval(polynomial, np.exp(1j * w))) ** 2 / np.pi

        return integrate.quad(density, np.pi / 16, np.pi / 3, points=[0.3153], limit=200)[0]

    x, w = covariance([1, -1.9, 0.999]), 4 * covariance([1, -1])
    found = analysis.moments(MODEL, bandpass_filter=(6, 32), lags=2)
    np.testing.assert_allclose(found["variance"], [x, w, 1e18 * (x + w)], 1e-7)
    assert found["autocorrelation"][1, 1] == pytest.approx(4 * covariance([1, -1], 2) / w)
    shares = analysis.variance_decomposition(MODEL, bandpass_filter=(6, 32), variables="y")
    np.testing.assert_allclose(shares[0], np.array([x, w]) / (x + w), 1e-7)


def test_the_one_sided_cycle_is_the_last_of_each_two_sided_one():
    second = np.diff(np.eye(400), 2, axis=0)
    weights = (np.eye(400) - np.linalg.inv(np.eye(400) + 1600 * second.T @ second))[-1, ::-1]
    impulse = np.eye(1, 40_000)[0]
    responses = [
        signal.lfilter(weights, polynomial, impulse) for polynomial in ([1, -1.9, 0.999], [1, -1])
    ]
    found = analysis.moments(MODEL, one_sided_hp_filter=1600, variables=["x", "w"])
    np.testing.assert_allclose(found["variance"], np.square(responses).sum(axis=1) * [1, 4], 1e-6)


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ({"bandpass_filter": (32, 6)}, "shortest and the longest"),
        ({"bandpass_filter": (6, np.inf)}, "unit root"),
        ({"bandpass_filter": (6, 32), "hp_filter": 1600}, "Several filters"),
        ({"one_sided_hp_filter": -1}, "one_sided_hp_filter is -1"),
    ],
)
def test_filters_that_make_no_sense(filters, message):
    with pytest.raises(dsgejax.DsgeError, match=message):
        analysis.moments(MODEL, **filters)
