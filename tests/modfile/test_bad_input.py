"""No text gives a traceback or a hang: it is a model, or a `DsgeError`."""

import random
import re

import pytest

from dsgejax.errors import DsgeError
from dsgejax.modfile import limits, load_model, parse_model

SEED_TEXT = """
@#define names = ["a", "b"]
@#define f(x) = [i*2 for i in 1:x when i != 2]
var g $g$ (long_name='growth'); trend_var(growth_factor=g) A; var(deflator=A) k; var y z;
varexo e u; varexo_det d; parameters
@#for n in names
  @#if n in names && length(f(3)) > 1
    p@{n}
  @#else
    @{(string) f(2)[1] + n}
  @#endif
@#endfor
; predetermined_variables k;
v = [1 2; 3 4]'; s.x = {'pa', 2}; w = inv(v)*ones(2, 1);
for i = 1:2
  if v(i, end) > 3 || ~isempty(s.x{1}), set_param_value('pa', w(i)/9); else, break; end
end
switch i
  case 2
    M_.params(2) = max(v(:))^-1;
end
pb = normcdf(pa, 0, 1);
model(linear);
# m = pa*STEADY_STATE(y);
[name='g'] g = 1 + e; k(+1) = 0.5*k + A; y = m + EXPECTATION(-1)(diff(z(+1))) + d;
[static] z = 0; [dynamic] z = pb*z(-1) + u;
end;
model_replace('g'); g = 1 + 2*e; end;
steady_state_model; g = 1; t = 2; k = t; end;
initval; y = 1; d = pa; end;
homotopy_setup; pa, 0.1; end;
steady(nocheck);
Sigma_e = [1 (pa); 2];
shocks; var e; stderr pa; corr e, u = 0.1; var y = 1; var d; periods 1:2; values 1; end;
varobs y z; observation_trends; y (pa); end;
estimated_params; pa, 0.1, 0, 1, beta_pdf, 0.5, 0.1; corr e, u, uniform_pdf, , , -1, 1; end;
estimated_params_init(use_calibration); pa, 0.2; end;
options_.presample = 2;
estimation(datafile='x.csv', nobs=[20], optim=('a', 1)) y;
"""
TOKENS = re.findall(r"\w+|\s+|.", SEED_TEXT)
ODDITIES = [*"\0\x1a\\\"'$%#@:|é²٣", "1e999", "nan", "0", "-1", "9" * 30, "/*", "...", "[]", "end"]


def mutated(seed):
    generator, tokens = random.Random(seed), list(TOKENS)
    for _ in range(generator.choice([1, 1, 1, 2, 4])):
        at = generator.randrange(len(tokens))
        new = generator.choices(generator.choice([TOKENS, ODDITIES]), k=generator.randrange(3))
        tokens[at : at + generator.choice([0, 1, 1, 3])] = new
    return "".join(tokens)


def test_the_seed_of_the_fuzzing_is_a_model():
    assert parse_model(SEED_TEXT).initial_values == {"corr e, u": 0.1, "pa": 0.2}


@pytest.mark.parametrize(
    "seeds", [range(400), pytest.param(range(400, 6000), marks=pytest.mark.slow)]
)
def test_mutations(seeds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = 0
    for seed in seeds:
        try:
            parse_model(mutated(seed))
        except DsgeError as error:
            refused += 1
            assert error.remedy, seed
    assert 0 < refused < len(seeds)


def test_random_bytes(tmp_path):
    generator = random.Random(0)
    for size in range(0, 2000, 40):
        (tmp_path / "m.mod").write_bytes(generator.randbytes(size))
        with pytest.raises(DsgeError):
            load_model(tmp_path / "m.mod")


def in_model(expression):
    return f"var y; varexo e; parameters a; model; y = {expression}; end;\n"


BEYOND_LIMITS = {
    "range": "@{1:1e12}",
    "product": "@{(1:1000)^5}",
    "doubling": '@#define s = "ab"\n@#for i in 1:99\n@#define s = s + s\n@#endfor',
    "shared": "@#define s = [1]\n@#for i in 1:99\n@#define s = [s, s]\n@#endfor",
    "output": "@#for i in 1:9999\n" + "x" * 9999 + "\n@#endfor",
    "recursion": "@#define f(x) = f(x)\n@{f(1)}",
    "macro blocks": "@#if 1\n" * 999 + "@#endif\n" * 999,
    "matlab blocks": "if 1\n" * 999,
    "parentheses": in_model("(" * 9999 + "e" + ")" * 9999),
    "signs": in_model("a") + "a = " + "-" * 9999 + "1;",
    "lag": in_model("y(-1000000)"),
    "differences": in_model("diff(" * 99 + "e" + ")" * 99),
    "array": in_model("a") + "k = zeros(1e5);\na = k(1);",
    "eval": in_model("a") + "s = 'eval(s)'; eval(s)",
    "steady": in_model("e") + f"steady_state_model; y = {'a+' * 9999}1; end;" + "steady;" * 999,
    "text": " " * (limits.FILE_BYTES + 1),
}


@pytest.mark.parametrize("name", BEYOND_LIMITS)
def test_limits(name):
    with pytest.raises(DsgeError, match=r"limit|too deeply"):
        parse_model(BEYOND_LIMITS[name])


def test_a_file_that_includes_itself(tmp_path):
    (tmp_path / "m.mod").write_text('@#include "m.mod"')
    with pytest.raises(DsgeError, match="includes itself"):
        load_model(tmp_path / "m.mod")


def test_a_script_that_calls_itself(tmp_path):
    (tmp_path / "again.m").write_text("if 1\nagain\nend")
    (tmp_path / "m.mod").write_text(in_model("e") + "again")
    with pytest.raises(DsgeError, match="nesting of scripts"):
        load_model(tmp_path / "m.mod")
