"""A smaller model with the same observables, from the structure of the Jacobians. Found once.

Its variables are first the exogenous ones, then the other dynamic ones, and last the static
observables, each of which is a sum of the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from dsgejax.model.symbolic.elimination import LAG, LEAD, Pattern, Table, matching
from dsgejax.model.symbolic.graph import ZERO
from dsgejax.model.symbolic.system import Layout

Flags = Bool[np.ndarray, " variable"]

# With fewer states and forward-looking variables, a second loop costs more than it saves.
_WORTH_SEPARATING = 36


class Reduction(NamedTuple):
    """What the solver and the filter need to know of the smaller model."""

    observed: tuple[int, ...]
    exogenous: int = 0  # how many variables the solver takes apart at the start
    outputs: int = 0  # and at the end
    # Positions among the states: those that no observable depends on, and that no shock moves.
    unseen: tuple[int, ...] = ()
    unmoved: tuple[int, ...] = ()


def reduce(
    table: Table, observed: Sequence[int], idle: Sequence[int], *, keep_states: bool
) -> tuple[Layout, Reduction]:
    """Return the smaller model. The shocks in `idle` have no variance."""
    for date in (LEAD,) if keep_states else (LEAD, LAG):
        table.bundle(date)
    table.eliminate_statics(np.array(observed))
    outputs = [each for each in observed if each in table.equation_of]
    everything = range(len(table.origins))
    variables = np.setdiff1d(everything, list(table.equation_of))
    equations = np.setdiff1d(everything, list(table.equation_of.values()))
    core = len(variables)
    variables = np.append(variables, outputs).astype(int)
    equations = np.append(equations, [table.equation_of[each] for each in outputs]).astype(int)

    def positions(variables: np.ndarray) -> tuple[int, ...]:
        return tuple(map(variables.tolist().index, observed))

    layout = table.layout(equations, variables)
    lead, current, lag, shock = (each != ZERO for each in layout.jacobians)
    uses = current.copy()
    uses[:, list(layout.forward)] |= lead
    uses[:, list(layout.states)] |= lag
    if ((own := matching(uses)) < 0).any():  # the solver will find the model singular
        return layout, Reduction(positions(variables), outputs=len(outputs))
    is_output = np.arange(len(variables)) >= core
    endogenous = _reached(uses[own], lead[own].any(axis=1) | is_output)
    seen = _reached(uses[own].T, np.isin(variables, observed))
    moved = _reached(uses[own], endogenous | np.delete(shock, list(idle), 1)[own].any(axis=1))

    order = np.argsort(endogenous, kind="stable")
    layout = table.layout(equations[own[order]], variables[order])
    exogenous, states = int((~endogenous).sum()), order[list(layout.states)]
    separate = len(states) + len(layout.forward) >= _WORTH_SEPARATING and 0 < exogenous < core
    separate = separate and min(matching(current[np.ix_(own[~endogenous], ~endogenous)])) >= 0
    return layout, Reduction(
        observed=positions(variables[order]),
        exogenous=exogenous if separate else 0,
        outputs=len(outputs),
        unseen=tuple(np.flatnonzero(~seen[states] & moved[states]).tolist()),
        unmoved=tuple(np.flatnonzero(~moved[states]).tolist()),
    )


def _reached(uses: Pattern, sources: Flags) -> Flags:
    """Return `sources`, and all that use them directly or by way of others."""
    while not np.array_equal(more := sources | uses[:, sources].any(axis=1), sources):
        sources = more
    return sources
