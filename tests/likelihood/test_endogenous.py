"""`endogenous_prior` and `prior_trunc`, against their definitions."""

import numpy as np
import pytest
from scipy import stats

import dsgejax
from dsgejax.sampling.search.modes import Mode

MODEL = """var x y; varexo e; parameters rho; rho = 0.6;
model; x = rho*x(-1) + e; y = 1 + 1000*x; end;
shocks; var e; stderr 0.5; var y; stderr 300; end; varobs x y;
estimated_params; rho, {}; end;
estimation({});"""
DATA = np.random.default_rng(0).standard_normal((30, 2)) * [0.7, 600]
DATA[3, 1] = np.nan


def test_the_density_of_the_sample_variances_is_part_of_the_prior():
    model = dsgejax.parse_model(MODEL.format("beta_pdf, 0.5, 0.2", "endogenous_prior"))
    posterior = dsgejax.Posterior(model, DATA)
    squares = (DATA[4:] - DATA[4:].mean(axis=0)) ** 2
    errors, count = squares - squares.mean(axis=0), len(squares)
    spread = sum(
        (1 - abs(s - t) / 3) * np.outer(errors[s], errors[t]) / (count - abs(s - t))
        for s in range(count)
        for t in range(count)
        if abs(s - t) < 3
    )
    variance, units = 0.25 / (1 - 0.7**2), np.array([1, 1e6])
    gap = (squares.mean(axis=0) - [variance, 1e6 * variance + 300**2]) / units
    normal = stats.multivariate_normal(cov=spread / np.outer(units, units) / count)
    term, prior = normal.logpdf(gap) - np.log(1e6), stats.beta.logpdf(0.7, 2.625, 2.625)
    assert posterior.log_prior([0.7]) == pytest.approx(prior + term)

    lags = abs(np.subtract.outer(range(30), range(30)))
    joint = np.kron(variance * 0.7**lags, np.ones((2, 2))) + np.diag([0, 0.09] * 30)
    scaled = ((DATA - [0, 1]) / [1, 1000]).ravel()
    seen = np.isfinite(scaled)
    likelihood = stats.multivariate_normal.logpdf(scaled[seen], cov=joint[np.ix_(seen, seen)])
    likelihood -= 29 * np.log(1000)
    assert posterior.log_likelihood([0.7]) == pytest.approx(likelihood)
    assert posterior.log_posterior([0.7]) == pytest.approx(likelihood + prior + term)
    assert posterior.log_posterior([1.2]) == -np.inf

    mode = Mode(("rho",), np.array([0.7]), likelihood + term, prior, np.eye(1), True)
    assert posterior._with_whole_prior(mode).log_likelihood == pytest.approx(likelihood)
    with pytest.raises(dsgejax.DsgeError, match="stationary"):
        dsgejax.Posterior(model, DATA, lik_init=2)


@pytest.mark.parametrize(
    ("line", "prior"),
    [
        ("beta_pdf, 0.5, 0.2", stats.beta(2.625, 2.625)),
        ("normal_pdf, 0.5, 0.2", stats.norm(0.5, 0.2)),
        ("gamma_pdf, 0.5, 0.25", stats.gamma(4, scale=0.125)),
        ("uniform_pdf, , , 0, 2", stats.uniform(0, 2)),
        ("inv_gamma2_pdf, 1, 1", stats.invgamma(3, scale=2)),
    ],
)
def test_prior_trunc_sets_bounds(line, prior):
    [rho] = dsgejax.parse_model(MODEL.format(line, "prior_trunc=0.01")).estimated
    assert (rho.lower, rho.upper) == pytest.approx(prior.interval(0.98), rel=1e-9)
