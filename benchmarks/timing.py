"""Timing on one core."""

import os
import statistics
import time

ROUNDS = 9


def use_one_core():
    """Call before JAX or NumPy is imported."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def compiled(function, example):
    """Return `function` compiled and blocking, and the seconds that tracing and compiling took."""
    import jax

    start = time.perf_counter()
    program = jax.jit(function).lower(example).compile()
    return lambda point: jax.block_until_ready(program(point)), time.perf_counter() - start


def seconds_per_call(cases):
    """Time each (function, arguments) in turns, so that all meet the same load. Return medians."""
    times = {name: [] for name in cases}
    for _ in range(ROUNDS + 1):
        for name, (function, arguments) in cases.items():
            start = time.perf_counter()
            for argument in arguments:
                function(argument)
            times[name].append((time.perf_counter() - start) / len(arguments))
    return {name: statistics.median(each[1:]) for name, each in times.items()}
