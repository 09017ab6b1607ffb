"""Projectors onto the unit roots of a matrix and onto a null space, and volumes in their ranges."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from dsgejax.linalg.inversion import inverse, inverse_and_log_det
from dsgejax.linalg.stability import UNIT_ROOT_TOLERANCE, squared_norm
from dsgejax.linalg.stein import solve_stein
from dsgejax.types import Scalar, Square, Vector

# Distances from the unit circle at which to try to divide the roots. The widest that works is
# best, since rounding scatters repeated unit roots.
_GAPS = np.array([0.0317, 3.17e-3, 3.17e-4, 3.17e-5, UNIT_ROOT_TOLERANCE])
_MAX_NEWTON_STEPS = 60
_PURIFICATIONS = 5
_NOISE = 1e-9  # in an entry of an orthogonal projector


@jax.custom_jvp
def unit_root_projector(A: Square) -> Square:
    """Return the projector onto the roots above 1 - 1e-6 in modulus, along the other roots.

    No root may be above 1 + 1e-6. It comes from the matrix sign function (Roberts 1980).
    """
    identity = jnp.eye(len(A))

    def divide(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        radius = 1 - jnp.asarray(_GAPS)[state[2]]
        cayley = inverse(A - radius * identity) @ (A + radius * identity)
        projector = (identity + _sign(cayley)) / 2
        # The product of the roots outside is accurate even where each of them is not.
        _, log_product = inverse_and_log_det(A @ projector + identity - projector)
        return projector, log_product > -UNIT_ROOT_TOLERANCE, state[2] + 1

    start = (identity, jnp.array(False), jnp.int32(0))
    return lax.while_loop(lambda state: ~state[1] & (state[2] < len(_GAPS)), divide, start)[0]


@unit_root_projector.defjvp
def _unit_root_projector_jvp(
    primals: tuple[Square], tangents: tuple[Square]
) -> tuple[Square, Square]:
    # The projector commutes with A, which gives a Stein equation for each off-diagonal block.
    (A,), (change,) = primals, tangents
    unit = unit_root_projector(A)
    rest = jnp.eye(len(A)) - unit
    stable, undo = A @ rest, unit @ inverse(A @ unit + rest)
    outward = solve_stein(stable, undo, rest @ change @ undo)
    return unit, outward + solve_stein(undo, stable, undo @ change @ rest)


def _sign(matrix: Square) -> Square:
    """Return the matrix with the same eigenvectors and the signs of the roots' real parts."""

    def unfinished(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        current, change, steps = state
        return (change > 1e-18 * squared_norm(current)) & (steps < _MAX_NEWTON_STEPS)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        current, _, steps = state
        better = (current + inverse(current)) / 2
        return better, squared_norm(better - current), steps + 1

    return lax.while_loop(unfinished, improve, (matrix, jnp.array(jnp.inf), jnp.int32(0)))[0]


def orthogonalize(projector: Square) -> Square:
    """Return the orthogonal projector with the same range."""
    return projector @ inverse(projector + projector.T - jnp.eye(len(projector)))


def null_projector(matrix: Square, threshold: Scalar) -> Square:
    """Project onto the eigenvalues of a positive semidefinite matrix that are below `threshold`."""
    nearly = inverse(jnp.eye(len(matrix)) + matrix / threshold)

    def purify(_: int, P: Square) -> Square:
        square = P @ P
        return 3 * square - 2 * square @ P

    return lax.fori_loop(0, _PURIFICATIONS, purify, (nearly + nearly.T) / 2)


def log_stretch(projector: Square, factors: Vector) -> Scalar:
    """Return the log of what volumes in a projector's range grow by if each axis grows by a factor.

    The factors may differ by more than a float has digits. So elimination gives the range a basis
    in which each vector is zero on the axes that grow faster than its own, and noise is dropped.
    """

    def eliminate(rest: Square, _: None) -> tuple[Square, tuple[Vector, Scalar, Array]]:
        rest = jnp.where(jnp.abs(rest) > _NOISE, rest, 0)
        row, column = jnp.divmod(jnp.argmax(factors[:, None] * jnp.abs(rest)), len(rest))
        found = rest[row, column] != 0
        vector = rest[:, column] / jnp.where(found, rest[row, column], 1)
        return rest - jnp.outer(vector, rest[row]), (vector, factors[row], found)

    basis, own, found = lax.scan(eliminate, projector, length=len(projector))[1]
    before, after = (
        inverse_and_log_det(vectors @ vectors.T + jnp.diag(1.0 - found))[1]
        for vectors in (basis, basis * factors[None] / own[:, None])
    )
    return (after - before) / 2 + jnp.where(found, jnp.log(own), 0).sum()
