import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from dsgejax.solution import Jacobians, solve_linear
from dsgejax.solution.qz import describe_roots
from dsgejax.status import Status
from tests.solution.reference import solve_by_qz


def jacobians(lead, current, lag, shock=None):
    lead, current, lag = (np.atleast_2d(np.array(m, dtype=float)) for m in (lead, current, lag))
    forward, states = (tuple(np.flatnonzero(m.any(axis=0)).tolist()) for m in (lead, lag))
    shock = -np.eye(len(current)) if shock is None else shock
    return Jacobians(lead[:, forward], current, lag[:, states], shock, forward, states)


def random_models(count, seed):
    """Six variables; the last is an AR(1) process, which is explosive in a fifth of the draws."""
    rng = np.random.default_rng(seed)
    lead, lag = rng.normal(0, 0.3, (2, count, 6, 3))
    current = np.eye(6) + rng.normal(0, 0.2, (count, 6, 6))
    lead[:, 5], current[:, 5], lag[:, 5] = 0, np.eye(6)[5], 0
    lag[:, 5, 2] = -rng.uniform(0, 1.25, count)
    return Jacobians(2 * lead, current, lag, rng.normal(size=(count, 6, 2)), (0, 1, 2), (2, 3, 5))


def test_solution_and_verdict_match_qz_on_a_thousand_random_models():
    models = random_models(1000, seed=0)
    transition, impact, status = jax.device_get(jax.vmap(solve_linear)(models))
    expected = [solve_by_qz(jax.tree.map(lambda a, i=i: a[i], models)) for i in range(1000)]
    np.testing.assert_array_equal(status, [verdict for _, _, verdict in expected])
    for kind in (Status.OK, Status.EXPLOSIVE, Status.INDETERMINATE):
        assert (status == kind).sum() > 100
    for i in np.flatnonzero(status == Status.OK):
        np.testing.assert_allclose(transition[i], expected[i][0], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(impact[i], expected[i][1], rtol=1e-8, atol=1e-9)


def test_scalar_model_has_the_smaller_root_of_its_quadratic():
    transition, impact, status = solve_linear(jacobians(-0.5, 1, -0.3))
    root = 1 - np.sqrt(0.4)
    assert status == Status.OK
    np.testing.assert_allclose([transition[0, 0], impact[0, 0]], [root, root / 0.3], rtol=1e-13)


def test_permanent_income_consumption_offsets_explosive_assets():
    # c = c(+1) and a = R a(-1) - c, so c = (R - 1) a(-1).
    model = jacobians([[-1, 0], [0, 0]], [[1, 0], [1, 1]], [[0, 0], [0, -1.01]])
    transition, _, status = solve_linear(model)
    assert status == Status.OK
    np.testing.assert_allclose(transition[:, 0], [0.01, 1], rtol=1e-10)


def test_singular_current_matrix():
    # f(+1) = -s(-1) has no variable of the current period; f = s - 2.5 s(-1) has roots 1/2 and 2.
    transition, _, status = solve_linear(
        jacobians([[1, 0], [0, 0]], [[0, 0], [1, -1]], [[0, 1], [0, 2.5]])
    )
    assert status == Status.OK
    np.testing.assert_allclose(transition[:, 0], [-2, 0.5], rtol=1e-12)


@pytest.mark.parametrize(
    ("root", "status"),
    [
        (1.0, Status.OK),
        (1 + 5e-7, Status.OK),
        (1 + 2e-6, Status.EXPLOSIVE),
        (-1.5, Status.EXPLOSIVE),
    ],
)
def test_roots_are_stable_below_one_plus_a_millionth(root, status):
    assert solve_linear(jacobians(0, 1, -root))[2] == status


@pytest.mark.parametrize(("weight", "status"), [(0.9, Status.OK), (1.0, Status.INDETERMINATE)])
def test_purely_forward_model(weight, status):
    assert solve_linear(jacobians(-weight, 1, 0))[2] == status


def test_explosive_shock_does_not_offset_an_indeterminate_root():
    model = jacobians([[-2, 0], [0, 0]], [[1, -1], [0, 1]], [[0, 0], [0, -1.1]])
    assert solve_linear(model)[2] == Status.EXPLOSIVE
    assert "rank condition" in describe_roots(model)


def test_broken_models_are_named():
    repeated = jacobians([[1, 0], [1, 0]], [[1, 1], [1, 1]], [[0, 1], [0, 1]])
    assert solve_linear(repeated)[2] == Status.SINGULAR_MODEL
    assert solve_linear(jacobians(-0.5, np.nan, -0.3))[2] == Status.JACOBIAN_NOT_FINITE


def test_misplaced_roots_are_listed():
    assert "0 unstable root(s) for 1 forward" in describe_roots(jacobians(-2, 1, 0))
    assert describe_roots(jacobians(-2, 1, 0)).endswith("0.5.")


def test_derivatives_to_second_order_in_both_modes():
    models = random_models(1000, seed=0)
    first = int(jnp.argmax(jax.vmap(solve_linear)(models)[2] == 0))
    model = jax.tree.map(lambda a: a[first], models)
    direction = jax.tree.map(lambda a: a[first + 1], models)

    def summary(step):
        moved = jax.tree.map(lambda a, b: a + step * b, model, direction)
        transition, impact, _ = solve_linear(moved)
        return jnp.sin(transition).sum() + (impact**2).sum()

    check_grads(jax.jit(summary), (0.0,), order=1, eps=1e-6)
    check_grads(jax.jit(jax.grad(summary)), (0.0,), order=1, modes=["fwd"], eps=1e-6)
