"""Track a root from one parameter point to another under `jit`, and differentiate it implicitly.

Newton's method goes straight to the new parameters if it can, and otherwise in stages, so that it
stays on the branch that it starts on. A step is accepted when it shortens the next step (Deuflhard
2004, the natural monotonicity test), which does not depend on how the equations are scaled. Unit
roots make a static Jacobian singular; the step is then the shortest that solves the linearised
equations.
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
from dsgejax.types import Square, Vector

Equations = Callable[[Any, Any], tuple[Vector, Square]]  # residuals and Jacobian at (theta, x)

RESIDUAL_TOLERANCE = 1e-5  # Dynare's, for a steady state that the user gives
RANK_TOLERANCE = 1e-12
NEGLIGIBLE_ROW = 1e-14  # what rounding leaves of coefficients that sum to zero
_STEP_TOLERANCE, _STALLED_STEP = 1e-11, 1e-7
_MAX_EVALUATIONS, _MAX_EVALUATIONS_IN_A_STAGE = 300, 30
_MIN_DAMPING, _MIN_STRIDE = 0.05, 1e-3


@jax.custom_jvp
def pseudo_inverse(matrix: Square) -> Square:
    """Return the inverse or, for a singular matrix, a map to the shortest solution."""
    result = inverse(matrix)
    sizes = jnp.abs(matrix).max(axis=1)
    # The sum of relative gains measures conditioning whatever the scales of rows and columns.
    regular = (jnp.abs(result.T * matrix).sum() < 1e11) & (sizes.min() > NEGLIGIBLE_ROW)
    finite = jnp.isfinite(matrix).all()

    def by_svd(_: tuple[Array, Square]) -> tuple[Array, Square]:
        weights = jnp.where(sizes > NEGLIGIBLE_ROW, 1 / sizes, 0.0)
        scaled = jnp.where(finite, weights[:, None] * matrix, 0.0)
        return jnp.bool_(True), pinv(scaled, RANK_TOLERANCE) * weights[None]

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
    length: Float[Array, ""]  # of the step, relative to the point
    balanced: Bool[Array, ""]  # whether the residuals are small


class Start(NamedTuple):
    """A root, the parameters at which it is one, and which equations have a slope there."""

    theta: Any
    point: Vector
    binding: Bool[Array, " n"]

    @classmethod
    def at(cls, theta: Any, point: np.ndarray, jacobian: np.ndarray) -> "Start":
        binding = np.abs(jacobian).max(axis=1) > NEGLIGIBLE_ROW
        return cls(theta, jnp.asarray(point), jnp.asarray(binding))


class _Path(NamedTuple):
    point: Vector
    velocity: Vector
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
        guess = path.point + stride * path.velocity
        point, found, count = _newton(partial(equations, stage), guess, start.binding)
        path = path._replace(stride=stride / 3, evaluations=path.evaluations + count)
        moved = _Path(point, (point - path.point) / stride, goal, 2 * stride, path.evaluations)
        return jax.tree.map(partial(jnp.where, found), moved, path)

    first = _Path(start.point, 0 * start.point, jnp.zeros(()), jnp.ones(()), jnp.int32(0))
    path = lax.while_loop(unfinished, advance, first)
    return jnp.where(path.progress == 1, path.point, jnp.nan)


def _newton(
    equations: Callable[[Vector], tuple[Vector, Square]], start: Vector, binding: Bool[Array, " n"]
) -> tuple[Vector, Bool[Array, ""], Int[Array, ""]]:
    """Return where damped steps lead, whether that is a root, and the number of evaluations.

    A point at which one of the `binding` equations has faded away, as exp(-x) does, is no root.
    """
    State = tuple[_Iterate, Array, Array]

    def unfinished(state: State) -> Bool[Array, ""]:
        best, damping, count = state
        stalled = damping < jnp.where(best.length < _STALLED_STEP, 0.9, _MIN_DAMPING)
        return (best.length > _STEP_TOLERANCE) & ~stalled & (count < _MAX_EVALUATIONS_IN_A_STAGE)

    def attempt(state: State) -> State:
        best, damping, count = state
        point = best.point + damping * best.step
        values, jacobian = equations(point)
        inverted = pseudo_inverse(jacobian)
        step = -inverted @ values
        rounding = 1e-12 * jnp.abs(jacobian) @ jnp.abs(point)
        sizes = jnp.abs(jacobian).max(axis=1)
        faded = binding & (sizes > 0) & (sizes <= NEGLIGIBLE_ROW)
        balanced = ((jnp.abs(values) <= RESIDUAL_TOLERANCE + rounding) & ~faded).all()
        trial = _Iterate(point, step, inverted, _length(step, point), balanced)
        remaining = _length(best.inverse @ values, best.point)
        accepted = (remaining < (1 - damping / 4) * best.length) & jnp.isfinite(trial.length)
        best = jax.tree.map(partial(jnp.where, accepted), trial, best)
        retry = jnp.where(count == 0, 0.0, damping / 3)
        return best, jnp.where(accepted, jnp.minimum(1.0, 2 * damping), retry), count + 1

    nothing = jnp.zeros((len(start), len(start)))
    first = _Iterate(start, jnp.zeros_like(start), nothing, jnp.array(jnp.inf), jnp.bool_(False))
    best, _, count = lax.while_loop(unfinished, attempt, (first, jnp.ones(()), jnp.int32(0)))
    return best.point + best.step, (best.length < _STALLED_STEP) & best.balanced, count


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
    inverted = pseudo_inverse(equations(theta, point)[1])
    return root, -jnp.where(jnp.isfinite(inverted), inverted, 0.0) @ change


def _length(step: Vector, point: Vector) -> Float[Array, ""]:
    return jnp.linalg.norm(step / (1 + jnp.abs(point)))
