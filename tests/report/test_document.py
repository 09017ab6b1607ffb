import base64
import csv
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import dsgejax
from dsgejax import analysis
from dsgejax.modfile import parse_model
from dsgejax.report.blocks import Chart, Notice, Section, computed, flatten
from dsgejax.report.document import write_report
from dsgejax.report.tables import Table
from dsgejax.report.views import history, view
from dsgejax.report.views.convergence import verdict
from dsgejax.report.views.estimates import estimates
from dsgejax.report.views.scope import scope_of
from tests.cli.running import run
from tests.report import toy


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.source = path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(toy_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(toy_result, folder, draws=20, periods=6)
    return folder


def report_sections(result, **options):
    return [Section(title, computed(blocks)) for title, blocks in view(result, **options).sections]


def blocks_of(sections, kind):
    blocks = flatten(block for section in sections for block in section.blocks)
    return [block for block in blocks if isinstance(block, kind)]


def failures(sections):
    return [notice.text for notice in blocks_of(sections, Notice) if notice.level == "bad"]


def test_the_page_opens_with_the_verdict_and_is_self_contained(folder):
    page = Page(folder / "report.html")
    wanted = ["Convergence", "Estimates", "Impulse responses", "Variance decomposition"]
    wanted += ["Historical decomposition", "Evidence"]
    assert [each for each in re.findall("<h2>(.*)</h2>", page.source) if each in wanted] == wanted
    assert re.search(r'<h2>Convergence</h2>\s*<p class="notice good">Converged', page.source)
    assert "notice bad" not in page.source and "-33.125" in page.text
    assert all(address.startswith(("#", "data:")) for address in page.addresses)


def test_names_stay_text_in_the_page_and_its_figures(folder):
    page = Page(folder / "report.html")
    assert "script" not in page.tags
    drawn = ""
    for address in page.addresses:
        if address.startswith("data:"):
            svg = ElementTree.fromstring(base64.b64decode(address.partition(",")[2]))
            assert not any(node.tag.endswith("script") for node in svg.iter())
            drawn += " ".join(svg.itertext())
    for name in (toy.SCRIPT, toy.FORMULA, toy.TEX):
        assert name in page.text and name in drawn


def test_names_stay_text_in_exports(folder):
    cells = set()
    for path in folder.glob("tables/*.csv"):
        cells |= {cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row}
    assert {"'=1+1", "'=1+1 (x)"} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    latex = "".join(path.read_text("utf-8") for path in folder.glob("tables/*.tex"))
    assert r"\textless{}script\textgreater{}" in latex and r"\input" not in latex
    assert (folder / "figures/responses_e.pdf").read_bytes().startswith(b"%PDF")
    assert (folder / "figures/responses_e.png").read_bytes().startswith(b"\x89PNG")


def test_exported_numbers(folder, toy_result):
    estimates = pd.read_csv(folder / "tables/estimates.csv", index_col=0)
    np.testing.assert_allclose(estimates["mean"], toy_result.draws.mean(axis=(0, 1)))
    np.testing.assert_allclose(estimates["prior mean"][["rho", "stderr e"]], [0.6, 0.5])
    responses = pd.read_csv(folder / "tables/responses.csv", index_col=[0, 1, 2])
    sd, rho = toy_result.spaced_draws(20).T
    assert responses.loc[(3, "y", "e"), "q95"] == pytest.approx(np.quantile(sd * rho**3, 0.95))


def test_the_verdict_on_bad_draws(toy_result):
    apart = replace(toy_result, draws=toy_result.draws + 0.1 * np.arange(4)[:, None, None])
    assert verdict(apart).level == "bad" and "R-hat is 2" in verdict(apart).text
    assert "too few" in verdict(replace(toy_result, draws=toy_result.draws[:, :2])).text


def test_maximum_likelihood_with_a_unit_root():
    text = toy.MODEL.replace("rho * x(-1)", "x(-1)") + "estimated_params; stderr e, 0.6; end;"
    posterior = dsgejax.Posterior(parse_model(text), toy.data().to_numpy(), lik_init=3)
    sections = report_sections(toy.result_of(posterior, draws=0), periods=3)
    assert not failures(sections)
    assert "maximum of the likelihood" in sections[0].blocks[0].text
    tables = {table.name: table for table in blocks_of(sections, Table)}
    assert list(tables["estimates"].frame.loc["stderr e"])[1:3] == pytest.approx([0.6, 0.05])
    assert "unit root" in tables["variance_decomposition"].caption
    assert "historical_decomposition" in {chart.name for chart in blocks_of(sections, Chart)}


def test_a_page_on_hp_cycles_has_their_moments_and_nothing_that_needs_levels():
    posterior = dsgejax.Posterior(parse_model(toy.MODEL + toy.PRIORS), toy.data(), hp_filter=1600)
    sections = report_sections(toy.result_of(posterior, draws=0), periods=0)
    assert not failures(sections)
    tables = {table.name: table for table in blocks_of(sections, Table)}
    assert "HP cycle" in tables["moments"].caption
    assert "HP cycle" in tables["variance_decomposition"].caption
    assert not tables.keys() & {"forecasts", "smoothed_shocks", "historical_decomposition"}


def test_the_estimates_name_a_prior_from_dummy_observations(toy_result):
    inputs = {**toy_result.inputs, "dummy_prior": {"moving": ["rho"]}}
    priors = next(estimates(replace(toy_result, inputs=inputs))).frame["prior"]
    assert priors.to_dict() == {"rho": "dummy observations", "stderr e": "inv gamma"}


def test_forecasts_follow_the_data_as_they_are_under_prefilter(toy_result):
    posterior = dsgejax.Posterior(toy_result.posterior.model, toy.data(), prefilter=True)
    _, chart = history.forecast(scope_of(analysis.solutions(posterior), "y"))
    median, data = chart.figure.axes[0].lines
    np.testing.assert_allclose(data.get_ydata(), toy.data()["y"])
    gaps = median.get_ydata() - toy.data()["y"].mean()
    np.testing.assert_allclose(gaps[1:], 0.6 * gaps[:-1], atol=1e-8)


def test_the_command_on_a_result_without_its_model(toy_result, tmp_path, capsys):
    replace(toy_result, inputs={**toy_result.inputs, "text": ""}).save(tmp_path)
    run(f"report {tmp_path} --no-figures", capsys)
    page = Page(tmp_path / "report.html")
    assert "written in Python" in page.text and "notice bad" not in page.source
    assert "inv gamma" in page.text and "-33.125" in page.text
    assert "--overwrite" in run(f"report {tmp_path} --no-figures", capsys, 1).err
    toy_result.save(tmp_path, overwrite=True)
    (tmp_path / "report.html").write_text("mine")
    assert "--overwrite" in run(f"report {tmp_path} --no-figures", capsys, 1).err
    assert (tmp_path / "report.html").read_text() == "mine"


def test_mistakes(toy_result, tmp_path, capsys):
    assert "no result here" in run(f"report {tmp_path}", capsys, 1).err
    with pytest.raises(dsgejax.DsgeError, match="Did you mean 'y'"):
        write_report(toy_result, tmp_path, variables="Y")
    assert not list(tmp_path.iterdir())
