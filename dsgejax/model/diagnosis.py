"""Why a linearised model has no solution, in the names of its variables."""

from typing import TYPE_CHECKING

import numpy as np

from dsgejax.solution.qz import describe_roots
from dsgejax.status import Status

if TYPE_CHECKING:
    from dsgejax.model.structural import StructuralModel


def describe_failure(model: "StructuralModel", status: Status) -> str:
    if status in (Status.EXPLOSIVE, Status.INDETERMINATE):
        return describe_roots(model.linearize(np.zeros(0), ()).jacobians)
    return ""
