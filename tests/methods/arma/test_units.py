import numpy as np
import pytest

from dsgejax import Posterior, priors
from dsgejax.methods.arma.information import approximate_geometry
from dsgejax.methods.arma.posterior import ArmaPosterior
from dsgejax.methods.arma.sampling import find_start, first_position
from dsgejax.modfile import parse_model
from tests.methods.arma import exact

TEXT = """
var y z; varexo e; parameters mu rho;
mu = 0; rho = 0.5;
model(linear); y = mu + z; z = rho*z(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
"""


@pytest.mark.slow
def test_the_start_and_the_proposals_are_the_same_in_any_units():
    model, y, found = parse_model(TEXT), 5 + exact.simulate([0.5], [], 40, seed=5), []
    for unit in (1.0, 1e-9, 1e9):
        stated = {"mu": priors.normal(0, 1e4 * unit), "stderr e": priors.gamma(unit, unit / 2)}
        base = Posterior(model, {"y": unit * y}, priors=stated, initial={"stderr e": unit})
        posterior = ArmaPosterior(base, "z", max_ar=1, max_ma=0)
        target, is_mean = posterior.target, np.array(posterior.base.names) == "mu"
        first = target.prior.unconstrain(posterior.base.initial)
        start = find_start(target, first_position(target, first, posterior.lags))
        sd = np.linalg.norm(approximate_geometry(target, start).factor, axis=1)
        theta = np.asarray(target.prior.constrain(start.parameters))
        assert theta[is_mean] / unit == pytest.approx(y.mean(), abs=0.2)
        found.append(np.concatenate([theta / unit, np.where(is_mean, sd / unit, sd)]))
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-4)
