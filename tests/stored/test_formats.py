"""A file of each format that has been written opens, whole. Never regenerate these files."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from statsmodels.tsa.arima.model import ARIMA

import dsgejax
from tests.inference import autoregression as ar


def test_format_1_of_a_posterior():
    result = dsgejax.load_result(Path(__file__).with_name("posterior_1.nc"))
    assert (result.names, result.draws.shape) == (("stderr e", "rho"), (2, 50, 2))
    assert (result.settings["sampler"], result.settings["seed"]) == ("rwmh", 0)
    assert set(result.log_marginal_likelihood) == {"laplace", "harmonic_mean", "bridge"}
    assert result.prior_mass.determinate == 1

    sigma, rho, data = result["stderr e"], result["rho"], result.posterior.sample.values[:, 0]
    exact = ar.log_likelihood(sigma, rho, data) + ar.log_prior(sigma, rho)
    np.testing.assert_allclose(result.stats["lp"], exact)
    mode = result.mode
    assert result.posterior.log_posterior(mode.theta) == pytest.approx(mode.log_posterior)


def test_format_1_of_an_arma_result():
    result = dsgejax.load_arma_result(Path(__file__).with_name("arma_1.nc"))
    assert (result.labels, result.names, result.ar.shape) == (("y",), ("stderr e",), (2, 20, 1, 2))
    assert result.order_probabilities().shape == (3, 2)
    assert result.to_arviz().posterior["orders"].shape == (2, 20, 1, 2)

    posterior = result.posterior
    assert (posterior.max_ar, posterior.max_ma, posterior.series) == (2, 1, "y")
    model = ARIMA(np.asarray(posterior.base.observations), order=(2, 0, 2), trend="n")
    last = zip(result.ar[:, -1, 0], result.ma[:, -1, 0], result.draws[:, -1], strict=True)
    exact = [model.loglike(np.concatenate([a, m, sigma**2])) for a, m, sigma in last]
    np.testing.assert_allclose(result.log_likelihood[:, -1], exact, rtol=1e-6)


def test_format_1_of_a_study():
    found = dsgejax.load_study(Path(__file__).with_name("study_1.nc"))
    assert (found.settings["method"], found.settings["periods"]) == ("mode", 12)
    assert found.outcomes()["converged"].to_dict() == {"file": 4, "tight": 4}
    row = found.accuracy().loc["tight", "rho"]
    assert row[["truth", "bias", "count"]].tolist() == pytest.approx([0.5, 0.4, 4], abs=0.01)


def test_format_1_of_a_batch():
    found = xr.load_dataset(Path(__file__).with_name("batch_1.nc"), engine="h5netcdf")
    assert (found.attrs["format_version"], found["mode"].dims) == (1, ("sample", "parameter"))
    exact = [ar.log_likelihood(*found["mode"].values[i], ar.simulate(seed=i)) for i in range(2)]
    np.testing.assert_allclose(found["log_likelihood"], exact)


def test_format_1_of_a_selection_of_the_rank():
    chosen = dsgejax.load_ranks(Path(__file__).with_name("ranks_1.nc"))
    assert (chosen.rank, chosen.added_errors, chosen.model_name) == (1, ("y",), "toy")
    assert chosen.ranks["probability"][1] == pytest.approx(1 / (1 + np.exp(-3)))
    for rank, fit in chosen.fits.items():
        assert (np.linalg.matrix_rank(fit.covariances) == rank).all()
        assert (fit.draws.shape, len(fit.warnings)) == ((2, 20, 1), 1)
