"""Rounding error shows as no movement, and small or large units are not taken for it."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax import DsgeError, Posterior, analysis, parse_model, recover, with_sunspots
from dsgejax.analysis.paths import square_root
from dsgejax.inference import checks, comparison
from dsgejax.methods.arma.laws import find_laws
from dsgejax.methods.shock_selection.structure import scale_parameters, unidentified
from dsgejax.model.diagnosis import describe_persistence
from dsgejax.model.processes import changes, parameter_roles
from tests.cli.running import run

pytestmark = pytest.mark.filterwarnings("ignore:The observables cannot")

# `gap` and `lagged` cancel, `level` moves by less than its last digit, and `large` by more.
NOISY = """
var x twin gap lagged level large; varexo e;
model(linear);
x = 0.9*x(-1) + 0.1*e; twin = 0.9*twin(-1) + 0.7*e; gap = 0.5*gap(-1) + twin/7 - x;
lagged = gap(-1); level = 0.5 + 0.5*level(-1) + 1e-17*x; large = 1e13 + e;
end;
steady_state_model; level = 1; large = 1e13; end;
shocks; var e; stderr 1; end;
"""
# `z` is in the unit `k`, and `y` in the unit 1/k.
PROCESS = """
var z y w; varexo e u; parameters rho sigma slope mu k;
rho = 0.8; sigma = 0.5; slope = 2; mu = 0; k = 1;
model(linear);
z = rho*z(-1) + k*sigma*e; y = (mu + slope*z/k + u)/k + 0.5*y(+1); w = z;
end;
steady_state_model; y = 2*mu/k; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y w;
"""
NAMES, UNITS = ("rho", "sigma", "slope", "mu"), [1.0, 1e-15, 1e15]
model = cache(parse_model)


def test_what_only_rounding_moves_has_no_variance():
    still = [False, False, True, True, True, False]
    found = analysis.moments(model(NOISY))
    assert (found["variance"] == 0).values.tolist() == still
    assert_allclose(found["sd"][[0, 5]], [0.1 / 0.19**0.5, 1])
    shares = analysis.variance_decomposition(model(NOISY), horizons=[3, np.inf])
    assert shares[..., 0].isnull().values.tolist() == [still, still]
    assert (analysis.impulse_responses(model(NOISY)) == 0).all(axis=(0, 2)).values.tolist() == still


@pytest.mark.parametrize("name", ["gap", "lagged", "level"])
def test_it_meets_no_condition_and_reveals_no_shock(name):
    level = float(name == "level")
    met = analysis.forecast(model(NOISY), periods=3, conditions={name: [None, None, level]})
    assert_allclose(met["level"], analysis.forecast(model(NOISY), periods=3)["level"], atol=1e-12)
    with pytest.raises(DsgeError, match="cannot meet"):
        analysis.forecast(model(NOISY), conditions={name: [None, None, level + 0.01]})
    assert recover(model(NOISY + "varobs x;")).rank_observables([name])["singular"].item()


def test_a_covariance_that_is_rounding_error_harms_no_other():
    covariance = np.array([[1e-34, 3e-17, 1e-8], [3e-17, 1, 0], [1e-8, 0, 1e18]])
    root = square_root(covariance, np.array([0, 1, 1e9]))
    assert_allclose(root[1:] @ root[1:].T, covariance[1:, 1:])


def test_a_change_is_told_from_rounding_by_its_smoothness():
    base, nudged = np.array([1e-30, 0, 1e-17, 0]), np.array([1.001e-30, 1e-33, 3e-17, 2e-17])
    faint = np.array([1.0000001e-30, 1e-37, 1e-17, -1e-17])
    assert changes(base, nudged, faint).tolist() == [True, True, False, False]


@pytest.mark.parametrize("k", UNITS)
def test_what_parameters_do_is_found_in_any_units(k):
    scaled = model(PROCESS).with_values({"k": k})
    theta = np.array([scaled.calibration[name] for name in NAMES])
    assert parameter_roles(scaled, NAMES, theta) == (("rho", "sigma"), ("rho",), ("sigma",))
    laws = find_laws(scaled, ["z"])
    assert (laws.shocks, laws.obsolete, laws.scales) == (("e",), ("rho",), (("sigma",),))
    data = np.random.default_rng(0).normal(size=(20, 2)) * [3 / k, k]
    posterior = Posterior(scaled, data, priors=dict.fromkeys(NAMES))
    theta = np.asarray(posterior.initial)
    assert checks.check_data(posterior, theta) == []
    assert scale_parameters(posterior) == {"e": "sigma"}
    assert set(unidentified(posterior, theta, ["sigma"])) == {"rho", "slope"}


@pytest.mark.parametrize("k", UNITS)
def test_diagnoses_and_default_priors_follow_the_units(k):
    scaled = model(PROCESS).with_values({"k": k})
    assert describe_persistence(scaled.solve({"rho": 1}), scaled.variables).endswith("z, y, w.")
    assert with_sunspots(scaled, "y").calibration["stderr sunspot_y"] * k == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("values", [{"k": 1e-13}, {"mu": 1e-14}, {"sigma": 5e-13, "slope": 2e12}])
def test_parameters_near_zero_are_identified(values):
    assert analysis.identification(model(PROCESS), values, parameters=NAMES).identified


def test_tiny_series_are_not_all_the_same_data():
    series = 1e-12 * np.array([1, np.nan, 0, -2])
    assert comparison._same(series, series + 1e-21)
    assert not comparison._same(series, 2 * series)


def test_commands_show_tiny_numbers(tmp_path, capsys):
    file = tmp_path / "m.mod"
    file.write_text(PROCESS.replace("mu = 0; k = 1;", "mu = 1; k = 1e15;") + "steady; check;")
    run(f"run {file} --out {tmp_path}/out --no-figures", capsys)
    assert "e-15" in (tmp_path / "out/tables/steady_steady_state.csv").read_text()
    roots = np.loadtxt(tmp_path / "out/tables/check_roots.csv", delimiter=",", skiprows=1)
    assert_allclose(roots[:, 1], [0.8, 2])
