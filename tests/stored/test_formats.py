"""A file of each format that has been written opens, whole. Never regenerate these files."""

from pathlib import Path

import numpy as np
import pytest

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
