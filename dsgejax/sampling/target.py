"""The posterior as a pytree, which compiled code takes as an argument."""

import math
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from dsgejax.priors.joint import Prior
from dsgejax.runs.threads import cores, map_on_cores
from dsgejax.types import Points, Theta, ValueAndStatus

Data = TypeVar("Data")
Given = TypeVar("Given", contravariant=True)


class Likelihood(Protocol[Given]):
    """A pure, hashable function of parameters and of data, which may be any pytree.

    After a failure it is minus infinity with a zero gradient, which `status.guarded` sees to.
    """

    def __call__(self, theta: Theta, data: Given, /) -> ValueAndStatus: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target(Generic[Data]):
    """A likelihood, its data and a prior.

    Data and prior are leaves, so other data or hyperparameters need no new compilation, and stacks
    of them can be mapped over.
    """

    likelihood: Likelihood[Data] = field(metadata={"static": True})
    observations: Data
    prior: Prior

    def log_likelihood(self, theta: Theta) -> Float[Array, ""]:
        return self.likelihood(theta, self.observations)[0]

    def log_posterior(self, theta: Theta) -> Float[Array, ""]:
        """Return the log of likelihood times prior, in the model's own units."""
        return self.log_likelihood(theta) + self.prior.log_prob(theta)

    def log_density(self, position: Theta) -> Float[Array, ""]:
        """Return the log density of the unconstrained position, on which samplers move."""
        theta = self.prior.constrain(position)
        return self.log_posterior(theta) + self.prior.log_jacobian(position)


@jax.jit
def evaluate(
    target: Target, theta: Theta
) -> tuple[Float[Array, ""], Float[Array, " parameter"], Int[Array, ""]]:
    """Return the log posterior, its gradient and the likelihood's status.

    Compiling takes as long as ten thousand calls, so checks, mode finding, the Hessian and the
    evidence all call this one program.
    """

    def log_posterior(theta: Theta) -> tuple[Float[Array, ""], Int[Array, ""]]:
        value, status = target.likelihood(theta, target.observations)
        return value + target.prior.log_prob(theta), status

    (value, status), gradient = jax.value_and_grad(log_posterior, has_aux=True)(theta)
    return value, gradient, status


def status_of(target: Target, theta: Theta) -> int:
    return int(evaluate(target, theta)[2])


constrain = jax.jit(lambda prior, position: prior.constrain(position))
unconstrain = jax.jit(lambda prior, theta: prior.unconstrain(theta))
log_prior_of = jax.jit(lambda prior, theta: prior.log_prob(theta))


def evaluate_unconstrained(
    target: Target, position: Float[ArrayLike, " parameter"], jacobian: bool = True
) -> tuple[Float[Array, ""], Float[Array, " parameter"]]:
    """Return `log_density` and its gradient by way of `evaluate`, with or without the Jacobian."""
    value, gradient, _ = evaluate(target, constrain(target.prior, position))
    return _pull_back(target.prior, position, value, gradient, float(jacobian))


@jax.jit
def _pull_back(
    prior: Prior, position: Theta, value: Float[Array, ""], gradient: Theta, weight: float
) -> tuple[Float[Array, ""], Float[Array, " parameter"]]:
    (_, log_jacobian), pull = jax.vjp(
        lambda z: (prior.constrain(z), weight * prior.log_jacobian(z)), position
    )
    return value + log_jacobian, pull((gradient, 1.0))[0]


def constrain_draws(
    prior: Prior, positions: Float[np.ndarray, "*draws parameter"]
) -> tuple[Float[np.ndarray, "*draws parameter"], Float[np.ndarray, "*draws"]]:
    """Return the parameters and log Jacobians at any number of positions, compiling only once."""
    rows = positions.reshape(-1, positions.shape[-1])
    padded = np.pad(rows, ((0, -len(rows) % _BLOCK), (0, 0))).reshape(-1, _BLOCK, rows.shape[1])
    blocks = zip(*(_constrain_block(prior, block) for block in padded), strict=True)
    theta, log_jacobian = (np.concatenate(block)[: len(rows)] for block in blocks)
    return theta.reshape(positions.shape), log_jacobian.reshape(positions.shape[:-1])


_BLOCK, _PRIOR_BLOCK = 1024, 512
_constrain_block = jax.jit(jax.vmap(lambda p, z: (p.constrain(z), p.log_jacobian(z)), (None, 0)))


def prior_draws(rng: np.random.Generator, prior: Prior, count: int) -> Points:
    """Return draws within the bounds, made in blocks so that any count shares one program."""
    seeds = rng.integers(2**63, size=math.ceil(count / _PRIOR_BLOCK))
    return np.concatenate([prior.sample(jax.random.key(seed), _PRIOR_BLOCK) for seed in seeds])[
        :count
    ]


def evaluate_many(
    target: Target, thetas: Points
) -> tuple[Float[np.ndarray, " draw"], Int[np.ndarray, " draw"]]:
    """Return log posteriors and statuses, on all cores, from the program that found the mode."""
    target = jax.device_put(target)

    def run(part: Points) -> list[tuple[float, int]]:
        outcomes = (evaluate(target, theta) for theta in part)
        return [(float(value), int(status)) for value, _, status in outcomes]

    parts = map_on_cores(run, np.array_split(thetas, 4 * cores()))
    values, statuses = zip(*(outcome for part in parts for outcome in part), strict=True)
    return np.where(np.isnan(values), -np.inf, values), np.array(statuses)
