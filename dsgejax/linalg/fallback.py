"""Taking a fast method where it is accurate and a general one elsewhere, inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

Method = Callable[..., tuple[Any, ...]]
Outcome = TypeVar("Outcome")


def with_fallback(fast: Method, general: Method, *operands: Any) -> tuple[Any, ...]:
    """Return `fast(*operands)` if its last output is true, else `general(*operands)`.

    Under `vmap` the whole batch takes the same branch, so the general method costs nothing until
    some member needs it.
    """
    outcome = guarded(fast, *operands)
    return redo_if(~outcome[-1], outcome, general, *operands)


def redo_if(
    needed: Bool[Array, ""], outcome: Outcome, method: Callable[..., Outcome], *operands: Any
) -> Outcome:
    """Return `method(*operands)` if it is needed anywhere in the batch, else `outcome`."""
    # Without the checkpoint, every gradient would clear the room for the method's history.
    redo = jax.checkpoint(method, prevent_cse=False)
    return lax.cond(_anywhere(needed), lambda: redo(*operands), lambda: outcome)


def guarded(method: Method, *operands: Any) -> tuple[Any, ...]:
    """Return `method(*operands)`, with a gradient of zero, not NaN, if its last output is false."""
    return _guarded(method, operands)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guarded(fast: Method, operands: tuple[Any, ...]) -> tuple[Any, ...]:
    return fast(*operands)


@_guarded.defjvp
def _guarded_jvp(fast: Method, primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
    # Where the fast method failed, its NaNs times zero must not reach the gradient.
    outcome, linear = jax.linearize(fast, *primals[0])
    return outcome, linear(*jax.tree.map(lambda t: jnp.where(outcome[-1], t, 0), tangents[0]))


@jax.custom_batching.custom_vmap
def _anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    return flag


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _anywhere(flags.any()), False
