"""One estimation of a batch, as a pytree. A stack of them is what compiled code maps over."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from dsgejax.analysis.selection.structure import scale_parameters
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.target import Target
from dsgejax.model.covariance import split_key
from dsgejax.priors import Prior
from dsgejax.priors.families import BuiltIn

Tree = TypeVar("Tree")
Vector = Float[Array, " parameter"]

# A member's independent streams of random numbers.
TRUTH, DATA, STARTS, CHAINS = range(4)


class Member(NamedTuple):
    """A posterior, where to start on it, and the two numbers that decide its random keys."""

    target: Target
    initial: Float[ArrayLike, " parameter"]
    signed: Bool[ArrayLike, " parameter"]  # standard deviations whose sign means nothing
    seed: Int[ArrayLike, ""]
    number: Int[ArrayLike, ""]

    def key(self, stream: int) -> PRNGKeyArray:
        own = jax.random.fold_in(jax.random.key(self.seed), self.number)
        return jax.random.fold_in(own, stream)

    def log_density(self, position: Vector) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """Return the log density that chains sample, and the likelihood's status.

        The prior of a signed parameter is p(σ) + p(-σ). That leaves the posterior of |σ| as it is,
        and makes it right whether or not a chain ever crosses zero.
        """
        prior = self.target.prior
        value, status = self.log_posterior(position)
        value += prior.log_jacobian(position)
        theta = prior.constrain(position)
        odds = prior.log_probs(jnp.where(self.signed, -theta, theta)) - prior.log_probs(theta)
        return value + jnp.where(self.signed, jax.nn.softplus(odds), 0).sum(), status

    def log_posterior(self, position: Vector) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """Return the log of likelihood times prior in the model's own units, and the status."""
        target = self.target
        theta = target.prior.constrain(position)
        value, status = target.likelihood(theta, target.observations)
        return value + target.prior.log_prob(theta), status

    def parameters(self, position: Float[Array, "*draws parameter"]) -> Array:
        """Return the parameters as they are reported: in the model's units, and without signs."""
        theta = self.target.prior.constrain(position)
        return jnp.where(self.signed, jnp.abs(theta), theta)


def member_of(
    posterior: Posterior, scales: Mapping[str, str], seed: int, like: Prior | None = None
) -> Member:
    """Return the posterior as member 0. `scales` is what `shock_scales` gives.

    If it can, its prior takes the structure of `like`, so that both share a compilation.
    """
    prior, calibrated = posterior.prior, posterior.model.calibration
    active = (*posterior.names, *(name for name, value in calibrated.items() if value))
    paired = {shock for name in active if "," in name for shock in split_key(name)[1]}
    alone = [name for shock, name in scales.items() if shock not in paired]
    symmetric = np.asarray(prior.lower) == -np.asarray(prior.upper)
    signed = np.isin(posterior.names, alone) & symmetric & prior.is_independent
    target = replace(posterior.target, prior=_restructured(prior, like or prior))
    return jax.tree.map(np.asarray, Member(target, posterior.initial, signed, seed, 0))


def shock_scales(posterior: Posterior) -> dict[str, str]:
    """Return the estimated parameter that scales each shock and measurement error that has one."""
    sources = (*posterior.model.shocks, *posterior.model.observables)
    scales = {each: f"stderr {each}" for each in sources} | scale_parameters(posterior)
    return {source: name for source, name in scales.items() if name in posterior.names}


def _restructured(prior: Prior, like: Prior) -> Prior:
    """The density of built-in families is all in their tables, whatever they are called."""

    def is_tabled(each: Prior) -> bool:
        kinds = each.distributions.values() if type(each) is Prior else [each]
        return all(kind is None or isinstance(kind, BuiltIn) for kind in kinds)

    if prior is like or not (prior.names == like.names and is_tabled(prior) and is_tabled(like)):
        return prior
    return jax.tree.unflatten(jax.tree.structure(like), jax.tree.leaves(prior))


def stack(trees: Sequence[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def take(trees: Tree, rows: Any) -> Tree:
    """Return some rows of a stack; given one number, that member itself."""
    return jax.tree.map(lambda leaf: leaf[rows], trees)


def size(trees: Any) -> int:
    return len(jax.tree.leaves(trees)[0])
