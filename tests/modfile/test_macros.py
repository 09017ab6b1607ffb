import pytest

from dsgejax.errors import DsgeError, Location
from dsgejax.modfile import load_model
from dsgejax.modfile.macro import expand


def expanded(text, **defines):
    return " ".join(expand(text, "m.mod", defines, []).content.split())


@pytest.mark.parametrize(
    ("expression", "result"),
    [
        ("7/2", "3.5"),
        ("1/3", "0.333333333333333"),
        ("-2^2 + 1d1", "6"),
        ("1 < 2 && !(2 >= 3) || undefined", "true"),
        ('"a" + "b" == "ab"', "true"),
        ('"abcde"[2:3]', "bc"),
        ("1:3", "[1, 2, 3]"),
        ("6:-2:1", "[6, 4, 2]"),
        ("[1:2]", "[[1, 2]]"),
        ("[5, 6, 7][2]", "6"),
        ("[5, 6, 7][[1, 3]]", "[5, 7]"),
        ("[1, 2] + [2] - [1]", "[2, 2]"),
        ("[1, 2] | [2, 3]", "[1, 2, 3]"),
        ("[1, 2] & [2, 3]", "[2]"),
        ('[1, 2] * ["a"]', "[(1, a), (2, a)]"),
        ("length([1, 2]^3)", "8"),
        ("2 in 1:3", "true"),
        ("[i^2 for i in 1:4 when mod(i, 2) == 0]", "[4, 16]"),
        ("[i in 1:4 when i > 2]", "[3, 4]"),
        ("[a + b for (a, b) in [(1, 2), (3, 4)]]", "[3, 7]"),
        ('(string) 2 + "x"', "2x"),
        ('(real) "2.5" * 2', "5"),
        ("(bool) 0", "false"),
        ("(array) (1, 2)", "[1, 2]"),
        ("sum(1:4) + round(2.5) + max(1, 2) + floor(-0.5)", "14"),
        ("normcdf(1, 1, 2)", "0.5"),
        ('isstring("}") && isempty([]) && !defined(x)', "true"),
    ],
)
def test_expressions(expression, result):
    assert expanded(f"@{{{expression}}}") == result


def test_conditions_loops_and_functions():
    text = """
    @#define countries = ["H", \\\\
                          "F"]  // two of them
    @#define twice(x) = 2*x
    @#define flag
    @#for c in countries when c != "X"
      @# if c == "H"
        home_@{twice(2)}
      @#elseif flag
        y_@{c}
      @#else
        never
      @#endif
    @#endfor
    @#ifndef countries
      @#error "unreachable"
    @#endif
    @#for (a, b) in [1]*[2, 3]
      @{a}@{b}
    @#endfor
    """
    assert expanded(text) == "home_4 y_F 12 13"


def test_a_loop_over_a_bracketed_range_runs_as_in_dynare_4():
    assert expanded("@#for i in [1:3]\nx@{i}\n@#endfor") == "x1 x2 x3"


def test_directives_run_inside_block_comments_but_not_after_line_comments():
    assert expanded("/*\n@#define q = 2\n*/\n// @#define q = 3\n@{q}").endswith(" 2")


@pytest.mark.parametrize(
    ("value", "result"),
    [("1+2", "3"), ("US", "US"), ('"3"', "3"), ("a/b.csv", "a/b.csv"), ([1, "a"], "[1, a]")],
)
def test_defines(value, result):
    assert expanded("@#ifndef x\n@#define x = 0\n@#endif\n@{x}", x=value) == result


def test_errors_point_into_the_included_file(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "eq.inc").write_text("@#for i in 1:2\n\ny@{i} = e + oops;\n@#endfor\n")
    (tmp_path / "m.mod").write_text('var y1 y2; varexo e;\nmodel;\n@#include "eq.inc"\nend;')
    with pytest.raises(DsgeError, match="'oops' is not declared") as caught:
        load_model(tmp_path / "m.mod", include_paths=[tmp_path / "parts"])
    assert caught.value.location[:2] == Location(str(tmp_path / "parts" / "eq.inc"), 3)[:2]


def test_includepath_and_options_on_the_first_line(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "eq.inc").write_text("model; y = e; end; a = @{n};")
    (tmp_path / "m.mod").write_text(
        '// --+ options: -Dn=4 +--\nvar y; varexo e; parameters a;\n@#includepath "parts"\n'
        '@#include "eq" + ".inc"'
    )
    assert load_model(tmp_path / "m.mod").calibration["a"] == 4
    assert load_model(tmp_path / "m.mod", defines={"n": 5}).calibration["a"] == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n@#if 1\nx", "m.mod:2: This @#if is never closed"),
        ("@#for i in 1:2\n@#endif", "@#for is never closed"),
        ("@#endfor", "belongs to no @#for"),
        ("@#defin x = 1", "Did you mean 'define'"),
        ("@#define x = 1;", "no semicolon"),
        ("@#define size = 1\n@{sise}", "Did you mean 'size'"),
        ('@{1 + "a"}', "does not apply to a real and a string"),
        ("@{[1][2]}", "not between 1 and 1"),
        ("@{1", "never closed"),
        ('@#error "Pick a rule"', "Pick a rule"),
        ('@#include "absent.mod"', "no file 'absent.mod'"),
    ],
)
def test_faults(text, message):
    with pytest.raises(DsgeError, match=message):
        expanded(text)
