"""Equations as pure functions of a parameter vector: steady state, Jacobians and solution."""

from dsgejax.model.base import Model
from dsgejax.model.definition import EstimatedParameter, EstimationOptions
from dsgejax.model.equations import EquationModel
from dsgejax.model.matrices import StateSpaceModel
from dsgejax.model.residual import ResidualModel
from dsgejax.model.structural import Linearization, StructuralModel

__all__ = [
    "EquationModel",
    "EstimatedParameter",
    "EstimationOptions",
    "Linearization",
    "Model",
    "ResidualModel",
    "StateSpaceModel",
    "StructuralModel",
]
