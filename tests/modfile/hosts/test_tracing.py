"""Code that is traced at one point gives MATLAB's values, and their slopes, at others."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from dsgejax.errors import DsgeError
from dsgejax.matlab import traced
from dsgejax.model.symbolic.calculus import gradients
from tests.matlab import test_fuzz as fuzz

POINTS = [(0.5, 2.0), (0.8, 1.2), (0.15, 3.7)]


def matrix(a, b):
    return np.array([[0, b, 1], [a, 1, 0], [1, 0, a * b]])


CASES = {
    "m = [0 b 1; a 1 0; 1 0 a*b]; v = m\\[1; 2; 3]; y = v(2) + det(m) + trace(m^-2);": (
        lambda a, b: (
            np.linalg.solve(m := matrix(a, b), [1, 2, 3])[1]
            + np.linalg.det(m)
            + np.trace(np.linalg.matrix_power(m, -2))
        )
    ),
    "v = zeros(1, 3); v(2) = a; v(end + 1) = b; v(1) = []; y = norm(v) + max(v) + mean(v.^2);": (
        lambda a, b: math.hypot(a, b) + max(a, b) + (a * a + b * b) / 3
    ),
    "y = norminv(a, 1, b) + logncdf(b, a, 2) + normpdf(a, b, 2) + gamma(b) + floor(b/0.9);": (
        lambda a, b: (
            stats.norm.ppf(a, 1, b)
            + stats.lognorm.cdf(b, 2, scale=math.exp(a))
            + stats.norm.pdf(a, b, 2)
            + special.gamma(b)
            + b // 0.9
        )
    ),
    "y = integral(@(w) w.*lognpdf(w, 0, a), 0, b) + quadgk(@(w) exp(-a*w), b, Inf);": (
        lambda a, b: (
            integrate.quad(lambda w: w * stats.lognorm.pdf(w, a), 0, b, epsabs=1e-13)[0]
            + math.exp(-a * b) / a
        )
    ),
    "if a > 0.6, y = log(a - 0.6); elseif b > 3 && a < 1, y = sqrt(b - 3); else y = a*b; end": (
        lambda a, b: math.log(a - 0.6) if a > 0.6 else math.sqrt(b - 3) if b > 3 else a * b
    ),
    "y = 0; for i = 1:5, if i*a > 1.3, break, end\nif i > b + .1, continue, end, y += i*a; end": (
        lambda a, b: sum(i * a for i in range(1, 6) if i * a <= 1.3 and i <= b + 0.1)
    ),
    "y = 1; while abs(y^2 - b) > 1e-14, y = (y + b/y)/2; end": lambda a, b: math.sqrt(b),
    "y = 1; for k = 1:9, if abs(y^2-b) < 1e-14, break, end, assert(k < 9), y = (y + b/y)/2; end": (
        lambda a, b: math.sqrt(b)
    ),
    "y = low(a, b);": lambda a, b: a if a < 0.6 else b,
    "global g\ng = 1; y = clip(a); y = y + g;": lambda a, b: 0.6 + 1 if a > 0.6 else 2 * a,
    "s.(['k' num2str(1)]) = a; t{2} = b; u(2).f = a*b; y = s.k1 + t{2} + u(2).f;": (
        lambda a, b: a + b + a * b
    ),
    "eval(['y = 2*' num2str(a, 17) ' + ' sprintf('%.17g', b) ';']);": lambda a, b: 2 * a + b,
    "y = sum(cellfun(@(name) get_param_by_name(name)^2, {'a', 'b'}));": lambda a, b: a * a + b * b,
    "y = M_.Sigma_e*a + feval(@polyval, [a 1], b);": lambda a, b: 0.01 * a + a * b + 1,
}
CLIP = """function z = clip(z)
global g
if z > 0.6, z = 0.6; return, end
g = z;
function z = low(z, b)
if b > 1, if z < 0.6, return, elseif z < 1, z = b; return, end, error('High'), end"""


def evaluator(model):
    """Return a function from (a, b) to x, whether the code fails, and the slopes of x."""
    found = model._derive(("a", "b"))
    graph, x = found.graph, found.values["x"]
    leaves = [graph.leaf("a"), graph.leaf("b")]
    (slopes,) = gradients(graph, [x], leaves)
    return graph.evaluator(leaves, [x, found.failed, slopes.get(0, 0), slopes.get(1, 0)])


@pytest.mark.parametrize("code", CASES, ids=lambda code: code[:30])
def test_values_and_slopes(computing, code):
    model, exact = computing(code, CLIP), CASES[code]
    evaluate = evaluator(model)
    for point in np.array(POINTS):
        slopes = [(exact(*point + h) - exact(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(evaluate(point), [exact(*point), 0, *slopes], 1e-6, 1e-7)
        plain = model.with_values(dict(zip("ab", point, strict=True)))._derive()
        assert plain.number("x") == pytest.approx(exact(*point), rel=1e-10)


@pytest.mark.parametrize(
    "check",
    [
        "if a > 0.7, check = 1; return, end",
        "if a > 0.7, check = 1; end",
        "check = a > 0.7;",
        "if any([a b] > [0.7 9]), error('Too high: %g', a), end",
        "assert(a <= 0.7)",
        "if ~isreal(sqrt(0.7 - a)), check = 2; ys = []; return, end",
        "try, limit(a); catch, check = 1; return, end",
    ],
)
def test_a_failure_is_a_status(computing, check):
    model = computing(f"{check}\ny = a;", "function limit(a)\nif a > 0.7, error('High'), end")
    evaluate = evaluator(model)
    assert [bool(evaluate(np.array(point))[1]) for point in POINTS] == [False, True, False]
    assert model._derive(("a",)).doubts == ()
    with pytest.raises(DsgeError, match="No steady state") as caught:
        model.solve({"a": 0.8})
    assert caught.value.location[:2] == (str(model.source.path.with_name("m_steadystate.m")), 3)


@pytest.mark.parametrize(
    ("code", "warning"),
    [
        ("v = [3 4 5]; y = v(b);", "cannot change"),
        ("if b < 1.5, y = mine(a); else y = b; end", "'mine' is not a function"),
        ("y = 0; while y < 1/(b - 1.1999), y = y + 1; end", "not followed beyond"),
    ],
)
def test_what_holds_only_near_the_start_fails_elsewhere_and_is_told(computing, code, warning):
    model = computing(code, model="estimated_params; b, 2; end;")
    evaluate = evaluator(model)
    (here, failed, *_), (there, fails, *_) = map(evaluate, np.array(POINTS[:2]))
    assert (here, failed) == (model._derive().number("x"), 0)
    assert fails or np.isnan(there)
    assert any(warning in doubt for doubt in model._doubts(initially=True))


def test_what_cannot_be_traced_is_refused_only_if_it_moves(computing):
    model = computing("y = b*median([a 1 0]);")
    assert model._derive(("b",)).failure is None
    with pytest.raises(DsgeError, match=r"m:3:1.*cannot be followed"):
        model.linearize([0.5], ["a"])


def compound(parts):
    calls = st.builds(
        "{}({})".format,
        st.sampled_from([*traced.FUNCTIONS]),
        st.lists(parts, max_size=3).map(", ".join),
    )
    return fuzz.compound(parts) | calls


ATOMS = [*fuzz.ATOMS.split(), *["a", "b", "[a b]", "(a > b)", "[a 1; b 2]", "@(x) x - a", "@f"] * 3]
FORMS = """if {}, y = {}; return, end|if {}, y = {}; else clear y, end|while {}, y = {}; end
    |for i = 1:3, if {}, break, end, c{{i}} = {}; end|try, assert({}), catch, y = {}; end
    |y = fsolve({}, {});|[y, ~, k] = fzero({}, {});|y = fminsearch({}, {});|y = f({}, {});
    |s.({}) = {};|s({}).f = {};|check = {};|y = lsqnonlin(@f, {}, {});|y = integral({}, 0, {});"""
expressions = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=4)
statements = fuzz.filled([*FORMS.split("|"), *fuzz.STATEMENTS], expressions) | fuzz.statements


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(statements, max_size=4))
def test_only_dsge_errors_escape(computing, monkeypatch, lines):
    from dsgejax.modfile import limits

    monkeypatch.setattr(limits, "STEADY_STATE", limits.STEADY_STATE._replace(steps=4_000))
    with contextlib.suppress(DsgeError):
        model = computing(
            "y = a;" + fuzz.START + "\n".join(lines), "function r = f(x, z)\nr = x.^2 - 2;"
        )
        model._derive(("a", "b"))
