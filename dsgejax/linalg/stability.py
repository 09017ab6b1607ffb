"""Is the spectral radius below a bound? Decided by repeated squaring, without eigenvalues."""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from dsgejax.linalg.lapack import in_turn

# Dynare's convention: a root within this distance of the unit circle is a unit root.
UNIT_ROOT_TOLERANCE = 1e-6

_MAX_SQUARINGS = 36
_EXPLODED = 1e60  # a squared norm
# Rounding splits a repeated unit root, and after this many squarings can make it explode.
_TRUSTED_SQUARINGS = 16

_complete_qr = in_turn(partial(jnp.linalg.qr, mode="complete"), cost=4)


def squared_norm(matrix: Float[Array, "m n"]) -> Float[Array, ""]:
    """Return the sum of squares: one XLA operation, where `vdot` makes three."""
    return (matrix * matrix).sum()


def is_stable(matrix: Float[Array, "n n"], bound: float = 1.0) -> Bool[Array, ""]:
    """Return whether all eigenvalues are below `bound` in modulus. NaN counts as unstable."""
    if matrix.size == 0:
        return jnp.array(True)
    scaled = lax.stop_gradient(matrix) / bound
    vanishes, squarings = powers_vanish(scaled)
    in_doubt = ~vanishes & (squarings > _TRUSTED_SQUARINGS)
    return vanishes | _powers_vanish_orthogonally(scaled, in_doubt)


def powers_vanish(matrix: Float[Array, "n n"]) -> tuple[Bool[Array, ""], Int[Array, ""]]:
    """Return whether some power has a norm below one, and how many squarings it took to tell."""

    def undecided(state: tuple[Array, Array, Array]) -> Bool[Array, ""]:
        _, size, squarings = state
        return (size >= 1) & (size < _EXPLODED) & (squarings < _MAX_SQUARINGS)

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, _, squarings = state
        power = power @ power
        return power, squared_norm(power), squarings + 1

    _, size, squarings = lax.while_loop(undecided, square, (matrix, jnp.ones(()), jnp.int32(0)))
    return size < 1, squarings


def _powers_vanish_orthogonally(
    matrix: Float[Array, "n n"], needed: Bool[Array, ""]
) -> Bool[Array, ""]:
    """Square B⁻¹A without forming it (Bai, Demmel and Gu 1997): slow, but backward stable.

    Does no work and returns False unless `needed`.
    """
    n = len(matrix)

    def square(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        A, B, remaining = state
        null_space = _complete_qr(jnp.vstack([B, -A]))[0][:, n:].T
        return null_space[:, :n] @ A, null_space[:, n:] @ B, remaining - 1

    start = (matrix, jnp.eye(n), jnp.where(needed, _MAX_SQUARINGS, 0))
    A, _, _ = lax.while_loop(lambda state: state[2] > 0, square, start)
    return needed & (squared_norm(A) < 1 / _EXPLODED)
