"""Taking a fast method where it is accurate and a general one elsewhere, inside compiled code."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from dsgejax.status import Method, without_nan_gradient
from dsgejax.types import ValueAndStatus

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


def redo_each(
    needed: Bool[Array, ""],
    usual: ValueAndStatus,
    method: Callable[..., ValueAndStatus],
    *operands: Array,
) -> ValueAndStatus:
    """Return `method(*operands)` if it is needed. In a batch only those members pay, in turn."""
    differentiated = jax.value_and_grad(method, range(len(operands)), has_aux=True)
    plain, with_slopes = _member_by_member(method), _member_by_member(differentiated)

    # A mapped loop has no reverse mode of its own, so it returns the gradient with the value.
    def derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
        outcome, slopes = with_slopes(*primals)
        change = sum(jnp.vdot(*pair) for pair in zip(slopes, tangents[1:], strict=True))
        return outcome, (change, np.zeros((), jax.dtypes.float0))

    redo = jax.custom_jvp(plain)
    redo.defjvp(derivative)

    def chosen() -> ValueAndStatus:
        return jax.tree.map(partial(jnp.where, needed), redo(needed, *operands), usual)

    return lax.cond(_anywhere(needed), chosen, lambda: usual)


def _member_by_member(method: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function of a flag and `method`'s operands, which gives zeros without the flag."""
    method = jax.jit(method)  # traced once, for both the shapes and the branch

    def if_needed(needed: Bool[Array, ""], *operands: Array) -> Any:
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(method, *operands))
        return lax.cond(needed, lambda: method(*operands), lambda: zeros)

    in_turn = jax.custom_batching.sequential_vmap(if_needed)
    safe = jax.custom_jvp(lambda *inputs: in_turn(*inputs))
    safe.defjvp(partial(jax.jvp, if_needed))
    return lambda *inputs: safe(*inputs)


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
