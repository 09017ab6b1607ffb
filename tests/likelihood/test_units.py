"""Each kind of likelihood and its gradient, net of the Jacobian, are the same in any units."""

from functools import cache

import jax
import numpy as np
import pytest

from dsgejax import Posterior, parse_model
from dsgejax.statespace.diffuse import hidden_roots
from tests import units

PERIODS = 9
SERIES = ("growth", "p", "r", "huge", "tiny", "late", "inflation", "output")
DATA = dict(zip(SERIES, 0.5 * np.random.default_rng(0).normal(size=(8, PERIODS)), strict=True))
DATA |= {"huge": 1e13 * (1 + DATA["huge"]), "tiny": 1e-30 * (1 + DATA["tiny"])}
# The observables, those with a measurement error, and the options.
KINDS = {
    "inversion": (("huge", "tiny", "r"), (), {"presample": 2}),
    "doubling": (("growth", "p", "late"), ("growth", "late"), {}),
    "missing": (("growth", "p", "r"), ("p",), {}),
    "spectral": (("growth", "tiny"), (), {"hp_filter": 1600}),
    "diffuse": (("inflation", "output"), ("inflation",), {"lik_init": 3}),
}


@cache
def likelihood(kind, shuffle=None):
    """Return a function from a seed of the units to the value and the gradient in plain ones."""
    observables, errors, options = KINDS[kind]
    model = units.model(observables, errors, kind == "diffuse", shuffle)
    data = np.column_stack([DATA[name] for name in model.observables])
    if kind == "missing":
        data[1::2, model.observables.index("r")] = data[4] = np.nan
    if kind == "spectral":
        data -= data.mean(axis=0)
    names = [*units.PARAMETERS, *units.rescaling(model, None)]
    posterior = Posterior(model, data, priors=dict.fromkeys(names), **options)
    evaluate = jax.jit(jax.value_and_grad(posterior.likelihood.__call__, has_aux=True))

    def at(seed):
        values = units.rescaling(model, seed)
        theta, scale = posterior.pack(values), units.units_of(values, model.observables)
        (value, status), gradient = evaluate(theta, data * scale)
        assert status == 0
        value += np.isfinite(data[options.get("presample", 0) :]).sum(axis=0) @ np.log(scale)
        if kind == "diffuse":  # the revealed trend's prior is flat in its own unit
            value -= np.log(values["u_trend"])
        slopes = posterior.unpack(gradient * theta)
        return float(value), [
            slopes[name] for name in sorted(slopes) if name[:2] not in ("u_", "w_")
        ]

    return at


def assert_same(got, plain):
    assert got[0] == pytest.approx(plain[0], abs=1e-8)
    np.testing.assert_allclose(got[1], plain[1], rtol=1e-7, atol=1e-8)


QUICK = ("inversion",)


@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in KINDS]
)
def test_random_units_change_nothing(kind):
    for seed in range(100):
        assert_same(likelihood(kind, shuffle=1)(seed), likelihood(kind, shuffle=1)(None))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_another_order_changes_nothing(kind):
    for seed in range(20):
        assert_same(likelihood(kind, shuffle=1)(seed), likelihood(kind)(None))


TRENDS = """
var level slope price cycle y dp; varexo a b c e; parameters load;
load = 0;
model(linear);
level = level(-1) + slope(-1) + a; slope = slope(-1) + b; price = price(-1) + cycle;
cycle = 0.5*cycle(-1) + c; y = load*level + cycle + e; dp = price - price(-1);
end;
shocks; var a; stderr 1; var b; stderr 0.1; var c; stderr 1; var e; stderr 1; end;
varobs y dp;
estimated_params; load, 0; end;
"""


def test_hidden_roots_are_counted_by_period():
    system = parse_model(TRENDS).solve({"load": 1e-6}).state_space()
    seen = np.array([[0, 1], [1, 1], [0, 1], [1, 0], [1, 1]], dtype=bool)
    assert hidden_roots(system, seen) == (3, 3, 2, 2, 1)


def test_a_faint_trend_stays_revealed_and_one_without_a_loading_is_hidden():
    """Two roots enter through the loading, so the likelihood grows like -2 log|load| near zero."""
    data = np.random.default_rng(0).normal(size=(12, 2))
    posterior = Posterior(parse_model(TRENDS), data, lik_init=3)
    loads = 10.0 ** np.arange(-6, -12, -1)
    values = np.array([posterior.log_likelihood([load]) for load in loads])
    assert np.ptp(values + 2 * np.log(loads)) < 1e-6
    cycle = data[:, 1]
    innovations = np.r_[cycle[0] * 0.75**0.5, cycle[1:] - 0.5 * cycle[:-1], data[:, 0] - cycle]
    exact = (np.log(0.75) - 24 * np.log(2 * np.pi) - innovations @ innovations) / 2
    assert posterior.log_likelihood([0.0]) == pytest.approx(exact, abs=1e-9)


@pytest.mark.slow
def test_an_unobserved_level_leaves_the_likelihood_of_the_model_without_it():
    """Over many points, since a solution that loses digits at a few would reveal the level."""
    with_level = units.model(("inflation", "growth"), ("inflation", "growth"), unit_roots=True)
    without = units.model(("p", "growth"), ("p", "growth"))
    data = np.column_stack([DATA["inflation"], DATA["growth"]])
    points = np.random.default_rng(0).uniform([0.01, 1.1, 0], [3, 4, 0.99], (2000, 3))
    diffuse, stationary = (
        Posterior(model, data, priors=dict.fromkeys(units.PARAMETERS), lik_init=start)
        for model, start in ((with_level, 3), (without, 1))
    )
    values = [[float(each.log_likelihood(x)) for x in points] for each in (diffuse, stationary)]
    assert np.isfinite(values[1]).mean() > 0.9
    np.testing.assert_allclose(*values, rtol=1e-10)
