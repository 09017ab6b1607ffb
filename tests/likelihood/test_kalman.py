"""The options of the likelihood, against the joint normal density of an observed AR(1)."""

import jax
import numpy as np
import pytest
import scipy.stats

import dsgejax
from dsgejax.likelihood import states
from dsgejax.modfile import parse_model

TEXT = """
var y; varexo e; parameters rho level slope;
rho = 0.8; level = 2; slope = 0;
model; y - level = rho*(y(-1) - level) + e; end;
steady_state_model; y = level; end;
shocks; var e; stderr 0.5; end;
varobs y;
observation_trends; y (slope); end;
estimated_params; rho, 0.8; slope, 0; end;
"""
MODEL = parse_model(TEXT, name="ar")
DATA = 2 + np.random.default_rng(0).normal(0, 0.4, 14)


def density(deviations, rho=0.8, sd=0.5):
    time = np.flatnonzero(np.isfinite(deviations))
    covariance = sd**2 * rho ** np.abs(time[:, None] - time) / (1 - rho**2)
    return scipy.stats.multivariate_normal(cov=covariance).logpdf(deviations[time])


def given_the_past(deviations, rho=0.8):
    return scipy.stats.norm(rho * deviations[:-1], 0.5).logpdf(deviations[1:]).sum()


def at(data=DATA, rho=0.8, slope=0.0, **options):
    posterior = dsgejax.Posterior(MODEL, {"y": data}, **options)
    return float(posterior.log_likelihood({"rho": rho, "slope": slope}))


def test_gaps_keep_the_longest_complete_run_on_the_fast_path():
    data = np.where(np.isin(np.arange(14), [0, 2, 12]), np.nan, DATA)
    posterior = dsgejax.Posterior(MODEL, {"y": data})
    assert posterior.likelihood.fast == range(3, 12)
    value, gradient = jax.jit(jax.value_and_grad(posterior.log_likelihood))(posterior.initial)
    slope = (density(data - 2, 0.8 + 1e-6) - density(data - 2, 0.8 - 1e-6)) / 2e-6
    np.testing.assert_allclose([value, gradient[0]], [density(data - 2), slope], rtol=1e-7)


def test_trend_time_counts_from_the_first_row_and_a_presample_is_conditioned_on():
    deviations = (DATA - 2 - 0.1 * np.arange(1, 15))[2:10]
    got = at(slope=0.1, first_obs=3, nobs=8, presample=2)
    assert got == pytest.approx(given_the_past(deviations[1:]))


def test_loglinear_takes_logs_and_prefilter_centres_data_and_trend():
    logs = np.log(DATA)
    deviations = logs - logs.mean() - 0.1 * (np.arange(14) - 6.5)
    got = at(slope=0.1, loglinear=True, prefilter=True)
    assert got == pytest.approx(density(deviations, sd=0.25))


def test_the_wide_start_has_a_variance_of_ten_and_smooths_to_the_data():
    posterior = dsgejax.Posterior(MODEL, {"y": DATA}, lik_init=2)
    first = scipy.stats.norm(2, 10**0.5).logpdf(DATA[0])
    assert posterior.log_likelihood({}) == pytest.approx(first + given_the_past(DATA - 2))
    likelihood = posterior.likelihood
    smooth = jax.jit(states.smooth_states, static_argnums=0)
    smoothed = smooth(likelihood, likelihood.solve(posterior.initial), posterior.observations)
    np.testing.assert_allclose(smoothed.variables[:, 0], DATA - 2, atol=1e-12)
    shocks = (DATA[1:] - 2 - 0.8 * (DATA[:-1] - 2)) / 0.5
    np.testing.assert_allclose(smoothed.innovations[1:, 0], shocks, atol=1e-12)


def test_the_diffuse_start_is_the_stationary_one_until_there_is_a_unit_root():
    posterior = dsgejax.Posterior(MODEL, {"y": DATA}, lik_init=3)
    values = jax.vmap(posterior.log_likelihood)(np.array([[0.8, 0], [1, 0]]))
    random_walk = given_the_past(DATA, rho=1) - np.log(2 * np.pi) / 2
    np.testing.assert_allclose(values, [density(DATA - 2), random_walk], rtol=1e-10)


def test_a_failure_is_minus_infinity_with_a_zero_gradient_and_spares_its_batch():
    posterior = dsgejax.Posterior(MODEL, {"y": DATA})
    thetas = np.array([[0.8, 0], [1, 0], [3, 0], [np.nan, 0]])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(posterior.log_likelihood)))(thetas)
    np.testing.assert_allclose(values, [density(DATA - 2), *[-np.inf] * 3])
    assert gradients[0].all()
    np.testing.assert_array_equal(gradients[1:], 0)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"lik_init": 4}, "lik_init=4"),
        (DATA, {"presample": 14}, "presample is 14"),
        (DATA - 2, {"loglinear": True}, "'y' is -0.05.* in row 2"),
    ],
)
def test_impossible_options_are_refused(data, options, message):
    with pytest.raises(dsgejax.DsgeError, match=message):
        at(data, **options)


@pytest.mark.slow
def test_hessians_in_a_batch_through_the_sequential_filter():
    data = np.where(np.arange(14) == 1, np.nan, DATA)
    posterior = dsgejax.Posterior(MODEL, {"y": data})
    hessians = jax.jit(jax.vmap(jax.hessian(posterior.log_likelihood)))(np.array([[0.8, 0.0]] * 2))
    bend = np.dot([1, -2, 1], [density(data - 2, 0.8 + step) for step in (-1e-4, 0, 1e-4)]) / 1e-8
    np.testing.assert_allclose(hessians[:, 0, 0], bend, rtol=1e-5)
