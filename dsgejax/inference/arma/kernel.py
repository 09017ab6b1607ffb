"""The default reversible-jump kernel, in BlackJAX's style: `init`, and `build_kernel`.

Each step makes one of `MOVES`, at the cost of one gradient:

- "parameters": a Langevin step in the model's parameters, given the processes;
- "coefficients" and "orders": a draw from `newton_proposal` for one process, at the same or at
  neighbouring orders. The parameters follow by their regression on the log gain, a shear that
  preserves volume;
- "birth or death": a last partial autocorrelation is drawn from its prior, or dropped. This is
  the move that mixes where the data say little.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dsgejax.inference.arma.newton import (
    Geometry,
    gain_and_slopes,
    newton_proposal,
    persistence_lost,
)
from dsgejax.inference.arma.state import (
    JumpInfo,
    JumpState,
    LogDensity,
    OrderPrior,
    Position,
    Scalar,
    accept_or_reject,
    init,
    truncated_normal_log_density,
    truncated_normal_quantile,
)
from dsgejax.statespace.arma import (
    from_partial_autocorrelations,
    log_jacobian,
    to_partial_autocorrelations,
)

__all__ = ["MOVES", "Kernel", "build_kernel", "init"]

MOVES = ("parameters", "coefficients", "orders", "birth or death")
Kernel = Callable[
    [PRNGKeyArray, JumpState, LogDensity, OrderPrior, Geometry, Scalar], tuple[JumpState, JumpInfo]
]

# Changes of (p, q), each as likely as its reverse.
_JUMPS = np.array([(1, 0), (0, 1), (1, 1), (1, -1), (-1, 0), (0, -1), (-1, -1), (-1, 1)])
_BIRTHS = np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])


class _Choice(NamedTuple):
    """What is drawn without regard to the state, and so is shared by a move and its reverse."""

    move: Int[Array, ""]
    process: Int[Array, ""]
    step: Scalar
    damping: Scalar


def build_kernel() -> Kernel:
    """Return `kernel(key, state, logdensity_fn, prior, geometry, step_size) -> (state, info)`."""

    def kernel(
        key: PRNGKeyArray,
        state: JumpState,
        logdensity_fn: LogDensity,
        prior: OrderPrior,
        geometry: Geometry,
        step_size: Scalar,
    ) -> tuple[JumpState, JumpInfo]:
        start = state.position
        size = max(len(start.parameters), start.partials[0].size)
        # One call for all random numbers, since each call costs as much as the rest of a proposal.
        levels = jax.random.uniform(key, (6 + size,), minval=2.0**-54)
        choice, change = _choose(levels[:5], start, step_size, geometry.tune)
        kind = jnp.array([0, 1, 1, 2])[choice.move]
        orders = start.orders.at[choice.process].add(change)

        def attempt() -> tuple[JumpState, Scalar]:
            operands = (state, choice, prior, geometry)
            position, forward = lax.switch(kind, _DRAWS, *operands, orders, levels[6:])
            log_prior = prior.log_prob(position)
            proposed = lax.cond(
                log_prior > -jnp.inf, lambda: init(position, logdensity_fn), lambda: state
            )
            backward = lax.switch(kind, _REVERSES, proposed, *operands[1:], start)
            gain = proposed.logdensity + log_prior - state.logdensity - prior.log_prob(start)
            return proposed, gain + backward - forward

        allowed = ((orders >= 0) & (orders <= prior.max_orders)).all()
        proposed, log_ratio = lax.cond(allowed, attempt, lambda: (state, jnp.array(-jnp.inf)))
        return accept_or_reject(levels[5], state, proposed, log_ratio, choice.move)

    return kernel


def _choose(
    levels: Float[Array, " 5"], position: Position, step_size: Scalar, tune
) -> tuple[_Choice, Int[Array, " 2"]]:
    def pick(options: np.ndarray, level: Scalar) -> Array:
        return jnp.asarray(options)[(level * len(options)).astype(int)]

    share = min(0.5, 0.08 * math.sqrt(len(position.parameters)))
    edges = share + (1 - share) * jnp.array([0.0, tune[0], tune[1]])
    move = (levels[0] >= edges).sum()
    changes = [np.zeros(2, int)] * 2 + [pick(_JUMPS, levels[1]), pick(_BIRTHS, levels[1])]
    step = jnp.where(move == 0, step_size * (0.5 + levels[2]), tune[2] + tune[3] * levels[2])
    process = pick(np.arange(len(position.orders)), levels[3])
    damping = tune[4] * tune[5] ** levels[4]
    return _Choice(move, process, jnp.minimum(step, 1.0), damping), jnp.array(changes)[move]


def _normal(levels: Float[Array, " n"]) -> Float[Array, " n"]:
    return math.sqrt(2) * lax.erf_inv(2 * levels - 1)


Drawn = tuple[Position, Scalar]  # a position, and the log density of proposing it
Orders = Int[Array, "process 2"]


def _draw_parameters(
    state: JumpState, choice: _Choice, _: OrderPrior, geometry: Geometry, orders: Orders, levels: Array
) -> Drawn:
    parameters = state.position.parameters
    noise = _normal(levels[: len(parameters)])
    drift = persistence_lost(choice.step) * (state.parameter_gradient @ geometry.factor)
    moved = parameters + geometry.factor @ (drift + choice.step * noise)
    return state.position._replace(parameters=moved), -noise @ noise / 2


def _reverse_parameters(
    state: JumpState, choice: _Choice, _: OrderPrior, geometry: Geometry, back: Position
) -> Scalar:
    move = solve_triangular(geometry.factor, back.parameters - state.position.parameters, lower=True)
    drift = persistence_lost(choice.step) * (state.parameter_gradient @ geometry.factor)
    return -(((move - drift) / choice.step) ** 2).sum() / 2


def _draw_coefficients(
    state: JumpState, choice: _Choice, _: OrderPrior, geometry: Geometry, orders: Orders, levels: Array
) -> Drawn:
    (parameters, partials, _old), (_move, process, step, damping) = state.position, choice
    proposal, gain = newton_proposal(state, process, orders[process], step, damping, geometry)
    polynomials = proposal.draw(_normal(levels[: partials[0].size]))
    new = to_partial_autocorrelations(polynomials)
    parameters += jnp.asarray(geometry.regression)[process] @ (gain_and_slopes(polynomials)[0] - gain)
    position = Position(parameters, partials.at[process].set(new), orders)
    return position, proposal.log_density(polynomials) + log_jacobian(new).sum()


def _reverse_coefficients(
    state: JumpState, choice: _Choice, _: OrderPrior, geometry: Geometry, back: Position
) -> Scalar:
    _move, process, step, damping = choice
    proposal, _gain = newton_proposal(state, process, back.orders[process], step, damping, geometry)
    partials = back.partials[process]
    density = proposal.log_density(from_partial_autocorrelations(partials))
    return density + log_jacobian(partials).sum()


def _draw_last(
    state: JumpState, choice: _Choice, prior: OrderPrior, _: Geometry, orders: Orders, levels: Array
) -> Drawn:
    start, lag = state.position, jnp.arange(state.position.partials.shape[-1])
    born = truncated_normal_quantile(levels[0], 0.0, prior.sd)
    partials = jnp.where(lag < start.orders[..., None], start.partials, born)
    position = Position(start.parameters, jnp.where(lag < orders[..., None], partials, 0), orders)
    return position, _reverse_last(state, choice, prior, _, position)


def _reverse_last(
    state: JumpState, choice: _Choice, prior: OrderPrior, _: Geometry, back: Position
) -> Scalar:
    born = jnp.arange(back.partials.shape[-1]) >= state.position.orders[..., None]
    born &= jnp.arange(back.partials.shape[-1]) < back.orders[..., None]
    return jnp.where(born, truncated_normal_log_density(back.partials, 0.0, prior.sd), 0).sum()


_DRAWS = (_draw_parameters, _draw_coefficients, _draw_last)
_REVERSES = (_reverse_parameters, _reverse_coefficients, _reverse_last)
