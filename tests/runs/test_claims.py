import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier

import pytest
import xarray as xr

from dsgejax import DsgeError
from dsgejax.cli.options import FolderOptions
from dsgejax.report.folder import write_files
from dsgejax.runs.claims import claim
from dsgejax.runs.folders import Folder, holding_out, run_into
from tests.cli.running import run
from tests.runs.test_folders import STORE, add_up

HOLDER = """
import errno, pathlib, sys
from dsgejax.runs.claims import claim
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
if sys.argv[2] == "False":
    import fcntl
    fcntl.flock = refuse
with claim(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


@contextmanager
def held_by_a_process_that_is_then_killed(folder, has_locks=True):
    command = [sys.executable, "-c", HOLDER, str(folder), str(has_locks)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            yield
        finally:
            process.kill()


def in_another_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_living_run_keeps_others_out_and_a_dead_one_does_not(tmp_path, monkeypatch, has_locks):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if not has_locks:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    computed = []
    with pytest.raises(KeyboardInterrupt):
        add_up(Folder(tmp_path), computed, stop_at=2)
    with held_by_a_process_that_is_then_killed(tmp_path, has_locks):
        (tmp_path / ".partial-0123456789ab.nc").touch()
        before = names(tmp_path)
        for flags in ({}, {"resume": True}, {"overwrite": True}):
            with pytest.raises(DsgeError, match="Another run is using") as refused:
                add_up(Folder(tmp_path, **flags), computed)
            assert ("delete" in refused.value.remedy) != has_locks
        assert names(tmp_path) == before
    assert add_up(Folder(tmp_path, resume=True), computed) == 3
    assert (computed, names(tmp_path)) == ([0, 1, 2], ["sum.nc"])


def test_a_run_may_claim_again_under_any_name_but_no_other_thread_may(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    @holding_out
    def twice(*, out):
        for write in (
            lambda: STORE.save(xr.Dataset(), out, overwrite=True),
            lambda: write_files(out, {"report.html": b""}, "", overwrite=True, refresh=False),
        ):
            add_up(Folder("out/../out", overwrite=True), [])
            with pytest.raises(DsgeError, match="Another run is using"):
                in_another_thread(write)

    twice(out=tmp_path / "out")
    assert names(tmp_path / "out") == ["sum.nc"]


def test_runs_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    together = Barrier(6, timeout=60)

    def start(_):
        together.wait()
        with FolderOptions().claim("m") as folder:
            together.wait()
            (folder / "kept").touch()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(start, range(6)))
    assert names(tmp_path) == [*(f"m_{i}_results" for i in range(2, 7)), "m_results"]
    with FolderOptions(resume=True).claim("m") as latest:
        assert latest.name == "m_6_results"


def test_a_result_that_came_later_than_a_run_is_not_replaced_by_it(tmp_path):
    add_up(Folder(tmp_path / "other"), [], seed=5)
    out = tmp_path / "out"

    def copy_in(_=None):
        (out / "sum.nc").write_bytes((tmp_path / "other" / "sum.nc").read_bytes())
        return xr.Dataset()

    with pytest.raises(DsgeError, match="has been kept"):
        run_into(Folder(out, overwrite=True), {}, copy_in, STORE)
    with pytest.raises(KeyboardInterrupt):
        add_up(Folder(out, overwrite=True), [], stop_at=1)
    os.utime(out / "chains" / "run.json", (1e9, 1e9))
    copy_in()
    with pytest.raises(DsgeError, match="already holds a result of another run"):
        add_up(Folder(out, resume=True), [])
    assert STORE.load(out)["sum"] == 18
    assert add_up(Folder(out, resume=True, overwrite=True), []) == 3


def test_a_failure_with_nothing_stored_leaves_nothing(tmp_path):
    def fail(context):
        context.checkpoints.remember("first", lambda: 1 / 0, int)

    (tmp_path / "mine").mkdir()
    for out in ("mine", "mine/new/deep"):
        with pytest.raises(ZeroDivisionError):
            run_into(Folder(tmp_path / out), {}, fail, STORE)
    assert list(tmp_path.rglob("*")) == [tmp_path / "mine"]


def test_a_read_only_folder_gives_its_result_and_takes_no_other(tmp_path, monkeypatch):
    add_up(Folder(tmp_path), [])
    (tmp_path / "empty").mkdir()
    changed = tmp_path.stat().st_mtime_ns
    monkeypatch.setattr(os, "access", lambda *_: False)  # permissions would not bind root
    assert add_up(Folder(tmp_path, resume=True), []) == 3
    for folder in (Folder(tmp_path, overwrite=True), Folder(tmp_path / "empty", resume=True)):
        with pytest.raises(DsgeError, match="not a folder that can be written to"):
            add_up(folder, [])
    assert tmp_path.stat().st_mtime_ns == changed


@pytest.mark.parametrize(
    "command",
    [
        *("estimate", "run", "select-shocks", "select-rank", "arma --process z"),
        *("study", "prior", "recover", "report"),
    ],
)
def test_every_command_claims_first_and_tidies_up(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.mod").write_text("var y; model; y = ; end;")
    with claim(tmp_path / "busy"):
        busy = f"{command} bad.mod --out busy --overwrite"
        assert "Another run is using" in in_another_thread(lambda: run(busy, capsys, 1)).err
    for out in ("", "--out new/deep"):
        assert "bad.mod" in run(f"{command} bad.mod {out}", capsys, 1).err
    assert names(tmp_path) == ["bad.mod"]
