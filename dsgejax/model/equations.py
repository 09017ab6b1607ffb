"""A model given by equations in Dynare's language."""

from collections.abc import Callable
from dataclasses import dataclass

from dsgejax.model.base import Model
from dsgejax.model.definition import Dynamics


@dataclass(frozen=True, eq=False, kw_only=True)
class EquationModel(Model):
    dynamics: Dynamics
    steady_state_function: Callable | None = None

    def solve_at(self, theta, names):
        raise NotImplementedError
