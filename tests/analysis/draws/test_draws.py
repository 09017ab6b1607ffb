import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from dsgejax import DsgeError, DsgeWarning, analysis
from dsgejax.analysis.draws import solutions, summaries
from tests.analysis import small_models as small

DRAWS = np.column_stack([np.linspace(0.5, 1, 21), np.linspace(0.9, 0.1, 21)])


def exact_responses(draws, periods):
    return np.abs(draws[:, :1]) * draws[:, 1:] ** np.arange(periods)


def response_of_x(source, *values, **options):
    responses = analysis.impulse_responses(source, *values, periods=3, **options)
    return responses.sel(variable="x", shock="u")


def test_bands_are_the_mean_and_quantiles_of_the_draws():
    bands = response_of_x(small.result(DRAWS), quantiles=[0.9, 0.025, 0.5])
    exact = exact_responses(DRAWS, 3)
    assert bands["statistic"].values.tolist() == ["mean", "q02.5", "median", "q90"]
    assert_allclose(bands, [exact.mean(axis=0), *np.quantile(exact, [0.025, 0.5, 0.9], axis=0)])
    assert (bands.attrs["draws"], bands.attrs["failed"]) == (21, 0)


def test_failed_draws_are_counted_and_signs_do_not_matter():
    draws = np.array([[0.5, 0.5], [1, 1.5], [-2, 0.9]])
    with pytest.warns(DsgeWarning, match="1 of 3 draws"):
        each = response_of_x(small.result(draws), quantiles=None)
    assert each.dims == ("draw", "horizon")
    assert_allclose(each, exact_responses(draws[[0, 2]], 3))
    assert (each.attrs["draws"], each.attrs["failed"]) == (2, 1)
    with pytest.raises(DsgeError, match=r"explosive.*None of the 1 draws"):
        analysis.solutions(small.result(draws[1:2]))


def test_each_source_stands_for_its_point():
    result, posterior = small.result(DRAWS), small.posterior()
    assert_allclose(response_of_x(result, "mean"), 0.75 * 0.5 ** np.arange(3))
    assert_allclose(response_of_x(posterior, {"rho": 0.1}), small.SD_U * 0.1 ** np.arange(3))
    assert_allclose(response_of_x(posterior, posterior.initial), response_of_x(small.model()))
    assert analysis.moments(posterior, {"mu": 5})["mean"].sel(variable="y") == pytest.approx(5)


def test_a_result_is_solved_once():
    result = small.result(DRAWS)
    assert analysis.solutions(result) is analysis.solutions(result, draws=500)
    assert len(analysis.solutions(result, draws=5)) == 5


def test_little_memory_changes_no_number(monkeypatch):
    roomy = [f(small.result(DRAWS)) for f in (analysis.smoothed, analysis.forecast)]
    monkeypatch.setattr(solutions, "_KEPT_BYTES", 200)
    monkeypatch.setattr(summaries, "_BLOCK_BYTES", 2000)
    monkeypatch.setattr(summaries, "_MEMORY_BYTES", 100)
    tight = [f(small.result(DRAWS)) for f in (analysis.smoothed, analysis.forecast)]
    assert all(a.identical(b) for a, b in zip(roomy, tight, strict=True))


def test_summaries_skip_undefined_values():
    rows = np.random.default_rng(0).normal(size=(30, 4))
    rows[:7, 1] = rows[:, 3] = np.nan
    table = summaries.summarize(iter(rows), np.array([0.1, 0.5]))
    assert_allclose(table[0, :3], np.nanmean(rows[:, :3], axis=0))
    assert_allclose(table[1:, :3], np.nanquantile(rows[:, :3], [0.1, 0.5], axis=0))
    assert np.isnan(table[:, 3]).all()


def test_quantiles_of_a_mixture():
    parts = np.array([[0.0, 1.0], [3.0, 0.2], [-1.0, 2.0]])
    mean, *quantiles = summaries.summarize(iter(parts), np.array([0.05, 0.7]), normals=True)
    assert_allclose(mean, 2 / 3)
    assert_allclose(scipy.stats.norm.cdf(quantiles, *parts.T).mean(axis=1), [0.05, 0.7], atol=1e-6)


def test_any_function_can_be_mapped_and_can_fail():
    def root(solution):
        return None if solution.transition[0, 0] < 0.48 else solution.transition[:, 0]

    with pytest.warns(DsgeWarning, match="failed at 10 of the draws"):
        roots = analysis.over_draws(small.result(DRAWS), root, ("variable",))
    assert_allclose(roots.sel(statistic="mean"), 0.7)
    assert roots["variable_long_name"].values.tolist() == ["Output gap", "y"]
    assert (roots.attrs["draws"], roots.attrs["failed"]) == (11, 10)


def test_the_prior_loses_its_explosive_draws():
    prior = analysis.prior_solutions(small.posterior(), draws=400)
    assert len(prior) + prior.failed == 400
    assert prior.failed / 400 == pytest.approx(0.16, abs=0.06)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("impulse_responses", {"variables": ["X"]}, "Did you mean 'x'"),
        ("impulse_responses", {"shocks": ["u", "u"]}, "twice"),
        ("impulse_responses", {"variables": []}, "empty"),
        ("impulse_responses", {"periods": 2.5}, "whole number"),
        ("impulse_responses", {"values": "mode"}, "Only the result"),
        ("impulse_responses", {"values": {"rho": 2}}, "explosive"),
        ("impulse_responses", {"values": {"rho": "high"}}, "one number"),
        ("impulse_responses", {"values": [1, 2, 3]}, "shape"),
        ("impulse_responses", {"quantiles": [5, 95]}, "between 0 and 1"),
        ("moments", {"hp_filter": True}, "1600"),
        ("spectrum", {"frequencies": [32]}, "radians"),
        ("variance_decomposition", {"horizons": [0]}, "from 1"),
        ("variance_decomposition", {"horizons": [4], "hp_filter": 1600}, "looks ahead"),
        ("historical_decomposition", {"groups": {"a": "u", "b": ["u"]}}, "two groups"),
        ("smoothed", {"values": {"rho": 1}}, "unit root"),
        ("forecast", {"conditions": {"y": [1] * 13}}, "room for 12"),
        ("forecast", {"conditions": [1, 2]}, "no names"),
        ("forecast", {"controlled": "u"}, "no conditions"),
        ("forecast", {"conditions": {"x": 1}, "controlled": "v"}, "cannot meet"),
        ("simulate", {"start": "zero"}, "'stationary' or 'steady'"),
        ("predictive_check", {"statistics": {"all": lambda data: data}}, "not one number"),
        ("identification", {"parameters": ["rh"]}, "Did you mean 'rho'"),
    ],
)
def test_bad_arguments_are_explained(function, arguments, message):
    with pytest.raises(DsgeError, match=message):
        getattr(analysis, function)(small.posterior(), **arguments)


def test_bad_sources_are_explained():
    with pytest.raises(DsgeError, match="load_model"):
        analysis.moments("model.mod")
    with pytest.raises(DsgeError, match="no data"):
        analysis.smoothed(small.model())
