import warnings

import numpy as np
import pytest
import scipy.stats

import dsgejax
from dsgejax import DsgeWarning
from dsgejax.studies.estimators import summarised
from tests.inference import autoregression as ar
from tests.inference import twins


def test_intervals_from_few_correlated_draws_hold_what_they_say():
    rng, held = np.random.default_rng(0), []
    for _ in range(40):
        draws = rng.normal(size=(4, 60, 25))
        for t in range(1, 60):
            draws[:, t] = 0.5 * draws[:, t - 1] + 0.75**0.5 * draws[:, t]
        row = summarised(draws)
        held.append(scipy.stats.norm.cdf(row["q95"]) - scipy.stats.norm.cdf(row["q05"]))
    assert np.mean(held) == pytest.approx(0.9, abs=0.003)


@pytest.mark.slow
def test_default_intervals_hold_nine_tenths_of_the_exact_posterior():
    y = ar.simulate()
    found = dsgejax.estimate_batch(ar.posterior(), np.tile(y[:, None], (400, 1, 1)))
    edges = np.linspace(0.05, 5, 1001), np.linspace(0, 1, 1001)
    sigma, rho = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
    density = np.exp(ar.log_likelihood(sigma, rho, y) + ar.log_prior(sigma, rho))
    for axis, edge in enumerate(edges):
        below = np.append(0, density.sum(axis=axis).cumsum()) / density.sum()
        low, high = (np.interp(found[end][:, axis], edge, below) for end in ("q05", "q95"))
        assert (high - low).mean() == pytest.approx(0.9, abs=0.004)


def test_a_batch_says_that_it_missed_a_mode():
    with pytest.warns(DsgeWarning, match="In 1 the chains missed a mode.*--weigh-modes"):
        found = dsgejax.estimate_batch(twins.posterior())
    assert (found["missed_modes"], found["outcome"]) == (1, "unconverged")
    assert found["divergences"] < 0.02 * found["length"]


def test_a_batch_weighs_modes_on_request():
    found = dsgejax.estimate_batch(twins.posterior(), weigh_modes=True, keep=250)
    assert (found["missed_modes"], found["outcome"]) == (0, "converged")
    mirrored = abs(found["draws"].sel(parameter="theta")) > 1
    assert mirrored.mean() == pytest.approx(twins.exact().mirrored, abs=0.12)


@pytest.mark.slow
def test_weighing_counts_both_signs_of_a_standard_deviation():
    lopsided = [{"stderr e": dsgejax.priors.normal(-0.6, 0.4)}]
    with warnings.catch_warnings():
        warnings.simplefilter("error", DsgeWarning)
        plain, weighed = (
            dsgejax.estimate_batch(ar.posterior(), priors=lopsided, ess=1000, weigh_modes=flag)
            for flag in (False, True)
        )
    assert (abs(weighed["mean"] - plain["mean"]) < 0.15 * plain["sd"]).all()


@pytest.mark.slow
def test_a_study_counts_its_troubles():
    with pytest.warns(DsgeWarning, match="missed a mode"):
        found = dsgejax.study(twins.model(), 6, twins.PERIODS)
    assert found.troubles().loc["file", "missed a mode"] >= 4
    assert dsgejax.study(twins.model(), 2, twins.PERIODS, weigh_modes=True).problems().empty
