"""A program means the same in a data file and in a model file."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import io, special, stats

from dsgejax.errors import DsgeError

SYNTAX = {
    "a = 2; y = [a -1, a - 1, a' (3) -2^2 2^-1 2^3^2];": [2, -1, 1, 2, 3, -4, 0.5, 64],
    "y = [1 -2, ... it's\n 3 % 9\n 4 5 6]; y = y(:);": [1, 4, -2, 5, 3, 6],
    "y = [1d1 1.e1 .5 1./4];": [10, 10, 0.5, 0.25],
    "y = [1 | 0 && 0, 1 || 0 & 0, ~1 == 0, 1 != 2] + 0;": [0, 1, 1, 1],
    "y = 1:2 + 1:7;": [1, 4, 7],
    "x = [1 2]; z = x '; w = z'; y = size(z);": [2, 1],
    "y = 1;\n%{\n%{\n%}\ny = 2;\n%}\ny = y + 2;": [3],
    "y = [length('it''s; 5%') length(\"a\"\"b\")];": [8, 3],
    "y = 2; y *= 1 + 2; y++; y(1) -= 2;": [5],
    "y = " + "1 + " * 3000 + "1;": [3001],
}
ARRAYS = {
    "m = [1 2; 3 4]; y = [m(3) m(end, 1) m(end) m(2, :)];": [2, 3, 4, 3, 4],
    "m = [2 0; 1 1]; y = [m\\[2; 3]; ([4 2]/m)'; diag(m^2)];": [1, 2, 1, 2, 4, 1],
    "x = [5 6 7]; y = x([true false true]);": [5, 7],
    "x = [5 6 7]; m = true(1, 3); m(1) = true; y = x(m);": [5, 6, 7],
    "y = 1:4; y([1 3]) = []; y(4) = 9;": [2, 4, 0, 9],
    "y = 1:3; y(1:3) = []; y(end + 1) = 5;": [5],
    "d = zeros(0, 3); d(1, :) = 7; y = d;": [7, 7, 7],
    "d = []; d(:, 1:2) = [1 2; 3 4]; d(:, 1) = []; y = d;": [2, 4],
    "[m, ~] = size(ones(2, 3)); [~, s.n] = size('abc'); y = [m s.n];": [2, 3],
    "s.a.b = 1; t = s; s.a.b(2) = 5; y = [t.a.b s.('a').b];": [1, 1, 5],
    "c = {1, 'a'; 3, [4 5]}; c = [c; {6, 7}]'; y = [c{2, 2} c{end} size(c)];": [4, 5, 7, 2, 3],
    "t = 'x12'; y = str2double([t(2:end) num2str(3)]);": [123],
}
CONTROL = {
    "y = 1; while y < 100, y = 2*y; end": [128],
    "y = []; for c = [1 2; 3 4], y(end + 1) = sum(c); end": [4, 6],
    "y = 0; for (i = 1:9) if i == 2, continue, elseif i > 4, break, end, y = y + i; end": [8],
    "y = 0; for c = {'ab', 'c'}, y = y + length(c{1}); end": [3],
    "switch 'b'\ncase 'a'\ny = 1;\ncase {'b', 'c'}\ny = 2;\notherwise\ny = 3;\nend": [2],
    "try, y = 1; catch problem, z = 2; end": [1],
    "y = 1; return, y = 2;": [1],
    "for i = 1:2, eval(['x' int2str(i) ' = i^2;']); end, y = eval('[x1 x2]');": [1, 4],
    "if ~exist('y', 'var'), y = 3; end": [3],
    "y = [1 2 3]; clear y; y(1) = 5;": [5],
    "a = 1; y = [1 2]; clearvars -except a\ny(1) = a;": [1],
    "y = 1; z = fzero(@(x) x, 0); figure, plot(z), hold on\nif z, w = 1; end": [1],
    "y = 1;\nfunction f()\ny = 2;\nend": [1],
}
CALLS = {
    "y = 1; f(2);\nfunction f(x)\nassignin('base', 'y', x);\nend": [2],
    "y = mean([1 2]);\nfunction m = mean(x)\nm = 0;\nend": [0],
    "k = 2; f = @(x, ~) x.^k; k = 3; g = @exp; y = [f(1:2, 0) g(0) feval('abs', -k)];": [
        1,
        4,
        1,
        3,
    ],
    "[a, b] = f(1, 2, 3); y = [a b];\nfunction [n, m] = f(x, varargin)\n"
    "n = [nargin nargout]; m = max(varargin{:});\nend": [3, 2, 3],
    "y = f(4);\nfunction y = f(n)\ny = 1; if n < 2, return, end\ny = n*f(n - 1);\nend": [24],
    "global g\ng = 1; x = 5; f; y = [g x];\nfunction f\nglobal g\ng = g + 1; x = 0;\nend": [2, 5],
    "y = f;\nfunction y = f\ntry, y = absent; catch, y = 1; end\n"
    "try, error('No'), catch problem, y(2) = 2; end\ntry, y(3) = 3; catch, y = 0; end\nend": [
        1,
        2,
        3,
    ],
    "y = [cellfun(@length, {'ab', 'c'}) arrayfun(@(x) 2*x, [1 2])];": [2, 1, 2, 4],
    "[m, k] = max([1 7 3]); [s, i] = sort([3 1 2]); y = [m k s i];": [7, 2, 1, 2, 3, 2, 3, 1],
    "c = cell(1, 2); c{2} = [1 2]; c{2}(3) = 4; s.('a').b(2) = 5; y = [c{:} s.a.b];": [
        1,
        2,
        4,
        0,
        5,
    ],
    "c = {'p', 'q'}; for k = 1:2, eval(strcat(c{k}, ' = ', num2str(k/4), ';')); end, y = [p q];": [
        0.25,
        0.5,
    ],
    "y = eval(sprintf('[%d %.2f %s]', 3, pi, num2str(pi)));": [3, 3.14, 3.1416],
    "s = struct('a', 1, 'b', 2); n = fieldnames(s); [~, k] = ismember('b', n); y = s.(n{k});": [2],
    "n = char('ab', 'c'); y = [strcmp(strtrim(n(2, :)), 'c') numel(strsplit('a b c'))];": [1, 3],
    "k = 4; save kept k\nk = 0; load kept\ny = k;": [4],
    "y = [norm([3 4]) norm([1 2; 3 4], 1) kron([1 2], [1 1]) eig([2 1; 1 2])'];": [
        5,
        6,
        1,
        1,
        2,
        2,
        1,
        3,
    ],
}
FUNCTIONS = {
    "y = [max([1 5 2]) min(3, [1 4]) median([1 9 2]) diff([1 4 9])];": [5, 1, 3, 2, 3, 5],
    "y = [sum([]) std(3) var([1 3]) mean([1 NaN 3], 'omitnan') prod([2 3], 2)];": [0, 0, 2, 2, 6],
    "y = [round([-2.5 2.5]) fix(-1.7) mod(-1, 3) rem(-1, 3)];": [-3, 3, -1, 2, -1],
    "y = [mod(5, 0) mod(0.3, 0.1) mod(1990.75, 0.5)];": [5, 0, 0.25],
    "y = [detrend([1 4 1]) demean([1 3]) cumsum([1 2])];": [-1, 2, -1, -1, 1, 1, 3],
    "y = [fliplr(linspace(0, 1, 3)) repmat(2, 1, 2) find([0 3 0 1])];": [1, 0.5, 0, 2, 2, 2, 4],
    "m = reshape([4 2 2 5], [], 2); r = chol(m); y = [r(1, :) det(inv(m))];": [2, 1, 1 / 16],
    "c = {'ab', 'a'}; y = [strcmp(c, 'a') strmatch('a', c, 'exact') strcmp('a', 1)];": [0, 1, 2, 0],
    "y = [norminv(0.9, 1, 2) normcdf(1, 2, 3) lognpdf(2, 0, 1) erf(1) gamma(0.5)];": [
        stats.norm.ppf(0.9, 1, 2),
        stats.norm.cdf(1, 2, 3),
        stats.lognorm.pdf(2, 1),
        special.erf(1),
        math.sqrt(math.pi),
    ],
}


@pytest.mark.parametrize(
    ("program", "expected"),
    (SYNTAX | ARRAYS | CONTROL | CALLS | FUNCTIONS).items(),
    ids=lambda x: x[:40],
)
def test_programs_give_matlabs_values(run, program, expected):
    np.testing.assert_allclose(run(program, len(expected)), expected, atol=1e-12)


@pytest.mark.parametrize(
    "program",
    [
        "load values\ny = s.x;",
        "z = 7; load('values.mat', 'v*')\ny = v(2) + z - 7;",
        "load 'a table.txt'\ny = a_table(2, 1);",
        "load values\ny = strmatch(deblank(names(1, :)), names)/2;",
        "half;",
        "addpath sub\ninner",
        "run sub/inner",
        "cd sub\nload own.txt\ny = own;",
    ],
)
def test_other_files(run, tmp_path, program):
    saved = {"v": [1, 0.5], "s": {"x": 0.5}, "z": 0, "names": ["ab", "c "]}
    io.savemat(tmp_path / "values.mat", saved)
    (tmp_path / "sub").mkdir()
    files = {"a table.txt": "1 2 % note\n0.5, 4\n", "half.m": "y = 1/2;", "sub/own.txt": "0.5"}
    for name, text in {**files, "sub/inner.m": "y = load('own.txt');"}.items():
        (tmp_path / name).write_text(text)
    assert run(program) == [0.5]


@pytest.mark.parametrize(
    ("program", "line", "reason"),
    [
        ("y = 1;\nz = mine(2);\ny = z + 1;", 2, "'mine' is not a function"),
        ("y = 1;\n[y, k] = sum([1 2]);", 2, "more outputs"),
        ("y = std([1 2], 1);", 1, "these arguments"),
        ("x = 1;\ny = exp(2, x);", 2, "these arguments"),
        ("y = sum([1 2], 0);", 1, "dimensions"),
        ("y = 1;\ny{2} = 3;", 2, "form"),
        ("y = ones(2);\ny(7) = 3;", 2, "size of a matrix"),
        ("y = 1:3; e = [];\ny(1) = e;", 2, "differ in size"),
        ("y = 'a' + 1;", 1, "real numbers"),
        ("y = 1;\nif rand, clear y, end", 2, "'rand'"),
        ("y = 1;\nclear -regexp ^y", 2, "remove any variable"),
        ("y = 1;\nif rand, return, end\neval('z = 1;');\ny = 2;", 2, "'rand'"),
        ("y = 0; for i = 1:3\nif rand, break, end\nfor j = 1:2, end\ny = i;\nend", 1, "m:2:1"),
        ("y = 1;\ntry\nz = mine(1);\ny = 2;\nend", 3, "'mine'"),
        ("y = 1;\ntry, z = 1; catch y = 2; end", 2, "may fail"),
        ("y = 1;\neval('return');\ny = 2;", 2, "jumps"),
        ("y = 1;\nz = evalc('y = 2');", 2, "may change any variable"),
        ("y = 1;\nf(2);\nfunction f(x)\nassignin('base', mine(x), x);\nend", 2, "any variable"),
        ("y = mean([1 2]);\nfunction m = mean(x)\nm = mine(x);\nend", 3, "'mine'"),
        ("y = f(1);\nfunction x = f(x)\nif rand, error('No'), end\nend", 3, "'rand'"),
        ("y = f(1);\nfunction x = f(x)\nerror('No')\nend", 3, "an error of its own"),
        ("f = @(g) g(g);\ny = f(f);", 1, "nested too deeply"),
        ("t = sprintf('%99d', 1:2e5);\ny = length(strrep(t, ' ', t));", 1, "limit|too much work"),
        ("y = 1;\nz = [1 2\ny = 2;", 2, "never closed"),
        ("y = 1;\nwhile true, y = y + ones(400); end", 2, "too long|too much work"),
        ("y = 1;\ny = zeros(1e5);", 2, "limit"),
        ("y = " + "[" * 99 + "1" + "]" * 99, 1, "nested"),
        ("if 1\n" * 99 + "end\n" * 99, 51, "nesting of blocks"),
        ("program", 1, "nesting of scripts"),
    ],
    ids=lambda x: str(x)[:40],
)
def test_what_could_be_misread_is_refused(run, program, line, reason):
    with pytest.raises(DsgeError, match=reason) as caught:
        run(program)
    assert caught.value.location.file.endswith("program.m")
    assert caught.value.location.line == line
    assert caught.value.remedy


def test_nothing_is_run_or_written(run, tmp_path):
    made = tmp_path / "made"
    assert run(f"y = 1; system('touch {made}');\n!touch {made}\nsave {made} y\n") == [1]
    assert not [*tmp_path.glob("made*")]


def test_the_interpreter_imports_nothing_heavy():
    heavy = "{'jax', 'pandas', 'scipy', 'lark'}"
    code = f"import sys, dsgejax.matlab.interpreter; assert not {heavy} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
