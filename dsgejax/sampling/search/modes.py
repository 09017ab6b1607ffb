"""Modes of the posterior, or maxima of the likelihood, from several starts."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsgejax.runs.threads import map_on_cores
from dsgejax.sampling.search.curvature import flat_parameters, negative_hessian
from dsgejax.sampling.search.lbfgs import Summit, climb
from dsgejax.sampling.search.starts import off_bounds, typical_moves
from dsgejax.sampling.target import (
    Target,
    constrain,
    evaluate,
    evaluate_unconstrained,
    log_prior_of,
    unconstrain,
)
from dsgejax.types import Square, Vector

_CANDIDATES_PER_START = 10


@dataclass(frozen=True, eq=False)
class Mode:
    """A peak of likelihood times prior, as a density in the model's own units."""

    names: tuple[str, ...]
    theta: Vector
    log_likelihood: float
    log_prior: float
    hessian: Square  # of minus the log posterior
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

    @property
    def log_det_hessian(self) -> float:
        """NaN unless the mode is a smooth peak inside the bounds."""
        return math.nan if self.at_bound or self.flat else float(np.linalg.slogdet(self.hessian)[1])


def find_modes(target: Target, initial: Vector, starts: int, seed: int) -> tuple[Mode, ...]:
    """Climb from `initial` and from `starts` - 1 random points. Return the modes, best first."""
    position = start_inside(target, initial)
    positions = [position, *_random_starts(target, position, starts - 1, seed)]
    summits = map_on_cores(partial(climb_from, target, jacobian=False), positions)
    summits.sort(key=lambda summit: (-round(summit.value, 5), not summit.converged))
    modes: list[Mode] = []
    for position, value, converged in summits:
        theta = np.asarray(constrain(target.prior, position))
        same = next((i for i, mode in enumerate(modes) if _is_at(mode, theta, value)), None)
        if same is not None:
            modes[same] = replace(modes[same], found=modes[same].found + 1)
        elif converged or not modes:
            modes.append(_describe(target, theta, converged))
    return tuple(modes)


def start_inside(target: Target, theta: Vector) -> Vector:
    """Return the unconstrained position of `theta`, off its bounds if there is a density there."""
    position = np.asarray(unconstrain(target.prior, theta))
    inside = off_bounds(target.prior, position)
    usable = np.isfinite(evaluate_unconstrained(target, inside)[0])
    return inside if usable else np.nan_to_num(position, posinf=30.0, neginf=-30.0)


def _random_starts(target: Target, position: Vector, count: int, seed: int) -> list[Vector]:
    """Return points about as far from `position` as a prior is wide, each the best of a few."""
    rng = np.random.default_rng(seed)
    moves = typical_moves(target.prior, position)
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


def climb_from(target: Target, start: Vector, jacobian: bool) -> Summit:
    """Climb in unconstrained space, with or without the Jacobian of the way there."""
    density = partial(evaluate_unconstrained, target, jacobian=jacobian)
    return climb(density, start, np.diag(typical_moves(target.prior, start)))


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
