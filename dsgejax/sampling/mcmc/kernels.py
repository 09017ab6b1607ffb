"""BlackJAX's kernels behind one signature, so that warm-up and chains treat them alike."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from blackjax.mcmc import hmc, nuts, random_walk
from jaxtyping import Array, Float, PRNGKeyArray

from dsgejax.arguments import require_share
from dsgejax.types import LogDensity

# A position with its log density and gradient. The random walk leaves the gradient as it is.
Point: TypeAlias = hmc.HMCState
Stats = dict[str, Array]  # under ArviZ's names; "acceptance_rate" tunes the step size
Kernel = Callable[
    [PRNGKeyArray, Point, LogDensity, Float[Array, ""], Float[Array, "n n"]], tuple[Point, Stats]
]

MAX_TREE_DEPTH = 9
_MAX_LEAPFROG_STEPS = 256


def nuts_kernel(
    key: PRNGKeyArray,
    point: Point,
    log_density: LogDensity,
    step_size: Float[Array, ""],
    factor: Float[Array, "n n"],
) -> tuple[Point, Stats]:
    """One step of NUTS. `factor` times its transpose approximates the target's covariance."""
    point, info = nuts.build_kernel()(
        key, point, log_density, step_size, factor @ factor.T, MAX_TREE_DEPTH
    )
    ends = info.trajectory_leftmost_state, info.trajectory_rightmost_state
    return point, _hamiltonian_stats(info, jnp.minimum(*(end.logdensity for end in ends)))


def hmc_kernel(
    key: PRNGKeyArray,
    point: Point,
    log_density: LogDensity,
    step_size: Float[Array, ""],
    factor: Float[Array, "n n"],
) -> tuple[Point, Stats]:
    """One step of HMC, for a random time around a quarter of a normal target's period."""
    time_key, key = jax.random.split(key)
    time = jax.random.uniform(time_key, minval=0.5, maxval=1.5) * math.pi / 2
    steps = jnp.clip(jnp.ceil(time / step_size), 1, _MAX_LEAPFROG_STEPS).astype(int)
    point, info = hmc.build_kernel()(key, point, log_density, step_size, factor @ factor.T, steps)
    return point, _hamiltonian_stats(info, info.proposal.logdensity)


def _hamiltonian_stats(info: hmc.HMCInfo | nuts.NUTSInfo, lowest_end: Array) -> Stats:
    at_edge = jnp.isneginf(lowest_end)
    return {
        "acceptance_rate": info.acceptance_rate,
        "diverging": info.is_divergent & ~at_edge,
        "at_edge": at_edge,
        "energy": info.energy,
        "n_steps": info.num_integration_steps,
    }


def random_walk_kernel(
    key: PRNGKeyArray,
    point: Point,
    log_density: LogDensity,
    step_size: Float[Array, ""],
    factor: Float[Array, "n n"],
) -> tuple[Point, Stats]:
    """One step of random-walk Metropolis with a normal proposal."""
    state = random_walk.RWState(point.position, point.logdensity)
    state, info = random_walk.build_additive_step()(
        key, state, log_density, random_walk.normal(step_size * factor)
    )
    moved = point._replace(position=state.position, logdensity=state.logdensity)
    return moved, {"acceptance_rate": info.acceptance_rate}


class Sampler(NamedTuple):
    """A kernel and what warm-up needs to know about it."""

    kernel: Kernel
    target_acceptance: float
    uses_gradient: bool

    def aiming_at(self, acceptance: float | None) -> "Sampler":
        """Return the sampler with a user's target acceptance rate, if there is one."""
        if acceptance is None:
            return self
        require_share(acceptance, "The target acceptance rate")
        return self._replace(target_acceptance=acceptance)

    def first_step_size(self, dimension: int) -> float:
        """Return about the best step for a normal target."""
        return 0.8 / dimension**0.25 if self.uses_gradient else 2.38 / dimension**0.5

    def steps_per_move(self, dimension: int) -> int:
        """Return about how many steps it takes to get as far as one of NUTS does."""
        return 1 if self.uses_gradient else 2 * dimension + 4


SAMPLERS = {
    "nuts": Sampler(nuts_kernel, 0.8, uses_gradient=True),
    "hmc": Sampler(hmc_kernel, 0.8, uses_gradient=True),
    "rwmh": Sampler(random_walk_kernel, 0.234, uses_gradient=False),
}
