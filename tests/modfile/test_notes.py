"""A line that does less than it seems to is pointed out."""

import pandas as pd
import pytest

from dsgejax.errors import DsgeError
from dsgejax.modfile import load_model, parse_model

MODEL = """var y; varexo e; parameters rho mu level half scale;
rho = 0.5; mu = 1; level = 2*mu;
half = rho/2;
scale = 1 + half;
model; y = level + rho*y(-1) + scale*e; end;
steady_state_model; level = mu*(1 - rho); y = mu; end;
shocks; var e; stderr 0.1; end;
varobs y;
"""


def estimating(name):
    return f"estimated_params; {name}, normal_pdf, 0.5, 1; end;\n"


def notes(text, **options):
    return parse_model(MODEL + text, **options).source.notes


def test_what_is_computed_from_an_estimated_parameter_stays_fixed():
    [note] = notes(estimating("rho"))
    assert note.startswith("<model>:4:1")
    assert "while they move: scale (from rho)." in note


def test_what_the_steady_state_recomputes_is_not_stale():
    assert notes(estimating("mu")) == notes("", parameters={"mu": 2}) == ()


def test_a_parameter_that_the_steady_state_overwrites():
    for [note] in notes(estimating("level")), notes("", parameters=pd.Series({"level": 2})):
        assert "steady_state_model sets 'level'" in note


def test_a_shock_that_changes_between_simulation_and_estimation():
    text = "stoch_simul(order=1); shocks; var e; stderr 0.5; end;"
    model = parse_model(MODEL + text + estimating("mu") + "estimation;")
    assert (model._at_estimation().calibration["stderr e"], model.source.notes) == (0.5, ())
    assert notes(text + estimating("stderr e") + "estimation;") == ()


def test_measurement_errors_are_those_at_the_estimation():
    def read(size):
        text = f"stoch_simul(order=1);\nk = fzero(f, 1);\nshocks; var y; stderr {size}; end;"
        return parse_model(MODEL + text + estimating("mu") + "estimation;")

    assert read(0.5).calibration["stderr y"] == 0.5
    assert "changes stderr y" in read("k").source.notes[0]


@pytest.mark.parametrize("line", ["datatomfile('made', []);", "save made.mat y;"])
def test_data_that_the_file_would_save_itself(tmp_path, line):
    text = f"stoch_simul(order=1, periods=200);\n{line}\nestimation(datafile=made);"
    [note] = notes(text, path=tmp_path / "m.mod")
    assert "would save the data for estimation" in note
    (tmp_path / "made.m").write_text("y = [1; 2];")
    assert notes(text, path=tmp_path / "m.mod") == ()


def test_a_steady_state_file_that_is_no_function_is_not_replaced_by_initval(tmp_path):
    (tmp_path / "m.mod").write_text(MODEL)
    (tmp_path / "m_steadystate.m").write_text("mu = M_.params(2);\n% rho = 1;\ny = mu; level = 1;")
    with pytest.raises(DsgeError, match="must be a function") as caught:
        load_model(tmp_path / "m.mod")
    assert "initval" not in caught.value.remedy


def test_a_mistyped_file_name(tmp_path):
    (tmp_path / "growth.mod").write_text(MODEL)
    with pytest.raises(DsgeError, match=r"Did you mean 'growth\.mod'"):
        load_model(tmp_path / "grwth.mod")


def test_one_include_path_needs_no_list(tmp_path):
    (tmp_path / "all.inc").write_text(MODEL)
    assert parse_model('@#include "all.inc"', include_paths=str(tmp_path)).variables == ("y",)
