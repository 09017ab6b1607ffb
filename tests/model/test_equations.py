"""Steady states, Jacobians and solutions of models from files, against closed forms."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax import DsgeError, DsgeWarning
from dsgejax.model import EstimatedParameter
from dsgejax.status import Status

# Brock and Mirman (1972), whose exact solution is k = alpha beta exp(z) k(-1)^alpha.
GROWTH = """
var c k z; varexo e; parameters alpha beta rho;
alpha = 0.3; beta = 0.96; rho = 0.9;
model;
1/c = beta*alpha*exp(z(+1))*k^(alpha-1)/c(+1);
c + k = exp(z)*k(-1)^alpha;
z = rho*z(-1) + e;
end;
shocks; var e; stderr 0.01; end;
varobs c;
"""
CLOSED_FORM = "steady_state_model; k = (alpha*beta)^(1/(1-alpha)); c = k^alpha - k; end;"
NAMES = ("alpha", "beta", "rho")


def growth_steady_state(p):
    k = (p["alpha"] * p["beta"]) ** (1 / (1 - p["alpha"]))
    return {"k": k, "c": k ** p["alpha"] - k}


def exact(theta):
    """Return the steady state and the row of k in the solution."""
    alpha, _, rho = theta
    level = growth_steady_state(dict(zip(NAMES, theta, strict=True)))
    return jnp.array([level["c"], level["k"], alpha, rho * level["k"], level["k"]])


def summary(solution):
    return jnp.concatenate([solution.steady_state[:2], solution.transition[1], solution.impact[1]])


def responses(model, variable, periods=5):
    """Return the response to the first shock."""
    solution = model.solve()
    path = [np.asarray(solution.impact)[:, 0]]
    while len(path) < periods:
        path.append(np.asarray(solution.transition) @ path[-1][list(solution.states)])
    return np.array(path)[:, model.variables.index(variable)]


@pytest.fixture(scope="module", params=["numerical", "block", "function"])
def growth(request, load):
    model = load(GROWTH + CLOSED_FORM * (request.param == "block"))
    return model.with_steady_state(growth_steady_state) if request.param == "function" else model


def test_solve_matches_the_closed_form(growth):
    assert_allclose(summary(growth.solve()), exact([0.3, 0.96, 0.9]), rtol=1e-10)
    assert_allclose(summary(growth.solve({"alpha": 0.5})), exact([0.5, 0.96, 0.9]), rtol=1e-10)


def test_linearization_is_twice_differentiable_in_a_batch(growth):
    def levels(theta):
        linear = growth.linearize(theta, NAMES)
        return jnp.append(linear.steady_state[:2], linear.jacobians.lag[1, 0]), linear.status

    def closed_form(theta):
        return jnp.append(exact(theta)[:2], -1 / theta[1]), 0

    def all_orders(function):
        slopes = jax.jacrev(function, has_aux=True)
        hessian = jax.jacfwd(slopes, has_aux=True)
        return jax.jit(jax.vmap(lambda x: (*function(x), slopes(x)[0], hessian(x)[0])))

    points = np.array([[0.35, 0.9, 0.5], [0.75, 0.6, 0.1], [0.3, -0.5, 0.5]])
    got, wanted = all_orders(levels)(points), all_orders(closed_form)(points)
    assert got[1].tolist() == [Status.OK, Status.OK, Status.NO_STEADY_STATE]
    for a, b in zip(got, wanted, strict=True):
        assert_allclose(a[:2], b[:2], rtol=1e-8, atol=1e-11)


def test_gradient_of_the_solution_is_right_and_lowers_for_cuda(load):
    model, theta = load(GROWTH), np.array([0.4, 0.9, 0.5])
    jacobian = jax.jit(jax.jacrev(lambda theta: summary(model.solve_at(theta, NAMES))))
    assert_allclose(jacobian(theta), jax.jit(jax.jacfwd(exact))(theta), rtol=1e-8, atol=1e-11)
    assert "callback" not in jax.export.export(jacobian, platforms=["cuda"])(theta).mlir_module()


def test_long_leads_and_lags(load):
    model = load("""
    var x y w; varexo e;
    model(linear); x = 0.5*x(-3) + e(-2) + e(+1); y = x(+2); w = EXPECTATION(-1)(x(+1)); end;
    """)
    assert model.rows[:3] == model.variables
    assert set(model.states) == {"x", "x(-1)", "x(-2)", "e(0)", "e(-1)", "EXPECTATION(1)"}
    assert_allclose(responses(model, "x", 6), [0, 0, 1, 0, 0, 0.5], atol=1e-12)
    assert_allclose(responses(model, "y", 6), [1, 0, 0, 0.5, 0, 0], atol=1e-12)
    assert_allclose(responses(model, "w", 6), [0, 1, 0, 0, 0.5, 0], atol=1e-12)


def test_states_do_not_depend_on_the_calibration(load):
    model = load("var x; varexo e; parameters a; a = 0; model; x = a*x(-2) + e; end;")
    assert model.states == ("x", "x(-1)")


def test_steady_state_operator_is_constant_in_the_dynamics(load):
    model = load("var x y; varexo e; model; x = 2 + e; y = x/STEADY_STATE(x); end;")
    linear = model.linearize([], ())
    assert_allclose(linear.steady_state, [2, 1])
    assert_allclose(linear.jacobians.current, [[1, 0], [-0.5, 1]])


def test_steady_state_model_sets_parameters_and_is_checked_at_every_draw(load):
    text = """
    var x; varexo e; parameters a b c; a = 2; c = 0;
    model; x = b + c + e; end;
    steady_state_model; b = a^2; x = b; end;
    """
    model = load(text)
    linear = model.linearize([3.0, 0.0], ("a", "c"))
    assert_allclose(linear.parameters, [3, 9, 0])
    assert linear.status == Status.OK
    assert model.linearize([3.0, 0.1], ("a", "c")).status == Status.NO_STEADY_STATE
    assert load(text + "steady(nocheck);").with_values({"c": 1}).linearize([], ()).status == 0


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ("x = a*x(-1) + e; y = x + b;", lambda a, b: [0, b]),
        ("x = a*x(-1) + b + e; y = x + a*y(+1);", lambda a, b: [b / (1 - a), b / (1 - a) ** 2]),
        # With a unit root, the solution that is nearest to the guess.
        ("x = x(-1) + e; y = a*x + b;", lambda a, b: [-a * b / (1 + a * a), b / (1 + a * a)]),
    ],
)
def test_linear_steady_states(load, equations, expected):
    model = load(
        f"var x y; varexo e; parameters a b; a = .5; b = 1; model(linear); {equations} end;"
    )
    assert_allclose(model.linearize([], ()).steady_state, expected(0.5, 1), atol=1e-12)

    def level(theta):
        return (model.linearize(theta, ("a", "b")).steady_state,) * 2

    theta = np.array([0.2, 3.0])
    slopes, value = jax.jit(jax.jacrev(level, has_aux=True))(theta)
    assert_allclose(value, expected(*theta), atol=1e-12)
    wanted = jax.jit(jax.jacfwd(lambda theta: jnp.array(expected(*theta))))(theta)
    assert_allclose(slopes, wanted, atol=1e-11)


def test_newton_copes_with_a_unit_root(load):
    model = load("""
    var p g; varexo e; parameters a; a = 2;
    model; p = p(-1) + log(g/a); g^2 = a^2 + e; end;
    initval; p = 7; g = 1; end;
    """)
    level = jax.jit(jax.value_and_grad(lambda a: model.linearize(a, ("a",)).steady_state.sum()))
    value, slope = level(np.array([5.0]))
    assert_allclose([value, slope[0]], [12, 1])


@pytest.mark.parametrize("guess", ["", "k = 1e4; c = 1e-3; z = 5;", "k = 1e-9; c = 50;"])
def test_poor_guesses(load, guess):
    model = load(GROWTH + f"initval; e = 0; {guess} end;")
    assert_allclose(model.linearize([], ()).steady_state[:2], exact([0.3, 0.96, 0.9])[:2])


def test_a_root_far_away_is_tracked_on_its_own_branch(load):
    model = load("""
    var x; varexo e; parameters a; a = 0;
    model; (x - a)*exp(-(x - a)^2) = e; end;
    """)
    linear = model.linearize([8.0], ("a",))
    assert linear.status == Status.OK
    assert_allclose(linear.steady_state, [8])


def test_equations_that_fade_away_are_not_taken_as_solved(load):
    # From this guess every method heads for minus infinity, where both sides round to zero.
    model = load("var y; varexo e; model; exp(2*y) = exp(y + e); end; initval; y = -0.8; end;")
    assert_allclose(model.linearize([], ()).steady_state, [0], atol=1e-10)


def test_a_search_that_runs_off_is_reported(load):
    patient = GROWTH.replace("beta*alpha*exp(z(+1))*k^(alpha-1)", "beta*(1.1 + exp(z)/k)")
    with pytest.raises(DsgeError, match=r"No steady state.*slopes of equation 1"):
        load(patient + "initval; c = 1; k = 1; end;").solve()
    with pytest.warns(DsgeWarning, match="may be spurious"):
        load("var y; varexo e; model; exp(y) = e; end;").solve()


def test_steps_are_not_linear(load):
    model = load("var x y; varexo e; model; x = 2 + e; y = 3*(x > 1); end;")
    assert_allclose(model.linearize([], ()).steady_state, [2, 3])


def test_log_deviation_of_a_negative_variable(load):
    model = load("var b d; varexo e; model; b = -2 + e; d = log(b) - log(STEADY_STATE(b)); end;")
    assert_allclose(responses(model, "d", 1), [-0.5])


def test_copies_fingerprints_and_pickles(load):
    model = load(GROWTH)
    model.solve()
    assert model.fingerprint == load("// A comment\n" + GROWTH).fingerprint
    assert model.fingerprint != load(GROWTH.replace("+ e", "- e")).fingerprint
    assert model.fingerprint != model.with_values({"rho": 0.5}).fingerprint
    assert model.calibration["rho"] == 0.9
    assert model.with_observables(["z", "k"]).solve().observed == (2, 1)
    assert_allclose(pickle.loads(pickle.dumps(model)).solve().impact, model.solve().impact)


def test_initial_values(load):
    model = load(f"""{GROWTH}
    estimated_params;
    alpha, beta_pdf, 0.4, 0.1; rho, 0.7, , , beta_pdf, 0.5, 0.1; stderr c, uniform_pdf, , , 0, 4;
    end;""")
    assert model.initial_values == {"alpha": 0.4, "rho": 0.7, "stderr c": 2}
    assert model.measurement_errors == ("c",)
    assert model.with_estimated([EstimatedParameter("beta")]).initial_values == {"beta": 0.96}


def test_wrong_names_and_shapes(load):
    model = load(GROWTH)
    for call, message in [
        (lambda: model.with_values({"alpah": 1}), "Did you mean 'alpha'"),
        (lambda: model.with_values({"stderr k": 1}), "no parameter 'stderr k'"),
        (lambda: model.with_observables(["C"]), "Did you mean 'c'"),
        (lambda: model.solve_at([1, 2], ("rho", "rho")), "given twice"),
        (lambda: model.solve_at([1, 2], ("rho",)), "shape"),
        (lambda: model.with_steady_state(lambda p: {"K": 1.0}).solve(), "returns 'K'"),
    ]:
        with pytest.raises(DsgeError, match=message):
            call()
