"""Modes of the posterior, or maxima of the likelihood, from several starts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from jaxtyping import Float

from dsgejax.priors.joint import Prior
from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.curvature import flat_parameters, negative_hessian, repaired_covariance
from dsgejax.sampling.target import (
    Target,
    constrain,
    evaluate,
    evaluate_unconstrained,
    log_prior_of,
    unconstrain,
)

Vector = Float[np.ndarray, " parameter"]
Matrix = Float[np.ndarray, "parameter parameter"]

_CANDIDATES_PER_START = 10
# Searches begin no closer to a bound than this unconstrained position, since there it is flat.
_FARTHEST_START = 7.0


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak of likelihood times prior, as a density in the model's own units."""

    names: tuple[str, ...]
    theta: Vector
    log_likelihood: float
    log_prior: float
    hessian: Matrix  # of minus the log posterior
    converged: bool
    at_bound: tuple[str, ...] = ()
    found: int = 1  # how many starts led here

    @property
    def log_posterior(self) -> float:
        return self.log_likelihood + self.log_prior

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.names, self.theta.tolist(), strict=True))

    @property
    def flat(self) -> tuple[str, ...]:
        """The parameters along which the Hessian is not positive definite, bounds aside."""
        inside = [i for i, name in enumerate(self.names) if name not in self.at_bound]
        names = [self.names[i] for i in inside]
        return flat_parameters(self.hessian[np.ix_(inside, inside)], self.theta[inside], names)

    @property
    def standard_errors(self) -> Vector:
        """From the inverse Hessian. Flat parameters and those at a bound are held fixed: NaN."""
        regular = ~np.isin(self.names, self.flat + self.at_bound)
        errors = np.full(len(self.names), np.nan)
        with np.errstate(invalid="ignore"):
            covariance = np.linalg.inv(self.hessian[np.ix_(regular, regular)])
            errors[regular] = np.sqrt(np.diagonal(covariance))
        return errors


def find_modes(target: Target, initial: Vector, starts: int, seed: int) -> tuple[Mode, ...]:
    """Climb from `initial` and from `starts` - 1 random points. Return the modes, best first."""
    position = _start_inside(target, initial)
    positions = [position, *_random_starts(target, position, starts - 1, seed)]
    peaks = map_on_cores(partial(_climb, target, jacobian=False), positions)
    modes: list[Mode] = []
    for position, value, converged in sorted(
        peaks, key=lambda peak: (-round(peak[1], 5), not peak[2])
    ):
        theta = np.asarray(constrain(target.prior, position))
        same = next((i for i, mode in enumerate(modes) if _is_at(mode, theta, value)), None)
        if same is not None:
            modes[same] = replace(modes[same], found=modes[same].found + 1)
        elif converged or not modes:
            modes.append(_describe(target, theta, converged))
    return tuple(modes)


def gaussian_approximation(target: Target, theta: Vector) -> tuple[Vector, Matrix]:
    """Return the mean and covariance of a normal fitted near `theta`, in unconstrained space.

    The density there includes the Jacobian, so its peak is inside the bounds even if the mode is
    on one. Flat directions get a width like the prior's.
    """
    centre, _, _ = _climb(target, _start_inside(target, theta), jacobian=True)
    hessian = negative_hessian(partial(evaluate_unconstrained, target), centre)
    return centre, repaired_covariance(hessian, 2 * _typical_moves(target.prior, centre))


def _start_inside(target: Target, theta: Vector) -> Vector:
    prior = target.prior
    position = np.asarray(unconstrain(prior, theta))
    on_bound = np.isinf(position) | (np.isfinite(prior.lower) & np.isfinite(prior.upper))
    on_bound |= (np.isfinite(prior.lower) | np.isfinite(prior.upper)) & (position < -20)
    inside = np.where(on_bound, np.clip(position, -_FARTHEST_START, _FARTHEST_START), position)
    usable = np.isfinite(evaluate_unconstrained(target, inside)[0])
    return inside if usable else np.nan_to_num(position, posinf=30.0, neginf=-30.0)


def _typical_moves(prior: Prior, position: Vector) -> Vector:
    """Return a sensible unit for each unconstrained coordinate: one, for logs and logits."""
    sd = np.asarray(prior.sd)
    spread = np.where(np.isfinite(sd), sd, np.maximum(np.abs(position), 0.1))
    return np.where(np.isfinite(prior.lower) | np.isfinite(prior.upper), 1.0, spread)


def _random_starts(target: Target, position: Vector, count: int, seed: int) -> list[Vector]:
    """Return points about as far from `position` as a prior is wide, each the best of a few."""
    rng = np.random.default_rng(seed)
    moves = _typical_moves(target.prior, position)
    starts = []
    for _ in range(count):
        for reach in (1.0, 0.3, 0.03):
            noise = rng.standard_normal((_CANDIDATES_PER_START, len(position)))
            candidates = position + reach * moves * noise
            values = [float(evaluate_unconstrained(target, point)[0]) for point in candidates]
            if np.isfinite(values).any():
                starts.append(candidates[np.nanargmax(values)])
                break
    return starts


def _climb(target: Target, start: Vector, jacobian: bool) -> tuple[Vector, float, bool]:
    scale = _typical_moves(target.prior, start)
    state = lbfgs.init(start / scale)
    while not state.done:
        position = scale * np.asarray(lbfgs.proposal(state))
        value, gradient = evaluate_unconstrained(target, position, jacobian)
        state = lbfgs.update(state, value, scale * np.asarray(gradient))
    return scale * np.asarray(state.position), float(state.value), bool(state.converged)


def _is_at(mode: Mode, theta: Vector, value: float) -> bool:
    """Say whether a peak is this mode again: as high, and not apart in any curved direction."""
    gap = theta - mode.theta
    return bool(abs(value - mode.log_posterior) < 0.01 and abs(gap @ mode.hessian @ gap) < 0.1) or (
        bool(mode.flat) and abs(value - mode.log_posterior) < 1e-5
    )


def _describe(target: Target, theta: Vector, converged: bool) -> Mode:
    prior = target.prior
    value, gradient, _ = evaluate(target, theta)
    hessian = negative_hessian(lambda point: evaluate(target, point)[:2], theta)
    # At a bound, the room that is left is negligible beside the width of the peak.
    room = np.minimum(theta - np.asarray(prior.lower), np.asarray(prior.upper) - theta)
    steepness = np.sqrt(np.abs(np.diagonal(hessian))) + np.abs(np.asarray(gradient))
    at_bound = room < 1e-3 / (steepness + 1)
    log_prior = float(log_prior_of(prior, theta))
    return Mode(
        names=prior.names,
        theta=theta,
        log_likelihood=float(value) - log_prior,
        log_prior=log_prior,
        hessian=hessian,
        converged=converged,
        at_bound=tuple(name for name, on in zip(prior.names, at_bound, strict=True) if on),
    )
