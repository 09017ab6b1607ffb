import pytest

from dsgejax.modfile import load_model

MODEL = """var x; varexo e; parameters a b c; a = 0.5; b = 2;
model; x = c + e; end; shocks; var e; stderr 0.1; end;
"""
FILE = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
check = 0; params = M_.params; a = params(1); b = params(2);
{}
params(3) = y; ys = y;
{}"""


@pytest.fixture
def computing(tmp_path):
    """Return a model whose steady state is the y of some code, which starts on line 3."""

    def load(code, functions="", model="", **options):
        (tmp_path / "m.mod").write_text(MODEL + model)
        (tmp_path / "m_steadystate.m").write_text(FILE.format(code, functions))
        return load_model(tmp_path / "m.mod", **options)

    return load
