import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax import priors
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.runs.progress import Progress
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.multimodal import MultimodalRun
from dsgejax.sampling.search.peaks import find_peaks
from dsgejax.sampling.target import Target

NAMES, SIGNED = ("a", "b", "sigma"), np.array([False, False, True])
WEIGHTS = np.array([0.6, 0.3, 0.1])
MEANS = np.array([[1.5, 0.0, 1.0], [-1.5, 0.0, 0.0], [1.5, -1.5, 0.3]])
SDS = np.array([[0.05, 0.2, 0.05], [0.2, 0.05, 0.1], [0.1, 0.1, 0.2]])
LOG_HEIGHTS = np.log(WEIGHTS) - np.log(SDS).sum(axis=1)


def three_peaks(theta, observations):
    """Even in sigma. With standard normal priors, the posterior is exactly the mixture."""
    images = jnp.stack([theta, jnp.where(SIGNED, -theta, theta)])[:, None]
    terms = (-jnp.square((images - MEANS[None]) / SDS[None]) / 2).sum(axis=-1) + LOG_HEIGHTS[None]
    return jnp.logaddexp.reduce(terms.ravel()) + theta @ theta / 2, jnp.zeros((), int)


@pytest.mark.parametrize("sampler", ["rwmh", pytest.param("nuts", marks=pytest.mark.slow)])
def test_distant_peaks_are_found_and_weighed(sampler):
    prior = priors.Prior.build(NAMES, dict.fromkeys(NAMES, priors.normal(0, 1)))
    target = Target(three_peaks, np.zeros(1), prior)
    peaks = find_peaks(target, [MEANS[2]], lambda theta: [(2, theta[2] / 8), (2, 1.0)], SIGNED)
    assert all(any(peak.holds(mean) for peak in peaks) for mean in MEANS)
    run = MultimodalRun(SAMPLERS[sampler], draws=4000)
    draws = run.sample(target, peaks, SIGNED, Checkpoints(), Progress(False)).positions
    a, b, sigma = draws.reshape(-1, 3).T
    regions = [(a > 0) & (b > -0.9), a < 0, (a > 0) & (b < -0.9)]
    np.testing.assert_allclose(np.mean(regions, axis=1), WEIGHTS, atol=0.02)
    squares = [np.square(sigma[region]).mean() for region in regions]
    np.testing.assert_allclose(squares, MEANS[:, 2] ** 2 + SDS[:, 2] ** 2, rtol=0.12)
    assert (sigma > 0).mean() == pytest.approx(0.5, abs=0.02)
