"""The exact diffuse filter for unit roots, by augmentation (de Jong 1991).

The first state is x(0) = Uδ + a stationary part, where δ has a flat prior. The forecast errors are
linear in δ, so the log likelihood is c + η'δ - δ'Gδ/2, and δ is integrated out over the directions
that the data reveal. With orthonormal columns of U, as in Dynare, this is the diffuse likelihood
of Durbin and Koopman (2012) with the 2π of the diffuse periods kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import inverse_and_log_det, solve_lyapunov
from dsgejax.linalg.projection import null_projector, orthogonalize, unit_root_projector
from dsgejax.statespace.sequential import Steps, kalman_steps
from dsgejax.statespace.system import Gaussian, StateSpace
from dsgejax.types import Square

# The data do not reveal a direction of δ in which G, which is at most one, is below this.
_UNREVEALED = 1e-11


class Diffuse(NamedTuple):
    """The state x(0) = scale · directions δ + proper, with δ flat."""

    directions: Square  # the orthogonal projector onto the unit roots
    scale: Float[Array, ""]
    proper: Gaussian


class Revealed(NamedTuple):
    """What the data up to some period say about δ."""

    mean: Float[Array, " state"]
    covariance: Square
    log_density: Float[Array, ""]  # what integrating δ out adds to c


def diffuse_start(system: StateSpace) -> tuple[Diffuse, Bool[Array, ""]]:
    """Return the start, and whether the unit roots could be told from the others."""
    A, B = system.A, system.B
    directions = orthogonalize(unit_root_projector(A))
    rest = jnp.eye(len(A)) - directions
    P, stable = solve_lyapunov(rest @ A, rest @ B @ (rest @ B).T)
    # A finite variance where δ is flat changes nothing, and keeps the first F regular.
    variance = lax.stop_gradient((B * B).sum() + (system.D * system.D).sum())
    proper = Gaussian(jnp.zeros(len(A)), P + variance * directions)
    return Diffuse(directions, jnp.sqrt(variance), proper), stable


class Augmented(NamedTuple):
    """A run of the filter at δ = 0, and how it depends on δ."""

    steps: Steps
    end: Gaussian
    end_slope: Square
    G: Float[Array, "period+1 state state"]  # after 0, 1, ... periods
    eta: Float[Array, "period+1 state"]
    error_slope: Float[Array, "period observable state"]
    state_slope: Float[Array, "period state state"]
    scale: Float[Array, ""]

    def revealed(self, periods: Array | int) -> Revealed:
        G, eta = self.G[periods], self.eta[periods]
        hidden = null_projector(G, _UNREVEALED)
        inverse, log_det = inverse_and_log_det(G + hidden)
        rank = len(G) - jnp.round(jnp.trace(hidden))
        mean = inverse @ eta
        log_density = (eta @ mean - log_det) / 2 + rank * jnp.log(self.scale)
        return Revealed(mean, inverse - hidden, log_density)

    def log_likelihood(self, periods: int) -> Float[Array, ""]:
        """Return the diffuse log likelihood of the first `periods`."""
        return self.steps.log_density[:periods].sum() + self.revealed(periods).log_density

    def collapse(self) -> Gaussian:
        """Return the last state, without the directions that the data have not revealed."""
        delta, M = self.revealed(-1), self.end_slope
        covariance = self.end.covariance + M @ delta.covariance @ M.T
        return Gaussian(self.end.mean + M @ delta.mean, covariance)


def filter_augmented(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Diffuse
) -> Augmented:
    """Filter the data, and alongside them each direction of δ with data of zero."""
    seen, size = ~jnp.isnan(deviations), len(start.directions)

    def run(mean: Array, weight: Array) -> tuple[Steps, Gaussian]:
        state = Gaussian(mean, start.proper.covariance)
        return kalman_steps(system, weight * jnp.where(seen, deviations, 0), state, seen)

    means = jnp.vstack([start.proper.mean, start.scale * start.directions])
    by_run = Gaussian(-1, None)
    axes = (Steps(by_run, -1, None, None, -1, None), by_run)  # type: ignore[arg-type]
    runs, ends = jax.vmap(run, out_axes=axes)(means, jnp.eye(size + 1)[0])
    errors, slopes = runs.error[..., 0], runs.error[..., 1:]
    weighted = (runs.precision @ slopes).mT

    def running_sum(terms: Array) -> Array:
        return jnp.cumsum(jnp.concatenate([jnp.zeros((1, *terms.shape[1:])), terms]), axis=0)

    before = runs.before._replace(mean=runs.before.mean[..., 0])
    return Augmented(
        steps=runs._replace(before=before, error=errors, log_density=runs.log_density[:, 0]),
        end=ends._replace(mean=ends.mean[:, 0]),
        end_slope=ends.mean[:, 1:],
        G=running_sum(weighted @ slopes),
        eta=running_sum(-(weighted * errors[:, None]).sum(axis=-1)),
        error_slope=slopes,
        state_slope=runs.before.mean[..., 1:],
        scale=start.scale,
    )
