"""Several periods as one. A pattern of missing values that repeats then becomes complete data."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.statespace.system import StateSpace


def stacked(
    system: StateSpace,
    deviations: Float[Array, "period observable"],
    seen: Bool[np.ndarray, "cycle observable"],
) -> tuple[StateSpace, Float[Array, "cycles entry"]]:
    """Return the system whose period is a cycle, and the data. Only the `seen` entries are kept."""
    (cycle, _), shocks, size = seen.shape, system.B.shape[1], len(system.A)
    # Rows: the states, then the observables. Columns: the first state, then each period's shocks.
    ahead, impact = jnp.vstack([system.A, system.C]), jnp.vstack([system.B, system.D])
    periods = [jnp.hstack([ahead, impact])]
    for _ in range(1, cycle):
        periods.append(jnp.hstack([ahead @ periods[-1][:size], impact]))
    rows = [
        jnp.pad(each[size:], ((0, 0), (0, size + cycle * shocks - each.shape[1])))
        for each in periods
    ]
    kept = slice(None) if seen.all() else np.flatnonzero(seen)
    A, B = jnp.split(periods[-1][:size], [size], axis=1)
    C, D = jnp.split(jnp.vstack(rows)[kept], [size], axis=1)
    mean = jnp.tile(system.mean, cycle)[kept]
    return StateSpace(A, B, C, D, mean), deviations.reshape(-1, seen.size)[:, kept]
