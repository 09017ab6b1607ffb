"""The `Model`: names, a calibration, and a pure function from parameters to a solution."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxtyping import Array, Float

from dsgejax.model.definition import EstimatedParameter, EstimationOptions, Label, Source
from dsgejax.solution.types import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """A linear or linearised rational-expectations model. Immutable.

    `calibration` holds each parameter (NaN if unassigned), "stderr e" for each shock, "stderr y"
    for each observable with a measurement error, and "corr a, b" or "cov a, b" where set.
    """

    name: str
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    calibration: Mapping[str, float]
    observables: tuple[str, ...] = ()
    labels: Mapping[str, Label] = field(default_factory=dict)
    estimated: tuple[EstimatedParameter, ...] = ()
    options: EstimationOptions = field(default_factory=EstimationOptions)
    source: Source = field(default_factory=Source)

    @abstractmethod
    def solve_at(self, theta: Float[Array, " free"], names: tuple[str, ...]) -> Solution:
        """Solve with `names` set to `theta`. Pure: failure is in the solution's status."""
