"""Time and memory of studies, each in a new process and with its compilation.

python -m benchmarks.batches [posteriors] [modes] [scaling]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time

import xarray as xr

RBC = "small_rbc --periods 100 --no-select --replications"
CASES = {
    "posteriors": [f"{RBC} {count}" for count in (100, 1000)],
    "modes": ["smets_wouters --periods 156 --method mode --replications 100"],
    "scaling": [f"{RBC} {count} --method mode" for count in (2_000, 20_000)],
}


def measure(arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dsgejax", "study", *arguments.split()]
        began = time.perf_counter()
        process = subprocess.Popen(
            [*command, "--out", folder, "--no-report", "--json"],
            env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"This failed: dsgejax study {arguments}")
        seconds = time.perf_counter() - began
        gradients = xr.load_dataset(f"{folder}/study.nc", engine="h5netcdf")["evaluations"].mean()
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"dsgejax study {arguments}")
    print(f"  {seconds:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} CPU s, {megabytes:.0f} MB")
    print(f"  {gradients:.0f} gradients each, {json.loads(printed)['outcomes']}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"among {', '.join(CASES)}; by default all")
    chosen = parser.parse_args().cases or list(CASES)
    if not set(chosen) <= set(CASES):
        parser.error(f"the cases are {', '.join(CASES)}")
    for name in chosen:
        for arguments in CASES[name]:
            measure(arguments)
