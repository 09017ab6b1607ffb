import contextlib
import random
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
import scipy.io

from dsgejax import DsgeError
from dsgejax.data import script as expressions
from dsgejax.files import read_mat

NAN = np.nan
SCRIPTS = {
    "y = [1\n 2.5e0 % note; 7\n -3\n];": [1, 2.5, -3],
    "y = [1 -2, ... more\n NaN 1d1]';": [1, -2, NAN, 10],
    "a = 2; y = [a -1, a - 1, a' (3) -2^2 2^-1 2^3^2];": [2, -1, 1, 2, 3, -4, 0.5, 64],
    "d = reshape(1:6, 2, [])'; y = d(2:end, 2); clear d": [4, 6],
    "d = [1 2; 3 4]; y = d(:)./2 + d(end);": [4.5, 5.5, 5, 6],
    "t = (1990:0.25:1991)'; x = [1 2 3 4 5]'; y = x(t >= 1990.5 & t ~= 1991);": [3, 4],
    "y = 100*diff(log(exp([1; 2; 4])));": [100, 200],
    "y = [1 2 6]; y = y - mean(y);": [-2, -1, 3],
    "y = detrend([1; 4; 1]);": [-1, 2, -1],
    "y = zeros(2, 1); y(4) = 5; y(1) = []; y(y == 0) = NaN;": [NAN, NAN, 5],
    "d = []; d(:, 2) = [1; 2]; d(1, :) = 7; y = sum(d, 2);": [14, 2],
    "for i = 1:3\n if i == 1, y(i) = 9; elseif i < 3, y(i) = 8; else y(i) = 7; end\nend": [9, 8, 7],
    "s.a = [1 2]; c = {'it''s', 5}; [n, m] = size(s.a); y = [s.a c{2} n m];": [1, 2, 5, 1, 2],
    "y = 1;\n%{\ny = 2;\n%}\nreturn\ny = 3;": [1],
    "y = 1;\ny += 1;": [2],
    "y = 1;\nwhile y < 3\n y = y + 1;\nend": [3],
    "y = 1;\neval('y = 2');": [2],
    "x = 1; clear all; close all; clc\ny = cumsum(ones(1, 2));": [1, 2],
}


@pytest.fixture
def run(load):
    return lambda script: load(script, ["y"], name="data.m").values.ravel()


@pytest.mark.parametrize("script, expected", SCRIPTS.items())
def test_scripts_give_matlabs_values(run, script, expected):
    np.testing.assert_allclose(run(script), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_agrees_with_those_values(tmp_path):
    commands = ""
    for i, script in enumerate(SCRIPTS):
        (tmp_path / f"s{i}.m").write_text(script + "\n")
        commands += f"clear; s{i}; save -v7 s{i}.mat y;"
    subprocess.run(["octave-cli", "--eval", commands], cwd=tmp_path, check=True)
    for i, expected in enumerate(SCRIPTS.values()):
        np.testing.assert_allclose(
            read_mat(tmp_path / f"s{i}.mat")["y"].ravel(), expected, atol=1e-12
        )


def test_scripts_read_other_files(run, tmp_path):
    (tmp_path / "raw.dat").write_text("% a b\n1 2\n3 6\n")
    (tmp_path / "raw.csv").write_text("a,b\n1,2\n3,4\n")
    scipy.io.savemat(tmp_path / "saved.mat", {"y": [[7, 8]]})
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, "."]):
        book.active.append(row)
    book.save(tmp_path / "raw.xlsx")
    assert run("load raw.dat; y = demean(raw(:, 2));").tolist() == [-2, 2]
    assert run("d = csvread('raw.csv', 1, 0); y = d(:, 2);").tolist() == [2, 4]
    assert run("load saved").tolist() == run("s = load('saved.mat'); y = s.y;").tolist() == [7, 8]
    script = "[n, t] = xlsread('raw', 'Sheet', 'A1:B3'); y = n(:, strcmp('b', t(1, :)));"
    np.testing.assert_array_equal(run(script), [2, NAN])


def test_the_start_of_a_dseries_gives_dates(load):
    sample = load("FREQ__ = 4; INIT__ = '1950Q2'; y = [1; 2];", ["y"], name="data.m")
    assert str(sample.dates[-1]) == "1950Q3"


def test_lines_that_do_not_reach_an_observable_are_passed_over_and_never_run(run, tmp_path):
    marker = tmp_path / "marker"
    script = f"y = [1 2]; z = hpfilter(y);\nfigure\nplot(z), hold on\nsystem('touch {marker}');"
    assert run(script).tolist() == [1, 2]
    assert not marker.exists()


@pytest.mark.parametrize(
    "script, message",
    [
        ("x = 1;\nz = randn(2, 1);\ny = z + x;", "data.m:2: .*'randn'"),
        ("y = 1;\ny += rand;", "data.m:2"),
        ("y = 1;\nwhile y < rand\n y = y + 1;\nend", "data.m:2: 'while y < rand'"),
        ("y = 1;\nif exist('a'), y = 2; end", "'exist'"),
        ("y = 1;\neval(code);", "'eval' may change any variable"),
        ("y = 1;\nrescale_everything", "may change any variable"),
        ("y = 1;\nif y, error('no'), end", "error of its own"),
        ("y = log([1 -1]);", "negative number"),
        ("y = [1 2; 3];", "differ in length"),
        ("x = [1 2]; y = x(3);", "beyond a matrix"),
        ("y = [1 2", "never closed"),
        ("y = 1; load absent.dat", "no such file"),
        ("y = zeros(1e6, 1e6);", "more than 4,000,000"),
        ("y = " + "(" * 99 + "1" + ")" * 99, "nested more than"),
    ],
)
def test_a_line_that_matters_and_cannot_be_interpreted_is_named(run, script, message):
    with pytest.raises(DsgeError, match=message):
        run(script)


def test_work_is_limited(run, monkeypatch):
    monkeypatch.setattr(expressions, "_BUDGET", 100_000)
    with pytest.raises(DsgeError, match="too much work"):
        run("for i = 1:999, for j = 1:999, y = 1; end, end")


def test_mutated_scripts_are_read_or_refused(run, monkeypatch):
    monkeypatch.setattr(expressions, "_BUDGET", 3_000_000)  # some mutants loop for ever
    generator, read = random.Random(0), 0
    pieces = [
        *"()[]{}'\",;:=\n .+-*/^~y0",
        "end",
        "if ",
        "for ",
        "1e99",
        "NaN",
        "...",
        "load ",
        "[]",
    ]
    for _ in range(1500):
        letters = list(generator.choice(list(SCRIPTS)))
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(letters))
            letters[at : at + generator.randint(0, 3)] = [generator.choice(pieces)]
        with contextlib.suppress(DsgeError):
            read += bool(run("".join(letters)).size)
    assert read > 50
