import os
import subprocess
import sys
import warnings
import zlib
from unittest import mock

import pytest

from dsgejax.runs import cache

# Each kind of damage to a real entry, and then a use that must find the cache sound.
DAMAGE = """
import os, pathlib, zlib
from dsgejax.runs import cache
with cache.kept():
    import jax
    hits = []
    jax.monitoring.register_event_listener(lambda name, **_: hits.append("cache_hits" in name))

    def is_hit():
        jax.clear_caches(), hits.clear()
        assert float(jax.jit(lambda x: 2 * x + 1)(3.0)) == 7
        return any(hits)

    assert not is_hit()
    (entry,) = pathlib.Path(os.environ["XDG_CACHE_HOME"]).glob("dsgejax/*lambda*-cache")
    for content in (entry.read_bytes()[:-9], b"", b"garbage", b"garbage", zlib.compress(bytes(99))):
        entry.write_bytes(content)
        assert (is_hit(), is_hit()) == (False, True)
"""


@pytest.fixture
def folder(tmp_path):
    others = {name: value for name, value in os.environ.items() if "_CACHE_" not in name}
    with mock.patch.dict(os.environ, others | {"XDG_CACHE_HOME": str(tmp_path)}, clear=True):
        (tmp_path / "dsgejax").mkdir()
        yield tmp_path / "dsgejax"


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_a_damaged_entry_is_replaced_without_a_word(folder):
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    done = subprocess.run([sys.executable, "-c", DAMAGE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr


def test_healing_spares_sound_entries_and_other_warnings(folder):
    for name, content in {"f-1": zlib.compress(b"x"), "f-2": b"", "g-1": b""}.items():
        (folder / f"jit_{name}-cache").write_bytes(content)
    with pytest.warns(UserWarning) as shown, cache.kept():
        for text in ("Error reading persistent compilation cache entry for 'jit_f': x", "Other"):
            warnings.warn(text, stacklevel=1)
    assert [str(each.message) for each in shown] == ["Other"]
    assert names(folder) == {"jit_f-1-cache", "jit_g-1-cache"}


def test_the_cap_removes_the_entries_used_longest_ago_and_nothing_else(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_BYTES", 250)
    times = {"old-cache": (2, 2), "read-cache": (9, 1), "new-cache": (5, 5), "notes": (0, 0)}
    for name, (read, written) in times.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (read, written))
    elsewhere = {"XDG_CACHE_HOME": os.devnull, "JAX_COMPILATION_CACHE_DIR": str(folder)}
    with mock.patch.dict(os.environ, elsewhere), cache.kept():
        pass
    assert names(folder) == set(times)
    with cache.kept():
        pass
    assert names(folder) == set(times) - {"old-cache"}


def test_the_cap_of_jax_works_on_entries_that_were_written_without_it(folder):
    from jax._src.lru_cache import LRUCache

    LRUCache(str(folder), max_size=-1).put("old", bytes(100))
    os.environ["JAX_COMPILATION_CACHE_MAX_SIZE"] = "150"
    with cache.kept():
        LRUCache(str(folder), max_size=150).put("new", bytes(100))
    assert [path.name for path in folder.glob("*-cache")] == ["new-cache"]
