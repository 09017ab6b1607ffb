import os

# The tests spend most of their time compiling small programs that run once.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

import dsgejax  # noqa: F401  (switches JAX to float64)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
