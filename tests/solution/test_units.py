"""The solution and its verdict do not depend on the units of variables, equations or shocks."""

import jax
import numpy as np
import pytest

from dsgejax import DsgeError, parse_model
from dsgejax.solution import Jacobians, solve_linear
from dsgejax.status import Status
from tests.solution.reference import solve_by_qz
from tests.solution.test_first_order import jacobians, random_models


def test_a_thousand_models_in_random_units_have_the_solutions_and_verdicts_of_qz():
    plain, rng = random_models(1000, seed=1), np.random.default_rng(0)
    rows, columns = 10 ** rng.uniform(-9, 9, (2, 1000, 6))
    rows, sizes = rows[:, :, None], 10 ** rng.uniform(-9, 9, (1000, 1, 2))
    forward, states = (columns[:, None, each] for each in (plain.forward, plain.states))
    matrices = (plain.lead, plain.current, plain.lag, plain.shock)
    units = (forward, columns[:, None], states, sizes)
    scaled = (rows * matrix * unit for matrix, unit in zip(matrices, units, strict=True))
    solved = jax.vmap(solve_linear)(Jacobians(*scaled, plain.forward, plain.states))
    transition, impact, status = jax.device_get(solved)
    expected = [solve_by_qz(jax.tree.map(lambda a, i=i: a[i], plain)) for i in range(1000)]
    np.testing.assert_array_equal(status, [verdict for _, _, verdict in expected])
    transition, impact = (columns[:, :, None] * x for x in (transition / states, impact / sizes))
    for i in np.flatnonzero(status == Status.OK):
        np.testing.assert_allclose(transition[i], expected[i][0], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(impact[i], expected[i][1], rtol=1e-8, atol=1e-9)


def two_blocks(link=1.0, chain=1.0):
    """Two forward-looking blocks of a variable and its process. The first drives the second."""
    lead = np.diag([-0.5, 0, -0.4, 0])
    current = [[1, -chain, 0, 0], [0, 1, 0, 0], [0, 0, 1, -chain], [-link, 0, 0, 1]]
    return jacobians(lead, current, np.diag([0, -0.8, 0, -0.5]), -np.eye(4)[:, [1, 3]])


@pytest.mark.parametrize(
    ("link", "chain", "sizes"), [(1, 1, [1e-9, 1e9]), (1e-17, 1, [1, 1]), (1e6, 1e6, [1, 1])]
)
def test_a_block_is_not_spoilt_by_one_that_it_does_not_depend_on(link, chain, sizes):
    transition, impact, status = solve_linear(two_blocks(link, chain), np.array(sizes, float))
    assert status == Status.OK
    np.testing.assert_array_equal([transition[:2, 1], impact[:2, 1]], 0)
    first = chain / (1 - 0.5 * 0.8)
    second = chain * link * first / (1 - 0.4 * 0.5) / (1 - 0.4 * 0.8)
    np.testing.assert_allclose(impact[:, 0], [first, 1, second, link * first], rtol=1e-13)


GROWTH = """
var c k marginal r z; varexo e; parameters goods aversion;
goods = 1; aversion = 2;
model;
marginal = c^-aversion;
marginal = 0.98*(1 + r(+1))*marginal(+1);
r = 0.3*exp(z)*(k(-1)/goods)^-0.7 - 0.1;
k = 0.9*k(-1) + goods*exp(z)*(k(-1)/goods)^0.3 - c;
z = 0.9*z(-1) + e;
end;
steady_state_model;
r = 1/0.98 - 1; k = goods*((r + 0.1)/0.3)^(-1/0.7); c = goods*(k/goods)^0.3 - 0.1*k;
marginal = c^-aversion;
end;
steady(nocheck);
"""


@pytest.mark.parametrize(("goods", "aversion"), [(1e13, 2), (1e5, 6), (1e-9, 3)])
def test_responses_in_percent_do_not_depend_on_the_unit_of_goods(goods, aversion):
    plain, scaled = (
        parse_model(GROWTH).solve({"goods": unit, "aversion": aversion}) for unit in (1, goods)
    )
    percent = [each.impact[:4, 0] / each.steady_state[:4] for each in (plain, scaled)]
    np.testing.assert_allclose(*percent, rtol=1e-11)


def test_a_failure_in_odd_units_has_its_true_cause():
    text = GROWTH.replace("z = 0.9*z(-1)", "z = 1.1*z(-1)")
    with pytest.raises(DsgeError, match=r"explosive.*in modulus: 1\.1"):
        parse_model(text).solve({"goods": 1e13})


def test_a_solution_that_rounding_decides_is_a_failure():
    """Two equations differ in the fifteenth digit, so the responses are 1e15 or so."""
    current = np.random.default_rng(0).normal(size=(4, 4))
    current[1] = current[0] + 1e-15 * current[1]
    lead, lag = np.zeros((2, 4, 4))
    lead[2, [0, 2]], lag[3, [1, 3]] = 0.1, 0.2
    status = solve_linear(jacobians(lead, current, lag, -np.eye(4)[:, [1, 3]]), np.ones(2))[2]
    assert status != Status.OK and Status(int(status)).is_of_linear_solver
