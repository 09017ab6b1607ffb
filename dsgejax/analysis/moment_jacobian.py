"""The exact derivatives of the observables' moments with respect to parameters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dsgejax.analysis.draws.solutions import Solutions
from dsgejax.analysis.systems import has_unit_root, stationary_system, system_of
from dsgejax.errors import DsgeError
from dsgejax.solution import Solution
from dsgejax.statespace import StateSpace
from dsgejax.statespace.moments import autocovariances, stationary_part
from dsgejax.statespace.sizes import UNRESOLVED


class MomentJacobian(NamedTuple):
    """Means are in standard deviations, and covariances in products of two, held fixed.

    An observable without variance is measured by its level.
    """

    moments: list[str]
    at: Callable[[Float[np.ndarray, " parameter"]], Float[Array, "moment chosen"]]


def moment_jacobian(
    solved: Solutions, names: tuple[str, ...], chosen: int, lags: int
) -> MomentJacobian:
    """Differentiate by the first `chosen` of `names`. Unit roots are differenced away."""
    model, first, options = solved.model, solved.first, solved.options
    observed = system_of(first, list(first.observed), True)
    unit_roots, stationary = has_unit_root(observed), stationary_system(observed)[1]
    if unit_roots and not stationary_system(_differenced(observed, stationary))[1].all():
        cause = "An observable is not stationary even in first differences, so it has no moments."
        raise DsgeError(cause, "Observe its growth rate instead.")
    levels = stationary & (not options.prefilter)
    lag, row, column = _distinct_covariances(len(stationary), lags)

    def moments(free: Array, held: Array) -> Float[Array, " moment"]:
        solution: Solution = model.solve_at(jnp.concatenate([free, held]), names)
        solution = solution.in_logs(len(model.variables)) if options.loglinear else solution
        system = solution.state_space()
        if unit_roots:
            system, _ = stationary_part(_differenced(system, stationary))
        covariances = autocovariances(system, lags)
        variances, squares = jax.lax.stop_gradient((jnp.diagonal(covariances[0]), system.mean**2))
        variances = jnp.where(variances > UNRESOLVED**2 * squares, variances, squares)
        scale = jnp.sqrt(jnp.where(variances > 0, variances, 1.0))
        correlations = (covariances / jnp.outer(scale, scale)[None])[lag, row, column]
        return jnp.concatenate(
            [(system.mean / scale)[levels], solution.trend / scale, correlations]
        )

    pairs = zip(model.observables, stationary, strict=True)
    series = [name if is_level else f"diff({name})" for name, is_level in pairs]
    labels = [
        *(f"mean {name}" for name, wanted in zip(series, levels, strict=True) if wanted),
        *(f"trend {name}" for name in model.observables),
        *(
            f"cov {series[i]}, {series[j]}{f'(-{k})' if k else ''}"
            for k, i, j in zip(lag, row, column, strict=True)
        ),
    ]
    jacobian = jax.jit(jax.jacfwd(moments))
    return MomentJacobian(labels, lambda theta: jacobian(theta[:chosen], theta[chosen:]))


def _distinct_covariances(count: int, lags: int) -> tuple[np.ndarray, ...]:
    distinct = np.ones((lags + 1, count, count), dtype=bool)
    distinct[0] = np.triu(distinct[0])
    return np.nonzero(distinct)


def _differenced(system: StateSpace, stationary: Bool[np.ndarray, " observable"]) -> StateSpace:
    """Return the system in which the other observables are replaced by their changes."""
    A, B, C, D, mean = system
    others = np.flatnonzero(~stationary)
    return StateSpace(
        A=jnp.pad(jnp.vstack([A, C[others]]), ((0, 0), (0, len(others)))),
        B=jnp.vstack([B, D[others]]),
        C=jnp.hstack([C, -np.eye(len(C))[:, others]]),
        D=D,
        mean=mean,
    )
