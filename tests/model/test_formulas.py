"""The shocks block follows its parameters, and what does not follow is named."""

import json
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from dsgejax import DsgeError, DsgeWarning, Posterior, analysis, parse_model, priors
from dsgejax.inference import inputs
from dsgejax.methods.rank.selection import RankProblem
from dsgejax.model.processes import parameter_roles
from tests.cli.running import run

pytestmark = pytest.mark.filterwarnings("error::dsgejax.DsgeWarning")

HEAD = """var x y; varexo a b; parameters s v c m k twice spare;
s = 2; v = 9; c = 0; m = 0.5; k = 1; twice = 2*k;
model(linear); x = a; y = b + 0*twice; end; varobs x y;
"""
BLOCK = "shocks; var a; stderr s; var b = v; corr a, b = c/2; var y = m^2; end;\n"
DATA = np.random.default_rng(0).normal(size=(6, 2))


def estimating(*names):
    return f"estimated_params; {''.join(f'{n}, normal_pdf, 0.5, 1;' for n in names)} end;"


def covariance(model):
    factor = model.noise_at([], ()).shock_factor
    return factor @ factor.T


def exact(s, v, c, m):
    tie = c / 2 * abs(s) * v**0.5
    return stats.multivariate_normal([0, 0], [[s * s, tie], [tie, v + m * m]]).logpdf(DATA).sum()


def test_estimated_parameters_size_the_shocks(differences):
    posterior = Posterior(parse_model(HEAD + BLOCK + estimating(*"svcm")), DATA)
    theta = np.array([-1.5, 2.0, 0.8, 0.3])
    evaluate = jax.jit(jax.value_and_grad(posterior.log_likelihood))
    value, gradient = evaluate(theta)
    assert value == pytest.approx(exact(*theta))
    assert_allclose(gradient, differences(lambda x: exact(*x), theta), rtol=1e-5)
    value, gradient = evaluate(np.array([1.0, -2.0, 0.0, 0.3]))
    assert value == -np.inf and np.isfinite(gradient).all()


@pytest.mark.parametrize(
    ("block", "values", "expected"),
    [
        (BLOCK, {"s": -1, "v": 4, "c": 1}, [[1, 1], [1, 4]]),
        ("shocks; var a = s*s; var b = 1; var b, a = c*s; end;", {"c": 0.5}, [[4, 1], [1, 1]]),
        ("unit = 10;\nshocks; var a; stderr sqrt(v)/unit; end;", {"v": 400}, [[4, 0], [0, 0]]),
        ("Sigma_e = [(s^2) (c); 1];", {"s": 3, "c": 1}, [[9, 1], [1, 1]]),
    ],
)
def test_set_parameters_size_the_shocks(block, values, expected):
    assert_allclose(covariance(parse_model(HEAD + block).with_values(values)), expected)
    assert_allclose(covariance(parse_model(HEAD + block, parameters=values)), expected)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("shocks; var a; stderr s; end; s = 5;", "'stderr a' keeps the value .* file's s"),
        ("size = s;\nshocks; var a; stderr size; end;", "'stderr a' keeps the value .* file's s"),
        ("m = s; shocks; var a; stderr m; end;", "'m' keeps the value .* file's s"),
        ("shocks; var a; stderr s; end; shocks; var a = 4; end;", "nothing in the model uses 's'"),
    ],
)
def test_what_cannot_follow_is_named(block, message):
    with pytest.warns(DsgeWarning, match=message):
        assert parse_model(HEAD + block).with_values({"s": 3}).calibration["stderr a"] == 2


def test_estimating_what_cannot_follow_is_refused():
    model = parse_model(HEAD + BLOCK + "s = 5;")
    with (
        pytest.raises(DsgeError, match="'s' is estimated, but 'stderr a'"),
        pytest.warns(DsgeWarning),
    ):
        Posterior(model, DATA, priors={"s": priors.gamma(1, 1)})


def test_a_standard_deviation_of_its_own_goes_first():
    model, message = parse_model(HEAD + BLOCK), "'stderr a' is set or estimated itself.* follow s"
    own = model.with_values({"stderr a": 7})
    with pytest.warns(DsgeWarning, match=message):
        assert own.with_values({"s": 3}).calibration["stderr a"] == 7
    with pytest.warns(DsgeWarning, match=message):
        parse_model(HEAD + BLOCK + estimating("s", "stderr a"))
    with pytest.warns(DsgeWarning, match=message):
        Posterior(parse_model(HEAD + BLOCK + estimating("s")), DATA, fixed={"stderr a": 1})


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.with_values({"k": 3}),
        lambda model: Posterior(model, DATA, fixed=pd.Series({"k": 3})),
        lambda model: Posterior(model, DATA, priors={"k": priors.gamma(1, 1)}),
        lambda model: parse_model(model.source.text + estimating("k")),
        lambda model: jax.eval_shape(lambda x: model.solve_at(x, ["k"]), np.ones(1)),
    ],
)
def test_python_users_hear_of_a_parameter_that_was_computed_once(change):
    with pytest.warns(DsgeWarning, match="twice"):
        change(parse_model(HEAD + BLOCK))


def test_methods_take_the_parameter_as_the_size_of_its_shock():
    text = (
        HEAD + "shocks; var a; stderr s; var b = 1; end; estimated_params; s, gamma_pdf, 3, 1; end;"
    )
    posterior = Posterior(parse_model(text), DATA)
    problem = RankProblem.build(posterior)
    assert problem.units.tolist() == pytest.approx([3, 1]) and "s" not in problem.posterior.names
    assert parameter_roles(posterior.model, ["s"], np.array([3.0])) == (("s",), (), ("s",))


def test_stored_posteriors_keep_their_meaning():
    posterior = Posterior(parse_model(HEAD + BLOCK + estimating("s", "c") + "estimation;"), DATA)
    stored, theta = inputs.describe(posterior), np.array([3.0, 1.0])
    rebuilt = inputs.rebuild(stored)
    assert inputs.identity(rebuilt) == inputs.identity(posterior)
    assert_allclose(rebuilt.model.noise_at(theta, rebuilt.names).shock_factor[:, 0], [3, 1.5])
    del stored["formulas"]
    earlier = inputs.rebuild(stored)
    assert_allclose(earlier.model.noise_at(theta, earlier.names).shock_factor[:, 0], [0.5, 0.75])
    assert inputs.identity(earlier) != inputs.identity(posterior)


def test_only_the_users_assignments_reach_back_into_the_block(tmp_path, capsys):
    later = "s = 5; stoch_simul; shocks; var a; stderr 2*k; end; stoch_simul;"
    (tmp_path / "m.mod").write_text(
        HEAD + BLOCK + "stoch_simul(irf=1, nograph, nomoments);" + later
    )
    for flags, expected in (("", [2, 2, 2]), ("--set s=3", [3, 3, 2]), ("--set k=4", [2, 2, 8])):
        run(f"run {tmp_path}/m.mod --out {tmp_path}/o --overwrite --no-figures {flags}", capsys)
        files = (f"o/tables/stoch_simul{n}_responses.csv" for n in ("", "_2", "_3"))
        assert [pd.read_csv(tmp_path / file)["response"][0] for file in files] == expected


def test_initial_values_in_place_of_the_calibration(tmp_path, capsys):
    text = HEAD + BLOCK + estimating("s", "stderr x") + "estimation;"
    model, message = parse_model(text), "s is 0.5, not 2.*calibrated=True"
    assert "s is 0.5, not 2" in model.source.notes[-1]
    for use in (model.solve, lambda: analysis.simulate(model, periods=1, start="steady")):
        with pytest.warns(DsgeWarning, match=message):
            use()
    model.solve({"s": 1})
    own = parse_model(text, calibrated=True)
    assert own.solve().shock_covariance[0, 0] == 4
    assert own.initial_values == {"stderr x": 0.5, "s": 2} and not own.source.notes

    (tmp_path / "m.mod").write_text(text)
    for flag, variance in (("", 0.25), ("--calibrated", 4)):
        with warnings.catch_warnings(action="ignore"):
            printed = run(f"solve {tmp_path}/m.mod --json {flag}", capsys)
        assert json.loads(printed.out)["shock_covariance"][0][0] == variance
        assert printed.err.count("--calibrated") == (not flag)
