"""A prior as a model file states it. Plain data, so reading a file does not load NumPyro."""

from dataclasses import dataclass
from typing import Literal

Shape = Literal["beta", "gamma", "normal", "inv_gamma1", "inv_gamma2", "uniform", "weibull"]


@dataclass(frozen=True)
class PriorSpec:
    """Dynare's shape, mean, standard deviation, and third and fourth parameters (the support).

    What the file leaves out is None.
    """

    shape: Shape
    mean: float | None = None
    sd: float | None = None
    lower: float | None = None
    upper: float | None = None
