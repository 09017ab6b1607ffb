"""Balancing, tearing and homotopy, on models whose steady states have closed forms."""

import numpy as np
import pytest

from dsgejax import parse_model
from dsgejax.model.steady_state import search

# A ring of economies, each of which buys from the next. With no guess, consumption is undefined.
RING = """
@#for i in 1:15
  var lam@{i} c@{i} k@{i} y@{i} n@{i} w@{i} r@{i};
@#endfor
varexo e; parameters bet; bet = 0.99;
model;
@#for i in 1:15
  @#define j = mod(i, 15) + 1
  log(lam@{i}) = -2*log(c@{i} - 0.5*c@{i}(-1) - 8*n@{i}^2);
  lam@{i} = bet*lam@{i}(+1)*(0.975 + r@{i}(+1));
  y@{i} = 40*exp(e)*k@{i}(-1)^0.3*n@{i}^0.7;
  r@{i} = 0.3*y@{i}/k@{i}(-1);
  w@{i} = 0.7*y@{i}/n@{i};
  w@{i} = 160*n@{i}^2*(y@{i}/y@{j})^0.1;
  c@{i} + k@{i} = 0.9*y@{i} + 0.1*y@{j} + 0.975*k@{i}(-1);
@#endfor
end;
"""


def ring_levels():
    r = 1 / 0.99 - 0.975
    k_n = (12 / r) ** (1 / 0.7)
    w = 28 * k_n**0.3
    n = np.sqrt(w / 160)
    c = (w / 0.7 - 0.025 * k_n) * n
    return np.tile([(c / 2 - 8 * n**2) ** -2, c, k_n * n, w * n / 0.7, n, w, r], 15)


def test_a_hundred_equations_without_a_guess():
    linear = parse_model(RING).linearize([], ())
    np.testing.assert_allclose(linear.steady_state, ring_levels(), 1e-9)


def test_tearing_solves_a_shorter_ring_alone():
    levels, problem = ring_levels()[:21], parse_model(RING.replace("15", "3"))._statics
    for kept, rest, complete in problem.reductions():
        assert len(kept) <= 3
        np.testing.assert_allclose(complete(levels[kept]), levels, 1e-6)
        assert rest.expand(levels[kept]).balanced.all()
    with np.errstate(all="ignore"):
        assert any(np.allclose(end, levels) for end in search._by_tearing(problem, 0 * levels))


# Only a narrow strip around the root is defined, and it moves with the parameter.
STRIP = """var x y; varexo e; parameters a; a = {};
model; sqrt(1 - (x - a)^2) + (x - a)/9 = 1 + e; sqrt(1 - (y - x)^2) + (y - x)/1e9 = 0.9; end;
initval; x = -0.1; y = 0.4; end;
"""


@pytest.mark.parametrize(
    ("start", "commands", "values"),
    [
        (0, "", {"a": 900}),
        (0, "steady; a = 900; steady;", {}),
        (900, "homotopy_setup; a, 0, 900; end; steady;", {}),
    ],
)
def test_homotopy_from_a_point_that_solves(start, commands, values):
    model = parse_model(STRIP.format(start) + commands).with_values(values)
    assert not search.search(model._statics, model._guess).found
    x, y = model.linearize([], ()).steady_state
    assert (x, y - x) == pytest.approx((900, 0.19**0.5), abs=1e-5)
