"""The code of the README, the docs and the notebooks runs, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

import dsgejax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    """Return the blocks marked `python`. Those marked `py` are fragments."""
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:|#)([\w./-]+)[^)]*\)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_public_name_loads_and_is_in_the_api_page():
    listed = (ROOT / "docs" / "api.md").read_text()
    assert all(getattr(dsgejax, name).__doc__ for name in dsgejax.__all__)
    assert [name for name in dsgejax.__all__ if not re.search(rf"`{name}\b", listed)] == []


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_code_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page))
    environment = os.environ | {"MPLBACKEND": "Agg"}
    run = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebook_runs_in_its_quick_setting(path, tmp_path, monkeypatch):
    monkeypatch.setenv("DSGEJAX_QUICK", "1")
    resources = {"metadata": {"path": str(tmp_path)}}
    ran = nbclient.NotebookClient(
        nbformat.read(path, 4), timeout=900, resources=resources
    ).execute()
    assert any(cell.get("outputs") for cell in ran.cells)
