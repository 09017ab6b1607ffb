"""Smoothing, forecasts and simulation, against one regression on the whole sample."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import dsgejax
from dsgejax import analysis
from tests.analysis import small_models as small
from tests.analysis.small_models import MEAN, PERIODS, RHO, SD_ERROR, SD_U

pytestmark = pytest.mark.filterwarnings("ignore:The observables cannot")

Z = scipy.stats.norm.ppf(0.95)


def by_name(paths):
    named = {name: paths["level"].sel(variable=name).values for name in "xy"}
    return named | {name: paths["shocks"].sel(shock=name).values for name in "uv"}


def assert_drawn_from(paths, means, covariances, periods=slice(None)):
    for name, draws in by_name(paths).items():
        assert_allclose(draws.mean(axis=0), means[name][periods], atol=0.1)
        assert_allclose(np.cov(draws.T), covariances[name][periods, periods], atol=0.05, rtol=0.15)


def test_smoothed():
    paths, (means, _) = analysis.smoothed(small.posterior()), small.conditional(PERIODS)
    for name, path in by_name(paths).items():
        assert_allclose(path, means[name], atol=1e-12)
    assert_allclose(paths["errors"][:, 0], means["error"], atol=1e-12)
    assert_allclose(paths["observed"], small.data())
    assert paths.indexes["period"].equals(small.data().index)


def test_filtered():
    exact = [small.conditional(PERIODS, t + 1)[0]["x"][t] for t in range(PERIODS)]
    assert_allclose(by_name(analysis.filtered(small.posterior()))["x"], exact)


def test_simulation_smoother():
    paths = analysis.simulation_smoother(small.posterior(), draws=1500)
    assert_drawn_from(paths, *small.conditional(PERIODS))


def test_historical_decomposition():
    parts, (means, _) = (
        analysis.historical_decomposition(small.posterior()),
        small.conditional(PERIODS),
    )
    y = parts.sel(variable="y")
    assert_allclose(y.sum("shock"), means["y"] - MEAN)
    assert_allclose(y.sel(shock="v"), means["v"], atol=1e-12)
    inherited = (means["x"][0] - means["u"][0]) * RHO ** np.arange(PERIODS)
    assert_allclose(y.sel(shock="initial values"), inherited)
    grouped = analysis.historical_decomposition(small.posterior(), groups={"noise": ["v"]})
    assert grouped["shock"].values.tolist() == ["noise", "other shocks", "initial values"]
    assert_allclose(grouped, parts[..., [1, 0, 2]])


@pytest.mark.parametrize("future", [(), (3.0, np.nan, 1.0)])
def test_forecast_is_the_distribution_given_data_and_conditions(future):
    options = {"periods": 5, "conditions": {"y": future} if future else None}
    means, covariances = small.conditional(PERIODS + 5, future_y=future)
    ours = analysis.forecast(small.posterior(), **options)
    assert ours.indexes["period"].equals(pd.period_range("2003Q1", periods=5, freq="Q"))
    for name, (mean, *_, upper) in by_name(ours).items():
        assert_allclose(mean, means[name][PERIODS:], atol=1e-12)
        assert_allclose(upper - mean, Z * np.sqrt(np.diag(covariances[name])[PERIODS:]), atol=1e-12)
    paths = analysis.forecast(small.posterior(), quantiles=None, draws=2000, **options)
    assert_drawn_from(paths, means, covariances, slice(PERIODS, None))


def test_controlled_shocks_move_alone_and_only_when_needed():
    ours = analysis.forecast(
        small.model(), periods=3, initial={"x": 1}, conditions={"y": [None, 5]}, controlled="u"
    )
    needed = 5 - MEAN - RHO**2
    assert_allclose(ours["shocks"].sel(statistic="mean"), [[0, 0], [needed, 0], [0, 0]], atol=1e-12)
    assert_allclose(ours["level"].sel(variable="y", period=2), 5)
    assert_allclose(ours["shocks"].sel(statistic="q95", shock="v"), Z * small.SD_V)


def test_forecast_bands_mix_the_draws():
    draws = np.array([[0.5, 0.9], [1.5, 0.2]])
    options = {"periods": 1, "initial": {"x": 2}, "variables": "x"}
    upper = analysis.forecast(small.result(draws), **options)["level"].sel(statistic="q95").item()
    assert scipy.stats.norm.cdf(upper, 2 * draws[:, 1], draws[:, 0]).mean() == pytest.approx(0.95)


def test_forecast_with_measurement_error():
    ours = analysis.forecast(small.model(), periods=1, measurement_error=True)["level"]
    sd = np.sqrt([SD_U**2, small.COVARIANCE.sum() + SD_ERROR**2])
    assert_allclose(ours.sel(statistic="q95", period=1), [0, MEAN] + Z * sd)


def test_prefilter_puts_the_mean_of_the_data_back():
    shifted = small.data() + 10
    posterior = dsgejax.Posterior(small.model(), shifted, prefilter=True)
    far = analysis.forecast(posterior, periods=200)["level"].sel(statistic="mean", variable="y")
    assert far[-1] == pytest.approx(shifted["y"].mean())


def test_simulation_starts_from_the_stationary_distribution():
    paths, rows = analysis.simulate(small.model(), periods=2, draws=2000), small.loadings(2)
    means = {name: np.full(2, MEAN * (name == "y")) for name in rows}
    assert_drawn_from(paths, means, {name: each @ each.T for name, each in rows.items()})
    errors = paths["observed"][..., 0] - paths["level"].sel(variable="y")
    assert errors.std() == pytest.approx(SD_ERROR, rel=0.05)
    first, again, other = (analysis.simulate(small.model(), seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)


def test_simulation_of_given_shocks():
    path = analysis.simulate(small.walk(), periods=3, shocks={"e": [0, 2]})
    assert_allclose(path["level"], [[0, 0], [2, 2], [3, 1]])


def test_predictive_check_of_the_mean_has_its_exact_p_value():
    checks = analysis.predictive_check(small.posterior(), draws=2000)
    rows, series = small.loadings(PERIODS), small.data()["y"]
    sd = np.linalg.norm((rows["y"] + rows["error"])[series.notna()].mean(axis=0))
    assert checks["check"].values.tolist() == ["mean y", "sd y", "autocorrelation y"]
    assert_allclose(checks["observed"][:2], [series.mean(), series.std(ddof=0)])
    assert checks["replicated"][:, 0].std() == pytest.approx(sd, rel=0.05)
    exact = scipy.stats.norm.sf(series.mean(), MEAN, sd)
    assert checks["p_value"][0] == pytest.approx(exact, abs=0.035)


def test_predictive_check_shows_what_the_model_misses():
    own = {"gaps": lambda data: data["y"].isna().sum(), "range": lambda data: np.ptp(data.dropna())}
    checks = analysis.predictive_check(
        small.posterior(), {"stderr u": 30}, statistics=own, draws=20
    )
    assert (checks["replicated"].sel(check="gaps") == 1).all()
    assert checks["p_value"].sel(check="range") == 1


def test_predictive_check_differences_a_unit_root():
    posterior = dsgejax.Posterior(small.walk(), {"level": np.arange(9.0) ** 2}, lik_init=3)
    checks = analysis.predictive_check(posterior, draws=5)
    assert checks["observed"].sel(check="mean diff(level)") == pytest.approx(8)


def test_samples_are_filtered_like_data_that_are_hp_cycles():
    def samples(**options):
        own = {str(t): lambda data, t=t: data["y"].iloc[t] for t in range(PERIODS)}
        posterior = dsgejax.Posterior(small.model(), small.data().fillna(0), **options)
        return analysis.predictive_check(posterior, statistics=own, draws=3)["replicated"].values.T

    levels, differences = samples(), np.diff(np.eye(PERIODS), 2, axis=0)
    trend = np.linalg.solve(np.eye(PERIODS) + 100 * differences.T @ differences, levels)
    assert_allclose(samples(hp_filter=100), levels - trend, atol=1e-10)


def test_hp_cycles_have_no_mean_to_check_and_start_no_forecast():
    posterior = dsgejax.Posterior(small.model(), small.data(), hp_filter=1600)
    checks = analysis.predictive_check(posterior, draws=3)
    assert checks["check"].values.tolist() == ["sd y", "autocorrelation y"]
    with pytest.raises(dsgejax.DsgeError, match="HP cycles"):
        analysis.forecast(posterior)
    assert_allclose(analysis.forecast(posterior, initial={})["level"][0, 0], [0, MEAN], atol=1e-12)
