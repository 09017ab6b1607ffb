import numpy as np
import pytest

import dsgejax
from dsgejax import DsgeError
from dsgejax.inference import checks
from dsgejax.modfile import parse_model
from tests.inference import autoregression as ar


def check_data(y):
    posterior = ar.posterior()
    other = posterior.with_prior(posterior.prior)
    other.observations = y[:, None]
    return checks.check_data(other, posterior.initial)


def test_data_far_from_the_model_are_flagged():
    y = ar.simulate()
    assert check_data(y) == []
    assert "percent against fractions" in check_data(y / 100)[0]
    assert "means are far" in check_data(y + 50)[0]


def test_an_initial_value_outside_its_prior_is_named_with_its_line():
    with pytest.raises(DsgeError, match=r":9:.*'rho' is 1\.5.*between 0 and 1"):
        checks.check_prior(ar.posterior(), np.array([1, 1.5]))


@pytest.mark.parametrize(("rho", "stage"), [(1.5, "explosive"), (1.0, "unit root")])
def test_the_failing_stage_is_named(rho, stage):
    posterior, theta = ar.posterior(), np.array([1, rho])
    value, status = posterior.likelihood(theta, posterior.observations)
    assert value == -np.inf
    with pytest.raises(DsgeError, match=f"At the initial values: .*{stage}"):
        checks.check_likelihood(posterior, theta, int(status))


def test_singularity_names_the_tied_observables_unless_they_never_overlap():
    model = parse_model("""
        var x y z; varexo e u;
        model(linear); x = 0.5*x(-1) + e; y = x(-1); z = u; end;
        shocks; var e = 1; var u = 1; end;
        varobs x y z;
    """)
    data = np.random.default_rng(0).normal(size=(20, 3))
    posterior = dsgejax.Posterior(model, data)
    with pytest.raises(DsgeError, match="combination of x, y without error"):
        checks.check_data(posterior, posterior.initial)
    data[8:, 0] = data[:10, 1] = np.nan
    posterior = dsgejax.Posterior(model, data)
    assert checks.check_data(posterior, posterior.initial) == []


def test_a_large_model_that_often_lacks_a_steady_state_is_said_to_be_slow(monkeypatch):
    monkeypatch.setattr(checks, "_LARGE", 1)
    model = dsgejax.parse_model("""var y; varexo e; parameters a; a = 1;
        model; y + exp(-y) = 2*a + e; end; initval; y = 2; end; shocks; var e = 1; end;
        varobs y; estimated_params; a, 1, normal_pdf, 0.6, 0.3; end;""")
    posterior = dsgejax.Posterior(model, np.ones((3, 1)))
    (said,) = checks.slow_steady_states(posterior)
    assert "steady_state_model" in said
    assert not checks.slow_steady_states(posterior.replace(bounds={"a": (0.7, 2)}))
