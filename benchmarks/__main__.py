"""Time dsgejax beside SciPy with statsmodels, and beside Dynare if it is installed."""

import argparse

from benchmarks.timing import use_one_core

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("--nuts-draws", type=int, default=2000, help="of each chain; 0 skips samplers")
parser.add_argument("--random-walk-draws", type=int, default=400_000)
arguments = parser.parse_args()
use_one_core()

from benchmarks.smets_wouters import main  # noqa: E402  (JAX must load after the core is chosen)

main(arguments.nuts_draws, arguments.random_walk_draws)
