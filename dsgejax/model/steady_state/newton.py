"""Track a root from one parameter point to another under `jit`, and differentiate it implicitly.

Newton's method goes straight to the new parameters if it can, and otherwise in stages, so that it
stays on the branch that it starts on. A step is accepted when it shortens the next step (Deuflhard
2004, the natural monotonicity test), which does not depend on how the equations are scaled. Unit
roots make a static Jacobian singular; the step is then the shortest that solves the linearised
equations. Each stage takes its units from the root before it, so a variable can move by many
orders of magnitude, and what counts as a root depends only on the scales at that root.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg import inverse
from dsgejax.linalg.lapack import pinv
from dsgejax.model.steady_state.expansion import Expansion
from dsgejax.model.steady_state.scales import (
    DYNARE_TOLERANCE,
    MAX_CONDITION,
    RANK_TOLERANCE,
    ROUNDING,
    Local,
    equilibrated,
    relative_error,
    without_noise,
)
from dsgejax.types import Mask, Scalar, Square, Vector

Equations = Callable[[Any, Any], Local]  # at (theta, x)

_TOLERANCE = 1e-12  # of a variable's spread, for the last step but one
_HARMLESS_STEP = 1e-7
_MAX_EVALUATIONS, _MAX_EVALUATIONS_IN_A_STAGE = 300, 30
_MIN_DAMPING, _MIN_STRIDE = 0.05, 1e-3


def scaled_inverse(matrix: Square, units: Vector) -> Square:
    """Return the inverse or, for a singular matrix, a map to the solution shortest in `units`."""
    scaled, weights = equilibrated(matrix, units)
    return units[:, None] * pseudo_inverse(scaled) * weights[None]


@jax.custom_jvp
def pseudo_inverse(matrix: Square) -> Square:
    """Return the inverse or the pseudo-inverse of an equilibrated matrix."""
    result = inverse(matrix)
    regular = jnp.abs(result.T * matrix).sum() < MAX_CONDITION
    finite = jnp.isfinite(matrix).all()

    def by_svd(_: tuple[Array, Square]) -> tuple[Array, Square]:
        scaled = jnp.where(finite, matrix, 0.0)
        return jnp.bool_(True), pinv(scaled, RANK_TOLERANCE)

    # Unlike a conditional, a loop is skipped under vmap too when no member needs it.
    return lax.while_loop(lambda state: ~state[0], by_svd, (regular | ~finite, result))[1]


@pseudo_inverse.defjvp
def _pseudo_inverse_jvp(primals: tuple[Square], tangents: tuple[Square]) -> tuple[Square, Square]:
    """Exact on right-hand sides that stay within the range of the matrix."""
    (matrix,), (change,) = primals, tangents
    result = pseudo_inverse(matrix)
    null_space = jnp.eye(len(matrix)) - result @ matrix
    singular = jnp.trace(null_space) > 0.5
    turn = jnp.where(singular, null_space, 0.0) @ change.T @ (result.T @ result)
    return result, turn - result @ change @ result


class _Iterate(NamedTuple):
    point: Vector
    step: Vector
    inverse: Square
    reach: Vector
    spread: Vector
    error: Scalar
    balanced: Bool[Array, ""]  # whether the residuals are small


class Start(NamedTuple):
    """A root, the parameters at which it is one, and the scales there."""

    theta: Any
    point: Vector
    units: Vector
    metric: Vector
    binding: Mask  # the equations that have a slope
    slack: Vector  # the residuals that the search had to accept

    @classmethod
    def at(cls, theta: Any, root: Expansion) -> "Start":
        with np.errstate(all="ignore"):
            accepted = (root.error < ROUNDING) & (np.abs(root.residuals) <= DYNARE_TOLERANCE)
            slack = np.where(accepted & ~root.balanced, 2 * np.abs(root.residuals), 0.0)
            binding = root.slope_sizes.any(axis=1)
            return cls(theta, root.point, root.units, root.metric, binding, slack)

    def invert(self, jacobian: Square, reach: Vector) -> Square:
        """Invert in the start's metric, but for variables that have left their scale there."""
        near = (reach < 1e3 * self.units) & (self.units < 1e3 * reach)
        return scaled_inverse(jacobian, jnp.where(near, self.metric, reach))


class _Path(NamedTuple):
    point: Vector
    units: Vector
    velocity: Vector
    growth: Vector  # the velocity of the logarithm
    geometric: Mask  # where that is the better guide: at first, for what shrinks towards zero
    progress: Float[Array, ""]  # from zero at the start's parameters to one at those wanted
    stride: Float[Array, ""]
    evaluations: Int[Array, ""]


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def find_root(
    equations: Equations, residuals: Callable[[Any, Any], Vector], theta: Any, start: Start
) -> Vector:
    """Return x with `residuals(theta, x)` zero, or NaN if it cannot be reached from `start`."""

    def unfinished(path: _Path) -> Bool[Array, ""]:
        hopeful = (path.stride > _MIN_STRIDE) & (path.evaluations < _MAX_EVALUATIONS)
        return (path.progress < 1) & hopeful

    def advance(path: _Path) -> _Path:
        goal = jnp.minimum(1.0, path.progress + path.stride)
        stride = goal - path.progress
        stage = jax.tree.map(
            lambda old, new: jnp.where(goal < 1, old + goal * (new - old), new), start.theta, theta
        )
        straight = path.point + stride * path.velocity
        curved = path.point * jnp.exp(stride * path.growth)
        guess = jnp.where(path.geometric, curved, straight)
        point, units, found, count = _newton(partial(equations, stage), guess, path.units, start)
        path = path._replace(stride=stride / 3, evaluations=path.evaluations + count)
        growth = jnp.log(point / path.point) / stride
        better = jnp.where(
            path.progress > 0, abs(point - curved) < abs(point - straight), growth < 0
        )
        geometric = jnp.isfinite(growth) & better
        velocity = (point - path.point) / stride
        moved = _Path(point, units, velocity, growth, geometric, goal, 2 * stride, path.evaluations)
        return jax.tree.map(partial(jnp.where, found), moved, path)

    still, zero = jnp.zeros_like(start.point), jnp.zeros(())
    first = _Path(start.point, start.units, still, still, still > 0, zero, zero + 1, jnp.int32(0))
    path = lax.while_loop(unfinished, advance, first)
    return jnp.where(path.progress == 1, path.point, jnp.nan)


def _newton(
    equations: Callable[[Vector], Local], guess: Vector, units: Vector, start: Start
) -> tuple[Vector, Vector, Bool[Array, ""], Int[Array, ""]]:
    """Return where damped steps lead, the units there, whether it is a root, and the evaluations.

    An equation that has faded away, as exp(-x) does, does not hold on its own scale.
    """
    State = tuple[_Iterate, Array, Array]

    def unfinished(state: State) -> Bool[Array, ""]:
        best, damping, count = state
        stalled = damping < _MIN_DAMPING
        return (best.error > _TOLERANCE) & ~stalled & (count < _MAX_EVALUATIONS_IN_A_STAGE)

    def attempt(state: State) -> State:
        best, damping, count = state
        point = without_noise(best.point + damping * best.step, best.reach, best.spread)
        local = equations(point)
        reach = local.reach(units)
        inverted = start.invert(local.jacobian, reach)
        step, spread = -inverted @ local.residuals, abs(inverted) @ local.sizes
        holds = local.balanced(spread) | (abs(local.residuals) <= start.slack)
        balanced = (holds & (local.slope_sizes.any(axis=1) | ~start.binding)).all()
        error = relative_error(step, spread)
        trial = _Iterate(point, step, inverted, reach, spread, error, balanced)
        # A variable that nothing moves yet has no scale on which to judge its next step.
        scale = jnp.where(best.spread > 0, units + best.spread, jnp.inf)
        length = jnp.linalg.norm(best.step / scale)
        remaining = jnp.linalg.norm(best.inverse @ local.residuals / scale)
        shorter = remaining < jnp.maximum((1 - damping / 4) * length, _HARMLESS_STEP)
        accepted = shorter & jnp.isfinite(error)
        best = jax.tree.map(partial(jnp.where, accepted), trial, best)
        retry = jnp.where(count == 0, 0.0, damping / 3)
        return best, jnp.where(accepted, jnp.minimum(1.0, 2 * damping), retry), count + 1

    zeros, nothing = jnp.zeros_like(guess), jnp.zeros((len(guess), len(guess)))
    first = _Iterate(guess, zeros, nothing, zeros, zeros, jnp.array(jnp.inf), jnp.bool_(False))
    best, _, count = lax.while_loop(unfinished, attempt, (first, jnp.ones(()), jnp.int32(0)))
    root = without_noise(best.point + best.step, best.reach, best.spread)
    return root, best.reach, (best.error < ROUNDING) & best.balanced, count


@find_root.defjvp
def _find_root_jvp(
    equations: Equations,
    residuals: Callable[[Any, Any], Vector],
    primals: tuple[Any, Start],
    tangents: tuple[Any, Start],
) -> tuple[Vector, Vector]:
    theta, start = primals
    root = find_root(equations, residuals, theta, start)
    point = jnp.where(jnp.isfinite(root), root, start.point)
    _, change = jax.jvp(lambda theta: residuals(theta, point), (theta,), (tangents[0],))
    local = equations(theta, point)
    inverted = start.invert(local.jacobian, local.reach(start.units))
    return root, -jnp.where(jnp.isfinite(inverted), inverted, 0.0) @ change
