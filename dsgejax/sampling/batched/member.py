"""One estimation of a batch, as a pytree. A stack of them is what compiled code maps over."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from dsgejax.sampling.folding import log_mirror_gain
from dsgejax.sampling.target import Target
from dsgejax.types import Vector

Tree = TypeVar("Tree")

# A member's independent streams of random numbers.
TRUTH, DATA, STARTS, CHAINS = range(4)


class Member(NamedTuple):
    """A posterior, where to start on it, and the two numbers that decide its random keys."""

    target: Target
    initial: Float[ArrayLike, " parameter"]
    signed: Bool[ArrayLike, " parameter"]  # standard deviations whose sign means nothing
    seed: Int[ArrayLike, ""]
    number: Int[ArrayLike, ""]
    rivals: Float[ArrayLike, "rival parameter"] | None = None  # positions near other peaks

    def key(self, stream: int) -> PRNGKeyArray:
        own = jax.random.fold_in(jax.random.key(self.seed), self.number)
        return jax.random.fold_in(own, stream)

    @property
    def own_seed(self) -> int:
        """For a sampler that takes this member alone."""
        return int(np.random.SeedSequence(np.array([self.seed, self.number])).generate_state(1)[0])

    def log_density(self, position: Vector) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """Return the log density that chains sample, and the likelihood's status.

        The prior of a signed parameter is p(σ) + p(-σ). That leaves the posterior of |σ| as it is,
        and makes it right whether or not a chain ever crosses zero.
        """
        prior = self.target.prior
        value, status = self.log_posterior(position)
        value += prior.log_jacobian(position)
        return value + log_mirror_gain(prior, prior.constrain(position), self.signed), status

    def log_posterior(self, position: Vector) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """Return the log of likelihood times prior in the model's own units, and the status."""
        target = self.target
        theta = target.prior.constrain(position)
        value, status = target.likelihood(theta, target.observations)
        return value + target.prior.log_prob(theta), status

    def parameters(self, position: Vector) -> Vector:
        """Return the parameters as they are reported: in the model's units, and without signs."""
        theta = self.target.prior.constrain(position)
        return jnp.where(self.signed, jnp.abs(theta), theta)


def stack(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def take(trees: Tree, rows: Any) -> Tree:
    """Return some rows of a stack; given one number, that member itself."""
    return jax.tree.map(lambda leaf: leaf[rows], trees)


def size(trees: Any) -> int:
    return len(jax.tree.leaves(trees)[0])
