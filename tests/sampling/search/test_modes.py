import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax import priors
from dsgejax.sampling.batched.search import climb_and_probe
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.modes import find_modes
from dsgejax.sampling.search.peaks import nearest_peak
from dsgejax.sampling.target import Target

NAMES = ("a", "b", "c")


def polynomial(theta, weights):
    """Each test weighs these terms differently, so that all share one compilation."""
    a, b, c = theta
    terms = jnp.array([(a**2 - 1) ** 2, a, (a + b - 1) ** 2, (b - 1) ** 2, (c - 2) ** 2])
    return -terms @ weights, jnp.int32(0)


def target(weights, c_bounds=(0, 5)):
    prior = priors.Prior.build(NAMES, {}, {"a": (-3, 3), "c": c_bounds})
    return Target(polynomial, np.array(weights, dtype=float), prior)


def test_distinct_modes_are_reported_best_first():
    modes = find_modes(target([5, 0.5, 0, 1, 1]), np.array([1.0, 0, 1]), starts=12, seed=0)
    peaks = np.sort(np.roots([20, 0, -20, 0.5]))[[0, 2]]
    np.testing.assert_allclose([mode.theta[0] for mode in modes], peaks, atol=1e-5)
    assert sum(mode.found for mode in modes) == 12
    assert all(mode.converged and not mode.flat for mode in modes)


def test_a_ridge_names_its_parameters_and_still_gives_a_proposal():
    ridge = target([0, 0, 1, 0, 1])
    (mode,) = find_modes(ridge, np.array([1.0, 2, 1]), starts=3, seed=0)
    assert mode.flat == ("a", "b")
    np.testing.assert_allclose(mode.standard_errors, [np.nan, np.nan, 0.5**0.5], rtol=1e-6)
    assert np.linalg.eigvalsh(nearest_peak(ridge, mode.theta).covariance).min() > 0


def test_a_mode_on_a_bound_is_flagged():
    (mode,) = find_modes(target([0, 0, 1, 1, 1], (0, 1)), np.array([1.0, 2, 0]), starts=1, seed=0)
    assert (mode.at_bound, mode.flat) == (("c",), ())
    np.testing.assert_allclose(mode.theta, [0, 1, 1], atol=1e-5)


def test_compiled_searches_climb_rosenbrocks_valley_beside_a_wall():
    def objective(x):
        height = -100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2
        return jnp.where(x[1] < 1.5, height, -jnp.inf), 0

    search = jax.jit(jax.vmap(lambda start: climb_and_probe(objective, start, jnp.ones(2))))
    ends = search(jnp.array([[-1.0, 1], [2, -1], [0, 2]]))
    np.testing.assert_allclose(ends.position[:2], 1, atol=1e-4)
    assert ends.converged.tolist() == [True, True, False]
    assert ends.evaluations[2] == 1 + 5  # the start, and the probes for the Hessian
    np.testing.assert_allclose(ends.hessian[0], [[802, -400], [-400, 200]], rtol=1e-3)


def test_a_climb_stays_in_the_span_of_its_directions():
    def bowl(x):
        return -((x - [1, 2]) ** 2).sum() - x.prod(), 2 * ([1, 2] - x) - x[::-1]

    np.testing.assert_allclose(lbfgs.climb(bowl, np.zeros(2)).position, [0, 2], atol=1e-5)
    held = lbfgs.climb(bowl, np.array([0.0, 1]), np.diag([5.0, 0]))
    assert held.converged and held.position == pytest.approx([0.5, 1])
