import itertools

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from dsgejax import DsgeError, DsgeWarning, Posterior, analysis, load_model
from dsgejax.analysis.recovery.recovery import recover
from dsgejax.analysis.recovery.shocks import recovery_warning
from dsgejax.inference.result import Result
from dsgejax.modfile import parse_model
from dsgejax.report.plots import plot
from dsgejax.report.plots import recovery as plots

COMPONENTS = """
var y trend; varexo e1 e2; parameters rho; rho = 0.6;
model(linear); y = trend + e2; trend = rho*trend(-1) + e1; end;
shocks; var e1; stderr 1; var e2; stderr 1; end;
varobs y;
"""
FORNI_GAMBETTI_SALA = """
var gap rate; varexo demand policy;
model(linear); gap = demand + 3*demand(-1) - rate(-1); rate = 0.4*gap + policy; end;
shocks; var demand; stderr 1; var policy; stderr 1; end;
varobs gap rate;
"""
LEEPER_WALKER_YANG = """
var k tax; varexo technology news;
model(linear);
tax = news(-2);
k = 0.3*k(-1) + technology - 0.77*(news(-1) + 0.3*0.99*0.6*news);
end;
shocks; var technology; stderr 1; var news; stderr 1; end;
varobs k tax;
"""


@pytest.fixture(scope="module")
def components():
    return parse_model(COMPONENTS)


@pytest.fixture(scope="module")
def ireland():
    return recover(load_model("ireland_2011"))


def test_one_shock_may_be_invertible_in_a_model_that_is_not():
    summary = recover(parse_model(FORNI_GAMBETTI_SALA)).summary()
    assert_allclose(summary[["filtered", "smoothed"]], [[8 / 9, 0], [0, 0]], atol=1e-5)
    assert list(summary["verdict"]) == ["recoverable with future data", "invertible"]


def test_fiscal_foresight_needs_future_data():
    model = parse_model(LEEPER_WALKER_YANG)
    recovery = recover(model)
    assert (recovery.summary()["filtered"] > 0.3).all()
    assert_allclose(recovery.smoothed, 0, atol=1e-8)
    assert recovery.recoverable
    assert recovery_warning(model, model.solve()) is None


def test_the_policy_rule_reveals_irelands_monetary_shock_and_no_other(ireland):
    summary = ireland.summary()
    assert_allclose(summary["smoothed"], [0.200, 0.551, 0.249, 0], atol=5e-4)
    assert list(summary["verdict"]) == 3 * ["not recoverable"] + ["invertible"]


@pytest.mark.parametrize(("phi", "expected"), [(0.0, 0.81), (0.5, 0.55)])
def test_the_implied_slope_of_the_first_shocks_own_part_on_the_second(components, phi, expected):
    covariance = recover(components, {"corr e1, e2": phi}).implied_covariance()
    slope = covariance.loc["e1", "e2"] / covariance.loc["e2", "e2"]
    assert (slope - phi) / np.sqrt(1 - phi**2) == pytest.approx(expected, abs=1e-3)


def test_a_measurement_error_is_a_shock_like_any_other(components):
    shock = recover(components, {"stderr e2": 0.5}).summary()
    error = recover(components, {"stderr e2": 0, "stderr y": 0.5}).summary()
    assert error.loc["e2", "verdict"] == "no effect"
    assert_allclose(error.loc[["e1", "error y"], "smoothed"], shock["smoothed"])


def test_decompositions_warn(components):
    with pytest.warns(DsgeWarning, match=r"unknown for e1 \(50.8%\), e2 \(49.2%\)"):
        analysis.variance_decomposition(components)


def test_a_posterior_gives_means_and_probabilities(components):
    posterior = Posterior(components, np.zeros((20, 1)), priors={"stderr e2": None})
    sizes = [0.001, 0.002, 0.5, 1.0]
    result = Result(
        names=posterior.names,
        draws=np.reshape(sizes, (1, 4, 1)),
        modes=(),
        **{name: {} for name in ("stats", "evidence", "settings", "inputs")},
        warnings=(),
        get_posterior=lambda: posterior,
    )
    recovery = recover(result)
    points = [recover(components, {"stderr e2": size}).smoothed for size in sizes]
    assert_allclose(recovery.summary()["smoothed"], np.diag(sum(points)) / 4)
    assert list(recovery.summary()["p_recoverable"]) == [0.5, 0]
    assert_allclose(recovery.smoothed, recover(components, {"stderr e2": 0.251}).smoothed)
    assert len(plot(recovery).axes[0].patches) == 4


def test_remedies_are_ranked_by_what_they_leave_unknown(ireland):
    observe, drop = ireland.rank_observables(["r", "y"]), ireland.rank_drops()
    assert list(observe.index) == ["y", "r"]
    assert list(observe["gained"]) == ["eps_a, eps_e, eps_z", ""]
    assert list(observe["singular"]) == [False, True]
    assert list(drop["unrecoverable"]) == [0, 0, 0, 3]
    assert (drop.index[-1], drop["singular"].iloc[-1]) == ("eps_r", True)
    assert ireland.rank_drops(size=2)["singular"].all()


def test_a_package_responds_as_its_weighted_shocks(components):
    package = recover(components).package({"e1": 3, "e2": 4}, periods=3)
    assert_allclose(package.responses["y"], [1.4, 0.36, 0.216])
    assert len(plot(package).axes) == 2
    # Without persistence the data are the sum of the shocks, and say nothing of their difference.
    static = recover(components, {"rho": 0, "corr e1, e2": 0.5})
    best = static.package(["e1", "e2"])
    assert_allclose([*best.weights, best.unknown], [3**-0.5, 3**-0.5, 0], atol=1e-10)
    assert best.responses["y"][0] == pytest.approx(3**0.5)
    assert static.package({"e1": 1, "e2": -1}).unknown == pytest.approx(1)


def test_the_set_of_responses_is_that_of_all_orderings_and_of_random_rotations(ireland):
    shocks = ["eps_a", "eps_e", "eps_z"]
    whole = ireland.response_set(shocks, periods=3, implied=True)
    found = whole.sel(variable="g")
    paths, covariance = found["assumed"].values, ireland.implied_covariance().values[:3, :3]
    ordered = []
    for order in map(list, itertools.permutations(range(3))):
        factor = np.empty((3, 3))
        factor[np.ix_(order, order)] = np.linalg.cholesky(covariance[np.ix_(order, order)])
        ordered.append(factor.T @ paths)
    columns = scipy.stats.uniform_direction(3).rvs(200_000, random_state=0) @ factor.T
    rotated = np.sign(columns)[:, :, None] * (columns @ paths)[:, None]
    for kind, each, tolerance in (("ordering", ordered, 1e-12), ("rotation", rotated, 3e-5)):
        assert_allclose(found[f"{kind}_low"], np.min(each, axis=0), atol=tolerance)
        assert_allclose(found[f"{kind}_high"], np.max(each, axis=0), atol=tolerance)
    assert len(plots.response_set(whole, ["g"]).axes) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: recover(model.with_observables([])), "no observed variables"),
        (lambda model: recover(model, {"stderr e1": 0, "stderr e2": 0}), "No shock has a variance"),
        (lambda model: recover(model, tolerance=2), "between 0 and 1"),
        (lambda model: recover(model).diagnostics(), "There are no data"),
        (lambda model: recover(model).rank_observables("trends"), "Did you mean 'trend'"),
        (lambda model: recover(model).package({"e1": 0}), "no variance"),
        (lambda model: recover(model, {"stderr e2": 0}).package("e2"), "moves nothing"),
    ],
)
def test_mistakes_are_explained(components, call, message):
    with pytest.raises(DsgeError, match=message):
        call(components)
