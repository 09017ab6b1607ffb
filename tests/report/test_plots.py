from dataclasses import replace

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import stats

from dsgejax import Posterior, analysis
from dsgejax.errors import DsgeError, DsgeWarning
from dsgejax.report.figures import render
from dsgejax.report.plots import plot
from dsgejax.report.plots.parameters import smooth_density
from tests.report import toy

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.errors.DsgeWarning")


@pytest.fixture(scope="module")
def solved(toy_result):
    return analysis.solutions(toy_result, draws=20)


@pytest.mark.parametrize(
    ("analyse", "heading"),
    [
        (analysis.impulse_responses, "Impulse responses"),
        (lambda s: analysis.impulse_responses(s, quantiles=None).sel(variable="x"), "Responses of"),
        (analysis.spectrum, "Spectral densities"),
        (analysis.moments, "Autocorrelations"),
        (lambda s: analysis.variance_decomposition(s, horizons=[1, 4]), "forecast error"),
        (lambda s: analysis.variance_decomposition(s, horizons=[4]).squeeze(), "the variance"),
        (lambda s: analysis.historical_decomposition(s).sel(variable="y"), "Historical"),
        (analysis.smoothed, "Smoothed"),
        (lambda s: analysis.forecast(s, periods=3), "2006Q1"),
        (lambda s: analysis.simulate(s, periods=24), "Simulat"),
        (analysis.predictive_check, "Predictive checks"),
    ],
)
def test_each_analysis_has_its_plot(solved, analyse, heading):
    assert heading in render(plot(analyse(solved)), "svg").decode()


def test_bands_are_the_quantiles(solved):
    array = analysis.impulse_responses(solved, periods=5, quantiles=[0.025, 0.5, 0.975])
    figure = plot(array, variables="x", shocks="e")
    (panel,), curve = figure.axes, array.sel(variable="x", shock="e")
    np.testing.assert_array_equal(panel.lines[-1].get_ydata(), curve.sel(statistic="median"))
    outline = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert set(outline) == set(curve.sel(statistic=["q02.5", "q97.5"]).values.ravel())
    assert [text.get_text() for text in figure.legends[0].texts] == ["median", "95% band"]


def test_small_shocks_are_joined_and_the_bars_still_add_up():
    values = np.random.default_rng(0).standard_normal((5, 1, 30))
    coords = {"period": range(5), "variable": ["y"], "shock": [f"e{i}" for i in range(30)]}
    figure = plot(xr.DataArray(values, coords))
    bars = [patch.get_data() for patch in figure.axes[0].patches]
    np.testing.assert_allclose(sum(b.values - b.baseline for b in bars), values.sum(axis=(1, 2)))
    assert [text.get_text() for text in figure.legends[0].texts][11:] == ["other shocks", "sum"]


def test_priors_and_traces(toy_result):
    x, density = plot(toy_result, parameters="rho").axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.beta(3, 2).pdf(x))
    chains = plot(toy_result, kind="traces").axes[0].lines
    np.testing.assert_array_equal([each.get_ydata() for each in chains], toy_result["stderr e"])


def test_the_prior_of_an_absolute_value_is_folded(toy_result):
    priors = {"stderr e": dist.Normal(0.2, 1.0)}
    signed = toy.result_of(Posterior(toy_result.posterior.model, toy.data(), priors=priors))
    result = replace(signed, extras={"existence": xr.Dataset({"scale": ("shock", ["stderr e"])})})
    x, density = plot(result, parameters="stderr e").axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.foldnorm(0.2).pdf(x))


def test_the_density_stops_at_a_bound():
    x, density = smooth_density(np.abs(np.random.default_rng(0).standard_normal(50_000)), lower=0)
    assert x.min() > 0
    np.testing.assert_allclose(density, stats.halfnorm.pdf(x), atol=0.03)


def test_mistakes(solved, toy_result):
    responses = analysis.impulse_responses(solved)
    for subject, options, message in (
        (3, {}, "no plot of a"),
        (responses, {"variables": "X"}, "Did you mean 'x'"),
        (responses, {"shock": "e"}, "Did you mean 'shocks'"),
        (responses.sel(horizon=0), {}, "dimensions"),
        (toy_result, {"kind": "pie"}, "'traces'"),
    ):
        with pytest.raises(DsgeError, match=message):
            plot(subject, **options)
    shocks = [f"e{i}" for i in range(13)]
    many = xr.DataArray(
        np.ones((2, 2, 13)), {"horizon": [0, 1], "variable": ["x", "y"], "shock": shocks}
    )
    with pytest.warns(DsgeWarning, match="first 12 of 13"):
        plot(many)
