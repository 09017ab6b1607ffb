"""Finding and replacing laws of motion, against models with the ARMA law written out."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import linalg, stats

import dsgejax
from dsgejax import DsgeError, Posterior, analysis, priors
from dsgejax.likelihood.spectral import spectral
from dsgejax.methods.arma.laws import find_laws
from dsgejax.methods.arma.posterior import ArmaPosterior
from dsgejax.modfile import parse_model

ECONOMY = """
var y p a g copy; varexo ea eg; parameters beta rho mu cross;
beta = 0.9; rho = 0.8; mu = 0.3; cross = 0.5;
model(linear);
    y = 0.5*y(+1) + 0.3*y(-1) - 0.2*p + a(+1) + 0.4*a(-1) + g;
    p = 1 + beta*(p(+1) - 1) + 0.2*y - a + 0.1*ea;
    copy = eg;
    {laws}
end;
shocks; var ea; stderr 0.7; var eg; stderr 1.2; end;
varobs y p;
"""
OLD = "2*a = 2*rho*a(-1) + ea; g = 0.5*g(-1) + 0.1*g(-2) + copy - mu*copy(-1) + cross*ea;"
NEW = """a = 0.6*a(-1) + 0.2*a(-2) - 0.3*a(-3) + (ea + 0.4*ea(-1))/2;
    g = -0.3*g(-1) + eg + cross*ea - 0.5*(eg(-2) + cross*ea(-2));"""
AR, MA = [[0.6, 0.2, -0.3], [-0.3, 0, 0]], [[0.4, 0], [0, -0.5]]
DATA = np.random.default_rng(0).normal(size=(12, 2))
SCALES = {"stderr ea": 0.7, "stderr eg": 1.2}


def economy(laws=OLD):
    return parse_model(ECONOMY.format(laws=laws))


def responses(solution, periods=15):
    transition, paths = np.asarray(solution.transition), [np.asarray(solution.impact)]
    for _ in range(periods):
        paths.append(transition @ paths[-1][list(solution.states)])
    return np.array(paths)[:, :4]


def test_the_solution_is_that_of_the_enlarged_model():
    posterior = ArmaPosterior(Posterior(economy(), DATA), ["a", "g"])
    polynomials = np.stack([AR, -np.pad(MA, ((0, 0), (0, 1)))], axis=1)
    solution = jax.jit(posterior.likelihood.solve)(posterior.base.initial, polynomials)
    assert solution.status == 0
    np.testing.assert_allclose(responses(solution), responses(economy(NEW).solve()), atol=1e-10)


def test_toeplitz_and_kalman_give_the_likelihood_of_the_enlarged_model():
    expected = float(Posterior(economy(NEW), DATA, presample=2).log_likelihood({}))
    base = Posterior(economy(), DATA, presample=2)
    for method in ("kalman", "toeplitz"):
        posterior = ArmaPosterior(base, ["a", "g"], method=method)
        assert float(posterior.log_likelihood(AR, MA, SCALES)) == pytest.approx(expected, abs=1e-7)
    assert posterior.log_likelihood([[1.1, 0, 0], [0, 0, 0]], MA) == -np.inf


def test_what_each_parameter_does_is_found():
    found = find_laws(economy(), ["g", "a"])
    assert (found.shocks, found.obsolete, found.shared) == (("eg", "ea"), ("rho", "mu"), ())
    assert found.scales == ((), ())
    found = find_laws(economy("a = beta*a(-1) + mu*ea; g = 0*g(-1) + copy;"), ["a", "g"])
    assert (found.obsolete, found.shared, found.scales) == ((), ("beta",), (("mu",), ()))


def test_a_law_in_logs_with_a_numerical_steady_state():
    model = parse_model(
        """var y A; varexo e; parameters rho level sig; rho = 0.9; level = 2; sig = 0.01;
        model; y = sqrt(y(+1)) + A;
        log(A) = rho*log(A(-1)) + (1 - rho)*log(level) + sig*sqrt(1 - rho^2)*e; end;
        initval; y = 3; A = 1; end; varobs y;"""
    )
    found = find_laws(model, ["A"])
    assert (found.obsolete, found.shared, found.scales) == (("rho",), (), (("sig",),))


def test_priors_are_kept_dropped_and_added():
    prior = priors.beta(0.5, 0.2)
    model = economy("a = rho*a(-1) + mu*ea; g = copy;")
    base = Posterior(model, DATA, priors=dict.fromkeys(["beta", "rho", "mu"], prior))
    posterior = ArmaPosterior(base, ["a", "g"])
    assert (posterior.names, posterior.scales) == (("beta", "mu", "stderr eg"), ("mu", "stderr eg"))
    expected = stats.beta(2.625, 2.625).logpdf([0.9, 0.3]).sum() + stats.invgamma(1).logpdf(1.2)
    assert float(posterior.base.log_prior([0.9, 0.3, 1.2])) == pytest.approx(expected)
    assert ArmaPosterior(base, "a", structural=False).names == ("mu",)
    with pytest.raises(DsgeError, match="need priors: beta"):
        ArmaPosterior(Posterior(model, DATA, priors={"beta": None}), "a")


@pytest.mark.parametrize(
    ("laws", "process", "message"),
    [
        (OLD, "y", r"(?s)not an exogenous process.*Choose among a, g"),
        (OLD, "ea", "is a shock"),
        (OLD, "coppy", "Did you mean 'copy'"),
        ("a = rho*a(-1) + ea; g = mu*g(-1) + a(-1) + copy;", "g", "depends on the process 'a'"),
        ("a = rho*a(-1) + ea + eg(-2); g = copy;", "a", "'eg' moves 'a' only with a delay"),
        ("a = rho*a(-1); g = copy;", "a", "No shock moves"),
    ],
)
def test_what_is_no_process_is_refused(laws, process, message):
    with pytest.raises(DsgeError, match=message):
        find_laws(economy(laws), [process])


def hp_log_likelihood(spectrum, y):
    """The paper's way: autocovariances from a grid of frequencies, and one dense normal."""
    frequencies = 2 * np.pi * (np.arange(8192) + 0.5) / 8192
    penalty = 4 * 1600 * (1 - np.cos(frequencies)) ** 2
    power = (penalty / (1 + penalty)) ** 2 * spectrum(np.exp(1j * frequencies))
    lags = np.cos(np.outer(np.arange(len(y)), frequencies)) @ power / len(power)
    seen = np.isfinite(y)
    return stats.multivariate_normal(cov=linalg.toeplitz(lags)[seen][:, seen]).logpdf(y[seen])


@pytest.mark.parametrize(
    ("rho", "gap"), [(0.95, False), (0.95, True), pytest.param(1.0, False, marks=pytest.mark.slow)]
)
def test_the_hp_likelihood_is_that_of_the_filtered_spectrum(rho, gap):
    text = f"var y x; varexo e; model; x = {rho}*x(-1) + e; y = 3 + x; end; varobs y;"
    model = parse_model(text + "shocks; var e = 4; end;")
    y = np.loadtxt(model_data(), delimiter=",", skiprows=1, usecols=2)[:60]
    y[7] = np.nan if gap else y[7]
    base = Posterior(model, {"y": y}, lik_init=3 if rho == 1 else 1)
    likelihood = spectral(base.likelihood, base.sample, 1600)
    value, status = jax.jit(likelihood.__call__)(np.zeros(0), base.observations)
    expected = hp_log_likelihood(lambda z: 4 / abs(1 - rho * z) ** 2, y)
    assert (float(value), int(status)) == (pytest.approx(expected, abs=1e-6), 0)
    with pytest.raises(DsgeError, match="lik_init is 2"):
        spectral(replace(base.likelihood, lik_init=2), base.sample, 1600)
    with pytest.raises(DsgeError, match="smoothing parameter"):
        spectral(base.likelihood, base.sample, -1)


def model_data():
    return dsgejax.load_model("hansen").options.datafile


def test_hansen_has_the_variance_of_table_6():
    moments = analysis.moments(dsgejax.load_model("hansen"), hp_filter=1600)
    assert float(moments["variance"].sel(variable="y")) == pytest.approx(3.2574, abs=5e-5)
