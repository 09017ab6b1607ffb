import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from blackjax.mcmc import random_walk
from scipy import stats

from dsgejax.sampling.mcmc import sign_switch

# Two signed parameters with priors that lean opposite ways, and a third that is not signed.
SIGNED = np.array([True, True, False])
PRIOR_MEANS, PEAKS, WIDTHS = np.array([[0.5, -1.0, 0.0], [1.0, 0.1, 1.0], [0.2, 0.3, 1.0]])
METRIC = np.array([0.01, 0.15, 0.5])


def log_priors(x):
    return -jnp.square(x - PRIOR_MEANS) / 2


def log_density(x):
    return (log_priors(x) - jnp.square((jnp.where(SIGNED, x**2, x) - PEAKS) / WIDTHS) / 2).sum()


SAMPLERS = {
    "nuts": (blackjax.nuts, {"step_size": 0.5, "inverse_mass_matrix": METRIC}),
    "hmc": (
        blackjax.hmc,
        {"step_size": 0.4, "inverse_mass_matrix": METRIC, "num_integration_steps": 4},
    ),
    "random walk": (
        blackjax.additive_step_random_walk,
        {"random_step": random_walk.normal(1.3 * METRIC**0.5)},
    ),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_switches_match_quadrature_under_asymmetric_priors(name):
    algorithm, parameters = SAMPLERS[name]
    sampler = sign_switch.as_top_level_api(algorithm, log_density, log_priors, SIGNED, **parameters)

    @jax.jit
    def run(key):
        def step(state, key):
            state, _ = sampler.step(key, state)
            return state, state

        start = sampler.init(jnp.array([-1.0, 0.2, 0.0]))
        return jax.lax.scan(step, start, jax.random.split(key, 40_000))[1]

    states = jax.device_get(run(jax.random.key(0)))
    draws, grid = states.position, np.linspace(-5, 5, 4000)[:, None]
    mass = stats.norm.pdf(grid, PRIOR_MEANS) * stats.norm.pdf(grid ** (1 + SIGNED), PEAKS, WIDTHS)
    mass /= mass.sum(axis=0)
    positive = ((grid > 0) * mass).sum(axis=0)
    np.testing.assert_allclose((draws > 0).mean(axis=0), positive, atol=0.02)
    np.testing.assert_allclose(np.abs(draws).mean(axis=0), (abs(grid) * mass).sum(0), atol=0.025)
    assert (draws[:, :2] > 0).all(axis=1).mean() == pytest.approx(positive[:2].prod(), abs=0.02)

    # The inner kernel never sees a switch, and what it has stored stays true.
    assert (states.inner.position[:, 0] > 0).all()
    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(log_density)))(draws[-50:])
    np.testing.assert_allclose(states.inner.logdensity[-50:], value, atol=1e-9)
    if name != "random walk":
        stored = (states.signs * states.inner.logdensity_grad)[-50:]
        np.testing.assert_allclose(stored, gradient, atol=1e-9)
