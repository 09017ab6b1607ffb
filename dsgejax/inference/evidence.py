"""The log marginal likelihood, from a mode or from draws.

Every estimate is the log of the integral of likelihood times prior, with the prior not renormalised
for bounds or indeterminacy: Dynare's convention. `Evidence.corrected` is for the renormalised one.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri, expit, logsumexp

from dsgejax.inference.prior_mass import PriorMass
from dsgejax.priors import Prior
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.unimodal import Drawn
from dsgejax.sampling.mixture import fit_mixture
from dsgejax.sampling.search.modes import Mode
from dsgejax.sampling.target import Target, constrain_draws, evaluate_many
from dsgejax.types import ByDraw, Draws

_PROPOSALS = 1000
_MOST_DRAWS = 20_000
_ELLIPSOID = 0.9  # the share of each normal in Geweke's weight function that is kept


class Evidence(NamedTuple):
    """One estimate of the log marginal likelihood, with the named terms that make it up.

    `value` follows Dynare. `corrected` is for the prior scaled to integrate to one over the
    parameters that are within bounds and determinate. Errors are those of simulation alone.
    """

    value: float
    standard_error: float = math.nan
    parts: Mapping[str, float] = {}
    corrected: float = math.nan
    corrected_error: float = math.nan


def gather(
    target: Target,
    mode: Mode,
    draws: Drawn | None,
    mass: PriorMass,
    seed: int,
    others: Mapping[str, Evidence],
) -> dict[str, Evidence]:
    """Return all the estimates that can be made, and `others`, with their corrections."""
    found = {"laplace": approximation} if (approximation := laplace(mode)) else {}
    if draws:
        found |= from_draws(target, draws.positions, draws.log_density, seed)
    return {k: corrected(each, mass, target.prior) for k, each in {**found, **others}.items()}


def corrected(estimate: Evidence, mass: PriorMass, prior: Prior) -> Evidence:
    """Add the estimate for a prior that integrates to one where the model has a solution."""
    error = math.hypot(estimate.standard_error, prior.constant_error)
    return estimate._replace(
        standard_error=error,
        corrected=estimate.value - mass.log_kept,
        corrected_error=math.hypot(error, mass.standard_error),
    )


def problems(found: Mapping[str, Evidence]) -> Iterator[str]:
    """Yield a sentence for each reason to doubt the estimates."""
    if "laplace" not in found:
        yield "There is no Laplace approximation of the evidence, since the mode is no smooth peak."
    bridge = found.get("bridge")
    for method in ("harmonic_mean", "smc"):
        if bridge and (other := found.get(method)):
            gap = abs(other.value - bridge.value)
            if gap > max(1.0, 4 * math.hypot(other.standard_error, bridge.standard_error)):
                yield (
                    f"The log marginal likelihoods by bridge and {method} differ by {gap:.1f}, "
                    "more than their errors allow. Take more draws."
                )


def laplace(mode: Mode) -> Evidence | None:
    """Return the integral of the normal that touches the posterior at `mode`, if that is a peak."""
    if mode.at_bound or mode.flat or not mode.converged:
        return None
    parts = {
        "log_likelihood": mode.log_likelihood,
        "log_prior": mode.log_prior,
        "hessian": -mode.log_det_hessian / 2,
        "constant": len(mode.theta) * math.log(2 * math.pi) / 2,
    }
    return Evidence(sum(parts.values()), parts=parts)


def from_draws(
    target: Target,
    positions: Draws,
    log_density: ByDraw,
    seed: int = 0,
    proposals: int = _PROPOSALS,
) -> dict[str, Evidence]:
    """Return "harmonic_mean" and "bridge" from unconstrained draws; nothing if they are too few.

    Each half of the draws is weighed against a density fitted to the other, and the two results are
    averaged. A fit to the same draws would bias both estimates downward, by about n²/2 over their
    effective number.
    """
    chains, draws, size = positions.shape
    if chains * draws < 10 * size + 40 or draws < 8:
        return {}
    kept = np.arange(0, draws, math.ceil(chains * draws / _MOST_DRAWS))
    first, second = np.array_split(kept, 2)
    rng = np.random.default_rng(seed)
    try:
        halves = [
            _half(rng, target, positions[:, fit], positions[:, use], log_density[:, use], proposals)
            for fit, use in ((first, second), (second, first))
        ]
    except np.linalg.LinAlgError:  # the chains have hardly moved
        return {}
    pooled = {
        method: Evidence(
            (a.value + b.value) / 2, math.hypot(a.standard_error, b.standard_error) / 2
        )
        for method, a, b in zip(("harmonic_mean", "bridge"), *halves, strict=True)
    }
    return {method: each for method, each in pooled.items() if math.isfinite(each.value)}


def _half(
    rng: np.random.Generator,
    target: Target,
    guide: Draws,
    positions: Draws,
    log_density: ByDraw,
    proposals: int,
) -> tuple[Evidence, Evidence]:
    size = guide.shape[-1]
    effective = float(np.median(np.nan_to_num(diagnostics.ess(guide, "mean"))))
    proposal = fit_mixture(guide.reshape(-1, size), min(effective, guide.size / size))
    points = proposal.sample(rng, proposals // 2)
    thetas, log_jacobian = constrain_draws(target.prior, points)
    log_proposal = proposal.log_density(points)
    at_proposals = evaluate_many(target, thetas)[0] + log_jacobian - log_proposal

    radius, draws = chdtri(size, 1 - _ELLIPSOID), positions.reshape(-1, size)
    with np.errstate(all="ignore"):  # without overlap the estimates are NaN, and are dropped
        # Geweke's weight function must integrate to one over where the model has a solution.
        kept = np.exp(proposal.log_density(points, radius) - log_proposal)
        mass = _ELLIPSOID * kept[np.isfinite(at_proposals)].sum() / kept.sum()
        log_weight = proposal.log_density(draws, radius).reshape(log_density.shape) - np.log(mass)
        at_draws = log_density - proposal.log_density(draws).reshape(log_density.shape)
        return _harmonic_mean(log_weight - log_density), _bridge(at_draws, at_proposals)


def _harmonic_mean(log_ratios: ByDraw) -> Evidence:
    """Geweke (1999), from logs of the weight function over the posterior kernel."""
    log_mean = float(logsumexp(log_ratios)) - math.log(log_ratios.size)
    return Evidence(-log_mean, math.sqrt(_relative_variance(np.exp(log_ratios - log_mean))))


def _bridge(at_draws: ByDraw, at_proposals: Float[np.ndarray, " proposal"]) -> Evidence:
    """Meng and Wong (1996), from logs of the posterior kernel over the proposal's density.

    The standard error is that of Frühwirth-Schnatter (2004).
    """
    log_odds = math.log(_effective_size(at_draws) / len(at_proposals))
    value = float(np.median(at_draws))
    for _ in range(1000):
        from_proposals = expit(at_proposals - value + log_odds)
        from_draws = expit(value - at_draws - log_odds)
        change = float(np.log(from_proposals.mean() / from_draws.mean())) - log_odds
        value += change
        if not abs(change) > 1e-10:
            break
    variance = from_proposals.var() / from_proposals.mean() ** 2 / len(at_proposals)
    return Evidence(value, math.sqrt(variance + _relative_variance(from_draws)))


def _relative_variance(values: ByDraw) -> float:
    """Return the variance of the log of the mean of autocorrelated values."""
    return float(values.var() / values.mean() ** 2 / _effective_size(values))


def _effective_size(values: ByDraw) -> float:
    if not np.isfinite(values).all():
        return values.size
    return float(np.fmin(diagnostics.ess(values[:, :, None], "mean")[0], values.size))
