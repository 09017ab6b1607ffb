"""Steady-state files give the closed forms that they stand for, whichever way they are written."""

import pickle
import shutil

import jax
import numpy as np
import pytest
from scipy import io, optimize, special

import dsgejax
from dsgejax.errors import DsgeError
from dsgejax.inference import inputs
from dsgejax.modfile import load_model
from dsgejax.status import Status

GROWTH = """var k c z; varexo e; parameters alp bet del rho ratio;
alp = 0.3; bet = 0.98; rho = 0.7; ratio = 6;
model;
  1/c = bet/c(+1)*(alp*exp(z(+1))*k^(alp - 1) + 1 - del);
  c + k = exp(z)*k(-1)^alp + (1 - del)*k(-1);
  z = rho*z(-1) + e;
end;
shocks; var e; stderr 0.01; end;
"""
LEVELS = "del = alp/ratio + 1 - 1/bet; k = ratio^(1/(1 - alp)); c = k^alp - del*k; z = 0;"
OLD = f"""% The form of Dynare 4.
function [ys, check] = another_name(ys, exo)
global M_
for i = 1:size(M_.param_names, 1)
  eval([deblank(M_.param_names(i, :)) ' = M_.params(' int2str(i) ');'])
end
check = 0; {LEVELS}
M_.params(strmatch('del', M_.param_names, 'exact')) = del;
for i = 1:M_.endo_nbr, ys(i) = eval(M_.endo_names(i, :)); end
"""
FILES = {
    "old": OLD,
    "new": f"""function [ys, params, check] = m_steadystate(ys, ~, M_, options_)
        check = false;
        for i = 1:M_.param_nbr, eval(sprintf('%s = M_.params(%d);', M_.param_names{{i}}, i)); end
        {LEVELS}
        params = M_.params; params(strcmp(M_.param_names, 'del')) = del; ys = [k c z]';
        end""",
    "by name": """function ys = m_steadystate(varargin)
        [alp, bet] = deal(get_param_by_name('alp'), get_param_by_name('bet'));
        load targets
        levels
        set_param_value('del', del); ys = [k; c; z];""",
    "nested": """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
        p = cell2struct(num2cell(M_.params), M_.param_names, 1);
        [x, ~, flag] = fsolve(@gaps, [5 0.1], optimoptions('fsolve', 'Display', 'off'));
        check = flag < 1; p.del = x(2); params = cell2mat(struct2cell(p));
        ys = [x(1); x(1)^p.alp - p.del*x(1); 0];
          function r = gaps(x)
            r = [x(1)^(1 - p.alp) - p.ratio, p.bet*(p.alp*x(1)^(p.alp - 1) + 1 - x(2)) - 1];
          end
        end""",
}


def exact(alp=0.3):
    k, delta = 6 ** (1 / (1 - alp)), alp / 6 + 1 - 1 / 0.98
    return [k, k**alp - delta * k, 0, delta]


def levels_of(model):
    linear = model.linearize([], ())
    assert linear.status == 0
    return [*linear.steady_state, linear.parameters[2]]


def write(folder, file, commands=""):
    folder.mkdir(exist_ok=True)
    io.savemat(folder / "targets.mat", {"ratio": 6.0})
    for name, text in {
        "m.mod": GROWTH + commands,
        "m_steadystate.m": file,
        "levels.m": LEVELS,
    }.items():
        (folder / name).write_text(text)
    return folder / "m.mod"


@pytest.mark.parametrize("form", FILES)
def test_forms(tmp_path, form):
    model = load_model(write(tmp_path, FILES[form]))
    np.testing.assert_allclose(levels_of(model), exact(), 1e-12)
    copy = pickle.loads(pickle.dumps(model.with_values({"alp": 0.4})))
    np.testing.assert_allclose(levels_of(copy), exact(0.4), 1e-12)


def test_later_lines_see_the_steady_state(tmp_path):
    model = load_model(write(tmp_path, OLD, "steady; rho = del + 1/oo_.steady_state(1);"))
    assert model.calibration["rho"] == pytest.approx(exact()[3] + 1 / exact()[0])


def test_the_file_sees_what_the_model_file_has_left(computing, tmp_path):
    io.savemat(tmp_path / "kept.mat", {"k": 0.0})
    lines = "global g\ng = 1; k = 20; save kept k\noptions_.mine = 300; n = 4000;\n"
    lines += "initval; x = 5e4; end;"
    model = computing(
        "global g\nload kept\ny = g + k + options_.mine + evalin('base', 'n') + ys;", "", lines
    )
    assert model.linearize([], ()).steady_state == [54321]
    assert io.loadmat(tmp_path / "kept.mat")["k"] == 0


def test_a_projects_own_function_goes_first_but_not_its_copy_of_a_solver(computing, tmp_path):
    for name in ("trace", "csolve"):
        (tmp_path / f"{name}.m").write_text(f"function x = {name}(varargin)\nx = 7;")
    assert computing("y = csolve(@(x) x - trace(1) - 1, 0);").linearize([], ()).steady_state == [8]


def test_steady_state_model_calls_functions(tmp_path):
    block = """steady_state_model;
        [k, del] = capital(alp, bet, ratio); c = exp(LN(k)*alp) - del*k; z = 0;
        end;"""
    (tmp_path / "m.mod").write_text(GROWTH + block)
    with pytest.raises(DsgeError, match=r"m\.mod:10.*'capital' is not a function"):
        load_model(tmp_path / "m.mod")
    (tmp_path / "capital.m").write_text(
        "function [k, d] = capital(a, b, r)\n"
        "k = fzero(@(k) k^(1 - a) - r, [1 99]); d = a/r + 1 - 1/b;"
    )
    np.testing.assert_allclose(levels_of(load_model(tmp_path / "m.mod")), exact(), 1e-12)


@pytest.mark.parametrize(
    ("code", "root"),
    [
        ("y = fsolve('square', 1, [], b);", 2**0.5),
        ("y = fzero('x^2 - 2', -1);", -(2**0.5)),
        ("y = fzero(@(x) sin(x*b), [4 5]);", 1.5 * np.pi),
        ("[y, rc] = csolve(@square, 1, [], 1e-3, 1, b); check = rc;", 2**0.5),
        ("[y, check] = dynare_solve(@square, 1, options_, b);", 2**0.5),
        ("y = lsqnonlin(@(x) [x^2 - b; x^4 - b^2], 1, 0, 5);", 2**0.5),
        ("y = fminsearch(@(x) abs(square(x, b)), 1);", 2**0.5),
        ("y = fminbnd(@(x) exp(x) - b*x, -3, 3);", np.log(2)),
        ("y = fmincon(@(x) 1, 1, [], [], [], [], [], [], @(x) deal(-x, x^2 - b));", 2**0.5),
        ("y = fzero(@(x) fzero(@(z) z^3 - x, 1) - b, 5);", 8),
        ("[y, ~, k] = fsolve(@(x) x^2 + 1, 1); if k < 1, y = fsolve(@(x) x - b, 1); end", 2),
    ],
)
def test_solvers(computing, code, root):
    model = computing(code, "function r = square(x, b)\nr = x^2 - b;")
    assert model.linearize([], ()).steady_state == pytest.approx([root], rel=1e-12)
    traced = model._derive(("b",))
    assert traced.failure is None
    assert traced.graph.evaluator([*traced.point], [traced.values["x"]])(
        np.array([*traced.point.values()])
    ) == pytest.approx([root])


def test_gradients_through_solvers_match_finite_differences(computing):
    model = computing(
        """if a > 0.9, check = 1; return, end
        x = fsolve(@(x) [x(1)^3 + a*x(2) - b; x(2) - inner(x(1), a)], [1; 1]);
        if b > 3, y = fzero(@(z) exp(z) - (b - 3)*x(1), 0); else y = x(1)*x(2) + norminv(a); end""",
        "function w = inner(x, a)\nw = fzero(@(w) w + exp(a*w) - 3*x, 0);",
    )

    def by_scipy(a, b):
        def inner(x):
            return optimize.brentq(lambda w: w + np.exp(a * w) - 3 * x, -9, 9, xtol=1e-15)

        x = optimize.brentq(lambda x: x**3 + a * inner(x) - b, 0, 2, xtol=1e-15)
        return np.log((b - 3) * x) if b > 3 else x * inner(x) + special.ndtri(a)

    def level(theta):
        linear = model.linearize(theta, ("a", "b"))
        return linear.steady_state[0], linear.status

    compiled = jax.jit(jax.value_and_grad(level, has_aux=True))
    for point in np.array([(0.5, 2), (0.1, 0.4), (0.8, 4.5)]):
        (value, status), gradient = compiled(point)
        slopes = [(by_scipy(*point + h) - by_scipy(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        assert (status, value) == (0, pytest.approx(by_scipy(*point), rel=1e-11))
        np.testing.assert_allclose(gradient, slopes, 1e-7)
    assert compiled(np.array([0.95, 2]))[0][1] == Status.NO_STEADY_STATE
    lowered = compiled.trace(np.ones(2)).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in lowered


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "root"),
    [
        ("y = fsolve(@(x) a*x - b, 1);", lambda a, b: b / a),
        ("y = lsqnonlin(@(x) [x^2 - b/a; x^4 - (b/a)^2], 1);", lambda a, b: (b / a) ** 0.5),
        ("y = fminsearch(@(x) a*exp(x) - b*x, 1);", lambda a, b: jax.numpy.log(b / a)),
    ],
)
def test_other_problems_compile(computing, code, root):
    model, point = computing(code), np.array([0.7, 3.0])
    found = jax.value_and_grad(lambda x: model.linearize(x, ("a", "b")).steady_state[0])(point)
    expected = jax.value_and_grad(lambda x: root(*x))(point)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), 1e-9)


@pytest.mark.parametrize(
    ("code", "line", "message"),
    [
        ("k = mine(a);\nif k > 0, error('No'), end\ny = 1;", 3, "'mine' is not a function"),
        ("syms k\ny = k;", 3, "Symbolic Math Toolbox"),
        ("y = 1;\nabsent_script", 4, "may change any variable"),
        ("y = 1;\nload absent", 4, "no such file"),
        ("y = 1;\nM_.params(1) = 2; while true, y = y + ones(400); end", 4, "too much work"),
        ("y = again(1);", 6, "more than 15 deep"),
        ("y = zeros(1e3);", 3, "limit"),
    ],
)
def test_what_cannot_be_interpreted_is_refused_on_loading(computing, code, line, message):
    with pytest.raises(DsgeError, match=message) as caught:
        computing(code, "function y = again(x)\ny = again(x);")
    assert caught.value.location.file.endswith("m_steadystate.m")
    assert caught.value.location.line == line and caught.value.remedy


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (
            "k = 1;\nr = log(a - b);\ny = k + r;",
            r"m:4:1.*value for x\. The first without one is 'r'",
        ),
        ("y = fsolve(@(x) x^2 + b, 1);", "m:3:1.*No solution was found"),
        ("params(3) = 1; ys = 2; return", "values from m_steadystate.m are not a steady state"),
        ("ys = []; return", r"returns 0 value\(s\) for 1 variable"),
    ],
)
def test_a_failure_names_its_cause(computing, code, message):
    with pytest.raises(DsgeError, match=message):
        computing(code).solve()


def test_side_calculations_do_no_harm_and_nothing_is_run(computing, tmp_path):
    code = f"t = tic; system('touch {tmp_path}/made'); save made\nfprintf('%g', toc(t)); y = b"
    assert computing(code).linearize([], ()).steady_state == [2]
    assert not [*tmp_path.glob("made*")]


def test_an_unknown_parameter_is_refused_unless_the_file_sets_it(computing):
    assert computing("y = b;", model="c = mine(1);").linearize([], ()).steady_state == [2]
    with pytest.raises(DsgeError, match="'mine'"):
        computing("y = 1 + (b > 0);", model="b = mine(1);")


def test_estimating_what_the_file_overwrites_is_told(computing):
    model = computing("y = b;", model="estimated_params; b, 2; c, 1; end;")
    assert model._doubts(initially=True) == [
        "m_steadystate.m sets 'c' without using it, so estimating it has no effect."
    ]


def test_a_result_holds_the_files(tmp_path):
    path = write(
        tmp_path / "project", FILES["by name"], "varobs c; estimated_params; alp, 0.3; end;"
    )
    posterior = dsgejax.Posterior(load_model(path), {"c": [1.0, 1.1, 1.2]})
    stored = inputs.describe(posterior)
    shutil.rmtree(path.parent)
    model = inputs.rebuild(stored).model
    assert model.fingerprint == posterior.model.fingerprint
    np.testing.assert_allclose(levels_of(model.with_values({"alp": 0.4})), exact(0.4), 1e-12)
    assert (
        load_model(write(path.parent, OLD + "\nys = 1*ys;")).fingerprint
        != load_model(write(path.parent, OLD)).fingerprint
    )
