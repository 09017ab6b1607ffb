"""Equations as pure functions of a parameter vector: steady state, Jacobians and solution."""

from dsgejax.model.base import Model
from dsgejax.model.equations import EquationModel

__all__ = ["EquationModel", "Model"]
