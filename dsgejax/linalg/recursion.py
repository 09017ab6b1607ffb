"""Linear recursions, differentiated as linear equations: the adjoint is the recursion reversed."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Path = Float[Array, "step row n"]


def linear_recursion(matrix: Float[Array, "n n"], inputs: Path) -> Path:
    """Return X with X[0] = inputs[0] and X[t] = X[t-1] @ matrix + inputs[t]."""

    def run(matrix: Float[Array, "n n"], inputs: Path, reverse: bool) -> Path:
        def step(previous: Array, new: Array) -> tuple[Array, Array]:
            current = previous @ matrix + new
            return current, current

        return lax.scan(step, jnp.zeros_like(inputs[0]), inputs, reverse=reverse)[1]

    return lax.custom_linear_solve(
        lambda X: X - jnp.pad(X[:-1] @ matrix, ((1, 0), (0, 0), (0, 0))),
        inputs,
        solve=lambda _, right: run(matrix, right, reverse=False),
        transpose_solve=lambda _, right: run(matrix.T, right, reverse=True),
    )
