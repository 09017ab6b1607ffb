import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from benchmarks.indirect_inference import (
    Truth,
    rejection_rates,
    smoothed_samples,
    unobserved_components,
)
from dsgejax import DsgeError, DsgeWarning, Posterior, StateSpaceModel, load_model
from dsgejax.analysis.recovery.recovery import recover
from dsgejax.report.plots import plot

PERIODS = 20_000


@pytest.fixture(scope="module")
def model():
    def components(parameters):
        return 0.6, [1, 0], 0.6, [1, 1]

    plain = StateSpaceModel(components, states="x", observables="y", shocks={"e1": 2, "e2": 1})
    return plain.with_values({"corr e1, e2": -0.3})


@pytest.fixture(scope="module")
def data():
    e1, e2 = np.random.default_rng(0).multivariate_normal([0, 0], [[4, -0.6], [-0.6, 1]], PERIODS).T
    return (scipy.signal.lfilter([1], [1, -0.6], e1) + e2)[:, None]


def test_a_long_sample_from_the_model_has_the_implied_moments(model, data):
    found = recover(Posterior(model, data)).diagnostics()
    for table in (found.correlations, found.autocorrelations):
        for kind in ("filtered", "smoothed"):
            assert_allclose(table[kind], table[f"{kind}_implied"], atol=0.02)
    assert found.tests["p_holm"].min() > 0.05
    assert_allclose(found.adding_up["shortfall"], found.adding_up["implied_shortfall"], atol=0.005)

    part = scipy.signal.lfilter([2], [1, -0.6], found.smoothed["e1"])
    assert found.adding_up.loc["y", "e1"] == pytest.approx(part.var() / data.var())


def test_incomplete_periods_are_left_out(model, data):
    gappy = np.where(np.arange(PERIODS)[:, None] % 1000 == 7, np.nan, data)
    with pytest.warns(DsgeWarning, match="20 periods with missing values"):
        found = recover(Posterior(model, gappy)).diagnostics()
    kept = found.smoothed[np.isfinite(gappy[:, 0])]
    assert found.correlations["smoothed"].item() == pytest.approx(kept.corr().iloc[0, 1])


def test_irelands_monetary_shock_is_the_residual_of_the_policy_rule():
    posterior = Posterior(load_model("ireland_2011").with_estimated(()))
    found = recover(posterior).diagnostics()
    g, pi, r = np.asarray(posterior.observations).T
    residual = (np.diff(r) - 0.4153 * pi[1:] - 0.127 * g[1:]) / 0.0014
    assert_allclose(found.smoothed["eps_r"][1:], residual, atol=1e-8)
    assert_allclose(found.tests["p_holm"], multipletests(found.tests["p_value"], method="holm")[1])
    assert found.tests["p_holm"].idxmin() == "eps_r on its lag"
    assert len(plot(found).axes) == 4


def test_more_observables_than_shocks_give_no_estimates():
    model = load_model("ireland_2011").with_estimated(()).with_values({"stderr eps_r": 0})
    with pytest.raises(DsgeError, match="the rank 2"):
        recover(model).diagnostics()


def test_correlated_shocks_barely_move_the_slope_under_the_assumed_smoother():
    samples = smoothed_samples(unobserved_components(0.6), Truth(0, 1, 0.5), 2000, 200)
    first, second = samples.reshape(-1, 2).T
    assert first @ second / (second @ second) == pytest.approx(0.804, abs=0.004)


@pytest.mark.slow
def test_the_tests_have_their_size_and_find_autocorrelation():
    system = unobserved_components(0.6)
    assert rejection_rates(system, Truth(), 200, 2000).between(0.025, 0.075).all()
    assert rejection_rates(system, Truth(0, 0, 0.5), 200, 500)["e1 on its lag"] > 0.75
