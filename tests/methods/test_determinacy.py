import numpy as np
import pytest
import scipy.stats
from numpyro.distributions import Uniform

from dsgejax import DsgeError, Posterior, estimate, load_model, load_result
from dsgejax.analysis.recovery.recovery import recover
from dsgejax.inference.result import Result
from dsgejax.methods.determinacy import determinacy
from dsgejax.model.sunspots import with_sunspots
from dsgejax.modfile import parse_model

# Inflation is e/a if a > 1, and otherwise an autoregression with the root a.
FISHER = """
var p; varexo e; parameters a; a = 1.5;
model(linear); a*p = p(+1) + e; end;
shocks; var e; stderr 1; end;
varobs p;
"""
DATA = np.array([0.9, 1.4, 0.2, -0.9, -1.6, -0.3, 0.8, 1.3, 0.4, -1.1])


@pytest.fixture(scope="module")
def posterior():
    model = with_sunspots(parse_model(FISHER), "p").with_values({"stderr sunspot_p": 0.7})
    return Posterior(model.with_estimated(()), DATA[:, None], priors={"a": Uniform(0.1, 1.9)})


def exact_log_likelihood(a):
    lags = abs(np.subtract.outer(*2 * [np.arange(len(DATA))]))
    covariance = (lags == 0) / a**2 if a > 1 else a**lags * (0.49 + 1) / (1 - a**2)
    return scipy.stats.multivariate_normal(cov=covariance).logpdf(DATA)


def test_the_likelihood_is_exact_in_both_regions(posterior):
    for a in (0.4, 0.95, 1.05, 1.8):
        assert posterior.log_likelihood([a]) == pytest.approx(exact_log_likelihood(a))


def test_draws_are_counted_and_chains_that_never_cross_are_pointed_out(posterior):
    def counted(*chains):
        empty = {name: {} for name in ("stats", "evidence", "settings", "inputs")}
        draws = np.tile(chains, 10)[..., None]
        return determinacy(
            Result(
                names=("a",),
                draws=draws,
                modes=(),
                warnings=(),
                get_posterior=lambda: posterior,
                **empty,
            )
        )

    mixing, stuck = counted([0.5, 1.5], [1.2, 1.3]), counted([0.5, 0.6], [0.7, 0.8])
    assert (mixing.probability, stuck.probability) == (0.75, 0)
    assert mixing.prior_probability == pytest.approx(0.5, abs=0.03)
    assert "None of the 40 draws is determinate. A chain never crossed" in str(stuck)
    assert not counted([0.5, 1.5], [1.2, 0.3]).caveat


def test_a_model_without_sunspots_is_refused():
    with pytest.raises(DsgeError, match="with_sunspots"):
        determinacy(Posterior(parse_model(FISHER), DATA[:, None]))


@pytest.mark.slow
def test_evidence_and_draws_give_the_probability_that_quadrature_does(posterior, tmp_path):
    grid = 0.1 + 1.8 * (np.arange(2000) + 0.5) / 2000
    density = np.exp([exact_log_likelihood(a) for a in grid])
    exact = density[grid > 1].sum() / density.sum()
    estimate(posterior, sampler="smc", out=tmp_path)
    for found in (determinacy(posterior), determinacy(load_result(tmp_path, posterior))):
        assert abs(found.probability - exact) < 4 * found.standard_error < 0.1


@pytest.mark.slow
def test_us_policy_was_passive_before_1979_and_the_sunspot_is_not_recoverable(tmp_path):
    model = with_sunspots(load_model("lubik_schorfheide"), "pi")
    estimate(Posterior(model), sampler="smc", out=tmp_path)
    result = load_result(tmp_path)
    assert determinacy(result).probability < 0.01
    assert recover(result).summary().loc["sunspot_pi", "verdict"] == "not recoverable"
