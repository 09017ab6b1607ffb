"""A proposal for all coefficients of one process, at any order, from a quadratic model.

The likelihood is nearly quadratic in a process's log spectrum, whatever orders produce it. The
gradient and that curvature give a Langevin proposal for all the padded coefficients, which is then
conditioned on zeros beyond the new orders. So when a coefficient is born or dies, the others make
up for it. The proposal is in the coefficients, where nearly cancelling roots lie along straight
lines, not in the partial autocorrelations, where those ridges bend.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float, Int

from dsgejax.inference.arma.state import JumpState, Scalar, live
from dsgejax.statespace.arma import from_partial_autocorrelations

FREQUENCIES = np.pi * (np.arange(96) + 0.5) / 96

Pair = Float[Array, "2 lag"]


class Geometry(NamedTuple):
    """The shape of the posterior, as far as proposals use it. Any values give a valid sampler."""

    # The information in the data about each process's log gain at `FREQUENCIES`, and how the
    # parameters' conditional mean moves with that gain.
    information: Float[ArrayLike, "process frequency frequency"]
    regression: Float[ArrayLike, "process parameter frequency"]
    factor: Float[ArrayLike, "parameter parameter"]  # of the parameters' conditional covariance
    tune: Float[ArrayLike, " n"]


def gain_and_slopes(polynomials: Pair) -> tuple[Float[Array, " frequency"], Float[Array, "2 lag frequency"]]:
    """Return the log of |MA polynomial / AR polynomial|, and its derivatives."""
    angles = np.outer(np.arange(1, polynomials.shape[-1] + 1), FREQUENCIES)
    cosines, sines, sides = np.cos(angles), np.sin(angles), np.array([1.0, -1.0])
    real, imaginary = 1 - polynomials @ cosines, -polynomials @ sines
    power = real**2 + imaginary**2
    slopes = (real[:, None] * cosines + imaginary[:, None] * sines) / power[:, None]
    return -sides @ jnp.log(power) / 2, sides[:, None, None] * slopes


class Proposal(NamedTuple):
    """A normal over the live coefficients x: factor'(x - origin) ~ N(drift, step² I)."""

    origin: Float[Array, " coefficient"]
    factor: Float[Array, "coefficient coefficient"]
    drift: Float[Array, " coefficient"]
    step: Scalar
    live: Float[Array, " coefficient"]

    def draw(self, noise: Float[Array, " coefficient"]) -> Pair:
        move = solve_triangular(self.factor, self.drift + self.step * noise, lower=True, trans=1)
        return (self.live * (self.origin + move)).reshape(2, -1)

    def log_density(self, polynomials: Pair) -> Scalar:
        noise = ((polynomials.ravel() - self.origin) @ self.factor - self.drift) / self.step
        scales = jnp.log(jnp.diagonal(self.factor) / (self.step * math.sqrt(2 * math.pi)))
        return self.live @ (scales - noise**2 / 2)


def newton_proposal(
    state: JumpState, process: Int[Array, ""], orders: Int[Array, " 2"], step: Scalar, damping: Scalar, geometry: Geometry
) -> tuple[Proposal, Float[Array, " frequency"]]:
    """Return the proposal from `state` to these `orders`, and the log gain at `state`.

    A `step` of one draws afresh from the quadratic model, and a smaller one stays nearer. `damping`
    is a curvature in each polynomial's own log gain, which bounds the steps along ridges.
    """
    polynomials = from_partial_autocorrelations(state.position.partials[process])
    lags = polynomials.shape[-1]
    gain, slopes = gain_and_slopes(polynomials)
    slopes = slopes.reshape(2 * lags, -1)
    own = np.kron(np.eye(2), np.ones((lags, lags))) * (slopes @ slopes.T) * (2 / len(FREQUENCIES))
    precision = slopes @ jnp.asarray(geometry.information)[process] @ slopes.T + damping * own
    dragged = state.parameter_gradient @ jnp.asarray(geometry.regression)[process]
    gradient = state.polynomial_gradient[process].ravel() + slopes @ dragged

    kept, current = live(orders, lags).ravel().astype(float), polynomials.ravel()
    factor = jnp.linalg.cholesky(precision * jnp.outer(kept, kept) + jnp.diag(1 - kept))
    pull = persistence_lost(step) * gradient + precision @ (current * (1 - kept))
    drift = solve_triangular(factor, kept * pull, lower=True)
    return Proposal(kept * current, factor, drift, step, kept), gain


def persistence_lost(step: Scalar) -> Scalar:
    """Return the share of a Newton step with which noise of this size leaves a normal invariant."""
    return 1 - jnp.sqrt(1 - step**2)
