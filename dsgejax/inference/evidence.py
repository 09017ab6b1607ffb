"""The log marginal likelihood, from a mode or from draws.

Every estimate is the log of the integral of likelihood times prior, with the prior not renormalised
for bounds or indeterminacy: Dynare's convention. `Evidence.corrected` is for the renormalised one.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtri, expit, logsumexp

from dsgejax.inference.prior_mass import PriorMass
from dsgejax.priors import Prior
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mixture import Mixture, fit_mixture
from dsgejax.sampling.search.modes import Mode
from dsgejax.sampling.target import Target, constrain_draws, evaluate_many
from dsgejax.types import ByDraw, Draws

_PROPOSALS, _PARTS = 1000, 5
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
    prior: Prior, mode: Mode, mass: PriorMass, others: Mapping[str, Evidence]
) -> dict[str, Evidence]:
    """Return Laplace's estimate, if there is one, and `others`, with their corrections."""
    found = {"laplace": approximation} if (approximation := laplace(mode)) else {}
    return {k: corrected(each, mass, prior) for k, each in {**found, **others}.items()}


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
    for method, gap in gaps(found).items():
        yield (
            f"The log marginal likelihoods by bridge and {method} differ by {gap:.1f}, more than "
            "their errors allow. Take more draws."
        )


def gaps(found: Mapping[str, Evidence]) -> dict[str, float]:
    """Return how far estimates are from that of bridge sampling, where errors cannot explain it."""
    bridge, far = found.get("bridge"), {}
    for method in ("harmonic_mean", "smc"):
        if bridge and (other := found.get(method)):
            gap = abs(other.value - bridge.value)
            if gap > max(1.0, 4 * math.hypot(other.standard_error, bridge.standard_error)):
                far[method] = gap
    return far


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
    groups: Int[np.ndarray, "chain draw"] | None = None,
) -> dict[str, Evidence]:
    """Return "harmonic_mean" and "bridge" from unconstrained draws; nothing if they are too few.

    The draws are cut into a ring of five parts, each weighed against a density fitted to the two
    before it. A fit to the same draws would bias both estimates downward, by about n²/2 over
    their effective number. And two parts that were each fitted to the other would err alike. The
    density has its own components for each of the `groups`, such as modes.
    """
    chains, draws, size = positions.shape
    if chains * draws < 10 * size + 40 or draws < 4 * _PARTS:
        return {}
    kept = np.arange(0, draws, math.ceil(chains * draws / _MOST_DRAWS))
    parts, rng = np.split(kept[len(kept) % _PARTS :], _PARTS), np.random.default_rng(seed)
    groups = np.zeros((chains, draws), int) if groups is None else groups
    try:
        guides = [np.append(parts[k - 2], parts[k - 1]) for k in range(_PARTS)]
        densities = [_fit(positions[:, guide], groups[:, guide]) for guide in guides]
    except np.linalg.LinAlgError:  # the chains have hardly moved
        return {}
    ratios = [
        _ratios(rng, target, density, positions[:, use], log_density[:, use], proposals // _PARTS)
        for density, use in zip(densities, parts, strict=True)
    ]
    weights, inside, at_draws, at_proposals = map(np.hstack, zip(*ratios, strict=True))
    with np.errstate(all="ignore"):  # without overlap the estimates are NaN, and are dropped
        found = {
            "harmonic_mean": _harmonic_mean(weights, inside),
            "bridge": _bridge(at_draws, at_proposals),
        }
    return {method: each for method, each in found.items() if math.isfinite(each.value)}


def _fit(guide: Draws, groups: Int[np.ndarray, "chain draw"]) -> Mixture:
    """Fit each group that has enough draws. The others' mass is then reached by the draws alone."""
    size, (labels, counts) = guide.shape[2], np.unique(groups, return_counts=True)
    usable = (counts > 2 * size + 4) | (counts == counts.max())
    efficiency = np.median(np.nan_to_num(diagnostics.ess(guide, "mean"))) / groups.size
    shares = counts[usable] / counts[usable].sum()
    fits = [
        fit_mixture(guide[groups == label], min(efficiency, 1) * count)
        for label, count in zip(labels[usable], counts[usable], strict=True)
    ]
    fits = [
        fit._replace(shares=share * fit.shares) for share, fit in zip(shares, fits, strict=True)
    ]
    return Mixture(*map(np.concatenate, zip(*fits, strict=True)))


def _ratios(
    rng: np.random.Generator,
    target: Target,
    proposal: Mixture,
    positions: Draws,
    log_density: ByDraw,
    count: int,
) -> tuple[np.ndarray, ...]:
    """Return what `_harmonic_mean` takes, and then what `_bridge` takes."""
    size, points = positions.shape[2], proposal.sample(rng, count)
    thetas, log_jacobian = constrain_draws(target.prior, points)
    log_proposal = proposal.log_density(points)
    at_proposals = evaluate_many(target, thetas)[0] + log_jacobian - log_proposal
    radius, draws = chdtri(size, 1 - _ELLIPSOID), positions.reshape(-1, size)
    with np.errstate(all="ignore"):
        # Geweke's weight function must integrate to one over where the model has a solution.
        lost = np.exp(proposal.log_density(points, radius) - log_proposal) * np.isinf(at_proposals)
        cut, whole = (
            proposal.log_density(draws, r).reshape(log_density.shape) for r in (radius, np.inf)
        )
    return cut - log_density, _ELLIPSOID - lost, log_density - whole, at_proposals


def _harmonic_mean(log_ratios: ByDraw, masses: Float[np.ndarray, " proposal"]) -> Evidence:
    """Geweke (1999), from logs of a weight function over the kernel, and estimates of its mass."""
    log_mean = float(logsumexp(log_ratios)) - math.log(log_ratios.size)
    variance = _relative_variance(np.exp(log_ratios - log_mean))
    variance += masses.var() / masses.mean() ** 2 / len(masses)
    return Evidence(float(np.log(masses.mean())) - log_mean, math.sqrt(variance))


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
