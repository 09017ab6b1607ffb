"""Prior distributions in economists' parametrisations, and the joint prior of a model.

The names load on first use, so that reading a model file does not import NumPyro.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dsgejax.priors.constructors import (
        beta,
        exponential,
        gamma,
        inv_gamma1,
        inv_gamma1_s_nu,
        inv_gamma2,
        inv_gamma2_s_nu,
        inv_gamma_zellner,
        normal,
        truncated_normal,
        uniform,
        weibull,
    )
    from dsgejax.priors.joint import Prior
    from dsgejax.priors.quasi import Moments, log_quasi_likelihood, var_approximation

__all__ = [
    "Moments",
    "Prior",
    "beta",
    "exponential",
    "gamma",
    "inv_gamma1",
    "inv_gamma1_s_nu",
    "inv_gamma2",
    "inv_gamma2_s_nu",
    "inv_gamma_zellner",
    "log_quasi_likelihood",
    "normal",
    "truncated_normal",
    "uniform",
    "var_approximation",
    "weibull",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dsgejax.priors' has no attribute {name!r}")
    quasi = name in ("Moments", "log_quasi_likelihood", "var_approximation")
    home = "joint" if name == "Prior" else "quasi" if quasi else "constructors"
    return getattr(importlib.import_module(f"dsgejax.priors.{home}"), name)


def __dir__() -> list[str]:
    return __all__
