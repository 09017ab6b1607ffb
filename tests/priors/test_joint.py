import math

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from dsgejax import DsgeError, priors
from dsgejax.priors import Prior
from dsgejax.priors.families import ScaledBeta

INF = math.inf
# Ours, SciPy's and the bounds.
CASES = {
    "beta": (priors.beta(0.5, 0.2), stats.beta(2.625, 2.625), (0.3, 0.95)),
    "U-shaped": (ScaledBeta("beta", 0.3, 0.1, 0.0, 1.0), stats.beta(0.3, 0.1), (-INF, INF)),
    "gamma": (priors.gamma(3, 1, 1), stats.gamma(4, 1, 0.5), (-INF, INF)),
    "heavy": (priors.inv_gamma1_s_nu(0.02, 2), stats.gengamma(1, -2, scale=0.1), (0.01, INF)),
    "exponential": (priors.exponential(0.4), stats.expon(scale=0.4), (-INF, INF)),
    "narrow": (priors.normal(1000, 0.001), stats.norm(1000, 0.001), (-INF, INF)),
    "capped": (priors.normal(0, 1), stats.norm(), (-INF, -5)),
    "cut by Dynare": (priors.normal(0, 1, -1, 2), stats.norm(), (-1, INF)),
    "uniform": (priors.uniform(lower=1, upper=4), stats.uniform(1, 3), (-INF, 3)),
    "student": (dist.StudentT(3.0, 1.0, 2.0), stats.t(3, 1, 2), (-INF, INF)),
    "lognormal": (dist.LogNormal(0.0, 0.5), stats.lognorm(0.5), (-INF, 2)),
}
PRIOR = Prior.build(
    list(CASES),
    {k: case[0] for k, case in CASES.items()},
    {k: case[2] for k, case in CASES.items()},
)
SCIPY = [case[1] for case in CASES.values()]
THETA = np.array([0.4, 0.2, 2.5, 0.3, 0.1, 1000.001, -5.2, 0.5, 2.0, -3.0, 0.7])
value_and_gradient = jax.jit(jax.value_and_grad(Prior.log_prob, argnums=1))


def cdf(x):
    return np.stack([d.cdf(x[..., i]) for i, d in enumerate(SCIPY)], axis=-1)


def test_bounds_meet_supports_and_do_not_renormalise():
    np.testing.assert_array_equal(PRIOR.lower, [0.3, 0, 1, 0.01, 0, -INF, -INF, -1, 1, -INF, 0])
    np.testing.assert_array_equal(PRIOR.upper, [0.95, 1, INF, INF, INF, INF, -5, 2, 3, INF, 2])
    expected = [d.logpdf(x) for d, x in zip(SCIPY, THETA, strict=True)]
    np.testing.assert_allclose(PRIOR.log_probs(THETA), expected, rtol=1e-9)
    assert value_and_gradient(PRIOR, THETA)[0] == pytest.approx(sum(expected))
    mass = np.log(cdf(PRIOR.upper) - cdf(PRIOR.lower)).sum()
    assert PRIOR.log_mass_within_bounds() == pytest.approx(mass, abs=1e-9)


def test_moments_are_those_before_bounds():
    np.testing.assert_allclose(PRIOR.mean, [d.mean() for d in SCIPY])
    np.testing.assert_allclose(np.delete(PRIOR.sd, 3), np.delete([d.std() for d in SCIPY], 3))
    assert PRIOR.sd[3] == INF
    assert PRIOR.is_proper


def test_the_gradient_matches_finite_differences():
    step = 1e-6
    expected = (PRIOR.log_probs(THETA + step) - PRIOR.log_probs(THETA - step)) / (2 * step)
    np.testing.assert_allclose(value_and_gradient(PRIOR, THETA)[1], expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("bad", [-1e300, -7.0, 0.0, 1e-200, 1.0, 1e300, INF, math.nan])
def test_outside_is_minus_infinity_with_a_finite_gradient(bad):
    value, gradient = value_and_gradient(PRIOR, np.full(len(THETA), bad))
    assert value == -INF
    assert np.isfinite(gradient).all()


def test_the_transform_inverts_and_has_the_stated_jacobian():
    z = PRIOR.unconstrain(THETA)
    np.testing.assert_allclose(PRIOR.constrain(z), THETA, rtol=1e-14)
    slopes = np.diag(jax.jit(jax.jacfwd(PRIOR.constrain))(z))
    assert (slopes > 0).all()
    assert PRIOR.log_jacobian(z) == pytest.approx(np.log(slopes).sum())
    assert np.isfinite(PRIOR.unconstrain(np.maximum(PRIOR.lower, -9))).all()


def test_the_unconstrained_density_is_finite_everywhere():
    def target(z):
        return PRIOR.log_prob(PRIOR.constrain(z)) + PRIOR.log_jacobian(z)

    z = np.outer([-1e6, -800, -300, -40, 0, 40, 300, 800, 1e6], np.ones(len(THETA)))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(target)))(z)
    assert np.isfinite(values).all()
    assert np.isfinite(gradients).all()


def test_quantiles_and_draws_follow_the_bounded_distributions():
    low, high = cdf(PRIOR.lower), cdf(PRIOR.upper)
    levels = np.array([1e-4, 0.01, 0.1, 0.25, 0.5, 0.7])
    found = (cdf(np.asarray(PRIOR.quantile(levels))) - low) / (high - low)
    np.testing.assert_allclose(found, np.outer(levels, np.ones(len(THETA))), atol=2e-4)

    draws = np.asarray(PRIOR.sample(jax.random.key(0), 20_000))
    assert ((draws >= PRIOR.lower) & (draws <= PRIOR.upper)).all()
    shares = (cdf(draws) - low) / (high - low)
    np.testing.assert_allclose(shares.mean(axis=0), 0.5, atol=0.007)
    assert abs(np.corrcoef(shares.T) - np.eye(len(THETA))).max() < 0.03


def test_a_grid_of_priors_stacks_and_maps():
    def build(location):
        distributions = {"a": priors.normal(location, 1), "b": dist.Laplace(location, 1.0)}
        return Prior.build(["a", "b"], distributions, {"a": (location - 1, INF)})

    grid = jax.tree.map(lambda *leaves: np.stack(leaves), *map(build, (0.0, 1.0, 2.0)))
    values = jax.jit(jax.vmap(Prior.log_prob, in_axes=(0, None)))(grid, np.array([0.5, 0.2]))
    expected = stats.norm.logpdf(0.5, [0, 1]) + stats.laplace.logpdf(0.2, [0, 1])
    np.testing.assert_allclose(values, [*expected, -INF])
    np.testing.assert_array_equal(grid.lower[:, 0], [-1, 0, 1])


def test_a_flat_prior_adds_nothing_within_its_bounds():
    prior = Prior.build(["a", "b"], {"a": None}, {"a": (2, 4)})
    assert not prior.is_proper
    assert prior.distributions == {"a": None, "b": None}
    np.testing.assert_array_equal(prior.log_prob(np.array([[2, -50.0], [5, 0]])), [0, -INF])
    np.testing.assert_allclose(prior.quantile([0.25]), [[2.5, np.nan]], atol=1e-4)


def test_moments_that_numpyro_lacks_come_from_quadrature():
    squared = dist.TransformedDistribution(
        dist.Exponential(1.0), dist.transforms.PowerTransform(2.0)
    )
    prior = Prior.build(["a"], {"a": squared})
    np.testing.assert_allclose([prior.mean[0], prior.sd[0]], [2, math.sqrt(20)], rtol=1e-7)


def test_distributions_come_back_as_they_went_in():
    assert repr(PRIOR.distributions["gamma"]) == "<gamma: shape=4, scale=0.5, lower=1>"
    assert PRIOR.distributions["student"] is CASES["student"][0]


@pytest.mark.parametrize(
    "distributions, bounds, words",
    [
        ({"rh": priors.normal(0, 1)}, {}, "Did you mean 'rho'"),
        ({"rho": priors.beta(0.5, 0.1)}, {"rho": (2, 3)}, "no room"),
        ({}, {"rho": (1, 0)}, "no room"),
        ({"rho": stats.norm()}, {}, "not a NumPyro distribution"),
        ({"rho": dist.Normal(np.zeros(2), 1.0)}, {}, "scalar and continuous"),
        ({"rho": dist.Poisson(1.0)}, {}, "scalar and continuous"),
    ],
)
def test_mistakes_are_named(distributions, bounds, words):
    with pytest.raises(DsgeError, match=words):
        Prior.build(["rho"], distributions, bounds)


@pytest.mark.parametrize("unit", [1e-18, 1e-9, 1e9, 1e18])
def test_quantiles_densities_and_positions_hold_in_any_units(unit):
    cases = {
        "centred": (priors.normal(0, unit), stats.norm(0, unit)),
        "far": (priors.normal(1e6 * unit, unit), stats.norm(1e6 * unit, unit)),
        "wide box": (priors.normal(unit, unit), stats.norm(unit, unit)),
        "wide below": (priors.normal(-9 * unit, unit), stats.norm(-9 * unit, unit)),
        "gamma": (priors.gamma(2 * unit, unit), stats.gamma(4, scale=unit / 2)),
        "inverse": (priors.inv_gamma2(unit, unit), stats.invgamma(3, scale=2 * unit)),
        "weibull": (priors.weibull(unit, unit), stats.expon(scale=unit)),
        "beta": (priors.beta(unit, 0.4 * unit, 0, 2 * unit), stats.beta(2.625, 2.625, 0, 2 * unit)),
        "cauchy": (dist.Cauchy(unit, unit), stats.cauchy(unit, unit)),
    }
    bounds = {"wide box": (-1e20 * unit, 1e20 * unit), "wide below": (-1e20 * unit, 0)}
    prior = Prior.build(list(cases), {name: case[0] for name, case in cases.items()}, bounds)
    levels = np.array([0.01, 0.3, 0.5, 0.9])
    found = np.asarray(prior.quantile(levels))
    np.testing.assert_allclose(prior.constrain(prior.unconstrain(found)), found, rtol=1e-13)
    densities = np.asarray(prior.log_probs(found))
    for i, (_, theirs) in enumerate(cases.values()):
        np.testing.assert_allclose(theirs.cdf(found[:, i]), levels, atol=2e-4)
        np.testing.assert_allclose(densities[:, i], theirs.logpdf(found[:, i]), atol=1e-8)
