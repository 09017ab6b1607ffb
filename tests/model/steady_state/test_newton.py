"""At each draw, the steady state and its derivatives are the same in any units."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgejax.status import Status

DRAWS = {
    "growth": (
        {"S": 1e5, "sig": 1},
        [[0.33, 0.99, 5, 1e5], [0.4, 0.95, 5, 1e5], [0.25, 0.995, 0.2, 1e3], [0.3, 0.9, 3, 1e7]],
    ),
    "recursive utility": ({}, [[0.9, 17, 110], [0.97, 2, 100], [0.96, 30, 100]]),
    "prices": ({}, [[1.02], [1], [0.99], [1 + 1e-5]]),
    "linear": ({}, [[0.2, 3e13], [0.9, 1e-13]]),
}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("economy", "kind", "seed"),
    [
        ("growth", "search", 0),
        ("growth", "block", 3),
        pytest.param("recursive utility", "search", 1, marks=slow),
        pytest.param("linear", "search", 2, marks=slow),
        pytest.param("prices", "search", 4, marks=slow),
        pytest.param("prices", "residuals", 5, marks=slow),
        pytest.param("growth", "residuals", 6, marks=slow),
        pytest.param("recursive utility", "residuals and function", 7, marks=slow),
    ],
)
def test_levels_and_derivatives(rescaled, economy, kind, seed):
    values, draws = DRAWS[economy]
    case, draws = rescaled(economy, seed, **values), np.array(draws, float)
    model, names = case.model(kind), tuple(case.economy.parameters)

    def computed(theta):
        linear = model.linearize(theta, names)
        return case.levels(linear), (case.levels(linear), linear.status)

    def exact(theta):
        return case.economy.exact(zip(names, theta, strict=True), jnp)

    batched = jax.jit(jax.vmap(jax.jacrev(computed, has_aux=True)))
    slopes, (levels, status) = jax.device_get(batched(draws))
    wanted = jax.jit(jax.vmap(lambda theta: (exact(theta), jax.jacfwd(exact)(theta))))(draws)
    wanted_levels, wanted_slopes = jax.device_get(wanted)
    assert status.tolist() == [Status.OK] * len(draws)
    scale = np.where(wanted_levels == 0, 1, np.abs(wanted_levels))
    assert_allclose(levels / scale, wanted_levels / scale, atol=1e-10)
    elasticities = draws[:, None] / scale[..., None]
    assert_allclose(slopes * elasticities, wanted_slopes * elasticities, rtol=1e-9, atol=1e-9)


def test_a_drift_in_tiny_units_is_a_failure_beside_a_unit_root(load):
    model = load("""
    var p g lam; varexo e; parameters a b s; a = 2; b = 2; s = 1;
    model; 1e-12*(p - p(-1) - log(g/b)); g^2 = a^2 + e; lam^0.5 = (1e5*g)^(-s/2); end;
    initval; p = 7; g = 1; lam = 1e-5; end;
    """)
    draws = np.array([[5, 5, 5], [2, 2.1, 1]])
    linear = jax.vmap(lambda theta: model.linearize(theta, ("a", "b", "s")))(draws)
    assert linear.status.tolist() == [Status.OK, Status.NO_STEADY_STATE]
    assert_allclose(linear.steady_state[0], [7, 5, 5e5**-5], rtol=1e-10)
