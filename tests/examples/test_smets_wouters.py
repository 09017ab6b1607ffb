"""The main example against Dynare 5.3's numbers, finite differences and QZ."""

import re

import jax
import numpy as np
import pytest

import dsgejax
from dsgejax.sampling import diagnostics
from dsgejax.sampling.target import evaluate
from dsgejax.solution import solve_linear
from dsgejax.status import Status
from tests.solution.reference import solve_by_qz

# The posterior mode of Smets and Wouters (2007), in the order of estimated_params.
AUTHORS_MODE = np.fromstring(
    """0.451788281662 0.242460701014 0.520010319208 0.450106906081 0.239839325484 0.141123850779
    0.244391601233 0.958774095336 0.182439345126 0.976161415046 0.709569323874 0.127131476313
    0.903807340558 0.971853774024 0.744871846683 0.888145926618 5.488197009061 1.395192897951
    0.712400635179 0.737541323772 1.919883841686 0.656266260298 0.591998309497 0.228354019115
    0.547213129239 1.614979587976 2.029467403441 0.815324872021 0.084686905329 0.222925708064
    0.817982220538 0.160654114713 -0.103065166986 0.432026374811 0.526121219471 0.192800456418""",
    sep=" ",
)


@pytest.fixture(scope="module")
def posterior():
    return dsgejax.Posterior(dsgejax.load_model("smets_wouters"))


def test_likelihood_and_prior_are_dynares(posterior):
    assert posterior.log_likelihood(AUTHORS_MODE) == pytest.approx(-822.747809, abs=1e-6)
    assert posterior.log_prior(AUTHORS_MODE) == pytest.approx(-23.994070, abs=1e-6)
    wide = dsgejax.Posterior(posterior.model, first_obs="1965Q1", lik_init=2, presample=4)
    assert wide.log_likelihood(AUTHORS_MODE) == pytest.approx(-817.468027, abs=1e-6)


def test_gradient_matches_finite_differences_and_leads_to_the_mode(posterior):
    _, gradient, _ = evaluate(posterior.target, AUTHORS_MODE)
    steps = 1e-6 * np.eye(len(AUTHORS_MODE))
    rises = [
        posterior.log_posterior(AUTHORS_MODE + step) - posterior.log_posterior(AUTHORS_MODE - step)
        for step in steps
    ]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, rtol=1e-5, atol=1e-4)
    result = dsgejax.estimate(posterior, draws=0, starts=1, evidence=False)
    assert result.mode.log_posterior >= -845.107


def test_determinacy_and_solutions_match_qz_over_a_thousand_draws(posterior):
    rng, names = np.random.default_rng(0), posterior.names
    draws = np.array(posterior.prior.sample(jax.random.key(0), 1000))
    draws[:, names.index("crpi")] = rng.uniform(0.5, 2, len(draws))
    draws[::3, names.index("crhoa")] = rng.uniform(0.9, 1.1, len(draws[::3]))
    statuses = []
    for theta in draws:
        jacobians = jax.device_get(posterior.model.linearize(theta, names).jacobians)
        (transition, _, status), (expected, _, verdict) = (
            solve(jacobians) for solve in (solve_linear, solve_by_qz)
        )
        assert int(status) == verdict
        if verdict == Status.OK:
            np.testing.assert_allclose(transition, expected, atol=1e-7 * np.abs(expected).max())
        statuses.append(verdict)
    assert min(map(statuses.count, (Status.OK, Status.INDETERMINATE, Status.EXPLOSIVE))) > 100


@pytest.mark.parametrize("lik_init", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_batched_gradient_lowers_for_cuda_without_the_host(posterior, lik_init):
    posterior = dsgejax.Posterior(posterior.model, lik_init=lik_init)
    gradient = jax.jit(jax.vmap(jax.value_and_grad(posterior.log_posterior)))
    exported = jax.export.export(gradient, platforms=["cuda"])(np.tile(AUTHORS_MODE, (64, 1)))
    calls = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert calls
    assert all(call.startswith("cu") for call in calls), calls


@pytest.mark.slow
def test_nuts_and_the_random_walk_agree(posterior):
    results = [
        dsgejax.estimate(posterior, sampler=sampler, starts=1, evidence=False)
        for sampler in ("nuts", "rwmh")
    ]
    assert all(result.converged for result in results)
    nuts, walk = (result.draws.mean(axis=(0, 1)) for result in results)
    variance = sum(r.draws.var(axis=(0, 1)) / diagnostics.ess(r.draws, "mean") for r in results)
    gaps = np.abs(nuts - walk) / np.sqrt(variance)
    print(f"Gaps in standard errors: largest {gaps.max():.2f}, rms {np.mean(gaps**2) ** 0.5:.2f}")
    assert gaps.max() < 4
