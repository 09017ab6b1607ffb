"""Prior distributions in economists' parametrisations, and the joint prior of a model.

The names load on first use, so that reading a model file does not import NumPyro.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dsgejax.priors.spec import PriorSpec

if TYPE_CHECKING:
    from dsgejax.priors.constructors import (
        beta,
        exponential,
        from_spec,
        gamma,
        inv_gamma1,
        inv_gamma1_s_nu,
        inv_gamma2,
        inv_gamma2_s_nu,
        normal,
        truncated_normal,
        uniform,
        weibull,
    )
    from dsgejax.priors.joint import Prior

__all__ = [
    "Prior",
    "PriorSpec",
    "beta",
    "exponential",
    "from_spec",
    "gamma",
    "inv_gamma1",
    "inv_gamma1_s_nu",
    "inv_gamma2",
    "inv_gamma2_s_nu",
    "normal",
    "truncated_normal",
    "uniform",
    "weibull",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dsgejax.priors' has no attribute {name!r}")
    home = "joint" if name == "Prior" else "constructors"
    return getattr(importlib.import_module(f"dsgejax.priors.{home}"), name)


def __dir__() -> list[str]:
    return __all__
