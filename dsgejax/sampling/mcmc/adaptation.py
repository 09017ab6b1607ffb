"""Tuning during warm-up: the step size by dual averaging, and the metric from all chains."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from jaxtyping import ArrayLike, Bool, Float, PRNGKeyArray

from dsgejax.sampling.mcmc.kernels import Point, Sampler, Stats
from dsgejax.sampling.mixture import inverse_factor
from dsgejax.types import LogDensity, Square

# Damps dual averaging more than Stan's 0.05, since the first step size is already about right.
_SHRINKAGE = 0.3


class Density(Protocol):
    """A pytree with a log density over unconstrained positions, such as a `Target`."""

    @property
    def log_density(self) -> LogDensity: ...


class ChainState(NamedTuple):
    point: Point
    averaging: DualAveragingAdaptationState


class Context(NamedTuple):
    """What all chains share during one phase."""

    target: Density
    factor: Float[ArrayLike, "n n"]  # Cholesky factor of the metric's covariance
    adapting: Bool[ArrayLike, ""]


class Record(NamedTuple):
    point: Point
    stats: Stats


@dataclass(frozen=True)
class AdaptiveStep:
    """A sampler's kernel, with its step size tuned for as long as the context says so."""

    sampler: Sampler

    def __call__(
        self, key: PRNGKeyArray, state: ChainState, context: Context
    ) -> tuple[ChainState, Record]:
        step_size = jnp.exp(state.averaging.log_step_size)
        point, stats = self.sampler.kernel(
            key, state.point, context.target.log_density, step_size, jnp.asarray(context.factor)
        )
        averaging = tune(self.sampler, state.averaging, stats, context.adapting)
        return ChainState(point, averaging), Record(point, stats | {"step_size": step_size})


def tune(
    sampler: Sampler,
    averaging: DualAveragingAdaptationState,
    stats: Stats,
    adapting: Bool[ArrayLike, ""],
) -> DualAveragingAdaptationState:
    """Take in one step's acceptance rate if `adapting`, and else change nothing."""
    _, update, _ = dual_averaging_adaptation(sampler.target_acceptance, gamma=_SHRINKAGE)
    tuned = update(averaging, stats["acceptance_rate"])
    return jax.tree.map(lambda new, old: jnp.where(adapting, new, old), tuned, averaging)


def start_averaging(step_size: float, chains: int) -> DualAveragingAdaptationState:
    """Return the state of dual averaging for each chain, at and centred on `step_size`."""
    log_step = np.full(chains, np.log(step_size))
    return DualAveragingAdaptationState(
        log_step_size=log_step,
        log_step_size_avg=log_step,
        step=np.ones(chains, dtype=np.int64),
        avg_error=np.zeros(chains),
        mu=log_step,
    )


def pooled_step_size(averaging: DualAveragingAdaptationState) -> float:
    """Return the chains' median, which one chain in a tight corner does not drag down."""
    return float(np.exp(np.median(averaging.log_step_size_avg)))


def update_covariance(
    covariance: Square,
    positions: Float[np.ndarray, "chain draw n"],
    gradients: Float[np.ndarray, "chain draw n"] | None,
) -> Square:
    """Return a better metric from a window of draws, shrunk towards the present one.

    With gradients it is the geometric mean of the draws' covariance and the inverse of the
    gradients' (Seyboldt et al. 2026), which for a normal target has no sampling
    error. Each chain is centred by itself, so that chains in different modes do not stretch it.
    """
    factor = np.linalg.cholesky(covariance)
    spread = _shrunk_scatter(positions @ inverse_factor(factor).T)
    if gradients is not None:
        root = _power(spread, 0.5)
        spread = root @ _power(root @ _shrunk_scatter(gradients @ factor) @ root, -0.5) @ root
    return factor @ spread @ factor.T


def _shrunk_scatter(whitened: Float[np.ndarray, "chain draw n"]) -> Square:
    dimension = whitened.shape[-1]
    centred = (whitened - whitened.mean(axis=1, keepdims=True)).reshape(-1, dimension)
    return (centred.T @ centred + dimension * np.eye(dimension)) / (len(centred) + dimension)


def _power(matrix: Square, exponent: float) -> Square:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T
