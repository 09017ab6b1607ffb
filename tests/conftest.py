import os
from pathlib import Path

# The tests spend most of their time compiling small programs that run once.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import pytest
from hypothesis import settings
from jaxtyping import install_import_hook

import dsgejax  # which switches JAX to float64
from dsgejax.cli.compiler import save_memory
from tests import shapes

save_memory()  # as the command does; it also compiles in two thirds of the time

# The packages that compute on arrays have their shape annotations checked at every call. Loops of
# many small steps in NumPy are left out, since they would be five times slower.
_CHECKED = ["linalg", "statespace", "solution", "priors", "likelihood", "methods"]
_CHECKED += ["model.steady_state.newton"]
_IN_LOOPS = {
    "__init__",
    "bends",
    "charts",
    "gauge",
    "lbfgs",
    "roaming",
    "target",
    "trajectory",
    "walls",
}
_PACKAGE = Path(dsgejax.__file__).parent
_CHECKED += [
    ".".join(path.relative_to(_PACKAGE).with_suffix("").parts)
    for path in _PACKAGE.glob("sampling/**/*.py")
    if path.stem not in _IN_LOOPS
]
install_import_hook([f"dsgejax.{name}" for name in _CHECKED], f"{shapes.__name__}.check")
jax.config.update("jax_numpy_rank_promotion", "raise")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def room_for_programs():
    """Linux allows a process 65,530 memory maps. Compiled programs use them up, and XLA aborts."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        from dsgejax.sampling import target

        jax.clear_caches()
        target._program.cache_clear()
