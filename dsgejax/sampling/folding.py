"""The posterior of absolute values, for parameters in which the likelihood is even.

Each such parameter doubles the modes, and the mirror images say nothing new.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from dsgejax.priors import Prior
from dsgejax.sampling.target import Graded, Likelihood, Target
from dsgejax.status import Effort
from dsgejax.types import Mask, Scalar, Theta, ValueAndStatus


def folded(target: Target, signed: Mask, within: Prior) -> Target:
    """Return it with the same evidence. `within` is the prior, perhaps cut off at zero."""
    return Target(_Folded(target.likelihood), (target.observations, target.prior, signed), within)


def log_mirror_gain(prior: Prior, theta: Theta, signed: Mask) -> Scalar:
    """Return the log of what the prior gains if p(σ) becomes p(σ) + p(-σ)."""
    odds = prior.log_probs(jnp.where(signed, -theta, theta)) - prior.log_probs(theta)
    return jnp.where(signed, jax.nn.softplus(odds), 0).sum()


@dataclass(frozen=True)
class _Folded:
    likelihood: Likelihood[Any]

    def __call__(self, theta: Theta, given: tuple[Any, Prior, Mask]) -> ValueAndStatus:
        return self.using(Effort.FULL, theta, given)

    def using(
        self, effort: Effort, theta: Theta, given: tuple[Any, Prior, Mask], rough: bool = False
    ) -> ValueAndStatus:
        (data, prior, signed), inner = given, self.likelihood
        value, status = (
            inner.using(effort, theta, data, rough)
            if isinstance(inner, Graded)
            else inner(theta, data)
        )
        value += log_mirror_gain(prior, theta, signed)
        return jnp.where((signed & (theta < 0)).any(), -jnp.inf, value), status
