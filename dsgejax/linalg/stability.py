"""Is the spectral radius below a bound? Decided by repeated squaring, without eigenvalues."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from dsgejax.linalg.fallback import redo_if
from dsgejax.linalg.lapack import THREADED_WORK, in_turn
from dsgejax.types import Mask, Matrix

# Dynare's convention: a root within this distance of the unit circle is a unit root.
UNIT_ROOT_TOLERANCE = 1e-6

_MAX_SQUARINGS = 36
_AT_A_TIME = 4  # since deciding whether to go on costs more than a squaring
_EXPLODED = 1e60  # a squared norm
# Rounding splits a repeated unit root, and after this many squarings can make it explode.
_TRUSTED_SQUARINGS = 16


def squared_norm(matrix: Float[Array, "m n"]) -> Float[Array, ""]:
    """Return the sum of squares: one XLA operation, where `vdot` makes three."""
    return (matrix * matrix).sum()


def is_stable(matrix: Float[Array, "n n"], bound: float = 1.0) -> Bool[Array, ""]:
    """Return whether all eigenvalues are below `bound` in modulus. NaN counts as unstable."""
    if matrix.size == 0:
        return jnp.array(True)
    scaled = lax.stop_gradient(matrix) / bound
    (vanishes,), (in_doubt,) = powers_vanish(scaled)
    # At this cost a CPU takes a batch one member at a time, so that only those in doubt pay.
    each = jnp.vectorize(_powers_vanish_orthogonally, signature="(n,n),(k,k)->()")
    recheck = in_turn(each, cost=THREADED_WORK)
    return vanishes | redo_if(in_doubt, jnp.array(False), recheck, scaled, in_doubt[None, None])


def powers_vanish(*matrices: Matrix) -> tuple[Mask, Mask]:
    """Say of each matrix whether some power has a norm below one, and whether that is in doubt."""
    State = tuple[tuple[Array, ...], Array, Array]

    def undecided(sizes: Array, squarings: Array) -> Mask:
        return (sizes >= 1) & (sizes < _EXPLODED) & (squarings < _MAX_SQUARINGS)

    def square(state: State) -> State:
        powers, sizes, squarings = state
        for _ in range(_AT_A_TIME):
            powers = tuple(power @ power for power in powers)
        going = undecided(sizes, squarings)
        sizes = jnp.where(going, jnp.stack([squared_norm(power) for power in powers]), sizes)
        return powers, sizes, squarings + _AT_A_TIME * going

    start = (matrices, jnp.ones(len(matrices)), jnp.zeros(len(matrices), int))
    _, sizes, squarings = lax.while_loop(lambda state: undecided(*state[1:]).any(), square, start)
    return sizes < 1, ~(sizes < 1) & (squarings > _TRUSTED_SQUARINGS)


def _powers_vanish_orthogonally(
    matrix: Float[Array, "n n"], wanted: Bool[Array, "1 1"]
) -> Bool[Array, ""]:
    """Square B⁻¹A without forming it (Bai, Demmel and Gu 1997): slow, but backward stable.

    Does no work and returns False unless `wanted`.
    """
    n, needed = len(matrix), wanted[0, 0]

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        A, B, remaining = state
        null_space = jnp.linalg.qr(jnp.vstack([B, -A]), mode="complete")[0][:, n:].T
        return null_space[:, :n] @ A, null_space[:, n:] @ B, remaining - 1

    start = (matrix, jnp.eye(n), jnp.where(needed, _MAX_SQUARINGS, 0))
    A, _, _ = lax.while_loop(lambda state: state[2] > 0, square, start)
    return needed & (squared_norm(A) < 1 / _EXPLODED)
