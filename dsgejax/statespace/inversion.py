"""The exact likelihood when innovations and observables are equally many, without a filter.

Given x(0), the data reveal each innovation: e(t) = D⁻¹(y(t) - C x(t-1)), with
x(t) = Φ x(t-1) + B D⁻¹ y(t) and Φ = A - B D⁻¹ C. The innovations are linear in x(0), which is
integrated out in closed form. This needs two factorisations in all, but loses digits where Φ is
explosive (the model is not invertible) or D is nearly singular, and then says so.
"""

import math

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from dsgejax.linalg import inverse_and_log_det
from dsgejax.linalg.recursion import linear_recursion
from dsgejax.statespace.system import Gaussian, StateSpace

# Rounding errors are about 1e-16 times the largest sum of squares on the way.
_LARGEST_SUM = 1e7


def filter_by_inversion(
    system: StateSpace, deviations: Float[Array, "period observable"], start: Gaussian
) -> tuple[Float[Array, ""], Gaussian, Bool[Array, ""]]:
    """Return the log likelihood, the state at the end, and whether both are accurate."""
    A, B, C, D, _ = system
    D_inverse, log_det_D = inverse_and_log_det(D)
    L = D_inverse @ C
    gram, last = _regression(A - B @ L, B, L, deviations @ D_inverse.T, start.mean)

    # The sum of squared innovations is c + 2η'δ + δ'Gδ, where x(0) = mean + δ and δ ~ N(0, P).
    G, eta, c, P = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1], start.covariance
    W, log_det = inverse_and_log_det(jnp.eye(len(A)) + P @ G)
    V = W @ P
    shift = -V @ eta
    constant = deviations.size * math.log(2 * math.pi)
    log_likelihood = -len(deviations) * log_det_D - (constant + log_det + c + eta @ shift) / 2
    end = Gaussian(last[-1] + shift @ last[:-1], last[:-1].T @ V @ last[:-1])
    return log_likelihood, end, c + (P * G).sum() < _LARGEST_SUM


def _regression(
    Phi: Float[Array, "state state"],
    B: Float[Array, "state innovation"],
    L: Float[Array, "innovation state"],
    y: Float[Array, "period innovation"],
    mean: Float[Array, " state"],
) -> tuple[Float[Array, "state+1 state+1"], Float[Array, "state+1 state"]]:
    """Return Σ e(t)'e(t) as a quadratic form in [δ 1], and x(T) as a linear one.

    Here e(t) = y(t) - L x(t-1) and x(t) = Φ x(t-1) + B y(t). The sample is cut into about √T blocks
    that advance side by side, so that the two recursions take 2√T steps rather than T.
    """
    (periods, m), n = y.shape, len(Phi)
    length = _block_length(periods)
    blocks, rest = divmod(periods, length)
    count = blocks + (rest > 0)
    y = jnp.pad(y, ((0, count * length - periods), (0, 0))).reshape(count, length, m).swapaxes(0, 1)

    # Within blocks: n rows follow each starting state, and one row a block follows its data.
    y = jnp.pad(y, ((0, 0), (n, 0), (0, 0)))
    inputs = jnp.concatenate([jnp.eye(n + count, n)[None], y @ B.T])
    within = linear_recursion(Phi.T, inputs)
    errors = y - within[:-1] @ L.T

    # Across blocks: the state at the start of each, as a linear form in [δ 1].
    offsets = jnp.vstack([mean, within[-1, n : n + blocks]])
    inputs = jnp.pad(offsets[:, None], ((0, 0), (n, 0), (0, 0)))
    inputs += jnp.pad(jnp.eye(n + 1, n)[None], ((0, blocks), (0, 0), (0, 0)))
    starts = linear_recursion(within[-1, :n], inputs)

    gram, last = _squares(starts[:-1], errors[:, : n + blocks]), starts[-1]
    if rest:
        gram += _squares(last[None], jnp.concatenate([errors[:rest, :n], errors[:rest, -1:]], 1))
        last = (last @ within[rest, :n]).at[-1].add(within[rest, -1])
    return gram, last


def _squares(
    starts: Float[Array, "block state+1 state"], errors: Float[Array, "step state+block innovation"]
) -> Float[Array, "state+1 state+1"]:
    """Sum the squared innovations of blocks that share their responses to the starting state."""
    n = starts.shape[-1]
    errors = errors.swapaxes(0, 1).reshape(errors.shape[1], -1)
    products = errors @ errors.T
    starts = starts.swapaxes(0, 1)
    flat = starts.reshape(n + 1, -1)
    quadratic = (starts @ products[:n, :n]).reshape(n + 1, -1) @ flat.T
    linear = flat @ products[n:, :n].ravel()
    one = jnp.eye(n + 1)[-1]
    border = jnp.outer(linear + one * jnp.trace(products[n:, n:]) / 2, one)
    return quadratic + border + border.T


def _block_length(periods: int) -> int:
    """Return a length near √T, and one that leaves no shorter last block if there is one."""
    root = math.isqrt(periods)
    divisors = [k for k in range((root + 1) // 2, 2 * root + 1) if periods % k == 0]
    return min(divisors, key=lambda k: k + periods // k, default=root)
