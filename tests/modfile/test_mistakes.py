"""Each mistake is answered with its line and its fix."""

import pytest

from dsgejax.errors import DsgeError
from dsgejax.modfile import load_model, parse_model

GOOD = """var y c;
varexo e;
parameters rho beta;
rho = 0.9;
beta = 0.99;
model;
y = rho*y(-1) + e;
c = beta*c(+1) + y;
end;
shocks;
var e; stderr 0.01;
end;
varobs y;
estimated_params;
rho, beta_pdf, 0.5, 0.2;
end;
check;
stoch_simul(order=1) y;
"""


def refusal(old, new):
    assert old in GOOD
    with pytest.raises(DsgeError) as caught:
        parse_model(GOOD.replace(old, new, 1)).solve()
    return caught.value


@pytest.mark.parametrize("line", range(1, GOOD.count("\n") + 1))
def test_a_missing_semicolon_is_found_on_its_line(line):
    lines = GOOD.splitlines()
    lines[line - 1] = lines[line - 1].removesuffix(";")
    error = refusal(GOOD, "\n".join(lines))
    assert "semicolon is missing" in error.cause
    assert error.location[1:] == (line, len(lines[line - 1]) + 1)


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("rho*y", "rh*y", 7, "'rh' is not declared.\nDid you mean 'rho'?"),
        ("y(-1)", "Y(-1)", 7, "Did you mean 'y'?"),
        ("c = beta*c(+1) + y;", "", 6, "1 equation(s) for 2 endogenous variable(s). No equation"),
        ("+ y;", "+ y; c = 1;", 6, "Remove an equation"),
        ("c = beta*c(+1) + y;", "y = e;", 1, "No equation uses c"),
        ("beta = 0.99;", "", 8, "beta"),
        ("beta = 0.99;", "beta = 1/(1 + r);", 5, "'r' has no value"),
        ("0.99", "0,99", 5, "decimals with a point"),
        ("rho*y", "rho y", 7, "operator such as *"),
        ("rho*y(-1)", "rho(y(-1))", 7, "a*(b) for a product"),
        ("rho*y(-1)", "(1 - rho)(y(-1))", 7, "Put * between"),
        ("rho*y", "rho**2*y", 7, "power with ^"),
        ("rho*y", "rho^2^2*y", 7, "(a^b)^c"),
        ("y(-1)", "y[-1]", 7, "round brackets"),
        ("y(-1)", "y(t-1)", 7, "'t' is not declared"),
        ("y(-1)", "y(−1)", 7, "only ASCII"),
        ("rho*y", "(rho*y", 7, "'(' is never closed"),
        ("y(-1)", "y(-1))", 7, "')' closes nothing"),
        ("+ e;", "+ ...\n e;", 7, "remove the dots"),
        ("+ e;", "+ exp(e, 1);", 7, "exp cannot take 2"),
        ("+ y;\nend;", "+ y;", 6, "model block is never closed"),
        ("model;\n", "", 6, "between 'model;' and 'end;'"),
        ("model;\n", "model;\n# rho = 1;", 7, "already in use"),
        ("parameters rho beta;", "paramters rho beta;", 3, "Did you mean 'parameters'?"),
        ("stoch_simul(", "stoch_simull(", 18, "Did you mean 'stoch_simul'?"),
        ("varexo e;", "close all; varexo e;", 2, "Start it on a new line"),
        ("varexo e;", "varexo e c;", 2, "already an endogenous variable"),
        ("var e; stderr", "var rho; stderr", 11, "'rho' is a parameter, but a shock"),
        ("var e; stderr", "var c; stderr", 11, "List it in varobs"),
        ("var e; stderr 0.01", "var e", 11, "var e; stderr 0.01;"),
        ("var e; stderr 0.01", "var e = -1", 11, "variance of 'e' is -1"),
        ("varobs y", "varobs e", 13, "an endogenous variable is needed"),
        ("check;", "/* check;", 17, "comment is never closed"),
        ("check;", "steady_state_model; c = y; y = 0; end;", 17, "uses 'y' before"),
        ("check;", "ramsey_model;", 17, "first-order conditions"),
        ("check;", "occbin_constraints; name 'z'; bind y < 0; end;", 17, "OccBin"),
        ("stoch_simul(order=1) y;", "simul(periods=9);", 18, "Perfect foresight"),
        ("+ e;", "+ mine(e);", 7, "external functions"),
        ("+ e;", "+ adl(e, 'p', 2);", 7, "adl is outside the scope"),
        ("beta_pdf", "betta_pdf", 15, "Did you mean 'beta_pdf'?"),
        ("0.5, 0.2", "0.5", 15, "too few or too many"),
        ("rho, beta_pdf", "e, beta_pdf", 15, "Write: stderr e"),
    ],
)
def test_mistakes(old, new, line, message):
    error = refusal(old, new)
    assert message in str(error)
    assert error.location.line == line


def test_a_function_takes_the_place_of_a_steady_state_file(tmp_path):
    (tmp_path / "m.mod").write_text("var y; varexo e; model; y = y(-1) + e; end;")
    (tmp_path / "m_steadystate.m").write_text("function ys = m_steadystate()\nys = 3;")
    assert load_model(tmp_path / "m.mod").solve().steady_state == pytest.approx([3])
    model = load_model(tmp_path / "m.mod", steady_state=lambda parameters: {"y": 4.0})
    assert model.solve().steady_state == pytest.approx([4])


def test_examples_are_found_by_name():
    assert len(load_model("smets_wouters").estimated) == 36
    with pytest.raises(DsgeError, match="Did you mean 'smets_wouters'"):
        load_model("smets_wouter")
