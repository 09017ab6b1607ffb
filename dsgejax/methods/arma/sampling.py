"""A whole transdimensional run: a start, a warm-up, and draws until the orders are precise."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from dsgejax.arguments import one_of, require_whole_numbers
from dsgejax.methods.arma.information import approximate_geometry
from dsgejax.methods.arma.target import ArmaTarget, best_at_orders, evaluate
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling.mcmc.chains import Chains
from dsgejax.sampling.reversible_jump import kernel, random_walk
from dsgejax.sampling.reversible_jump.newton import FREQUENCIES, Geometry
from dsgejax.sampling.reversible_jump.state import JumpState, Position

KERNELS = {"newton": kernel.build_kernel(), "paper": random_walk.build_kernel()}

# In moves for each process: the warm-up, the spacing of draws, and the longest run of a chain.
_WARMUP, _THIN = 500, 5
_MOST_MOVES, _FIRST_DRAWS, _CHUNK = 200_000, 1000, 1000
_LANGEVIN_ACCEPTANCE, _LEARNING_RATE = 0.55, 0.1
_SMALLEST = {"draws": 4, "chains": 1, "warmup": 0, "thin": 1, "seed": 0}


class _Chain(NamedTuple):
    state: JumpState
    log_step_size: Float[ArrayLike, ""]
    tallies: Float[ArrayLike, "2 move"]  # tried, and accepted


class _Context(NamedTuple):
    target: ArmaTarget
    geometry: Geometry
    adapting: Bool[ArrayLike, ""]


class Visited(NamedTuple):
    """Arrays whose first axes are chain and draw."""

    position: Position
    log_density: Float[Array, "chain draw"]  # without the prior of the processes


@dataclass(frozen=True)
class _Step:
    sampler: str

    def __call__(
        self, key: PRNGKeyArray, chain: _Chain, context: _Context
    ) -> tuple[_Chain, Visited]:
        target, geometry, adapting = context
        state, info = KERNELS[self.sampler](
            key,
            chain.state,
            target.log_density,
            target.order_prior,
            geometry,
            jnp.exp(chain.log_step_size),
        )
        made = jnp.arange(len(kernel.MOVES)) == info.move
        correction = _LEARNING_RATE * (info.acceptance_rate - _LANGEVIN_ACCEPTANCE)
        log_step_size = jnp.minimum(chain.log_step_size + (adapting & made[0]) * correction, 0.0)
        tallies = chain.tallies + jnp.stack([made, made & info.is_accepted]) * jnp.logical_not(
            adapting
        )
        return _Chain(state, log_step_size, tallies), Visited(state.position, state.logdensity)


@dataclass(frozen=True)
class OrderRun:
    """The settings of a run. `warmup` and `thin` count moves."""

    sampler: str = "newton"
    draws: int | None = None
    chains: int = 4
    warmup: int | None = None
    thin: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        one_of(self.sampler, KERNELS, "sampler")
        require_whole_numbers(self, _SMALLEST)

    def compile(self, target: ArmaTarget, position: Position) -> None:
        """Compile the chains' program, which needs only the shapes of a position."""
        size, count, grid = len(position.parameters), len(position.orders), len(FREQUENCIES)
        state = JumpState(position, np.zeros(()), position.parameters, position.partials)
        geometry = Geometry(
            np.zeros((count, grid, grid)), np.zeros((count, size, grid)), np.eye(size)
        )
        self._chains([state] * self.chains, None).compile(_Context(target, geometry, np.False_))

    def sample(
        self,
        target: ArmaTarget,
        start: Position,
        shortfall: Callable[[Visited], float],
        checkpoints: Checkpoints,
        progress: Progress,
        lengths: tuple[int, int] | None = None,
    ) -> tuple[Visited, dict[str, float]]:
        """Return the draws, and each move's acceptance rate.

        Without `draws`, chains grow by their `shortfall`, from the first of `lengths` to the last.
        """
        count = len(start.orders)
        thin = self.thin or _THIN * count
        geometry = approximate_geometry(target, start)
        chains = self._chains(self._scatter(target, start, geometry), checkpoints)
        warmup = _WARMUP * count if self.warmup is None else self.warmup
        with progress.stage("Warming up", warmup * self.chains) as stage:
            for share in (0.3, 0.3, 0.4):
                if draws := round(share * warmup / thin):
                    context = _Context(target, geometry, np.True_)
                    window = chains.advance(draws, context, thin=thin, on_progress=stage.advance)
                    geometry = _average_geometry(target, window.position)
        context = _Context(target, geometry, np.False_)
        first, most = lengths or (_FIRST_DRAWS, max(_MOST_MOVES // thin, _FIRST_DRAWS))
        record = chains.draw_until(
            shortfall, context, progress, draws=self.draws, first=first, most=most, thin=thin
        )
        tried, accepted = chains.states.tallies.sum(axis=0)
        rates = zip(kernel.MOVES, accepted.tolist(), tried.tolist(), strict=True)
        return record, {move: hits / tries for move, hits, tries in rates if tries}

    def _chains(self, states: list[JumpState], checkpoints: Checkpoints | None) -> Chains:
        tallies = np.zeros((2, len(kernel.MOVES)))
        starts = [_Chain(state, np.log(0.5), tallies) for state in states]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *starts)
        return Chains(
            _Step(self.sampler), stacked, seed=self.seed, chunk=_CHUNK, checkpoints=checkpoints
        )

    def _scatter(self, target: ArmaTarget, start: Position, geometry: Geometry) -> list[JumpState]:
        """Start each chain at other parameters, and at higher orders whose new terms are zero."""
        rng, centre, states = np.random.default_rng(self.seed), evaluate(target, start)[0], []
        for _ in range(self.chains):
            higher = start.orders + rng.integers(3, size=start.orders.shape)
            orders = np.minimum(higher, target.order_prior.max_orders)
            noise = geometry.factor @ rng.standard_normal(len(start.parameters))
            for reach in (1.0, 0.3, 0.1, 0.0):
                position = Position(start.parameters + reach * noise, start.partials, orders)
                state = evaluate(target, position)[0]
                if state.logdensity > centre.logdensity - 2 * len(noise) - 10:
                    break
            states.append(state)
        return states


def _average_geometry(target: ArmaTarget, positions: Position, points: int = 8) -> Geometry:
    """Average over a few draws from the second half of a window."""
    chains, draws = positions.orders.shape[:2]
    places = zip(
        np.arange(points) % chains, np.linspace(draws // 2, draws - 1, points), strict=True
    )
    geometries = [
        approximate_geometry(target, jax.tree.map(partial(_at, int(chain), int(draw)), positions))
        for chain, draw in places
    ]
    return jax.tree.map(lambda *leaves: np.mean(leaves, axis=0), *geometries)


def _at(chain: int, draw: int, leaf: np.ndarray) -> np.ndarray:
    return leaf[chain, draw]


def first_position(target: ArmaTarget, parameters: ArrayLike, lags: int) -> Position:
    """Return AR(1) processes, where allowed, with a coefficient of one half."""
    orders = np.minimum(target.order_prior.max_orders, [1, 0])
    partials = 0.5 * (np.arange(lags) < orders[..., None])
    return Position(np.asarray(parameters), partials, orders)


def find_start(target: ArmaTarget, position: Position) -> Position:
    """Climb to a mode at low orders: proposals that follow the gradient stick far out in a tail."""
    if target.likelihood is None:
        return position
    for orders in ([1, 0], [2, 1]):
        limited = np.minimum(target.order_prior.max_orders, orders)
        position = best_at_orders(target, position._replace(orders=limited), tolerance=0.02)[0]
    return position
