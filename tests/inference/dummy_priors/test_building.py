import json
import warnings
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

import dsgejax
from dsgejax import DsgeError, DsgeWarning, priors
from dsgejax.inference import inputs
from dsgejax.inference.dummy_priors.moments import target_moments
from dsgejax.modfile import parse_model
from tests.cli.running import run
from tests.inference import autoregression as ar

PRESAMPLE, WEIGHT = ar.simulate(40, seed=5), 6
SIGMA, RHO = np.meshgrid((np.arange(2000) + 0.5) / 200, (np.arange(500) + 0.5) / 500)
CELL = 1 / 200 / 500


def log_kernel(sigma, rho):
    """The quasi-likelihood of an AR(1), which is its own VAR, times 1/σ."""
    now, before = PRESAMPLE[1:], PRESAMPLE[:-1]
    misfit = np.mean(now**2) - 2 * rho * np.mean(now * before) + rho**2 * np.mean(before**2)
    return -(WEIGHT + 3) * np.log(sigma) - WEIGHT * misfit / (2 * sigma**2)


def integrate(log_density):
    """Return the log of the integral, and the means and standard deviations of (σ, ρ)."""
    weights, grid = np.exp(log_density), np.array([SIGMA, RHO])
    mean, square = ((grid**k * weights).sum(axis=(1, 2)) / weights.sum() for k in (1, 2))
    return np.log(weights.sum() * CELL), mean, np.sqrt(square - mean**2)


@cache
def posterior():
    return dsgejax.with_dummy_prior(ar.posterior(), {"y": PRESAMPLE}, weight=WEIGHT)


def test_draws_and_constant_match_quadrature():
    prior = posterior().prior
    constant, mean, sd = integrate(log_kernel(SIGMA, RHO))
    assert prior.moving == ("stderr e", "rho") and prior.is_proper
    assert prior.constant_error < 0.02
    assert prior.log_constant == pytest.approx(constant, abs=4 * prior.constant_error)
    assert (np.abs(prior.mean - mean) < 0.1 * sd).all()
    np.testing.assert_allclose(prior.sd, sd, rtol=0.1)


def test_the_density_is_normalised_and_differentiable():
    points = np.array([[0.9, 0.7], [0.9, 1.2], [-1.0, 0.5]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(posterior().log_prior)))(points)
    exact = log_kernel(0.9, 0.7) - posterior().prior.log_constant
    np.testing.assert_allclose(values, [exact, -np.inf, -np.inf])
    by_sigma = (log_kernel(0.9 + 1e-6, 0.7) - log_kernel(0.9 - 1e-6, 0.7)) / 2e-6
    assert slopes[0, 0] == pytest.approx(by_sigma, rel=1e-6)
    assert np.isfinite(slopes).all()


def test_the_prior_is_rebuilt_from_a_stored_result():
    rebuilt = inputs.rebuild(inputs.describe(posterior()))
    for ours, theirs in zip(*map(jax.tree.leaves, (rebuilt.prior, posterior().prior)), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert rebuilt.prior.quasi.scales == (0,)
    assert inputs.identity(posterior()) != inputs.identity(ar.posterior())


def test_every_source_gives_the_same_kind_of_moments(tmp_path):
    model = ar.posterior().model
    variance = 1 / (1 - 0.5**2)
    expected = ([[variance]], [[0], [0.5 * variance]], [[1, 0], [0, variance]])
    for source in (model, priors.Moments(*expected)):
        for found, wanted in zip(
            target_moments(ar.posterior(), source, 1, None, None), expected, strict=True
        ):
            np.testing.assert_allclose(found, wanted)
    pd.DataFrame({"y": [*PRESAMPLE, *ar.simulate()]}).to_csv(tmp_path / "y.csv", index=False)
    later = dsgejax.Posterior(model, tmp_path / "y.csv", first_obs=41)
    np.testing.assert_equal(
        target_moments(later, None, 1, None, None), posterior().prior.dummies.moments
    )
    with pytest.warns(DsgeWarning, match="counts those periods twice"):
        target_moments(later, tmp_path / "y.csv", 1, None, 50)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"y": PRESAMPLE}, {"weight": 0}, "improper"),
        ({"y": np.arange(9.0)}, {}, "improper: its moments are not positive definite"),
        ({"y": PRESAMPLE[:3]}, {}, "2 complete periods"),
        ({"y": PRESAMPLE}, {"lags": -1}, "from 0 to 40"),
        (priors.Moments([[1]], [[1]], np.eye(2)), {}, "must be"),
        (None, {}, "no presample"),
        ({"y": PRESAMPLE}, {"block": []}, "no parameters"),
        ({"y": PRESAMPLE}, {"block": ["stderr y"]}, "not estimated"),
    ],
)
def test_bad_beliefs_are_refused(source, options, message):
    with pytest.raises(DsgeError, match=message):
        dsgejax.with_dummy_prior(ar.posterior(), source, **options)


@pytest.mark.slow
def test_a_weight_that_leaves_a_shock_dispensable_is_refused():
    model = parse_model(
        """var y x; varexo e noise;
        model(linear); x = 0.9*x(-1) + e; y = x + noise; end;
        shocks; var e; stderr 1; var noise; stderr 2; end; varobs y;
        estimated_params; stderr e, gamma_pdf, 1, 0.5; stderr noise, gamma_pdf, 1, 0.5; end;"""
    )
    noisy = dsgejax.Posterior(model, {"y": ar.simulate()})
    with pytest.raises(DsgeError, match=r"weight 4 .* improper: as 'stderr e' goes to zero"):
        dsgejax.with_dummy_prior(noisy, model, weight=4)
    prior = dsgejax.with_dummy_prior(noisy, model, weight=200).prior
    np.testing.assert_allclose(prior.mean, [1, 2], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "rwmh", "smc"])
def test_posterior_and_evidence_match_quadrature(sampler):
    kernel = log_kernel(SIGMA, RHO)
    total, mean, sd = integrate(kernel + ar.log_likelihood(SIGMA, RHO, ar.simulate()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DsgeWarning)
        result = dsgejax.estimate(posterior(), sampler=sampler, starts=1)
    assert (np.abs(result.summary()["mean"] - mean) < 0.2 * sd).all()
    assert len(result.evidence) == 3 + (sampler == "smc")
    for method, found in result.evidence.items():
        reach = 0.25 if method == "laplace" else 4 * found.standard_error
        assert found.corrected == pytest.approx(total - integrate(kernel)[0], abs=reach)


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_section_3_3_from_a_model_file(joint):
    model = parse_model(
        """var y; varexo e; parameters slope intercept; slope = 0.5; intercept = 1;
        model(linear); y = slope*y(-1) + intercept + sqrt(1 - slope^2)*e; end;
        shocks; var e; stderr 1; end; varobs y;
        estimated_params; slope, uniform_pdf, , , 0, 1; intercept, 1; end;"""
    )
    belief = priors.Moments(yy=[[5]], xy=[[2]], xx=[[1]])
    plain = dsgejax.Posterior(model, {"y": ar.simulate()})
    prior = dsgejax.with_dummy_prior(plain, belief, block=["intercept"], joint=joint).prior
    slope, intercept = np.asarray(prior.sample(jax.random.key(0), 4000)).T
    assert slope.mean() == pytest.approx(1 / 3 if joint else 1 / 2, abs=0.04)
    implied_mean = intercept / (1 - (slope if joint else 0.5))
    assert implied_mean.mean() == pytest.approx(2, abs=0.04)
    assert implied_mean.var() == pytest.approx(1 / 10, rel=0.15)
    exact = -10 / 2 + np.log(np.sqrt(2 * np.pi / 10) / 2)
    assert prior.log_constant == pytest.approx(exact, abs=4 * prior.constant_error)


@pytest.mark.slow
def test_the_prior_command_needs_no_sample(tmp_path, capsys):
    (tmp_path / "ar.mod").write_text(ar.TEXT)
    pd.DataFrame({"y": PRESAMPLE}).to_csv(tmp_path / "dummy.csv", index=False)
    flags = f"--dummy-data {tmp_path / 'dummy.csv'} --dummy-weight {WEIGHT} --dummy-lags 1"
    command = f"prior {tmp_path / 'ar.mod'} --out {tmp_path / 'out'} --json"
    printed = json.loads(run(f"{command} {flags}", capsys).out)
    _, mean, sd = integrate(log_kernel(SIGMA, RHO))
    assert printed["parameters"]["rho"]["mean"] == pytest.approx(mean[1], abs=0.1 * sd[1])
    own = printed["priors"]["ar, as in the file"]
    assert own["parameters"]["rho"]["sd"] == pytest.approx(0.2, rel=0.05)
    assert own["determinate_share"] == 1
    assert len(pd.read_csv(tmp_path / "out/tables/draws.csv")) == 4000
    assert (tmp_path / "out/figures/predictions.pdf").exists()
    assert "one source" in run(f"{command} --dummy-weight 4", capsys, status=1).err
