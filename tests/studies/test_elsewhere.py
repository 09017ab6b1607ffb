"""Other processes: a Dask cluster on loopback, killed workers and drivers, and virtual devices."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import cache

import numpy as np
import pytest

from dsgejax.studies.monte_carlo import study
from dsgejax.studies.result import load_study
from tests.inference import autoregression as ar

pytestmark = pytest.mark.slow

COUNT, CHUNK = 1200, 4
MODES = f"--replications {COUNT} --chunk-size {CHUNK} --method mode"


@cache
def expected():
    return study(ar.posterior().model, COUNT, 12, method="mode").results


@pytest.fixture
def start(tmp_path):
    """Start Python modules in a folder with the model, and end them with the test."""
    (tmp_path / "ar.mod").write_text(ar.TEXT)
    with ExitStack() as stack:

        def start(command, **environment):
            environment = os.environ | {"XDG_CACHE_HOME": os.devnull} | environment
            process = subprocess.Popen(
                [sys.executable, "-m", *command.split()], cwd=tmp_path, env=environment
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


def command(options):
    return f"dsgejax study ar.mod --periods 12 --out out --no-report {options}"


def wait_until(condition, driver):
    deadline = time.monotonic() + 900
    while not condition():
        assert driver.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def assert_complete(folder):
    results = load_study(folder / "out").results
    for name in ("mode", "sd", "laplace"):
        np.testing.assert_allclose(results[name], expected()[name], atol=1e-5)


def test_killing_a_worker_and_then_the_driver_loses_nothing(start, tmp_path):
    pytest.importorskip("distributed")
    local = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
    scheduler = start(f"distributed.cli.dask_scheduler {local} --port 0 --scheduler-file at.json")
    record = tmp_path / "at.json"
    wait_until(lambda: record.exists() and record.read_text().endswith("}"), scheduler)
    address = json.loads(record.read_text())["address"]
    worker = f"distributed.cli.dask_worker {address} {local} --nthreads 1 --no-nanny"
    workers = [start(worker), start(worker)]

    def stored():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/chunks/piece_0_*")}

    driver = start(command(f"{MODES} --scheduler {address}"))
    wait_until(lambda: len(stored()) >= 20, driver)
    workers[0].kill()
    wait_until(lambda: len(stored()) >= 150, driver)
    driver.kill()
    driver.wait()
    before = stored()
    assert len(before) < COUNT / CHUNK

    resumed = start(command(f"{MODES} --scheduler {address} --resume"))
    workers.append(start(worker))
    wait_until(lambda: len(stored()) > len(before), resumed)
    workers[1].kill()  # this time the run must end without any help
    assert len(stored()) < COUNT / CHUNK
    assert resumed.wait(900) == 0
    assert before.items() <= stored().items()
    assert_complete(tmp_path)


def test_a_local_cluster_gives_the_same_results(start, tmp_path):
    pytest.importorskip("distributed")
    assert start(command(f"{MODES} --workers 2")).wait(900) == 0
    assert_complete(tmp_path)


def test_results_do_not_depend_on_the_number_of_devices(start, tmp_path):
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    assert start(command("--replications 11 --batch-size 2"), XLA_FLAGS=flags).wait(900) == 0
    sharded = load_study(tmp_path / "out").results
    single = study(ar.posterior().model, 11, 12, batch_size=4).results
    gaps = abs(sharded["mean"] - single["mean"]) / single["sd"]
    assert gaps.max() < 0.5  # Monte Carlo error, should rounding ever turn an acceptance
    assert gaps.median() < 1e-4
