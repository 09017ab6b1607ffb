"""From a model's Jacobians to its first-order solution and state-space form."""

from dsgejax.solution.first_order import solve_linear
from dsgejax.solution.types import Jacobians, Solution

__all__ = ["Jacobians", "Solution", "solve_linear"]
