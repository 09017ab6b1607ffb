import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgejax
from dsgejax import analysis
from dsgejax.modfile import parse_model
from tests.analysis import small_models as small

FLAWED = """
var x y; varexo u v; parameters a b unused rho c d;
a = 0.8; b = 0.5; unused = 3; rho = 0.3; c = 1; d = 2;
model(linear); x = a*b*x(-1) + u; y = c + d + rho*x + v; end;
steady_state_model; x = 0; y = c + d; end;
shocks; var u; stderr 1; var v; stderr 1; end;
varobs x y;
"""


def test_flaws_are_named():
    found = analysis.identification(parse_model(FLAWED))
    assert (found.identified, found.rank) == (False, 5)
    assert found.unidentified == ("unused",)
    assert found.collinear == (("a", "b"), ("c", "d"))
    assert set(found.table.index[found.table["identified"]]) == {"rho", "stderr u", "stderr v"}
    assert found.table.loc["a", "closest"] == "b"
    assert "Without any effect: unused.\nCollinear: a; b." in str(found)


def test_the_jacobian_is_exact_and_a_unit_root_is_differenced():
    found = analysis.identification(small.walk(), lags=1)
    rho, sd = 0.5, 2
    variance = np.array([2 * rho / (1 - rho**2), 2 / sd])
    rows = ["cov diff(level), diff(level)", "cov diff(level), diff(level)(-1)"]
    exact = np.array([variance, rho * variance + [1, 0]])
    assert_allclose(found.jacobian.loc[rows, ["rho", "stderr e"]], exact)
    cosine = exact[:, 0] @ exact[:, 1] / np.linalg.norm(exact, axis=0).prod()
    assert_allclose(found.table["collinearity"], cosine)
    assert found.identified


def test_over_draws_the_worst_is_reported():
    found = analysis.identification(small.result([[0.5, 0.5], [0, 0.5], [1, 0.2]]))
    assert found.share_identified == pytest.approx(2 / 3)
    assert found.unidentified == ("rho",)
    assert str(found).startswith("At 1 of 3 draws")


@pytest.mark.slow
def test_smets_wouters_has_the_collinear_pairs_of_iskrev():
    model = dsgejax.load_model("smets_wouters")
    estimated = [each.name for each in model.estimated]
    found = analysis.identification(
        model, parameters=[*estimated, "kimball_goods", "kimball_hours"]
    )
    assert set(map(frozenset, found.collinear)) == {
        frozenset({"cprobp", "kimball_goods"}),
        frozenset({"cprobw", "kimball_hours"}),
    }
    assert found.rank == len(estimated)
