"""Models that are given as JAX functions."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dsgejax import DsgeError
from dsgejax.model import EstimatedParameter, ResidualModel, StateSpaceModel
from dsgejax.status import Status


def growth(past, now, ahead, shocks, p):
    return [
        1 / now.c - p.beta * p.alpha * jnp.exp(ahead.z) * now.k ** (p.alpha - 1) / ahead.c,
        now.c + now.k - jnp.exp(now.z) * past.k**p.alpha,
        now.z - p.rho * past["z"] - shocks.e,
    ]


def steady_state(p):
    k = (p.alpha * p.beta) ** (1 / (1 - p.alpha))
    return {"k": k, "c": k**p.alpha - k}


def growth_model(function=growth, **options):
    parameters = {"alpha": 0.3, "beta": 0.96, "rho": 0.0}
    options = {"variables": "c k z", "shocks": {"e": 0.01}, "parameters": parameters} | options
    return ResidualModel(function, **options)


def arma(p):
    return [[p.rho, p.theta], [0, 0]], [1, 1], [p.rho, p.theta], 1, p.mean


ARMA = StateSpaceModel(
    arma,
    states="x lagged_shock",
    observables="y",
    shocks={"e": 2.0},
    parameters={"rho": 0.5, "theta": 0.2, "mean": 3.0},
)


@pytest.mark.parametrize("given", [None, steady_state])
def test_residual_model_matches_the_closed_form(given):
    model = growth_model(steady_state=given)
    assert model.states == ("k", "z")  # though rho is zero

    def computed(theta):
        solution = model.solve_at(theta, ("alpha", "rho"))
        return solution.transition[1].sum() + solution.steady_state[1] + solution.status

    def exact(theta):
        alpha, rho = theta
        return alpha + (1 + rho) * (alpha * 0.96) ** (1 / (1 - alpha))

    points = np.array([[0.4, 0.8], [0.2, -0.3]])
    got, wanted = (jax.jit(jax.vmap(jax.value_and_grad(f)))(points) for f in (computed, exact))
    assert_allclose(got[0], wanted[0], rtol=1e-9)
    assert_allclose(got[1], wanted[1], rtol=1e-8)


def test_state_space_model():
    solution = ARMA.solve({"rho": 0.9})
    system = solution.state_space()
    assert ARMA.variables == ("x", "lagged_shock", "y")
    assert_allclose(system.A, [[0.9, 0.2], [0, 0]])
    assert_allclose(np.vstack([system.B, system.D]), [[2], [2], [2]])
    assert_allclose(solution.steady_state, [0, 0, 3])
    statuses = jax.vmap(lambda x: ARMA.solve_at(x, ("rho",)).status)(np.array([[1.0], [1.1]]))
    assert statuses.tolist() == [Status.OK, Status.EXPLOSIVE]


def test_white_noise_needs_no_states():
    model = StateSpaceModel(lambda p: ([], [], [], 1), observables="y", shocks="e")
    assert_allclose(model.solve().impact, [[1]])


def test_copies_keep_everything():
    model = ARMA.with_values({"stderr y": 0.1}).with_observables(["y", "x"])
    copy = dataclasses.replace(model, name="other")
    assert copy.states == ("x", "lagged_shock")
    assert copy.calibration == {**ARMA.calibration, "stderr y": 0.1}
    assert copy.fingerprint == model.fingerprint != ARMA.fingerprint
    changed = ARMA.with_observables("x y").with_values({"stderr x": 1, "stderr y": 1})
    assert changed.with_values({"corr x, y": 0.5}).calibration["corr x, y"] == 0.5


def test_variables_may_be_named_like_methods_of_a_dictionary():
    model = ResidualModel(
        lambda past, now, ahead, shocks, p: [now.values - 0.5 * past.values - shocks.items],
        variables="values",
        shocks="items",
    )
    assert model.states == ("values",)


def test_values_may_be_a_series():
    assert ARMA.solve(pd.Series({"rho": 0.25})).transition[0, 0] == 0.25


def with_one_state():
    return StateSpaceModel(
        arma, states="x", observables="y", shocks="e", parameters="rho theta mean"
    )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: growth_model(variables="c K z").solve(), "reads 'k'.*\nDid you mean 'K'"),
        (lambda: growth_model(variables="c k z y").solve(), r"shape \(3,\), for 4 variables"),
        (lambda: growth_model(variables="c k z beta"), "'beta' is declared twice"),
        (lambda: growth_model(guess={"q": 1}), "guess for 'q'"),
        (lambda: growth_model(observables="y"), "'y' cannot be observed"),
        (lambda: growth_model(steady_state=lambda p: {"c": 1, "k": 1}).solve(), "equation 2: 1"),
        (lambda: with_one_state().solve(), r"A has the shape \(2, 2\)"),
        (lambda: ARMA.solve({"rho": math.nan}), "no value for rho"),
        (lambda: ARMA.solve({"rho": 1.25}), "modulus 1.25 and moves x, y"),
        (lambda: ARMA.solve({"rho": "high"}), "'rho' is not a number"),
        (lambda: ARMA.solve(np.ones(3)), "values have no names"),
        (lambda: ARMA.explain(Status.OK), "not that of a failure"),
        (lambda: ARMA.with_estimated(["rho"]), "does not say how to estimate"),
        (lambda: growth_model(estimated=[EstimatedParameter("rh")]), "no parameter 'rh'"),
        (lambda: growth_model(observable="c"), "Did you mean 'observables'"),
        (lambda: growth_model(steady_state=lambda p: [1, 1, 0]).solve(), "returns a list"),
        (lambda: growth_model(steady_state=lambda p: {"c": [1, 1]}).solve(), "'c' the shape"),
        (lambda: growth_model(lambda *_: None).solve(), "returns nothing"),
        (lambda: growth_model(lambda _, now, *__: [math.log(now.c)]).solve(), "Use jax.numpy"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(DsgeError, match=message):
        mistake()
