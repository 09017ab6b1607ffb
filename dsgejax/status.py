"""Failure as a value: compiled code returns a status, and the outer layer explains it."""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from dsgejax.errors import DsgeError, Location
from dsgejax.types import ValueAndStatus

Method = Callable[..., tuple[Any, ...]]


class Status(IntEnum):
    """The first stage that failed on the way from parameters to a likelihood."""

    OK = 0
    NO_STEADY_STATE = 1
    JACOBIAN_NOT_FINITE = 2
    SINGULAR_MODEL = 3
    EXPLOSIVE = 4
    INDETERMINATE = 5
    INVALID_COVARIANCE = 6
    NOT_STATIONARY = 7
    NOT_POSITIVE_FOR_LOGS = 8
    SINGULAR_FORECAST = 9
    INACCURATE = 10

    @property
    def is_of_linear_solver(self) -> bool:
        return (
            Status.JACOBIAN_NOT_FINITE <= self <= Status.INDETERMINATE or self == Status.INACCURATE
        )

    def error(self, detail: str = "", location: Location | None = None) -> DsgeError:
        """Return the error that explains this status, with `detail` after its cause."""
        cause, remedy = _EXPLANATIONS[self]
        return DsgeError(f"{cause} {detail}".rstrip(), remedy, location)


class Effort(IntEnum):
    """Which methods a compiled program holds. Those that few draws need take most compiling.

    A program that cannot vouch for its answer returns minus the effort that it lacks as its status.
    """

    LEAST = 0  # the lean solver, with the quickest filter that may suit the model
    DOUBLING = 1  # with a filter for any complete data
    STEPWISE = 2  # with the sequential filter
    FULL = 3  # the solver for any units, and all filters

    def unless(self, decided: ArrayLike) -> Int[Array, ""]:
        """Return OK where `decided` holds, else the status that asks for this effort."""
        return jnp.where(decided, jnp.int32(Status.OK), jnp.int32(-self))


_EXPLANATIONS = {
    Status.NO_STEADY_STATE: (
        "No steady state was found.",
        "Check the parameter values, and give a steady_state_model block or better guesses in "
        "an initval block.",
    ),
    Status.JACOBIAN_NOT_FINITE: (
        "The derivatives of the model are not finite at the steady state.",
        "Look for a parameter without a value, a division by zero, or a log or power of zero.",
    ),
    Status.SINGULAR_MODEL: (
        "The equations do not determine the variables.",
        "Look for an equation that repeats others, or a variable that appears only with a lead or "
        "with zero coefficients.",
    ),
    Status.EXPLOSIVE: (
        "The model has no stable solution: it is explosive.",
        "Check the timing of stocks, the signs, and that each shock process is stable.",
    ),
    Status.INDETERMINATE: (
        "The model is indeterminate: it has many stable solutions.",
        "Check the timing of stocks and shock processes, and that policy responds strongly "
        "enough (the Taylor principle). To allow it, name a variable with --sunspot or "
        "dsgejax.with_sunspots.",
    ),
    Status.INVALID_COVARIANCE: (
        "The covariance of the shocks or measurement errors is not positive semidefinite.",
        "Check that the correlations lie between -1 and 1 and are consistent with each other.",
    ),
    Status.NOT_STATIONARY: (
        "The model has a unit root, so it has no stationary distribution.",
        "Use the option diffuse_filter, or write the model in stationary variables.",
    ),
    Status.NOT_POSITIVE_FOR_LOGS: (
        "The option loglinear needs a positive steady state.",
        "Drop the option, or write the variables with a zero or negative steady state as ratios.",
    ),
    Status.SINGULAR_FORECAST: (
        "The Kalman filter failed: the forecast errors have a singular covariance.",
        "Observe fewer series, or add shocks or measurement errors.",
    ),
    Status.INACCURATE: (
        "The model could not be solved accurately.",
        "Look for equations that nearly repeat each other, or for parameters at the very edge of "
        "determinacy.",
    ),
}


def failure_unless(condition: ArrayLike, status: Status) -> Int[Array, ""]:
    """Return OK where `condition` holds, else `status`."""
    return jnp.where(condition, jnp.int32(Status.OK), jnp.int32(status))


def first_failure(*statuses: ArrayLike) -> Int[Array, ""]:
    """Return the first of `statuses` that is not OK, or OK."""
    result = jnp.asarray(statuses[-1], dtype=jnp.int32)
    for status in reversed(statuses[:-1]):
        result = jnp.where(status == 0, result, jnp.asarray(status, dtype=jnp.int32))
    return result


def status_unless(condition: Any, status: int) -> Int[Array, ""]:
    """Return `failure_unless`, staying in NumPy if `condition` is."""
    return (~condition).astype(np.int32) * np.int32(status)


def earliest(first: Any, second: Any) -> Int[Array, ""]:
    """Return `first_failure`, staying in NumPy if both are."""
    return first + (first == 0) * second


def require_float64() -> None:
    """Refuse to go on in float32, in which Kalman recursions lose all their digits."""
    if jax.dtypes.canonicalize_dtype(float) != jnp.float64:
        raise DsgeError(
            "dsgejax needs float64, but it has been switched off in JAX.",
            'Call jax.config.update("jax_enable_x64", True).',
        )


def guarded(
    attempt: Callable[..., ValueAndStatus], *operands: Any, rough: bool = False
) -> ValueAndStatus:
    """Return the log density and status of `attempt`; if it fails, -inf with a zero gradient.

    With `rough`, a value is kept that may only lack digits which the sequential filter would have.
    """

    def checked(*operands: Any) -> tuple[Array, Array, Array]:
        value, status = attempt(*operands)
        kept = (status == 0) | (rough & (status == -Effort.STEPWISE))
        return value, status, kept & jnp.isfinite(value)

    value, status, usable = without_nan_gradient(checked, operands)
    return jnp.where(usable, value, -jnp.inf), status


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def without_nan_gradient(method: Method, operands: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return `method(*operands)`, with a gradient of zero, not NaN, if its last output is false."""
    return method(*operands)


@without_nan_gradient.defjvp
def _masked_jvp(method: Method, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    outcome, linear = jax.linearize(method, *primals[0])
    return outcome, linear(*jax.tree.map(lambda t: jnp.where(outcome[-1], t, 0), tangents[0]))
