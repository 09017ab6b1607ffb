"""Assignments, shocks and commands, which take effect once and in order."""

import math

import pytest

from dsgejax.errors import DsgeError
from dsgejax.modfile import load_model, parse_model

HEAD = "var y; varexo e u; parameters a b c;\nmodel; y = a*y(-1) + e + u; end;\n"


def read(text, **options):
    return parse_model(HEAD + text, **options)


def test_assignments_are_evaluated_once_in_order():
    values = read("c = a; a = 1; b = 2*a; a = 3;").calibration
    assert (values["a"], values["b"]) == (3, 2)
    assert math.isnan(values["c"])


def test_the_model_is_the_state_at_the_first_command():
    model = read("a = 0.1; steady; stoch_simul(order=1, irf=0);\na = 0.2; stoch_simul y;")
    assert model.calibration["a"] == 0.1
    assert [(c.name, c.calibration["a"]) for c in model.source.commands] == [
        ("steady", 0.1),
        ("stoch_simul", 0.1),
        ("stoch_simul", 0.2),
    ]


def test_options_of_commands_are_plain_values():
    [command] = read(
        "stoch_simul(IRF=20, nograph, hp_filter=1.6e3, irf_shocks=(e, u), pruning=false,"
        "conditional_variance_decomposition=[1:3 8], optim=('MaxIter', 5), dir=../out) y, y;"
    ).source.commands
    assert command.names == ("y", "y")
    assert command.options == {
        "irf": 20,
        "nograph": True,
        "hp_filter": 1600.0,
        "irf_shocks": ("e", "u"),
        "pruning": False,
        "conditional_variance_decomposition": (1, 2, 3, 8),
        "optim": ("MaxIter", 5),
        "dir": "../out",
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("shocks; corr e, u = 0.5; var e = 4; var u; stderr -3; end;", (2, 3, "corr", 0.5)),
        ("shocks; var e = 4; var u = 9; var u, e = 1; end;", (2, 3, "cov", 1)),
        (
            "shocks; var e = 4; var u = 9; corr e, u = 0.5; end; shocks; var e = 1; end;",
            (1, 3, "cov", 3),
        ),
        ("shocks; var u = 9; var e, u = 1; end; shocks(overwrite); var e = 1; end;", (1, 0)),
        ("b = 2; shocks; var e; stderr b; end; b = 5;", (2, 0)),
        ("shocks; var e; periods 1:2, 4; values 1 (2*3); var u = 1; end;", (0, 1)),
        ("b = 2; Sigma_e = [4 (b/2); 9];", (2, 3, "cov", 1)),
        ("Sigma_e = [4; -1, 9];", (2, 3, "cov", -1)),
        ("M_.Sigma_e(2, 2) = 4;", (0, 2)),
    ],
)
def test_shocks(text, expected):
    noise = {key: value for key, value in read(text).calibration.items() if " " in key}
    tie = {f"{expected[2]} e, u": expected[3]} if len(expected) > 2 else {}
    assert noise == {"stderr e": expected[0], "stderr u": expected[1], **tie}


def test_a_shock_that_is_switched_off_loses_its_covariances():
    text = "a = 0; shocks; var e = 4; var u = 9; corr e, u = 0.5; end; shocks; var u = 0; end;"
    model = read(text)
    assert model.solve().shock_covariance.tolist() == [[4, 0], [0, 0]]
    assert "'u' has no variance" in model.source.notes[0]
    assert read(text, parameters={"stderr u": 3}).calibration["cov e, u"] == 3


def test_initval_blocks_accumulate_and_may_use_each_other():
    text = "b = 2; initval; e = b; y = 3*e; end; initval; u = y + 1; end; c = u;"
    model = read(text)
    assert model.dynamics.initial_values == {"e": 2, "y": 6, "u": 7}
    assert model.calibration["c"] == 7


def test_steady_makes_the_results_of_its_block_available():
    model = read("steady_state_model; b = 4; y = b/2; end; steady; c = b + y;")
    assert model.calibration["c"] == 6


def test_a_numerical_steady_state_is_not_mistaken_for_its_guess():
    with pytest.raises(DsgeError, match="steady state that it solves for"):
        read("initval; y = 1; end; steady; a = y;")


def test_homotopy_ends_at_its_final_values():
    assert read("a = 0; homotopy_setup; a, 0.1, 0.7; end; steady;").calibration["a"] == 0.7


def test_saved_parameters_and_steady_state(tmp_path):
    (tmp_path / "saved.txt").write_text("a 0.25\ny 1.5e0\n")
    (tmp_path / "m.mod").write_text(HEAD + "load_params_and_steady_state('saved.txt');")
    model = load_model(tmp_path / "m")
    assert (model.calibration["a"], model.dynamics.initial_values["y"]) == (0.25, 1.5)


def test_overrides_come_last_and_leave_derived_parameters_with_a_note():
    model = read("b = 0.2;\na = 2*b;", parameters={"b": 0.4, "stderr e": 3})
    assert [model.calibration[key] for key in ("a", "b", "stderr e")] == [0.4, 0.4, 3]
    assert "<model>:4:1: 'a' keeps the value computed from the file's b" in model.source.notes[0]


def test_a_higher_order_is_noted():
    [note] = read("stoch_simul(order=2);").source.notes
    assert "order=2" in note
    assert "first order" in note


def test_a_fault_after_the_first_command_is_a_note():
    model = read("a = 0.5; stoch_simul;\nshocks; var e = ; end;")
    assert model.calibration["a"] == 0.5
    assert "not read. <model>:4" in model.source.notes[0]


def test_the_expanded_text_gives_the_same_model():
    model = read("@#define r = 0.5\na = @{r};")
    assert parse_model(model.source.text).fingerprint == model.fingerprint


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(tmp_path, encoding, newline):
    text = "// Galí\nvar y (long_name='Produção');\nvarexo e; parameters a;\na\xa0= 0.5; % é\n"
    file = tmp_path / "m.mod"
    file.write_bytes((text + "model;\ny = a*e;\nend;").replace("\n", newline).encode(encoding))
    model = load_model(file)
    assert (model.calibration["a"], model.labels["y"].long_name) == (0.5, "Produção")
    assert model.dynamics.equations[0].location.line == 6
