"""Bayesian estimation of linearised DSGE models in JAX.

Importing this package switches JAX to float64. The public names load on first use, so that the
command line starts quickly.
"""

import importlib
import os
import sys
from typing import Any

__version__ = "0.1.0"

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_HOMES = {
    "DsgeError": "errors",
    "DsgeWarning": "errors",
    "Model": "model",
    "Posterior": "inference.posterior",
    "ResidualModel": "model",
    "Result": "inference.result",
    "estimate": "inference.estimation",
    "load_result": "inference.storage",
    "StateSpace": "statespace",
    "StateSpaceModel": "model",
    "load_model": "modfile",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dsgejax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dsgejax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
