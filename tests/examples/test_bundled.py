import pytest

from dsgejax import DsgeError, examples
from dsgejax.data import load_sample


def test_every_example_is_found_and_described():
    assert examples.description("smets_wouters").startswith("Smets and Wouters (2007)")
    assert all(
        examples.find(name).is_file() and examples.description(name) for name in examples.names()
    )
    assert examples.find("../examples/smets_wouters") is None


def test_a_copy_brings_the_data_and_never_overwrites(tmp_path):
    model, data = examples.copy("smets_wouters", tmp_path / "new")
    sample = load_sample(data, ["dy", "robs"], first_obs=75)
    assert (len(sample), str(sample.dates[0]), str(sample.dates[-1])) == (156, "1966Q1", "2004Q4")
    data.write_text("mine")
    model.unlink()
    with pytest.raises(DsgeError, match="nothing was copied"):
        examples.copy("smets_wouters", tmp_path / "new")
    assert (data.read_text(), model.exists()) == ("mine", False)


def test_includes_are_followed(tmp_path, monkeypatch):
    files = {
        "a.mod": '@#include "b.inc"',
        "b.inc": "estimation(datafile=c);",
        "c.csv": "",
        "d.csv": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(examples, "_FOLDER", tmp_path)
    assert [path.name for path in examples.copy("a", tmp_path / "x")] == ["a.mod", "b.inc", "c.csv"]


def test_an_unknown_example_gets_a_suggestion(tmp_path):
    with pytest.raises(DsgeError, match="Did you mean 'smets_wouters'"):
        examples.copy("smets_wouter", tmp_path)
