"""A regression whose parameters are rescaled by 1e-9 to 1e9 and reordered, in one compilation."""

import math
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax import priors
from dsgejax.inference.evidence import laplace
from dsgejax.sampling.batched.member import Member
from dsgejax.sampling.batched.search import BatchedSearch, as_mode
from dsgejax.sampling.search.modes import find_modes
from dsgejax.sampling.search.peaks import find_peaks, nearest_peak
from dsgejax.sampling.target import Target, constrain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

INF, NAMES = math.inf, tuple("vwxyz")
MEAN, SLOPE, SD, A, B = range(5)
X = np.linspace(-1, 2, 40)
Y = 3 + 0.8 * X + 0.5 * np.random.default_rng(0).standard_normal(len(X))


def regression(theta, data):
    """Beside the regression, a and b have a peak, a bent ridge or no effect, by their weights."""
    to_standard, y, weights, wall = data
    mean, slope, sd, a, b = to_standard @ theta
    value = -len(y) * jnp.log(sd) - jnp.square(y - mean - slope * X).sum() / sd**2 / 2
    value -= weights @ jnp.array([jnp.cosh(a - 1), (b - 2) ** 2, (a * b - 2) ** 2, b**2])
    return jnp.where((sd > 0) & (slope < wall), value, -jnp.inf), jnp.int32(0)


class Case(NamedTuple):
    bounds: tuple = ()  # parameter, lower and upper
    normals: tuple = ()  # parameter, mean and standard deviation
    start: tuple = (0, 0, 1, 0.5, 1)
    level: float = 0.0  # is taken from the data
    weights: tuple = (1, 1, 0, 0)
    wall: float = INF
    held: tuple = ()  # parameter and the value at which the mode is on a bound or a wall
    flat: tuple = ()


def least_squares(y, slope=None):
    slope = np.polyfit(X, y, 1)[0] if slope is None else slope
    return np.array([np.mean(y - slope * X), slope, np.std(y - slope * X), 1, 2])


POSITIVE = (SD, 0, INF)
CASES = {
    "flat": Case(),
    "one-sided": Case(((MEAN, 0, INF), (SLOPE, -INF, 5), POSITIVE)),
    "boxed": Case(((MEAN, -10, 10), (SLOPE, 0, 1), (SD, 0.01, 10))),
    "wide boxes": Case(((MEAN, -1e15, 1e15), (SLOPE, -1e6, 3e6), (SD, 0, 1e12), (A, -1e9, 4))),
    "proper": Case((POSITIVE,), ((MEAN, 2, 0.3), (SLOPE, 0, 1), (B, 1, 1))),
    "wide priors": Case((POSITIVE,), ((MEAN, 0, 1e9), (SLOPE, 0, 1e4), (A, 0, 1e6))),
    "mode at zero": Case((POSITIVE,), level=least_squares(Y)[MEAN]),
    "far start": Case((POSITIVE,), level=-1e5),
    "stuck start": Case(((SLOPE, 0, 1), (B, 0, INF)), start=(0, 1 - 1e-13, 1, 0.5, 1e-20)),
    "no effect": Case((POSITIVE,), start=(0, 0, 1, 0, 1), weights=(0, 1, 0, 0), flat=(A,)),
    "no effect, bounded": Case(((A, 0, INF), (B, 0, 3)), weights=(0, 0, 0, 0), flat=(A, B)),
    "bent ridge": Case((POSITIVE,), weights=(0, 0, 1, 0), flat=(A, B)),
    "on a bound": Case(((SLOPE, -1, 0.5), POSITIVE), held=(SLOPE, 0.5)),
    "level on a bound": Case(((B, 0, INF),), weights=(1, 0, 0, 1), held=(B, 0.0)),
    "at a wall": Case((POSITIVE,), wall=0.5, held=(SLOPE, 0.5)),
}


def rescaled(case, seed):
    """Return the target, its start, and the matrix that takes its parameters to standard ones."""
    rng = np.random.default_rng(seed)
    scales = np.full(5, (1.0, 1e-9, 1e9)[seed]) if seed < 3 else 10 ** rng.uniform(-9, 9, 5)
    places = rng.permutation(5)
    names = [NAMES[place] for place in places]
    prior = priors.Prior.build(
        NAMES,
        {names[i]: priors.normal(m * scales[i], sd * scales[i]) for i, m, sd in case.normals},
        {names[i]: (low * scales[i], high * scales[i]) for i, low, high in case.bounds},
    )
    # The densities are all in the tables, so one structure serves every prior.
    prior = jax.tree.structure(priors.Prior.build(NAMES, {})).unflatten(jax.tree.leaves(prior))
    to_standard = np.eye(5)[places] / scales[:, None]
    data = to_standard, Y - case.level, np.array(case.weights, float), np.float64(case.wall)
    return Target(regression, data, prior), (case.start * scales) @ np.eye(5)[places], to_standard


@cache
def exact(name):
    """Return the mode, its standard errors and the Laplace evidence, in standard units."""
    case = CASES[name]
    target, _, to_standard = rescaled(case, 0)
    held, value = case.held or (None, None)
    mode = least_squares(Y - case.level, value if held == SLOPE else None)
    mode[B] = value if held == B else mode[B]
    free = ~np.isin(range(5), (*case.flat, held))
    for _ in range(20 if case.normals else 1):
        height, gradient, hessian = jax.device_get(derivatives(target, mode @ to_standard))
        covariance = np.linalg.inv(-(to_standard @ hessian @ to_standard.T)[np.ix_(free, free)])
        mode[free] += covariance @ (to_standard @ gradient)[free]
    errors = np.full(5, np.nan)
    errors[free] = np.sqrt(np.diagonal(covariance))
    return mode, errors, height + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2


@jax.jit
def derivatives(target, theta):
    target = Target(regression, (*target.observations[:3], INF), target.prior)
    value, gradient = jax.value_and_grad(target.log_posterior)(theta)
    return value, gradient, jax.hessian(target.log_posterior)(theta)


def check(name, mode, to_standard, tolerance):
    case, (theta, errors, evidence) = CASES[name], exact(name)
    known = ~np.isin(range(5), case.flat)
    gaps = np.abs(to_standard @ mode.theta - theta)
    assert (gaps <= 1e-7 * np.fmax(np.abs(theta), errors))[known].all()
    assert mode.converged == (case.wall == INF)
    if mode.converged:
        found = mode.standard_errors[to_standard.argmax(axis=1)] * to_standard.max(axis=1)
        np.testing.assert_allclose(found, errors, rtol=tolerance)
    if case.flat or case.held:
        assert laplace(mode) is None
    else:  # a flat prior's integral grows with its unit
        flat = np.delete(to_standard.max(axis=1), [i for i, _, _ in case.normals])
        assert laplace(mode).value + np.log(flat).sum() == pytest.approx(evidence, abs=tolerance)


@pytest.mark.parametrize("name", CASES)
def test_the_mode_its_errors_flags_and_evidence_are_the_same_in_any_units(name):
    case = CASES[name]
    for seed in range(5):
        target, start, to_standard = rescaled(case, seed)
        (mode,) = find_modes(target, start, starts=1 + seed % 2, seed=seed)
        check(name, mode, to_standard, 1e-7)
        names = np.array(NAMES)[to_standard.argmax(axis=1)]
        assert set(mode.flat) == set(names[list(case.flat)])
        assert set(mode.at_bound) == set(names[list(case.held[: case.wall == INF])])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.wall == INF])
def test_so_are_those_of_the_compiled_search(name):
    for seed in range(8):
        target, start, to_standard = rescaled(CASES[name], seed)
        found = compiled_mode(Member(target, start, np.zeros(5, bool), 0, 0))
        check(name, as_mode(target.prior, *jax.device_get(found)), to_standard, 1e-5)


compiled_mode = jax.jit(BatchedSearch().mode)


@pytest.mark.parametrize("name", ["flat", "one-sided", "wide boxes", "wide priors", "on a bound"])
def test_so_are_the_peak_and_the_metric_that_samplers_start_from(name):
    fits = []
    for seed in range(4):
        target, start, to_standard = rescaled(CASES[name], seed)
        peak = find_peaks(target, [start])[0] if seed % 2 else nearest_peak(target, start)
        theta, slope = jax.device_get(with_slope(target.prior, peak.position))
        assert peak.holds(peak.position + 0.5 * np.linalg.cholesky(peak.covariance)[:, 0])
        sd = to_standard @ (slope * np.sqrt(np.diagonal(peak.covariance)))
        fits.append((to_standard @ theta, sd))
    for theta, sd in fits[1:]:
        assert (np.abs(theta - fits[0][0]) < 1e-3 * sd).all()
        np.testing.assert_allclose(sd, fits[0][1], rtol=1e-3)
    np.testing.assert_allclose(fits[0][1][MEAN], exact(name)[1][MEAN], rtol=0.05)


@jax.jit
def with_slope(prior, position):
    return jax.jvp(lambda z: constrain(prior, z), (position,), (jnp.ones(5),))
