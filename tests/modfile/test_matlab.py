import numpy as np
import pytest
from scipy import io, stats

from dsgejax.errors import DsgeError
from dsgejax.modfile import load_model

HEAD = "var y; varexo e; parameters a b;\nmodel; y = a*y(-1) + e; end;\n"


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        (tmp_path / "m.mod").write_text(HEAD + text)
        return load_model(tmp_path / "m.mod", **options)

    return load


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k = 2^3^2;\na = k;", 64),
        ("k = -2^-1 + ...\n  3 // comment\na = k;", 2.5),
        ("k = 1, m = k + 1 % it's two\na = m;", 2),
        ("a = 0.5;\nk = 2*a;\na = k;", 1),
        ("a = norminv(0.9, 1, 2)*pi;", stats.norm.ppf(0.9, 1, 2) * np.pi),
        ("v = [1 -2, 3 - 4];\na = v(2) + 10*v(end);", -12),
        ("m = [1 2\n 3 4];\nw = m'*[1; 1];\na = w(2) + m(3);", 8),
        ("m = eye(2); m(1, 2) = 3; x = m\\[7; 2];\na = x(1);", 1),
        ("v(3) = 6; k = mean(v) + sum(v(v > 1));\na = k;", 8),
        ("v = cumsum(linspace(1, 3, 3)); k = var(v) + std([1; 3]);\na = k;", 19 / 3 + 2**0.5),
        ("m = [4 2; 2 5]; r = chol(m);\na = r(1, 2) + det(m);", 17),
        ("if ~exist('k', 'var'), k = str2double('0.3'); end\na = k;", 0.3),
        ("s.inner.x = 4; t = s; s.inner.x = 5;\na = t.inner.x;", 4),
        ("set_param_value('a', 1/4)", 0.25),
        ("b = 2;\nset_param_value('a', get_param_by_name('b'));", 2),
        ("M_.params(strmatch('a', M_.param_names, 'exact')) = 7;", 7),
        ("k = 2;\nif k == 1\na = 1;\nelseif k == 2 && ~false\na = 2;\nelse\na = 3;\nend", 2),
        ("if (1 > 2) k = 1; else k = 2; end\na = k;", 2),
        ("rule = 'b';\nswitch rule\ncase 'a'\na = 1;\ncase {'b', 'c'}\na = 2;\nend", 2),
        ("a = 0;\nfor i = 1:10\nif i > 4, break; end\na = a + i;\nend", 10),
        ("k = 1;\nwhile k < 100\nk = 2*k;\nend\na = k;", 128),
        ("for r = [0.1 0.2]\na = r;\nstoch_simul;\nend", 0.1),
        ("verbatim;\n%{\nk = 1;\n%}\nk = 2;\nend;\na = k;", 2),
        ("k = fzero(@(x) x - 1, 0);\nm = 2*k;\na = m;", 2),
        ("k = 1;\n[k, m] = deal(2, 3);\na = k;", 2),
        ("global k\nk = 1;\nshares(2);\na = k;\nfunction shares(x)\nglobal k\nk = x;\nend", 2),
        ("a = 1;\nreturn\na = 2;", 1),
        ("a = fzero(f, 1);\na = 3;", 3),
        ("a = 1;\nif isoctave\nk = 1;\ndisp('Octave; 100%')\nend", 1),
        ("a = 1;\nstoch_simul;\nset_param_value('a', rand)\nsome_script", 1),
    ],
)
def test_lines_that_set_parameters(read, text, value):
    assert read(text).calibration["a"] == pytest.approx(value)


def test_the_rest_of_a_matlab_line_leaves_parameters_alone(read):
    model = read("a = 1;\nk = 2; a = 5;\nb = a;")
    assert (model.calibration["a"], model.calibration["b"]) == (1, 1)
    assert "does not change the parameter 'a'" in model.source.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "load values;\nset_param_value('a', a);",
        "load('values.mat', 'v')\na = v(2);",
        "load values\na = s.x;",
        "load table.txt\na = table(2, 1);",
        "p = load('values');\nfor i = 1:M_.param_nbr\nname = deblank(M_.param_names(i, :));\n"
        "if isfield(p, name), M_.params(i) = eval(['p.' name]); end\nend",
        "load values\nfor i = 1:1\neval(['M_.params(i) = ' M_.param_names{i} ';'])\nend",
        "script;\na = half;",
    ],
)
def test_values_from_files(read, tmp_path, text):
    io.savemat(tmp_path / "values.mat", {"a": 0.5, "v": [1, 0.5], "s": {"x": 0.5}})
    (tmp_path / "table.txt").write_text("1 2\n0.5 4\n")
    (tmp_path / "script.m").write_text("% sets half\nhalf = 1/2;\nplot(half)\n")
    assert read(text).calibration["a"] == 0.5


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("k = fzero(@(x) x^2 + 1, 0);\nm = 2*k;\na = m;", 3),
        ("k = 1;\n[k, m] = mine(2, 3);\na = k;", 4),
        ("a = 1;\nif rand > 0.5\na = 2;\nend", 4),
        ("k = 1;\nfor i = 1:5\nif rand > 0.5, break; end\nk = k + 1;\nend\na = k;", 4),
        ("k = 0;\nwhile true\nk = k + 1;\nend\na = k;", 4),
        ("a = 1;\nif isoctave\nshocks; var e = 1; end;\nend", 4),
        ("k = 1; clear k\nif ~exist('k', 'var'), k = 2; end\na = k;", 4),
        ("k = 1;\nload absent\na = k;", 4),
        ("a = 1;\nset_param_value('a', rand);", 4),
        ("a = 1;\nM_.params = something(1);", 4),
        ("a = 1;\neval(something)", 4),
        ("a = 1;\nabsent_script;", 4),
        ("a = 1;\nk = sneaky(2);", 4),
        ("global k\nk = 1;\nshares(2);\na = k;", 5),
        ("a = 1;\nerror('Choose a case')", 4),
        ("a = 1;\nif a > 2\nb = 1;\nstoch_simul;", 4),
        ("initval; y = guess(1); end;", 3),
    ],
)
def test_a_line_that_would_change_the_model_is_named(read, tmp_path, text, line):
    (tmp_path / "sneaky.m").write_text("function k = sneaky(x)\nglobal M_\nM_.params(1) = x;")
    (tmp_path / "shares.m").write_text("function shares(x)\nglobal k\nk = x;\nabsent_script")
    with pytest.raises(DsgeError) as caught:
        read(text)
    assert caught.value.location.line == line


def test_an_unknown_value_can_be_overridden_or_left_unused(read):
    assert read("a = fzero(f, 1);", parameters={"a": 2}).calibration["a"] == 2
    assert "the unused 'b'" in read("a = 1; b = fzero(f, 1);").source.notes[0]


def test_other_lines_are_listed_and_never_run(read, tmp_path):
    lines = ["close all", "options_.nograph = 1", f"system('touch {tmp_path}/made')"]
    source = read(";\n".join(lines)).source
    assert [(place.line, text) for place, text in source.passed_over] == [*enumerate(lines, 3)]
    assert not (tmp_path / "made").exists()
