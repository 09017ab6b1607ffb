from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.stats

import dsgejax
from dsgejax import DsgeError, priors
from dsgejax.inference import evidence
from dsgejax.inference.prior_mass import prior_mass
from dsgejax.runs import threads
from dsgejax.runs.checkpoints import Checkpoints
from dsgejax.sampling.smc import mutation
from dsgejax.sampling.smc.peak_start import peak_mixture
from dsgejax.sampling.smc.tempering import Tempering
from dsgejax.sampling.target import constrain_draws
from tests.inference import autoregression as ar
from tests.inference.test_evidence import by_quadrature
from tests.sampling import two_modes

SMALL = Tempering(particles=640)


@cache
def particles():
    return Tempering().sample(two_modes.target())


def test_the_modes_get_their_weights():
    assert (particles().positions[:, 0] > 0).mean() == pytest.approx(two_modes.exact()[1], abs=0.04)


def test_the_evidence_matches_quadrature():
    found = particles()
    assert 0.02 < found.standard_error < 0.1
    assert found.log_evidence == pytest.approx(two_modes.exact()[0], abs=4 * found.standard_error)
    assert found.temperatures[-1] == 1


def test_estimates_from_draws_cope_with_two_modes_and_an_edge():
    draws = particles().positions.reshape(4, -1, 2), particles().log_density.reshape(4, -1)
    found = evidence.from_draws(two_modes.target(), *draws)
    assert set(found) == {"harmonic_mean", "bridge"}
    for value, error, *_ in found.values():
        assert error < 0.02
        assert value == pytest.approx(two_modes.exact()[0], abs=4 * error)


def test_a_start_at_the_peaks_needs_fewer_stages():
    peaks = peak_mixture(two_modes.target(), [], searches=12, seed=0)
    np.testing.assert_allclose(np.sort(peaks.means[:, 0]), [-1.5, 2], atol=0.01)
    found = Tempering(peaks=peaks).sample(two_modes.target())
    assert len(found.temperatures) <= 3
    assert found.log_evidence == pytest.approx(two_modes.exact()[0], abs=4 * found.standard_error)
    assert (found.positions[:, 0] > 0).mean() == pytest.approx(two_modes.exact()[1], abs=0.04)


def test_prior_mass_matches_the_closed_form():
    mass = prior_mass(two_modes.target())
    assert mass.within_bounds == pytest.approx(scipy.stats.gamma.cdf(two_modes.BOUND, 1.5))
    exact = scipy.stats.norm.cdf(two_modes.EDGE, 0, 2)
    assert mass.determinate == pytest.approx(exact, rel=4 * mass.standard_error)
    assert mass.indeterminate == pytest.approx(1 - mass.determinate)


def test_a_flat_likelihood_returns_the_prior():
    flat = replace(two_modes.target(), observations=np.array([[0, 0, 1e9, 1e9, 0.0]] * 2))
    a, b = constrain_draws(flat.prior, Tempering().sample(flat).positions)[0][::5].T
    assert scipy.stats.kstest(a, scipy.stats.truncnorm(-99, two_modes.EDGE / 2, 0, 2).cdf)[1] > 1e-3
    cdf = scipy.stats.gamma(1.5).cdf
    assert scipy.stats.kstest(cdf(b) / cdf(two_modes.BOUND), "uniform")[1] > 1e-3


def test_a_resumed_run_on_other_cores_gives_the_same_particles(tmp_path, monkeypatch):
    whole = SMALL.sample(two_modes.target(), enough=lambda positions: len(positions) > 640)
    assert len(whole.positions) == 1280
    move, allowed = mutation.hamiltonian_move, iter(range(25))

    def move_until_interrupted(*arguments):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return move(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(mutation, "hamiltonian_move", move_until_interrupted)
        SMALL.sample(two_modes.target(), checkpoints=Checkpoints(tmp_path))
    assert len(list(tmp_path.glob("*.npz"))) == 3
    monkeypatch.setattr(threads, "cores", lambda: 1)
    resumed = SMALL.sample(
        two_modes.target(),
        enough=lambda positions: len(positions) > 640,
        checkpoints=Checkpoints(tmp_path),
    )
    np.testing.assert_equal(resumed, whole)


def test_a_prior_without_solutions_is_refused():
    hopeless = {"a": priors.normal(50, 2), "b": priors.gamma(1, 1)}
    with pytest.raises(DsgeError, match="Only 0 of"):
        SMALL.sample(replace(two_modes.target(), prior=priors.Prior.build("ab", hopeless)))


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_seeds():
    runs = [replace(SMALL, seed=seed).sample(two_modes.target()) for seed in range(20)]
    scores = [(each.log_evidence - two_modes.exact()[0]) / each.standard_error for each in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.slow
def test_estimate_by_smc_matches_the_exact_posterior():
    result = dsgejax.estimate(ar.posterior(), sampler="smc", starts=1)
    mean, sd = ar.exact_moments()
    assert result.converged
    assert (np.abs(result.summary()["mean"] - mean) < 0.12 * sd).all()
    np.testing.assert_allclose(result.summary()["sd"], sd, rtol=0.1)
    found = result.evidence["smc"]
    assert found.value == pytest.approx(by_quadrature(), abs=4 * found.standard_error)
    first = result.draws[0, 0]
    assert result.stats["lp"][0, 0] == pytest.approx(float(ar.posterior().log_posterior(first)))


@pytest.mark.slow
@pytest.mark.parametrize("from_peaks", [False, True])
def test_the_error_of_the_evidence_is_as_large_as_it_is_said_to_be(from_peaks):
    target = two_modes.target()
    peaks = peak_mixture(target, [], 24, 0) if from_peaks else None
    runs = [Tempering(seed=seed, peaks=peaks).sample(target) for seed in range(50)]
    scores = [(run.log_evidence - two_modes.exact()[0]) / run.standard_error for run in runs]
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.2
