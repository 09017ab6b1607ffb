import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax import DsgeError, StateSpaceModel, load_model
from dsgejax.model.sunspots import with_sunspots
from dsgejax.modfile import parse_model

TWO_PRICES = """
var p q s; varexo e; parameters a b; a = 0.5; b = 0.5;
model(linear); a*p = p(+1) + s; b*q = q(+1) + s; s = 0.3*s(-1) + e; end;
shocks; var e; stderr 1; end;
"""
NAMES = ("psi1", "psi2", "rho_r", "kappa", "tau_inv")


@pytest.fixture(scope="module")
def plain():
    return load_model("lubik_schorfheide")


@pytest.fixture(scope="module")
def model(plain):
    return with_sunspots(plain, "pi")


def test_solutions_satisfy_the_equations_and_are_the_ordinary_ones_under_determinacy(plain, model):
    beta, degrees = 1.02**-0.25, set()
    for theta in np.random.default_rng(0).uniform(0.05, [2, 1, 0.95, 1, 4], (200, 5)):
        psi1, psi2, rho_r, kappa, tau_inv = theta
        solution = jax.device_get(model.solve_at(theta, NAMES))
        states = list(solution.states)
        assert solution.status == 0
        assert abs(np.linalg.eigvals(solution.transition[states])).max() < 1

        # Each column is a period of the responses to one of the four shocks.
        paths = [np.zeros_like(solution.impact), solution.impact]
        for _ in range(4):
            paths.append(solution.transition @ paths[-1][states])
        past, (x, pi, r, g, z), future = (np.hstack(paths[k : k + 4])[:5] for k in range(3))
        rule = rho_r * past[2] + (1 - rho_r) * (psi1 * pi + psi2 * (x - z)) + np.eye(16)[0]
        assert_allclose(x, future[0] - (r - future[1]) / tau_inv + g, atol=1e-8)
        assert_allclose(pi, beta * future[1] + kappa * (x - z), atol=1e-8)
        assert_allclose(r, rule, atol=1e-8)

        degrees.add(degree := int(model.degree_at(theta, NAMES)))
        assert degree == (psi1 + (1 - beta) * psi2 / kappa < 1)
        if degree:
            assert_allclose(solution.impact[1], [0, 0, 0, 1], atol=1e-9)
        else:
            ordinary = plain.solve_at(theta, NAMES)
            assert_allclose(
                solution.impact[:-1], np.pad(ordinary.impact, [(0, 0), (0, 1)]), atol=1e-8
            )
            transition = np.pad(ordinary.transition, [(0, 0), (0, 1)])
            assert_allclose(solution.transition[:-1], transition, atol=1e-8)
    assert degrees == {0, 1}


def test_derivatives_hold_on_both_sides_in_one_batch():
    model = with_sunspots(parse_model(TWO_PRICES).with_values({"b": 2}), "p")

    def response(theta):  # of p, one period after e
        solution = model.solve_at(theta, ["a"])
        return solution.transition[0] @ solution.impact[np.array(solution.states), 0]

    gradient = jax.jit(jax.vmap(jax.value_and_grad(response)))
    values, slopes = gradient(np.array([[0.5], [1.5]]))
    assert_allclose(values, [-1, 0.3 / 1.2])
    assert_allclose(slopes[:, 0], [0, -0.3 / 1.2**2], atol=1e-10)
    assert "custom_call" in jax.export.export(gradient, platforms=["cuda"])(slopes).mlir_module()


def test_each_missing_root_takes_a_sunspot():
    plain = parse_model(TWO_PRICES)
    both = with_sunspots(plain, ["p", "q"])
    assert_allclose(both.solve().impact[:2], [[0, 1, 0], [0, 0, 1]], atol=1e-10)
    assert_allclose(both.solve({"b": 2}).impact[:2], [[0, 1, 0], [1 / 1.7, 0, 0]], atol=1e-10)
    with pytest.raises(DsgeError, match="Sunspots in p do not select one solution"):
        with_sunspots(plain, "p").solve()


def test_the_sunspot_has_parameters_of_its_own(plain, model):
    added = [each.name for each in model.estimated[len(plain.estimated) :]]
    assert added == ["stderr sunspot_pi", *(f"corr {x}, sunspot_pi" for x in plain.shocks)]
    assert with_sunspots(model, "pi") is model
    assert model.fingerprint != with_sunspots(plain, "x").fingerprint


def test_mistakes_are_explained(plain, model):
    matrices = StateSpaceModel(lambda _: (0, 1, 0, 1), states="x", observables="y", shocks="e")
    for subject, variables, message in [
        (plain, "pie", "Did you mean 'pi'"),
        (plain, ["pi", "pi"], "two sunspots"),
        (model, "x", "already has sunspots"),
        (matrices, "y", "no expectations"),
    ]:
        with pytest.raises(DsgeError, match=message):
            with_sunspots(subject, variables)
