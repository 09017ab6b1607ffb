from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax import priors
from dsgejax.runs.progress import Progress
from dsgejax.sampling import diagnostics
from dsgejax.sampling.mcmc.adaptation import update_covariance
from dsgejax.sampling.mcmc.chains import Chains
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.unimodal import Run, scatter_starts
from dsgejax.sampling.target import Target, constrain_draws, evaluate_unconstrained


def no_data(theta, observations):
    return jnp.zeros(()), jnp.int32(0)


@pytest.mark.parametrize("sampler", list(SAMPLERS))
def test_without_data_a_sampler_recovers_its_prior(sampler):
    distributions = {
        "a": priors.beta(0.8, 0.1),
        "b": priors.gamma(2, 1.5),
        "c": priors.normal(5, 9),
    }
    target = Target(no_data, np.zeros(0), priors.Prior.build(list(distributions), distributions))
    covariance = np.eye(3)  # far from the truth, so that warm-up has work to do
    starts = scatter_starts(partial(evaluate_unconstrained, target), np.zeros(3), covariance, 4, 0)
    run = Run(SAMPLERS[sampler], draws=2000, thin=SAMPLERS[sampler].steps_per_move(3))
    draws, _ = constrain_draws(target.prior, run.sample(target, starts, covariance).positions)
    assert diagnostics.converged(draws)
    error = np.array([0.1, 1.5, 9]) / np.sqrt(diagnostics.ess(draws, "mean"))
    assert (np.abs(draws.mean(axis=(0, 1)) - [0.8, 2, 5]) < 4 * error).all()
    np.testing.assert_allclose(draws.std(axis=(0, 1)), [0.1, 1.5, 9], rtol=0.07)


def random_walk(key, state, context):
    state = state + context * jax.random.normal(key)
    return state, {"x": state}


def test_draws_do_not_depend_on_chunks_thinning_or_mapping():
    def path(counts, thin=1, **layout):
        chains = Chains(random_walk, np.zeros(3), seed=5, **layout)
        return np.hstack([chains.advance(count, 2.0, thin=thin)["x"] for count in counts])

    whole = path([12], chunk=12, mapped=False)
    np.testing.assert_allclose(path([7, 5], chunk=4, mapped=True), whole, rtol=1e-14)
    np.testing.assert_array_equal(path([1, 3], thin=3, chunk=12, mapped=False), whole[:, 2::3])


def test_gradients_give_a_normals_covariance_from_few_draws():
    rng = np.random.default_rng(0)
    factor = np.linalg.cholesky([[4, 1], [1, 0.5]])
    noise = rng.normal(size=(2, 200, 2)) * [3, 1]  # not even draws from the target
    estimate = update_covariance(np.eye(2), noise @ factor.T, -noise @ np.linalg.inv(factor))
    np.testing.assert_allclose(estimate, factor @ factor.T, rtol=0.03)


def test_stuck_or_disagreeing_chains_are_not_converged():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 1
    draws[:, :, 2] = 1
    stats = {"diverging": np.arange(10) < 2}
    problems = diagnostics.convergence_problems(diagnostics.summarize(draws, "xyz"), stats)
    assert len(problems) == 3
    assert all("y (" in text and "z (" in text and "x (" not in text for text in problems[:2])
    assert problems[2].startswith("2 of 10 trajectories diverged")


@pytest.mark.parametrize(
    ("draws", "enough", "lengths"),
    [(7, 99, []), (None, 25, [10, 20, 40]), (None, 99, [10, 20, 40, 50])],
)
def test_chains_grow_until_they_suffice_or_reach_their_limit(draws, enough, lengths):
    seen = []

    def shortfall(records):
        seen.append(records["x"].shape[1])
        return 1 if seen[-1] >= enough else 100

    chains, again = (Chains(random_walk, np.zeros(3), seed=5, chunk=12) for _ in range(2))
    path = chains.draw_until(shortfall, 2.0, Progress(False), draws=draws, first=10, most=50)["x"]
    assert seen == lengths
    np.testing.assert_array_equal(path, again.advance(draws or lengths[-1], 2.0)["x"])
