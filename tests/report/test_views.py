"""The terminal, a notebook and the page show one view of each kind of result."""

import io
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dsgejax
from dsgejax.analysis.prior_survey import PriorDraws, PriorSurvey
from dsgejax.cli.output import Output
from dsgejax.inference.prior_mass import PriorMass
from dsgejax.methods.determinacy import Determinacy
from dsgejax.report.blocks import Details, Notice, OnPage, Section, Verdict, View, brief
from dsgejax.report.page import write_page
from dsgejax.report.tables import Rows, Table
from dsgejax.report.views import html_summary, text_summary, view
from dsgejax.report.views.comparison import Comparison
from dsgejax.report.views.likelihood import Evaluation
from dsgejax.report.views.solution import SolvedModel
from tests.report import toy

STORED = Path(__file__).parents[1] / "stored"
NAME = toy.SCRIPT + toy.TEX


def estimation(result):
    """Without its model, so that the page is quick to write."""

    def no_model():
        raise dsgejax.DsgeError("There is no model.", "Pass it.")

    return replace(result, inputs={**result.inputs, "name": NAME}, get_posterior=no_model)


def selection(result):
    columns = {"probability": 0.25, "standard_error": 0.01, "log_bayes_factor": -1.1}
    existence = pd.DataFrame(columns | {"scale": "stderr e"}, pd.Index([NAME], name="shock"))
    flags = dict.fromkeys(("added", "unidentified"), ("parameter", [False, False]))
    extras = {
        "existence": existence.to_xarray().assign(flags).assign_attrs(prior_odds=1.0),
        "signs": xr.Dataset({"sign": ("scale", [1])}, {"scale": ["stderr e"]}),
        "selection_responses": xr.Dataset({"response": ("prior", [0.0])}),
    }
    return dsgejax.Selection(replace(estimation(result), extras=extras))


def arma(_):
    result = dsgejax.load_arma_result(STORED / "arma_1.nc")
    return replace(result, settings={**result.settings, "series": NAME})


def survey(result):
    draws = pd.DataFrame(result.spaced_draws(5), columns=result.names)
    mass = PriorMass(*[1.0] * len(PriorMass._fields))
    return PriorSurvey({NAME: PriorDraws(draws, np.ones(5, bool), result.summary(), mass, None)})


def recovery(result):
    found = dsgejax.recover(result.posterior.model)
    return replace(found, _system=replace(found._system, shocks=(NAME, "u")))


def comparison(_):
    table = pd.DataFrame([[-3.0, 0.1, 0.0, 0.0, 1.0]], [NAME])
    table.attrs["method"] = "bridge"
    return Comparison(table, as_dynare=False, predictive=False)


def study(_):
    return dsgejax.Study(dsgejax.load_study(STORED / "study_1.nc").results.assign_attrs(model=NAME))


KINDS = {
    **{make.__name__: make for make in (estimation, selection, arma, survey, recovery, study)},
    "comparison": comparison,
    "ranks": lambda _: replace(dsgejax.load_ranks(STORED / "ranks_1.nc"), added_errors=(NAME,)),
    "solution": lambda _: SolvedModel("m", 0, {NAME: 1.5}, {NAME: np.array([[1.0, 0.5]])}),
    "likelihood": lambda _: Evaluation({NAME: 0.5}, -10.0, -1.0, {NAME: 2.0}),
}


class Html(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts += data.split()


def words_of(block):
    if isinstance(block, Table):
        texts = [block.caption, *block.header, *(cell for row in block.cells() for cell in row)]
        return " ".join(texts).split()
    return getattr(block, "text", block).split()


def in_order(words, text):
    remaining = iter(text)
    return all(word in remaining for word in words)


@pytest.mark.parametrize("kind", KINDS)
def test_each_medium_shows_the_summary_and_names_stay_text(kind, toy_result, tmp_path, capsys):
    result = KINDS[kind](toy_result)
    shown, text = view(result), text_summary(result)
    page = Html(write_page(shown, tmp_path, figures=False).read_text("utf-8"))
    notebook = Html(html_summary(result))
    Output(as_json=True).show(shown)
    assert capsys.readouterr().err.split() == text.split()

    blocks = [block for section in brief(shown).sections for block in section.blocks]
    assert any(isinstance(block, Table) for block in blocks)
    for words in (text.split(), notebook.texts, page.texts):
        assert all(in_order(words_of(block), words) for block in blocks)
        assert NAME in " ".join(words) and "could not be computed" not in " ".join(words)
    assert "script" not in page.tags | notebook.tags and "img" not in notebook.tags


def test_the_terminal_ends_with_the_verdict_and_warns_once(capsys):
    table = Table("t", "Caption", Rows(["name", "x"], [["a\x1b[2J\n", 123456.7891], ["b", np.nan]]))
    hidden = [OnPage(lambda: 1 / 0), Details("More", ["Folded."])]
    blocks = [Verdict("No.", "bad"), Notice("Old."), Notice("New."), table, *hidden]
    Output(as_json=False).show(View("Title", [Section("Part", blocks)]), warned=["Old."])
    printed = capsys.readouterr()
    assert printed.err == "Warning: New.\n"
    assert [line for line in printed.out.splitlines() if line] == [
        "Title",
        "== Part ==",
        "Caption",
        "name              x",
        "------  -----------",
        "a [2J   123456.7891",
        "b                 -",
        "No.",
    ]


def test_a_summary_says_that_it_has_only_the_first_rows():
    frame = pd.DataFrame({"a": range(5), "b": 0})
    table = Table("t", "Caption", frame, brief_rows=2, asides=["b"]).brief()
    assert table.caption == "Caption (the first 2 of 5)"
    assert table.cells() == [["0", "0"], ["1", "1"]]


def test_a_letter_that_the_terminal_cannot_encode_is_spelt_out(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    Output(as_json=False).line("λ = 1")
    stream.seek(0)
    assert stream.read() == "\\u03bb = 1\n"


def test_summaries_import_no_more_than_they_need():
    code = f"""
import sys, dsgejax
from dsgejax.report.views import html_summary, solution, text_summary
text_summary(solution.SolvedModel("m", 0, dict(y=1.0), dict()))
assert not {{"pandas", "xarray", "numpyro", "jinja2"}} & set(sys.modules)
loaders = dict(posterior="result", arma="arma_result", ranks="ranks", study="study")
for name, load in loaders.items():
    html_summary(getattr(dsgejax, "load_" + load)({str(STORED)!r} + f"/{{name}}_1.nc"))
assert "matplotlib" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_summary_has_the_probability_of_determinacy_only_if_it_is_given(toy_result, capsys):
    result = replace(toy_result, inputs={**toy_result.inputs, "sunspots": ["y"]})
    assert "sunspots in y" in text_summary(result) and "probability" not in text_summary(result)
    Output(as_json=False).show(view(result, determinacy=Determinacy(0.75, 0.01, 1.1, 0.5, "")))
    assert "probability of determinacy is 0.75" in capsys.readouterr().out
