from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import xarray as xr

import dsgejax
from dsgejax import priors
from dsgejax.report.figures import render
from dsgejax.sampling.batched.hmc import BatchedHmc
from dsgejax.sampling.batched.member import stack
from dsgejax.studies import devices
from dsgejax.studies.batch import estimate_batch
from dsgejax.studies.members import member_of
from tests.inference import autoregression as ar

DATA = np.stack([ar.simulate(seed=seed) for seed in range(5)])[..., None]
# Of three families. The normal is far from symmetric, so both signs of σ must be counted.
SCALES = {
    "gamma": (priors.gamma(1, 0.5), scipy.stats.gamma(4, scale=0.25).logpdf),
    "exponential": (priors.exponential(0.5), scipy.stats.expon(scale=0.5).logpdf),
    "normal": (
        priors.normal(-0.6, 0.4),
        lambda s: np.log(scipy.stats.norm(-0.6, 0.4).pdf([s, -s]).sum(axis=0)),
    ),
}
GRID = {label: {"stderr e": prior} for label, (prior, _) in SCALES.items()}


def log_posterior(theta, y, label="gamma"):
    sigma, rho = theta
    prior = SCALES[label][1](sigma) + scipy.stats.beta.logpdf(rho, 2.625, 2.625)
    return ar.log_likelihood(sigma, rho, y[:, 0]) + prior


def modes(data=DATA, **settings):
    return estimate_batch(ar.posterior(), data, method="mode", batch_size=4, **settings)


@cache
def posteriors():
    return estimate_batch(ar.posterior(), DATA[:3], priors=GRID, ess=1000, keep=50, batch_size=4)


def test_modes_errors_and_laplace_evidence_are_those_of_the_closed_form():
    found = modes()
    assert (found["outcome"] == "converged").all()
    for y, (_, own) in zip(DATA, found.groupby("sample"), strict=True):
        own = own.squeeze()
        exact = scipy.optimize.minimize(
            lambda theta, y=y: -log_posterior(theta, y), [1, 0.5], method="Nelder-Mead", tol=1e-10
        )
        moves = 1e-4 * np.eye(2)
        hessian = (
            -np.array(
                [
                    [
                        sum(
                            s * t * log_posterior(exact.x + s * a + t * b, y)
                            for s in (1, -1)
                            for t in (1, -1)
                        )
                        for a in moves
                    ]
                    for b in moves
                ]
            )
            / 4e-8
        )
        np.testing.assert_allclose(own["mode"], exact.x, atol=1e-5)
        np.testing.assert_allclose(own["sd"], np.diag(np.linalg.inv(hessian)) ** 0.5, rtol=1e-4)
        laplace = -exact.fun + np.log(2 * np.pi) - np.log(np.linalg.det(hessian)) / 2
        np.testing.assert_allclose(own["laplace"], laplace, atol=1e-4)


@pytest.mark.slow
def test_posteriors_under_a_grid_of_priors_match_quadrature():
    grid = np.stack(np.meshgrid(np.linspace(0.05, 4, 400), np.linspace(1e-4, 1 - 1e-4, 400)))
    found = posteriors()
    assert (found["outcome"] == "converged").all()
    assert (found["ess_bulk"] >= 1000).all()
    assert found["draws"].shape == (3, 3, 50, 2)
    for label in SCALES:
        for sample, y in enumerate(DATA[:3]):
            weights = np.exp(log_posterior(grid, y, label))
            mean = (grid * weights).sum(axis=(1, 2)) / weights.sum()
            sd = np.sqrt((grid**2 * weights).sum(axis=(1, 2)) / weights.sum() - mean**2)
            own = found.sel(sample=sample, prior=label)
            assert (abs(own["mean"] - mean) < 4 * sd / own["ess_bulk"] ** 0.5).all()
            np.testing.assert_allclose(own["sd"], sd, rtol=0.12)


def test_a_member_does_not_depend_on_its_company_and_nothing_compiles_again():
    together, programs = posteriors(), devices._mapped._cache_size()
    alone = estimate_batch(
        ar.posterior(), DATA[:2], priors={"gamma": GRID["gamma"]}, ess=1000, keep=50, batch_size=4
    )
    xr.testing.assert_allclose(alone, together.isel(sample=[0, 1], prior=[0]), rtol=1e-6)
    assert devices._mapped._cache_size() == programs


def test_chains_that_are_cut_short_are_counted_as_unconverged():
    with pytest.warns(dsgejax.DsgeWarning, match="Of 5 estimations, 5 did not converge"):
        found = estimate_batch(ar.posterior(), DATA, ess=5000, max_draws=40, batch_size=4)
    assert (found["length"] == 160).all()
    assert np.isfinite(found["mean"]).all()


@pytest.mark.parametrize("method", ["mode", "posterior"])
def test_a_failure_is_reported_and_spares_the_others(method):
    data = DATA.copy()
    data[1] = 1e200
    with pytest.warns(dsgejax.DsgeWarning, match="1 failed. No start had a finite posterior"):
        found = estimate_batch(ar.posterior(), data, method=method, batch_size=4)
    assert found["outcome"].values.tolist() == ["converged", "failed", *["converged"] * 3]
    assert np.isnan(found["q05"]).all("parameter").values.tolist() == [0, 1, 0, 0, 0]


def test_a_mode_on_a_bound_has_no_laplace_evidence():
    found = modes(
        DATA[:1],
        priors=[{"stderr e": priors.gamma(1, 0.5), "rho": priors.uniform(lower=-0.5, upper=0.1)}],
    )
    np.testing.assert_allclose(found["mode"].sel(parameter="rho"), 0.1, atol=1e-6)
    assert np.isnan(found["sd"]).values.ravel().tolist() == [False, True]
    assert np.isnan(found["laplace"]).all()


def test_results_are_stored_and_never_replaced_unasked(tmp_path):
    found = modes(
        dict(zip("abcde", DATA, strict=True)), out=tmp_path, seed=np.int64(0), starts=np.int64(1)
    )
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "batch.nc", engine="h5netcdf"), found)
    assert b"PNG" in render(dsgejax.plot(found), "png")[:4]
    with pytest.raises(dsgejax.DsgeError, match="already holds a result"):
        modes(out=tmp_path)
    with pytest.raises(dsgejax.DsgeError, match="differs in the data"):
        modes(DATA[::-1], out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": DATA[0]}, "2 axes, not three"),
        ({"data": "one.csv"}, "this is one"),
        ({"data": []}, "no data sets"),
        ({"data": [{"x": [1.0, 2.0]}]}, "Data set 0"),
        ({"data": DATA, "rolling": 5}, "exclude each other"),
        ({"expanding": 13}, "does not fit"),
        ({"rolling": 5, "step": 0}, "step is 0"),
        ({"priors": {"rho": priors.beta(0.5, 0.1)}}, "not a list or mapping of priors"),
        ({"priors": [{"roh": priors.beta(0.5, 0.1)}]}, "Did you mean 'rho'"),
        ({"method": "nuts"}, "no method 'nuts'"),
        ({"ess": 2.5}, "ess is 2.5"),
        ({"chains": None}, "chains is None"),
        ({"priors": priors.beta(0.5, 0.1)}, "not a list or mapping of priors"),
        ({"client": "cluster"}, "not a Dask client"),
        ({"resume": True}, "no folder"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(dsgejax.DsgeError, match=message):
        estimate_batch(ar.posterior(), **arguments)


@pytest.mark.slow
def test_batches_of_any_size_agree_with_single_estimations():
    for size in (1, 3):
        other = estimate_batch(ar.posterior(), DATA, method="mode", batch_size=size, chunk_size=3)
        for name in ("mode", "sd", "laplace"):
            np.testing.assert_allclose(other[name], modes()[name], atol=1e-5)
    single = dsgejax.estimate(dsgejax.Posterior(ar.posterior().model, DATA[2]), progress=False)
    np.testing.assert_allclose(modes()["mode"][2], single.mode.theta, atol=1e-5)
    np.testing.assert_allclose(modes()["laplace"][2], single.evidence["laplace"].value, atol=1e-4)
    summary = single.summary()
    batched = estimate_batch(ar.posterior(), DATA[:3], ess=1000, batch_size=1)["mean"]
    assert (
        abs(batched[2] - summary["mean"]) < 4 * summary["sd"] * (1 / 400 + 1 / 1000) ** 0.5
    ).all()
    np.testing.assert_allclose(batched, posteriors()["mean"].sel(prior="gamma"), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("example", ["small_rbc", "smets_wouters"])
def test_a_whole_batched_estimation_exports_for_cuda(example):
    member = member_of(dsgejax.Posterior(dsgejax.load_model(example)), {}, seed=0)
    data = member.target.observations
    members = stack(
        [member._replace(target=replace(member.target, observations=k * data)) for k in (1, 2)]
    )
    leaves, structure = jax.tree.flatten(members)

    def estimate(*leaves):
        return jax.vmap(lambda each: BatchedHmc().sample(each, 5))(structure.unflatten(leaves))

    exported = jax.export.export(jax.jit(estimate), platforms=["cuda"])(*leaves)
    assert exported.out_avals[0].shape == (2, 4, 100, len(member.initial))
    assert "callback" not in exported.mlir_module()
    assert "@lapack_" not in exported.mlir_module()
