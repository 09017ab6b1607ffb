import numpy as np
import pytest

import dsgejax
from dsgejax import DsgeError, priors
from tests.inference import autoregression as ar


def changed():
    return ar.posterior().replace(bounds={"rho": (0.1, 0.9)}, initial={"rho": 0.2}, presample=2)


def test_what_is_not_replaced_stays():
    data = {"y": ar.simulate(seed=3)}
    other = changed().replace(data=data)
    direct = dsgejax.Posterior(
        ar.posterior().model, data, bounds={"rho": (0.1, 0.9)}, initial={"rho": 0.2}, presample=2
    )
    assert other.prior.bounds == direct.prior.bounds
    assert other.likelihood == direct.likelihood
    assert other.unpack(other.initial) == direct.unpack(direct.initial)
    np.testing.assert_array_equal(other.observations, direct.observations)


def test_a_new_prior_replaces_the_bounds_and_an_initial_value_that_it_rules_out():
    wide, high = (
        changed().replace(priors={"rho": priors.uniform(lower=lower, upper=1)})
        for lower in (0, 0.9)
    )
    assert (wide.prior.bounds["rho"], wide.unpack(wide.initial)["rho"]) == ((0, 1), 0.2)
    assert high.unpack(high.initial)["rho"] == pytest.approx(0.95, abs=1e-3)


def test_a_fixed_parameter_is_no_longer_estimated():
    held = changed().replace(fixed={"rho": 0.3})
    assert (held.names, held.model.calibration["rho"]) == (("stderr e",), 0.3)
    with pytest.raises(DsgeError, match="no option 'presampel'"):
        held.replace(presampel=1)
