"""Declarations and the model block, judged by the responses that follow from them."""

import math

import numpy as np
import pytest
from scipy import stats

from dsgejax.model.definition import Label
from dsgejax.model.symbolic.expression import evaluate
from dsgejax.modfile import parse_model


def residual(expression, **values):
    model = parse_model(f"var y; varexo e; parameters a; model; {expression} + 0*y; end;")
    return evaluate(model.dynamics.equations[0].residual, {"y": 0, **values})


def responses(text, periods=3):
    """Return the response of each declared variable to a unit of the first shock."""
    model = parse_model(text)
    solution = model.solve()
    states = [model.rows.index(name) for name in model.states]
    path = [np.asarray(solution.impact)[:, 0]]
    while len(path) < periods:
        path.append(np.asarray(solution.transition) @ path[-1][states])
    return dict(zip(model.variables, np.transpose(path), strict=False))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("8/2/2 - 1 - 1", 0),
        ("1d-1 + .5E1 + 2.", 7.1),
        ("(1 + 1 < 3 == 1)", 1),
        ("(a != 2) + (a >= 2)", 1),
        ("LOG(a) - Ln(a) + log10(100) + cbrt(8) + sign(-a) + abs(-a)", 5),
        ("max(a, 3) + min(a, inf)", 5),
        ("a(+1) + a(-3)", 4),
        ("normcdf(a, 1, 3)", stats.norm.cdf(2, 1, 3)),
        ("normpdf(a, 1, 3) + normpdf(a)", stats.norm.pdf(2, 1, 3) + stats.norm.pdf(2)),
        ("logncdf(a, 0.1, 0.5)", stats.lognorm.cdf(2, 0.5, scale=math.exp(0.1))),
        ("lognpdf(a, 0.1, 0.5)", stats.lognorm.pdf(2, 0.5, scale=math.exp(0.1))),
        ("1 + /* 2; */ 3 // + 4;\n % + 5;\n", 4),
    ],
)
def test_arithmetic(expression, value):
    assert residual(expression, a=2) == pytest.approx(value)


def test_long_and_deep_equations_need_no_recursion():
    assert residual("+".join(["a"] * 5000), a=1) == 5000
    assert residual("(" * 900 + "a" + "+1)" * 900, a=1) == 901


def test_labels_tags_and_lines():
    model = parse_model(
        "var y $\\hat{y}_{t;\\%}$ (long_name='Output; 100% real', sector='all'), c;\n"
        "VAREXO e;\nMODEL(linear, use_dll);\n[name='IS // curve', mcp='y>0']\ny = e;\nc = y;\nEND;"
    )
    assert model.labels == {"y": Label("Output; 100% real", "\\hat{y}_{t;\\%}")}
    first, second = model.dynamics.equations
    assert first.tags == {"name": "IS // curve", "mcp": "y>0"}
    assert (first.location.line, second.location.line) == (5, 6)
    assert model.dynamics.linear


@pytest.mark.parametrize(
    ("body", "path"),
    [
        ("model; # k = 0.25; # r = 2*k*y(-1); y = r + e; end;", [1, 0.5, 0.25]),
        ("model_local_variable k $k$; model; # k = y; y - 0.5*k(-1) - e; end;", [1, 0.5, 0.25]),
        ("predetermined_variables y; model; y(+1) = 0.5*y + e; end;", [1, 0.5, 0.25]),
        ("model; diff(y) = -0.5*y(-1) + e; end;", [1, 0.5, 0.25]),
        ("model; y = e(+1) + e(-2); end;", [0, 0, 1]),
        ("model; y = 0.5*EXPECTATION(-1)(y) + 0.25*y(-1) + e; end;", [1, 0.5, 0.25]),
        ("model; y = 0.5*STEADY_STATE(y) + 1 + y(-1)*e; end;", [2, 0, 0]),
        ("model; [static] y = 3; [dynamic] y = y(-1)*exp(e); end;", [3, 3, 3]),
        ("varexo_det g; model; y = g*e; end; initval; g = 4; end;", [4, 0, 0]),
        ("model; y = e^2; end; initval; e = 1; end; endval; e = 2; end;", [4, 0, 0]),
        ("model; y = a|p*e; end; a = 3;", [3, 0, 0]),
        ("model; [name='r'] y = e; end; model_replace('r'); y = 2*e; end;", [2, 0, 0]),
        ("var z; model; y = e; z = y; end; model_remove('z');", [1, 0, 0]),
        ("var z; change_type(parameters) z; z = 5; model; y = z*e; end;", [5, 0, 0]),
    ],
)
def test_responses(body, path):
    assert responses(f"var y; varexo e; {body}")["y"] == pytest.approx(path)


STATIONARY = """
var g k q; varexo e;
model; g = 1.02^0.5*g(-1)^0.5*exp(e); k = 0.9*k(-1)/g + 1; q = k(+2)*g(+1)*g(+2); end;
initval; g = 1; k = 8; q = 8; end;
"""


def test_a_multiplicative_trend_is_removed():
    growing = """
    var g; trend_var(growth_factor=g) A; var(deflator=A) k q; varexo e;
    model; g = 1.02^0.5*g(-1)^0.5*exp(e); k = 0.9*k(-1) + A; q = k(+2); end;
    initval; g = 1; k = 8; q = 8; end;
    """
    got = responses(growing)
    for name, path in responses(STATIONARY).items():
        assert got[name] == pytest.approx(path)


def test_an_additive_trend_and_a_deflator_that_grows_itself():
    got = responses("""
    var g; log_trend_var(log_growth_factor=g) A; var(log_deflator=A) p; var(log_deflator=p) w;
    varexo e; model; g = e; p = 0.5*p(-1) + 0.5*A; w = A; end;
    """)
    assert got["p"] == pytest.approx([-0.5, -0.25, -0.125])
    assert got["w"] == pytest.approx(-got["p"])


def test_steady_state_model_may_set_parameters_and_use_temporaries():
    model = parse_model(
        "var y; varexo e; parameters a; model; y = 0.5*y(-1) + a + e; end;"
        "steady_state_model; half = 7; a = half; y = 2*a; end;"
    )
    assert model.solve().steady_state == pytest.approx([14])
