"""Time the analyses over 1,000 draws of a stored result, compilation included."""

import argparse
import os
import time

parser = argparse.ArgumentParser(prog="python -m benchmarks.bands", description=__doc__)
parser.add_argument("folder", help="what 'dsgejax estimate MODEL --out FOLDER' wrote")
parser.add_argument("analyses", nargs="*", default=["impulse_responses"], help="run in this order")
arguments = parser.parse_args()
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"

import dsgejax  # noqa: E402  (JAX must load after the cache is switched off)
from dsgejax import analysis  # noqa: E402

result = dsgejax.load_result(arguments.folder)
for name in arguments.analyses:
    wall, cpu = time.perf_counter(), time.process_time()
    getattr(analysis, name)(result)
    print(f"{name}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU")
