import os
import subprocess
import sys
import time
import warnings
from unittest import mock

import numpy as np
import psutil
import pytest

from dsgejax import DsgeError, DsgeWarning
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.studies import running, workers
from dsgejax.studies.plan import Plan
from dsgejax.studies.running import connect


def shared(pool, function, items):
    found = {}
    pool.share(function, items, lambda item, outcome: found.update({item: outcome()}))
    return found


def test_a_worker_that_dies_is_replaced_and_none_has_a_socket(tmp_path):
    def square(number):
        print("Not an answer.", flush=True)
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(9)
        return number**2, os.getpid()

    with connect(2, None) as pool:
        found = shared(pool, square, range(8))
        assert {n: value for n, (value, _) in found.items()} == {n: n**2 for n in range(8)}
        worker = psutil.Process(pool.call(os.getpid))
        assert worker.net_connections("inet") == []
    assert not any(psutil.pid_exists(pid) for _, pid in found.values())


def test_a_failure_reaches_the_caller_and_stops_the_other_workers():
    def fail(number):
        time.sleep(600 * number)
        raise DsgeError("No solution.", "Look at the model.")

    with connect(2, None) as pool, pytest.raises(DsgeError, match="No solution"):
        shared(pool, fail, range(5))
    with connect(1, None) as pool, pytest.raises(DsgeError, match="died 4 times"):
        shared(pool, os._exit, [7])


def test_a_busy_worker_ends_with_a_driver_that_is_killed():
    code = """import os, time; from dsgejax.studies.workers import Workers
Workers([{}]).call(lambda: (print("busy", flush=True), time.sleep(100)))"""
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as driver:
        assert driver.stderr.readline().strip() == b"busy"
        driver.kill()
        driver.communicate(timeout=30)  # the worker holds this pipe as long as it lives


@pytest.mark.parametrize(
    ("visible", "count", "wanted"),
    [
        (None, 3, ["0", "1", "2"]),
        ("5, GPU-b,7", 3, ["5", "GPU-b", "7"]),
        (None, 2, ["0,2", "1"]),
        (None, 8, ["0", "1", "2"]),
    ],
)
def test_each_of_three_mock_gpus_has_one_worker(visible, count, wanted, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr(workers, "find_spec", lambda name: object())
    monkeypatch.setattr(workers, "_count_gpus", lambda: 3)
    with (
        mock.patch("jax.config.update") as update,
        warnings.catch_warnings(record=True, action="always") as caught,
        connect(count, None) as pool,
    ):
        seen = shared(pool, lambda _: os.environ["CUDA_VISIBLE_DEVICES"], range(len(pool)))
    assert sorted(seen.values()) == sorted(wanted)
    update.assert_called_once_with("jax_platforms", "cpu")
    assert sum(each.category is DsgeWarning for each in caught) == (count > 3)


def test_an_empty_address_starts_no_cluster():
    pytest.importorskip("distributed")
    with pytest.raises(DsgeError, match="address is empty"), connect(None, ""):
        pass


@pytest.mark.slow
def test_a_study_says_that_it_waits_for_a_worker_and_goes_on_when_one_comes(monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster:
        said = mock.Mock(side_effect=lambda _: cluster.scale(1))
        monkeypatch.setattr(running, "warn", said)
        with connect(None, cluster.scheduler_address) as client:
            (piece,) = Plan(client).run([np.array], 5, 2, Checkpoints())
        assert f"dask worker {cluster.scheduler_address}" in said.call_args.args[0]
    assert piece.members.tolist() == list(range(5))
