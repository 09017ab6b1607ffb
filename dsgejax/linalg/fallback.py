"""Taking a fast method where it is accurate and a general one elsewhere, inside compiled code."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from dsgejax.status import Method, without_nan_gradient

Outcome = TypeVar("Outcome")


def with_fallback(fast: Method, general: Method, *operands: Any) -> tuple[Any, ...]:
    """Return `fast(*operands)` if its last output is true, else `general(*operands)`.

    Under `vmap` the whole batch takes the same branch, so the general method costs nothing until
    some member needs it.
    """
    outcome = without_nan_gradient(fast, operands)
    return redo_if(~outcome[-1], outcome, general, *operands)


def redo_if(
    needed: Bool[Array, ""], outcome: Outcome, method: Callable[..., Outcome], *operands: Any
) -> Outcome:
    """Return `method(*operands)` if it is needed anywhere in the batch, else `outcome`."""
    # Without the checkpoint, every gradient would clear the room for the method's history.
    redo = jax.checkpoint(method, prevent_cse=False)
    return lax.cond(_anywhere(needed), lambda: redo(*operands), lambda: outcome)


def only_if(needed: Bool[Array, ""] | bool, usual: Array, method: Callable[[], Array]) -> Array:
    """Return `method()` for the members of a batch that need it, at no cost if none does."""
    if needed is False:
        return usual
    return lax.cond(_anywhere(needed), lambda: jnp.where(needed, method(), usual), lambda: usual)


@jax.custom_batching.custom_vmap
def _anywhere(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    return flag


@_anywhere.def_vmap
def _anywhere_batched(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _anywhere(flags.any()), False
