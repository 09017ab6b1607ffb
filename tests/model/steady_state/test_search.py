"""The steady state at the calibration is the same in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax import DsgeError

CASES = [
    ("growth", {}),
    ("growth", {"S": 1e13}),
    ("growth", {"S": 1e5, "sig": 6}),
    ("recursive utility", {}),
    ("prices", {}),
    ("prices", {"target": 1}),
    ("linear", {}),
]


def assert_agrees(case, model):
    linear, exact = model.linearize([], ()), case.economy.exact()
    assert linear.status == 0
    assert model._doubts() == []
    levels = np.asarray(case.levels(linear))
    assert_allclose(levels[exact != 0], exact[exact != 0], rtol=1e-10)
    assert_allclose(levels[exact == 0], 0, atol=1e-13)
    return linear


@pytest.mark.parametrize("kind", ["search", "block"])
@pytest.mark.parametrize(("economy", "values"), CASES)
def test_files(rescaled, economy, values, kind):
    plain = rescaled(economy, None, **values)
    slopes = plain.slopes(assert_agrees(plain, plain.model("block")))
    for seed in range(6):
        case = rescaled(economy, seed, **values)
        found = case.slopes(assert_agrees(case, case.model(kind)))
        units = np.where(case.economy.exact() == 0, 1, np.abs(case.economy.exact()))
        scale = (np.abs(slopes) * units).max(axis=1, keepdims=True) / units
        assert_allclose(found / scale, slopes / scale, atol=1e-10)


@pytest.mark.parametrize(
    "kind",
    ["residuals", pytest.param("residuals and function", marks=pytest.mark.slow), "function"],
)
def test_functions(rescaled, kind):
    case = rescaled("growth", 1, S=1e13)
    assert_agrees(case, case.model(kind))


@pytest.mark.parametrize("seed", range(4))
def test_guesses_that_mean_about_zero(rescaled, seed):
    case = rescaled("growth", seed)
    exact = case.economy.exact()
    assert_agrees(case, case.model("search", np.where(exact == 0, 1e-12, 1.2 * exact)))


@pytest.mark.parametrize(
    ("economy", "values"),
    [("growth", {}), ("recursive utility", {"S": 2, "gam": 5}), ("prices", {}), ("linear", {})],
)
def test_no_guess_at_all(rescaled, economy, values):
    for seed in range(3):
        case = rescaled(economy, seed, **values)
        assert_agrees(case, case.model("search", 0 * case.units))


@pytest.mark.parametrize("weight", [1e-20, 1, 1e20])
@pytest.mark.parametrize("second", ["y = x + 2", "y^3 = 8"])
def test_coefficients_that_sum_to_zero_are_a_unit_root(load, weight, second):
    model = load(f"""
    var x y huge; varexo e; parameters a b; a = 0.7; b = 0.1;
    model; {weight}*(x - a*x(-1) - b*x(-2) - 0.2*x(-3) - e); {second}; huge = 1e15*exp(e); end;
    initval; x = 4; y = 4; end;
    """)
    nearest = [3, 5] if "x" in second else [4, 2]
    assert_allclose(model.linearize([], ()).steady_state[:3], [*nearest, 1e15])


def test_a_coefficient_that_rounding_left_of_a_zero_is_no_drift(load):
    model = load("""
    var p x; varexo e; parameters c; c = 1 - 0.7 - 0.3;
    model; p = p(-1) + c*x + e; x^2 = 4; end; initval; p = 3; x = 1; end;
    """)
    assert_allclose(model.linearize([], ()).steady_state, [3, 2])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_no_root_is_none_in_any_units(load, unit):
    model = load(f"var y; varexo e; model; {unit}*(y^2 + 0.5 - e); end; initval; y = 1; end;")
    with pytest.raises(DsgeError, match=r"(?s)No steady state.*equation 1 \(line 1\)"):
        model.solve()
