import json
import warnings
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import scipy.optimize
import xarray as xr
from numpyro.infer.util import log_density

import dsgejax
from dsgejax import DsgeError, DsgeWarning
from dsgejax.inference import inputs
from dsgejax.modfile import parse_model
from dsgejax.runs import checkpoints
from dsgejax.sampling import diagnostics
from tests.inference import autoregression as ar

QUICK = {"draws": 450, "chains": 2, "warmup": 50, "starts": 1}


def estimate_quietly(posterior, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DsgeWarning)
        return dsgejax.estimate(posterior, **settings)


@cache
def quick_result():
    return estimate_quietly(ar.posterior(), **QUICK)


def assert_moments(result, mean, sd):
    summary = result.summary()
    assert result.converged
    error = sd / np.sqrt(diagnostics.ess(result.draws, "mean"))
    assert (np.abs(summary["mean"] - mean) < 4 * error).all()
    np.testing.assert_allclose(summary["sd"], sd, rtol=0.12)


def test_densities_match_the_closed_form():
    posterior = ar.posterior()
    assert posterior.names == ("stderr e", "rho")
    theta = np.array([1.3, 0.7])
    assert posterior.log_likelihood(theta) == pytest.approx(
        ar.log_likelihood(*theta, ar.simulate())
    )
    assert posterior.log_prior(theta) == pytest.approx(ar.log_prior(*theta))
    assert posterior.log_posterior({"rho": 0.7}) == posterior.log_posterior(np.array([1, 0.7]))


@pytest.mark.parametrize(
    "sampler",
    [
        "nuts",
        pytest.param("hmc", marks=pytest.mark.slow),
        pytest.param("rwmh", marks=pytest.mark.slow),
    ],
)
def test_sampler_matches_the_exact_posterior(sampler):
    # HMC's draws are antithetic, so it would stop before the skewed tail has settled the sd.
    draws = 4000 if sampler == "hmc" else None
    result = estimate_quietly(ar.posterior(), sampler=sampler, draws=draws, chains=2, starts=2)
    assert_moments(result, *ar.exact_moments())
    first = result.draws[0, 0]
    assert result.stats["lp"][0, 0] == pytest.approx(float(ar.posterior().log_posterior(first)))


def test_mode_and_hessian_are_those_of_the_density_in_the_models_own_units():
    mode = quick_result().mode
    best = scipy.optimize.minimize(
        lambda theta: -ar.log_likelihood(*theta, ar.simulate()) - ar.log_prior(*theta),
        [1, 0.5],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    np.testing.assert_allclose(mode.theta, best.x, atol=1e-5)
    exact = -jax.jit(jax.hessian(ar.posterior().log_posterior))(mode.theta)
    np.testing.assert_allclose(mode.hessian, exact, rtol=1e-6)


def test_a_seed_decides_the_draws():
    again = estimate_quietly(ar.posterior(), **QUICK)
    other = estimate_quietly(ar.posterior(), **QUICK, seed=1)
    np.testing.assert_array_equal(again.draws, quick_result().draws)
    assert not np.array_equal(other.draws, again.draws)
    assert not np.array_equal(again.draws[0], again.draws[1])


def test_r_hat_does_not_turn_on_rounding():
    draws = np.random.default_rng(0).normal(size=(4, 50, 40))
    np.testing.assert_array_equal(diagnostics.r_hat(draws), diagnostics.r_hat(draws / 3 + 0.1))
    plain = diagnostics.load_arviz_stats().rhat(draws, chain_axis=0, draw_axis=1)
    np.testing.assert_allclose(diagnostics.r_hat(draws), plain, atol=2e-3)


def test_short_runs_warn():
    with pytest.warns(DsgeWarning) as caught:
        result = dsgejax.estimate(ar.posterior(), **QUICK | {"draws": 20})
    assert not result.converged
    assert any("effective sample size is below 400" in str(each.message) for each in caught)


def test_a_stored_result_comes_back_whole(tmp_path):
    extra = xr.Dataset({"x": ("shock", [1.0])})
    result = replace(quick_result(), extras={"later": extra})
    result.save(tmp_path)
    loaded = dsgejax.load_result(tmp_path)
    np.testing.assert_array_equal(loaded.draws, result.draws)
    np.testing.assert_array_equal(loaded.mode.hessian, result.mode.hessian)
    np.testing.assert_equal(loaded.stats, dict(result.stats))
    np.testing.assert_equal(dict(loaded.evidence), dict(result.evidence))
    assert loaded.extras["later"].equals(extra)
    assert (loaded.inputs, loaded.settings) == (result.inputs, result.settings)
    assert "rho*y(-1)" in loaded.inputs["text"]
    theta = loaded.mode.theta
    assert loaded.posterior.log_posterior(theta) == pytest.approx(result.mode.log_posterior)


def test_arviz_opens_the_file(tmp_path):
    path = quick_result().save(tmp_path)
    converted = quick_result().to_arviz()
    import arviz

    for opened in (arviz.from_netcdf(path), converted):
        np.testing.assert_array_equal(opened.posterior["rho"], quick_result()["rho"])
        assert float(arviz.ess(opened)["rho"]) == pytest.approx(
            quick_result().summary().ess_bulk["rho"]
        )


def test_unreadable_results_are_refused(tmp_path):
    with pytest.raises(DsgeError, match="no result here"):
        dsgejax.load_result(tmp_path)
    path = quick_result().save(tmp_path)
    tree = xr.load_datatree(path)
    tree.attrs["format_version"] = 999
    tree.to_netcdf(tmp_path / "newer.nc", engine="h5netcdf")
    with pytest.raises(DsgeError, match="Upgrade dsgejax"):
        dsgejax.load_result(tmp_path / "newer.nc")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(DsgeError, match="damaged"):
        dsgejax.load_result(tmp_path)


def test_a_result_is_replaced_only_on_request(tmp_path):
    before = quick_result().save(tmp_path).read_bytes()
    with pytest.raises(DsgeError, match="already holds a result"):
        dsgejax.estimate(ar.posterior(), **QUICK, out=tmp_path)
    with pytest.raises(DsgeError, match=r"seed \(it was 0\)"):
        dsgejax.estimate(ar.posterior(), **QUICK, seed=1, out=tmp_path, resume=True)
    assert (tmp_path / "posterior.nc").read_bytes() == before
    estimate_quietly(ar.posterior(), **QUICK, seed=1, out=tmp_path, overwrite=True)
    assert dsgejax.load_result(tmp_path).settings["seed"] == 1


def test_a_stray_folder_of_chains_does_not_let_resuming_replace_a_result(tmp_path):
    before = quick_result().save(tmp_path).read_bytes()
    (tmp_path / "chains").mkdir()
    (tmp_path / "chains" / ".DS_Store").touch()
    with pytest.raises(DsgeError, match="already holds a result"):
        dsgejax.estimate(ar.posterior(), **QUICK, seed=1, out=tmp_path, resume=True)
    assert (tmp_path / "posterior.nc").read_bytes() == before


def under(prior):
    return dsgejax.Posterior(ar.posterior().model, ar.posterior().sample, priors={"rho": prior})


def test_numpyro_priors_with_the_same_numbers_are_different_runs():
    families = [dist.Normal(0.5, 0.2), dist.Laplace(0.5, 0.2), dist.Normal(0.5, 0.2)]
    normal, laplace, again = (inputs.identity(under(each)) for each in families)
    assert normal == again != laplace


def test_a_rebuilt_posterior_warns_of_the_priors_that_it_lacks(tmp_path):
    replace(quick_result(), inputs=inputs.describe(under(dist.Normal(0.5, 0.2)))).save(tmp_path)
    with pytest.warns(DsgeWarning, match="does not hold the NumPyro priors of rho"):
        assert dsgejax.load_result(tmp_path).posterior.prior.flat == ("rho",)


def test_labelled_values_go_by_name():
    backwards = pd.Series({"rho": 0.3, "stderr e": 0.8})
    assert ar.posterior().pack(backwards).tolist() == [0.8, 0.3]
    assert ar.posterior().pack(pd.Series([0.3, 0.8])).tolist() == [0.3, 0.8]
    assert "rho" in quick_result() and "e" not in quick_result()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: dsgejax.load_result(p), "named by its path"),
        (lambda p: dsgejax.load_result("results", p.model), "takes a Posterior"),
        (lambda p: dsgejax.load_arma_result("results", p), "takes an ArmaPosterior"),
        (lambda p: dsgejax.compare([p, p]), "takes results, not Posterior"),
        (lambda p: p.with_prior(p.prior.select([1, 0])), "in this order"),
        (lambda p: dsgejax.Posterior(p.model, p.sample, bounds={"rho": (None, 1)}), "two numbers"),
        (lambda p: dsgejax.with_dummy_prior(p, seed=-1), "seed is -1"),
        (lambda p: dsgejax.with_dummy_prior(p, draws="many"), "draws is 'many'"),
    ],
)
def test_arguments_of_the_wrong_kind_are_explained(call, message):
    with pytest.raises(DsgeError, match=message):
        call(ar.posterior())


@pytest.mark.parametrize(("writes", "failure"), [(3, KeyboardInterrupt), (9, OSError(28, "full"))])
def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch, writes, failure):
    save, allowed = np.savez, iter(range(writes))

    def save_until_failure(path, *arrays):
        save(path, *arrays)
        if next(allowed, None) is None:
            raise failure

    with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, DsgeError)):
        patch.setattr(checkpoints.np, "savez", save_until_failure)
        estimate_quietly(ar.posterior(), **QUICK, out=tmp_path)
    pieces = sorted((tmp_path / "chains").glob("*.npz"))
    assert len(pieces) == writes
    pieces[0].write_bytes(b"damaged")

    with pytest.raises(DsgeError, match="unfinished run"):
        dsgejax.estimate(ar.posterior(), **QUICK, out=tmp_path)
    other_data = dsgejax.Posterior(ar.posterior().model, {"y": ar.simulate(seed=2)})
    other_model = dsgejax.Posterior(
        parse_model(ar.TEXT.replace("+ e", "- e")), {"y": ar.simulate()}
    )
    for other, difference in ((other_data, "the data"), (other_model, "the model")):
        with pytest.raises(DsgeError, match=f"differs in {difference}"):
            dsgejax.estimate(other, **QUICK, out=tmp_path, resume=True)

    resumed = estimate_quietly(ar.posterior(), **QUICK, out=tmp_path, resume=True)
    np.testing.assert_array_equal(resumed.draws, quick_result().draws)
    assert [path.name for path in tmp_path.iterdir()] == ["posterior.nc"]


def test_maximum_likelihood_has_the_textbook_standard_errors():
    y = ar.simulate(200)
    model = parse_model(
        ar.TEXT.replace("gamma_pdf, 1, 0.5", "1").replace("beta_pdf, 0.5, 0.2", "0.5")
    )
    best = scipy.optimize.minimize(
        lambda theta: -ar.log_likelihood(*theta, y),
        [1, 0.5],
        bounds=[(0.1, 9), (0, 0.999)],
        tol=1e-13,
    )
    sigma, rho = best.x
    posterior = dsgejax.Posterior(model, {"y": y}, bounds={"rho": (0, rho + 0.03)})
    with pytest.warns(dsgejax.DsgeWarning, match="No draws are taken"):
        result = dsgejax.estimate(posterior, starts=2, draws=100)
    summary = result.summary()
    assert summary.loc["rho", "q95"] == rho + 0.03
    assert result.draws.size == 0
    np.testing.assert_allclose(summary["mean"], best.x, atol=1e-5)
    np.testing.assert_allclose(summary["sd"], [sigma / 20, np.sqrt((1 - rho**2) / 200)], rtol=0.1)
    assert json.dumps(result.mode.values)


def test_any_numpyro_distribution_replaces_a_prior():
    lognormal = dist.LogNormal(0.0, 0.3)
    posterior = dsgejax.Posterior(
        ar.posterior().model,
        {"y": ar.simulate()},
        priors={"stderr e": lognormal},
        fixed={"rho": 0.2},
    )
    assert posterior.names == ("stderr e",)
    assert posterior.model.calibration["rho"] == 0.2
    assert posterior.log_prior(np.array([1.5])) == pytest.approx(float(lognormal.log_prob(1.5)))


def test_the_likelihood_works_inside_a_numpyro_model():
    def model():
        rho = numpyro.sample("rho", dist.Uniform(0, 0.5))
        numpyro.factor("data", ar.posterior().log_likelihood({"rho": rho}))

    value = jax.jit(lambda rho: log_density(model, (), {}, {"rho": rho})[0])(0.3)
    assert value == pytest.approx(np.log(2) + ar.log_likelihood(1, 0.3, ar.simulate()))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sampler": "gibbs"}, "Choose among"),
        ({"chains": 0}, "from 1 up"),
        ({"draws": 1.5}, "whole"),
        ({"seed": 1.5}, "seed is 1.5"),
        ({"chains": None}, "chains is None"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(DsgeError, match=message):
        dsgejax.estimate(ar.posterior(), **settings)
