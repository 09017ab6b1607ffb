"""Linear recursions, differentiated as linear equations: the adjoint is the recursion reversed."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Path = Float[Array, "step n"]


def linear_recursion(matrix: Float[Array, "n n"], inputs: Path, reverse: bool = False) -> Path:
    """Return X with X[0] = inputs[0] and X[t] = X[t-1] @ matrix + inputs[t], or that in reverse."""

    def run(matrix: Float[Array, "n n"], inputs: Path, reverse: bool) -> Path:
        def step(previous: Array, new: Array) -> tuple[Array, Array]:
            current = previous @ matrix + new
            return current, current

        return lax.scan(step, jnp.zeros_like(inputs[0]), inputs, reverse=reverse)[1]

    shift = (-1, 1, 0) if reverse else (1, -1, 0)
    return lax.custom_linear_solve(
        lambda X: X - lax.pad(X, 0.0, (shift, (0, 0, 0))) @ matrix,
        inputs,
        solve=lambda _, right: run(matrix, right, reverse),
        transpose_solve=lambda _, right: run(matrix.T, right, not reverse),
    )
