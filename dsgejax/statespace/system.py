"""The linear Gaussian state-space system that every filter, smoother and moment works on."""

from typing import NamedTuple

from jaxtyping import Array, Float


class StateSpace(NamedTuple):
    """The system, with e(t) independent standard normal,

        x(t) = A x(t-1) + B e(t)
        y(t) = mean + C x(t-1) + D e(t)

    The innovations e include the measurement errors.
    """

    A: Float[Array, "state state"]
    B: Float[Array, "state innovation"]
    C: Float[Array, "observable state"]
    D: Float[Array, "observable innovation"]
    mean: Float[Array, " observable"]


class Gaussian(NamedTuple):
    """What is known about the state at one date."""

    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
