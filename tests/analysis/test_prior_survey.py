from functools import cache

import numpy as np
import pytest
import scipy.stats

import dsgejax
from dsgejax import DsgeError, priors
from dsgejax.analysis.prior_survey import survey_priors
from tests.inference import autoregression as ar


@cache
def survey():
    model, wide = ar.posterior().model, {"rho": priors.normal(0.8, 0.4)}
    posteriors = {"own": model, "wide": dsgejax.Posterior(model, {"y": ar.simulate()}, priors=wide)}
    return survey_priors(posteriors, draws=512, samples=100)


def test_summaries_are_of_the_whole_prior_and_predictions_of_its_determinate_part():
    own, wide = survey().values()
    assert survey().table().loc["rho", ("wide", "mean")] == pytest.approx(0.8, abs=0.06)
    np.testing.assert_array_equal(wide.determinate, wide.draws["rho"].abs() < 1)
    assert wide.mass.explosive == pytest.approx(scipy.stats.norm.sf(0.5), abs=0.07)
    assert wide.moments["observed"].sel(check="sd y") == pytest.approx(ar.simulate().std())
    assert own.moments["observed"].isnull().all()
    replicated = own.moments["replicated"].sel(check="autocorrelation y")
    assert np.corrcoef(replicated, own.draws["rho"][:100])[0, 1] > 0.8


def test_one_figure_shows_all_priors():
    (panel,) = dsgejax.plot(survey(), pairs=[("rho", "sd y")]).axes
    clouds = [line for line in panel.lines if len(line.get_xdata()) == 100]
    assert [line.get_label() for line in clouds] == [" own", " wide"]
    np.testing.assert_array_equal(clouds[0].get_xdata(), survey()["own"].draws["rho"][:100])
    with pytest.raises(DsgeError, match="Did you mean 'sd y'"):
        dsgejax.plot(survey(), pairs=[("rho", "sd Y")])


def test_a_flat_prior_is_refused():
    flat = dsgejax.Posterior(ar.posterior().model, {"y": ar.simulate()}, priors={"rho": None})
    with pytest.raises(DsgeError, match="no prior for rho"):
        survey_priors(flat)
