import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax import priors
from dsgejax.sampling.search import lbfgs
from dsgejax.sampling.search.modes import find_modes, gaussian_approximation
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
    assert np.linalg.eigvalsh(gaussian_approximation(ridge, mode.theta)[1]).min() > 0


def test_a_mode_on_a_bound_is_flagged():
    (mode,) = find_modes(target([0, 0, 1, 1, 1], (0, 1)), np.array([1.0, 2, 0]), starts=1, seed=0)
    assert (mode.at_bound, mode.flat) == (("c",), ())
    np.testing.assert_allclose(mode.theta, [0, 1, 1], atol=1e-5)


def test_compiled_searches_climb_rosenbrocks_valley_beside_a_wall():
    def objective(x):
        height = -100 * (x[1] - x[0] ** 2) ** 2 - (1 - x[0]) ** 2
        return jnp.where(x[1] < 1.5, height, -jnp.inf)

    search = jax.jit(jax.vmap(lambda start: lbfgs.maximize(jax.value_and_grad(objective), start)))
    ends = search(jnp.array([[-1.0, 1], [2, -1], [0, 2]]))
    np.testing.assert_allclose(ends.position[:2], 1, atol=1e-4)
    assert ends.converged.tolist() == [True, True, False]
    assert ends.evaluations[2] == pytest.approx(1)
