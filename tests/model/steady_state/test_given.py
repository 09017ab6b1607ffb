"""A steady state that is given passes if it is right, and not in silence if it is wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import dsgejax
from dsgejax import DsgeError, DsgeWarning
from dsgejax.inference.checks import preflight
from dsgejax.model import ResidualModel
from dsgejax.status import Status

pytestmark = pytest.mark.filterwarnings("error::dsgejax.DsgeWarning")

UTILITY = """var c lam; varexo e; parameters sig; sig = 2;
model; c = 1e5*exp(e);
lam = c^(-sig); end;
shocks; var e; stderr 0.01; end;
steady_state_model; c = 1e5; lam = {}; end;
"""


def test_a_tiny_value_that_is_plainly_wrong_is_refused(load):
    model = load(UTILITY.format("1.01*c^(-sig)"))
    with pytest.raises(DsgeError, match=r"equation 2 \(line 3\): 1e-12, among terms") as caught:
        model.solve()
    assert caught.value.location.line == 3
    assert load(UTILITY.format("2*c^(-sig)") + "steady(nocheck);").solve().status == Status.OK


def test_it_is_refused_at_a_draw_too(load):
    model = load(UTILITY.format("1/c^2"))
    status = jax.vmap(lambda theta: model.linearize(theta, ("sig",)).status)
    assert status(np.array([[2.0], [2.1], [5.0]])).tolist() == [0, 1, 1]


def test_a_zero_that_may_be_wrong_gets_a_warning_also_before_estimation(load):
    model = load(UTILITY.format(0) + "varobs c; estimated_params; sig, normal_pdf, 2, 0.1; end;")
    with pytest.warns(DsgeWarning, match=r"(?s)may be wrong.*equation 2 \(line 3\): -1e-10"):
        model.solve()
    posterior = dsgejax.Posterior(model, pd.DataFrame({"c": [1e5, 1.01e5]}))
    (message,) = preflight(posterior, status_at=lambda _: 0, data=False)
    assert "equation 2 (line 3)" in message


def test_what_dynare_accepts_in_ordinary_units_is_accepted(load):
    text = "var x; varexo e; model; x = {} + e; end; steady_state_model; x = {}; end;"
    load(text.format("1/3", 0.33333)).solve()
    with pytest.warns(DsgeWarning, match="may be wrong"):
        load(text.format(0.000123, 0.00012)).solve()
    with pytest.raises(DsgeError, match="not a steady state"):
        load(text.format("1/3", 0.3333)).solve()


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_rounding_noise_around_zero_is_no_fault(load, unit):
    model = load(f"""
    var y c nx b z; varexo e;
    model;
    y = {unit}*exp(z); c = 0.7*y; nx = y - c - 0.3*y; b = 0.5*b(-1) + nx;
    {unit}*(z - 0.9*z(-1) - e);
    end;
    steady_state_model;
    z = 0.1 + 0.2 - 0.3; y = {unit}; c = 0.7*y; nx = y*(1 - 0.7 - 0.3); b = 0;
    end;""")
    assert model.linearize([], ()).status == Status.OK
    assert model._doubts() == []


def test_functions_are_judged_alike():
    def equations(past, now, ahead, shocks, p):
        shares = jnp.where(now.z < 1, 0.7 * jnp.exp(now.z) + 0.2 + 0.1 - 1, 0.0)
        return [1e20 * (shares - shocks.e), now.lam - jax.nn.relu(p.level)]

    model = ResidualModel(
        equations,
        variables="z lam",
        shocks="e",
        parameters={"level": 1e-30, "given": 1e-30},
        steady_state=lambda p: {"lam": p.given},
    )
    assert model.linearize([], ()).status == Status.OK
    assert model._doubts() == []
    assert "equation 2: -1e-30" in model.with_values({"given": 0})._doubts()[0]
    with pytest.raises(DsgeError, match="equation 2: 1e-30"):
        model.solve({"given": 2e-30})
