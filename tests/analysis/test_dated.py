"""Labels count, or are refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from dsgejax import DsgeError, DsgeWarning, StateSpace, analysis, parse_model, plot
from dsgejax.analysis.dated import dated_paths
from dsgejax.analysis.recovery.forms import recover_by_period
from dsgejax.studies.samples import load_samples

QUARTERS = pd.period_range("2010Q4", periods=4, freq="Q")
NAN = np.nan


@pytest.fixture(scope="module")
def model():
    return parse_model(
        """var x y; varexo e u; parameters rho mu; rho = 0.5; mu = 0;
        model(linear); x = rho*x(-1) + e; y = mu + x + u; end;
        shocks; var e = 1; var u = 1; end; varobs x y;"""
    )


def placed(path, periods=QUARTERS):
    return dated_paths({"x": path}, ["x"], "variable", periods)[:, 0]


@pytest.mark.parametrize(
    "path",
    [
        pd.Series([5.0, 6.0], QUARTERS[[1, 3]]),
        pd.Series([6.0, 5.0], pd.to_datetime(["2011-09-30", "2011-01-01"])),
        pd.Series([NAN, 5.0, 6.0], ["2009Q1", "2011Q1", "2011:3"]),
        {"2011q1": 5, "2011Q2": None, "2011Q3": 6},
        xr.DataArray([5.0, 6.0], {"period": QUARTERS[[1, 3]]}),
        pd.Series([NAN, 5, NAN, 6]),
    ],
)
def test_dates_in_any_form(path):
    assert_array_equal(placed(path), [NAN, 5, NAN, 6])


def test_numbers_and_years():
    assert_array_equal(placed(pd.Series([5.0], [42]), pd.RangeIndex(41, 44)), [NAN, 5, NAN])
    years = pd.period_range("2010", periods=2, freq="Y")
    assert_array_equal(placed(pd.Series([5.0], [2011]), years), [NAN, 5])


@pytest.mark.parametrize(
    ("path", "periods", "message"),
    [
        ({"2010Q3": 1}, QUARTERS, "periods are 2010Q4 to 2011Q3"),
        ({"2012Q1": 1}, QUARTERS, "more periods"),
        ({pd.Period("2011-01", "M"): 1}, QUARTERS, "a value for 2011-01"),
        ({"2011-01-01": 1, "2011-02-01": 2}, QUARTERS, "two values for 2011Q1"),
        ({7: 1}, QUARTERS, "a value for 7"),
        ({"soon": 1}, QUARTERS, "a value for soon"),
        ({"soon": 1}, pd.RangeIndex(1, 4), "not dates"),
        ({"2011Q1": 1}, pd.RangeIndex(41, 44), "the data have none"),
    ],
)
def test_labels_that_name_no_period(path, periods, message):
    with pytest.raises(DsgeError, match=message):
        placed(path, periods)


def test_dated_shocks_keep_their_distance(model):
    shocks = {"e": pd.Series([1.0], QUARTERS[2:3]), "u": pd.Series([2.0], QUARTERS[:1])}
    with pytest.warns(DsgeWarning, match="2010Q4, is period 1"):
        found = analysis.simulate(model, periods=4, shocks=shocks)
    assert_allclose(found["level"].sel(variable="y"), [2, 0, 1, 0.5])


def test_numbered_conditions_and_a_level_that_is_not_a_state(model):
    with pytest.warns(DsgeWarning, match="level of y has no effect"):
        found = analysis.forecast(model, periods=3, conditions={"x": {2: 4.0}}, initial={"y": 1})
    assert_allclose(found["level"].sel(variable="x", statistic="mean"), [1.6, 4, 2])


def test_values_go_by_their_names(model):
    values = pd.Series({"stderr u": 3.0, "stderr e": 2.0})
    for each in (values, values.to_xarray()):
        assert_allclose(analysis.solutions(model, each).first.shock_factor, np.diag([2, 3]))
    assert_allclose(model.noise_at(values, ["stderr e", "stderr u"])[0], np.diag([2, 3]))
    with pytest.raises(DsgeError, match="The labels are"):
        model.noise_at(values, ["stderr e", "rho"])


def test_labelled_matrices_and_data_that_run_backward():
    D = pd.DataFrame([[2.0, 0], [0, 4]], ["p", "q"], ["a", "b"])
    system = StateSpace(np.zeros((1, 1)), np.zeros((1, 2)), np.zeros((2, 1)), D, np.zeros(2))
    data = pd.DataFrame({"q": [8.0, 4.0], "p": [6.0, 2.0]}, QUARTERS[1::-1])
    with pytest.warns(DsgeWarning, match="backward"):
        found = recover_by_period(system, data, shocks=["b", "a"], initial_covariance=[[0.0]])
    assert_allclose(found["smoothed"], [[1, 1], [2, 3]])
    assert list(found["date"].values) == list(QUARTERS[:2])


def test_a_labelled_stack_of_data_sets():
    labels = {"land": ["n", "s"], "period": QUARTERS, "observable": ["y", "x"]}
    stack = xr.DataArray(np.arange(16.0).reshape(2, 4, 2), labels)
    samples = load_samples(stack, ("x", "y"))
    assert samples["s"].values[0].tolist() == [9, 8] and samples["s"].dates[0] == QUARTERS[0]


def test_plotted_data_may_have_timestamps():
    array = xr.DataArray(np.ones((2, 1)), {"period": QUARTERS[2:], "variable": ["x"]})
    data = pd.Series([3.0, 4.0], QUARTERS[:2].to_timestamp(), name="x")
    assert list(plot(array, data=data).axes[0].lines[-1].get_ydata()) == [3, 4]
    with pytest.warns(DsgeWarning, match="not plotted"):
        plot(array, data=data.reset_index(drop=True))
