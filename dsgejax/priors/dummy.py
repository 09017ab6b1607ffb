"""A dummy-observation prior as a pytree: Del Negro and Schorfheide (2008), equation 14.

It is an initial prior of independent parameters, times a quasi-likelihood, over a constant.
`dsgejax.with_dummy_prior` makes one, since finding the constant takes a sampler.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from numpyro.distributions import Distribution

from dsgejax.priors.joint import Prior
from dsgejax.priors.quasi import Moments, log_quasi_likelihood
from dsgejax.statespace import StateSpace
from dsgejax.status import Status, failure_unless, first_failure, guarded
from dsgejax.types import Scalar, ValueAndStatus


class Dummies(NamedTuple):
    """The dummy observations, and the values of the parameters that do not move."""

    moments: Moments
    weight: Scalar
    held: Float[ArrayLike, " n"]


@dataclass(frozen=True)
class QuasiLikelihood:
    """The quasi-likelihood as a function of the `moving` parameters, over each of the `scales`.

    Both are positions in the vector of all parameters, which `system` takes. Hashable.
    """

    system: Callable[[Float[Array, " n"]], tuple[StateSpace, Int[Array, ""]]]
    moving: tuple[int, ...]
    scales: tuple[int, ...]

    def __call__(self, values: Float[Array, " moving"], dummies: Dummies) -> ValueAndStatus:
        """Return its log and a status; minus infinity, with a zero gradient, unless that is OK."""
        return guarded(self._attempt, values, dummies)

    def _attempt(self, values: Float[Array, " moving"], dummies: Dummies) -> ValueAndStatus:
        theta = jnp.asarray(dummies.held).at[np.array(self.moving)].set(values)
        system, status = self.system(theta)
        value = log_quasi_likelihood(system, dummies.moments, dummies.weight)
        value -= jnp.log(theta[np.array(self.scales, dtype=int)]).sum()
        regular = failure_unless(jnp.isfinite(value), Status.SINGULAR_FORECAST)
        return value, first_failure(status, regular)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class DummyPrior(Prior):
    """A `Prior` whose `distributions` and `log_probs` are only those of its initial prior.

    `draws` of the moving parameters, made along with the constant, give its samples and moments.
    """

    quasi: QuasiLikelihood = field(metadata={"static": True})
    dummies: Dummies
    log_constant: Scalar
    log_constant_error: Scalar
    draws: Float[ArrayLike, "draw moving"]

    @classmethod
    def over(
        cls,
        initial: Prior,
        quasi: QuasiLikelihood,
        dummies: Dummies,
        log_constant: tuple[float, float],
        draws: Float[np.ndarray, "draw moving"],
    ) -> "DummyPrior":
        """Join the parts. `log_constant` is the log of the kernel's integral, and its error."""
        initial = initial._with_marginals(quasi.moving, draws.mean(axis=0), draws.std(axis=0))
        inherited = [getattr(initial, each.name) for each in fields(Prior)]
        own = [quasi, dummies, *np.array(log_constant), jax.device_put(draws)]
        return cls(*inherited, *own)

    @property
    def moving(self) -> tuple[str, ...]:
        """The parameters that the dummy observations inform."""
        return tuple(self.names[i] for i in self.quasi.moving)

    @property
    def flat(self) -> tuple[str, ...]:
        return tuple(name for name in super().flat if name not in self.moving)

    @property
    def is_independent(self) -> bool:
        return False

    @property
    def constant_error(self) -> float:
        return float(self.log_constant_error)

    @functools.partial(jax.jit, inline=True)
    def log_prob(self, theta: Float[ArrayLike, "*batch n"]) -> Float[Array, "*batch"]:
        """The normalised log density."""
        quasi = jnp.vectorize(lambda x: self.quasi(x, self.dummies)[0], signature="(m)->()")
        values = jnp.asarray(theta)[..., self._index]
        return self.log_probs(theta).sum(axis=-1) + quasi(values) - self.log_constant

    @jax.jit
    def quantile(self, levels: Float[ArrayLike, " m"]) -> Float[Array, "m n"]:
        """Quantiles of each parameter: for those that move, among `draws`."""
        own = jnp.quantile(jnp.asarray(self.draws), jnp.asarray(levels), axis=0)
        return Prior.quantile(self, levels).at[:, self._index].set(own)

    @functools.partial(jax.jit, static_argnames="n")
    def sample(self, key: PRNGKeyArray, n: int) -> Float[Array, "draws n"]:
        """Draws within the bounds. Those that move are taken from `draws`, as evenly as can be."""
        key, own_key = jax.random.split(key)
        order = jnp.resize(jax.random.permutation(own_key, len(jnp.asarray(self.draws))), (n,))
        return Prior.sample(self, key, n).at[:, self._index].set(jnp.asarray(self.draws)[order])

    def __repr__(self) -> str:
        return f"DummyPrior({'; '.join(self.moving)})"

    def _unpacked_marginals(self) -> list[tuple[int, Distribution]]:
        return [(i, each) for i, each in self._placed_others() if i not in self.quasi.moving]

    @property
    def _index(self) -> Int[np.ndarray, " moving"]:
        return np.array(self.quasi.moving)
