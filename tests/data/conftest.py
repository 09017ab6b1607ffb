import pytest

from dsgejax.data import load_sample


@pytest.fixture
def load(tmp_path):
    """Load a sample from a file with this text."""

    def load(text, observables=("y", "r_obs"), *, name="data.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return load_sample(tmp_path / name, observables, **options)

    return load
