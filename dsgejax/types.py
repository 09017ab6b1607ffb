"""The shapes of arrays that more than one module speaks of. The tests check them at run time."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

# NumPy's on the host and JAX's in compiled code. No static type covers both.
AnyArray: TypeAlias = Any

Scalar = Float[AnyArray, ""]
Vector = Float[AnyArray, " n"]
Square = Float[AnyArray, "n n"]
Matrix = Float[AnyArray, "_rows _columns"]
Mask = Bool[AnyArray, " n"]
Points = Float[AnyArray, "_points n"]

Theta = Float[AnyArray, " parameter"]  # estimated parameters, in the model's own units
Draws = Float[AnyArray, "chain draw n"]
ByDraw = Float[AnyArray, "chain draw"]
Observations = Float[AnyArray, "period observable"]
LogDensity = Callable[[Vector], Scalar]
ValueAndGradient = Callable[[Vector], tuple[Scalar, Vector]]
ValueAndStatus = tuple[Scalar, Int[AnyArray, ""]]  # a log density and its `Status`


def namespace(*arrays: Any) -> Any:
    """Return `jnp` if any of `arrays` is JAX's, and otherwise `np`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
