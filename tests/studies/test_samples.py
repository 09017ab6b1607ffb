import jax
import numpy as np
import pandas as pd
import pytest

import dsgejax
from dsgejax.modfile import parse_model
from dsgejax.sampling.batched.linear_logit import LinearLogit
from dsgejax.studies.samples import stacked, windows
from tests.inference import autoregression as ar

SLOPE, THETA = 0.3, np.array([0.8, 0.6])
DATA = pd.DataFrame({"y": ar.simulate(9)}, index=pd.period_range("2000Q1", periods=9, freq="Q"))


@pytest.mark.parametrize(("expanding", "prefilter"), [(False, False), (True, True)])
def test_each_window_has_the_likelihood_of_its_own_sample_and_trend(expanding, prefilter):
    model = parse_model(ar.TEXT + f"observation_trends; y ({SLOPE}); end;", name="trend")
    posterior = dsgejax.Posterior(model, DATA, prefilter=prefilter)
    samples = windows(posterior.sample, 4, 2, expanding)
    assert list(samples) == ["2001Q1", "2001Q3", "2002Q1"]
    assert list(map(len, samples.values())) == ([5, 7, 9] if expanding else [4, 4, 4])

    _, likelihood, observations = stacked(posterior, list(samples.values()))
    values = jax.jit(jax.vmap(likelihood, (None, 0)))(THETA, observations)[0]
    for value, sample in zip(values, samples.values(), strict=True):
        gaps = sample.values[:, 0] - SLOPE * (sample.first_row + np.arange(len(sample)))
        np.testing.assert_allclose(value, ar.log_likelihood(*THETA, gaps - prefilter * gaps.mean()))


def test_linear_logit_inverts_and_knows_its_derivative():
    change = LinearLogit(np.array([True, True, True, False]), np.array([1.0, 30, 1e4, 1]))
    positions = np.linspace(-12, 12, 9)[:, None] + np.zeros(4)

    @jax.jit
    @jax.vmap
    def round_trip(position):
        u = change.inverse(position)
        return jax.jvp(change.position, (u,), (0 * u + 1,))

    (back, log_slope), (slope, _) = round_trip(positions)
    np.testing.assert_allclose(back, positions, atol=1e-8)
    np.testing.assert_allclose(log_slope, np.log(slope), atol=1e-8)
