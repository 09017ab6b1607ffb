import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import dsgejax
from tests.inference import autoregression as ar

COMMAND = [
    *(sys.executable, "-m", "dsgejax", "estimate", "ar.mod", "--data", "y.csv", "--no-report"),
    *("--draws", "8000", "--starts", "1", "--no-evidence"),
]


@pytest.mark.slow
def test_a_run_that_is_killed_and_resumed_gives_the_same_draws(tmp_path):
    (tmp_path / "ar.mod").write_text(ar.TEXT)
    (tmp_path / "y.csv").write_text("\n".join(["y", *map(repr, ar.simulate().tolist())]))
    subprocess.run([*COMMAND, "--out", "alone"], cwd=tmp_path, check=True)

    # A shell starts background jobs with Ctrl-C ignored, and their children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    resume, moments = [*COMMAND, "--out", "killed", "--resume"], random.Random(0)
    for stop, pieces in ((signal.SIGKILL, 3), (signal.SIGINT, 40), (signal.SIGKILL, 80)):
        with subprocess.Popen(resume, cwd=tmp_path) as process:
            while len(list(tmp_path.glob("killed/chains/piece_*"))) < pieces:
                assert process.poll() is None
                time.sleep(0.005)
            time.sleep(moments.uniform(0, 0.05))
            process.send_signal(stop)
        assert not (tmp_path / "killed" / "posterior.nc").exists()
    subprocess.run(resume, cwd=tmp_path, check=True)

    alone, killed = (dsgejax.load_result(tmp_path / name) for name in ("alone", "killed"))
    np.testing.assert_array_equal(killed.draws, alone.draws)
