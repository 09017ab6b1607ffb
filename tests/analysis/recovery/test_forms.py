import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from dsgejax import DsgeError
from dsgejax.analysis.recovery.forms import lagged_form, recover_by_period
from dsgejax.analysis.recovery.recovery import recover


def test_unobserved_components_in_the_form_with_a_lagged_state():
    recovery = recover(lagged_form(np.zeros((2, 2)), np.eye(2), [1, 1], [0, -0.9]), shocks="a b")
    assert_allclose(recovery.filtered, [[0.5974, -0.4026], [-0.4026, 0.5974]], atol=5e-5)
    assert list(recovery.summary().index) == ["a", "b"]


@pytest.mark.parametrize("series", [1, 5, 60])
def test_a_factor_needs_infinitely_many_series(series):
    loadings = np.linspace(0.5, 1.5, series)[:, None]
    form = lagged_form(0, np.eye(1, series + 1), loadings, R=np.eye(series, series + 1, 1))
    expected = np.append(1, loadings**2) / (1 + (loadings**2).sum())
    assert_allclose(recover(form).summary()["smoothed"], expected, atol=1e-10)


def test_changing_measurement_matrices_agree_with_conditioning_on_the_whole_sample():
    rng, periods, rho = np.random.default_rng(0), 8, 0.9
    D1, data = rng.normal(size=(periods, 1, 1)), rng.normal(size=periods)
    data[3] = np.nan
    found = recover_by_period(lagged_form(rho, [0, 0.5], D1, 0.3, [1, 0]), data)

    # Each observation as a weighted sum of all innovations, and of the initial state.
    sources = np.eye(2 * periods + 1)
    state, rows = 0.5 / np.sqrt(1 - rho**2) * sources[-1], []
    for t in range(periods):
        lagged, state = state, rho * state + 0.5 * sources[2 * t + 1]
        rows.append(D1[t, 0, 0] * state + 0.3 * lagged + sources[2 * t])
    for t in range(periods):
        for kind, last in (("filtered", t), ("smoothed", periods)):
            seen, own = np.isfinite(data) & (np.arange(periods) <= last), slice(2 * t, 2 * t + 2)
            weights = np.array(rows)[seen]
            gain = np.linalg.pinv(weights)
            assert_allclose(found[kind][t], (gain @ data[seen])[own], atol=1e-10)
            errors = (sources - gain @ weights)[own, own]
            assert_allclose(found[f"{kind}_error"][t], errors, atol=1e-10)
    density = scipy.stats.multivariate_normal(cov=weights @ weights.T).logpdf(data[seen])
    assert_allclose(found["log_likelihood"], density)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lagged_form(np.eye(2), np.eye(2), [1, 1, 1]), "D1 has the shape"),
        (lambda: lagged_form(np.nan, 1, 1), "M is not a finite matrix"),
        (lambda: recover(lagged_form(0, 1, np.ones((5, 1, 1)))), "Use recover_by_period"),
        (lambda: recover(lagged_form(0, 1, 1), shocks=["a", "b"]), "has 1 innovations"),
        (lambda: recover_by_period(lagged_form(0, 1, np.ones((5, 1, 1))), [1, 2]), "The data have"),
        (lambda: recover_by_period(lagged_form(1, 1, 1), [1, 2]), "Give initial_covariance"),
        (
            lambda: recover_by_period(lagged_form(1, 1, 1), [1, 2], initial_covariance=-1),
            "not a covariance",
        ),
    ],
)
def test_bad_matrices_are_explained(call, message):
    with pytest.raises(DsgeError, match=message):
        call()
