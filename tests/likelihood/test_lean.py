"""Each lean program gives the likelihood of the whole model, or says that it cannot."""

from functools import cache, partial

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import dsgejax
from dsgejax.likelihood.stretches import longest_cycles
from dsgejax.model.base import Needs
from dsgejax.sampling.target import effort_at, evaluate
from dsgejax.statespace import chandrasekhar
from dsgejax.status import Effort, Status

# It has static variables, two leads in one equation, a moving average, a process without variance,
# a state that nothing observed depends on, and a static observable with a lead.
ECONOMY = """
var y p r gap cost d u m idle stock growth hope; varexo ed eu er ei;
parameters kappa phi rho sigma;
kappa = 0.2; phi = 1.6; rho = 0.8; sigma = 1.3;
model(linear);
  y = y(+1) - (r - p(+1))/sigma + d + idle;  gap = y - 0.4*d;  cost = (1 + sigma)*gap;
  p = 0.98*p(+1) + kappa*cost + u;  r = 0.6*r(-1) + 0.4*phi*p + er;
  d = rho*d(-1) + ed;  u = 0.7*u(-1) + eu - 0.3*m(-1);  m = eu;  idle = 0.9*idle(-1) + ei;
  stock = 0.95*stock(-1) + y;  growth = y - y(-1) + kappa;  hope = p(+1) + 0.5*r;
end;
shocks; var ed = 1; var eu = 0.2; var er = 0.1; end;
varobs growth hope r;
estimated_params; kappa, 0.2; phi, 1.6; rho, 0.8; stderr ed, 1; end;
"""
# Debt explodes unless inflation adjusts, so it matters although no observed equation holds it.
FISCAL = """
var p b; varexo em ef; parameters phi; phi = 0.5;
model(linear); p(+1) = phi*p + em; b = 1.05*b(-1) - p + ef; end;
shocks; var em = 1; var ef = 1; end; varobs p; estimated_params; phi, 0.5; end;
"""


def noise(periods, series):
    return np.random.default_rng(0).normal(size=(periods, series))


def by_covariance(posterior, theta):
    """The log density of all observations at once, from the whole model's solution."""
    solution = posterior.model.solve(posterior.unpack(theta))
    A, B, C, D, mean = map(np.asarray, solution.state_space())
    data, P = posterior.sample.values, scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    lags, ahead = [C @ P @ C.T + D @ D.T], A @ P @ C.T + B @ D.T
    for _ in data[1:]:
        lags.append(C @ ahead)
        ahead = A @ ahead
    times = range(len(data))
    whole = np.block([[lags[s - t] if s >= t else lags[t - s].T for t in times] for s in times])
    seen = np.isfinite(data).ravel()
    normal = scipy.stats.multivariate_normal(cov=whole[np.ix_(seen, seen)])
    return normal.logpdf((data - mean).ravel()[seen])


def assert_right(posterior, effort):
    theta = np.asarray(posterior.initial)
    value, gradient, status = evaluate(posterior.target.within(effort, effort), theta)
    assert status == Status.OK
    assert value == pytest.approx(by_covariance(posterior, theta), rel=1e-9)
    step = 1e-6 * np.linspace(1, 2, len(theta))
    change = by_covariance(posterior, theta + step) - by_covariance(posterior, theta - step)
    assert gradient @ step == pytest.approx(change / 2, rel=1e-5)


@cache
def economy():
    return dsgejax.Posterior(dsgejax.parse_model(ECONOMY), noise(13, 3))


@pytest.mark.parametrize("effort", list(Effort)[:-1])
def test_each_effort_gives_the_value_and_gradient_of_the_whole_model(effort):
    assert_right(economy(), effort)


def test_a_model_of_which_nothing_is_left_but_observables():
    model = dsgejax.parse_model("""var y z; varexo e u; parameters a; a = 2;
        model(linear); y = a*e + z; z = 1 + u; end; shocks; var e = 1; var u = 1; end;
        varobs y z; estimated_params; a, 2; end;""")
    posterior = dsgejax.Posterior(model, data := noise(5, 2))
    value, gradient, _ = evaluate(posterior.target.within(Effort.LEAST, Effort.LEAST), np.ones(1))
    shocks = np.array([data[:, 0] - data[:, 1], data[:, 1] - 1])
    assert value == pytest.approx(scipy.stats.norm.logpdf(shocks).sum())
    assert gradient == pytest.approx([(shocks[0] ** 2 - 1).sum()])


def test_the_reduced_model_is_smaller():
    posterior = economy()
    solution = jax.eval_shape(posterior.likelihood.solve_lean, posterior.initial)
    assert len(posterior.model.states) == 7
    assert solution.transition.shape[1] == 4
    assert solution.impact.shape[1] == 3


@pytest.mark.parametrize(
    ("values", "status"),
    [({"phi": 0.9}, Status.INDETERMINATE), ({"rho": 1.0001}, Status.EXPLOSIVE)],
)
def test_ordinary_failures_need_no_other_program(values, status):
    target = economy().target.within(Effort.LEAST, Effort.LEAST)
    value, gradient, found = evaluate(target, economy().pack(values))
    assert (value, found, gradient.any()) == (-np.inf, status, False)


def test_a_state_that_matters_unseen_asks_for_the_whole_solution():
    posterior = dsgejax.Posterior(dsgejax.parse_model(FISCAL), noise(9, 1))
    assert effort_at(posterior.target, posterior.initial) == Effort.FULL
    expected = by_covariance(posterior, posterior.initial)
    assert evaluate(posterior.target, posterior.initial).value == pytest.approx(expected)
    assert posterior.log_likelihood(posterior.initial) == pytest.approx(expected)


def test_exogenous_processes_and_many_states_take_their_own_ways(monkeypatch):
    monkeypatch.setattr("dsgejax.model.symbolic.reduction._WORTH_SEPARATING", 0)
    monkeypatch.setattr(chandrasekhar, "_FEWEST_STATES", 0)
    monkeypatch.setattr(chandrasekhar, "_STATES_TO_AN_OBSERVABLE", 1)
    monkeypatch.setattr("dsgejax.likelihood.kalman.double_if_accurate", None)
    model = dsgejax.parse_model(ECONOMY).with_observables(["growth", "hope"])
    posterior = dsgejax.Posterior(model, noise(12, 2))
    assert model._reduce(posterior.names, Needs.OBSERVABLES)[1].exogenous >= 3
    assert_right(posterior, Effort.LEAST)


def test_mixed_frequencies_are_filtered_as_cycles():
    data = noise(40, 3)
    data[np.arange(40) % 3 > 0, 0] = np.nan
    data[-1, 1:] = np.nan
    posterior = economy().replace(data=data)
    assert len(posterior.likelihood.cycles.periods) == 39
    assert_right(posterior, Effort.LEAST)
    least = jax.jit(partial(posterior.likelihood.using, Effort.LEAST))
    assert least(posterior.initial, noise(40, 3))[1] == -Effort.STEPWISE


def test_scattered_gaps_form_no_cycle():
    assert longest_cycles(np.random.default_rng(0).random((200, 4)) > 0.2, 0) is None


def test_a_batch_with_a_member_that_needs_more_is_exact(monkeypatch):
    monkeypatch.setattr("dsgejax.likelihood.kalman._WORTH_TWO_PROGRAMS", 0)
    posterior = dsgejax.Posterior(dsgejax.parse_model(FISCAL), noise(5, 1))
    thetas = np.array([[0.5], [1.5], [0.2]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(posterior.log_likelihood)))(thetas)
    exact = [by_covariance(posterior, thetas[0] + step) for step in (0, -1e-6, 1e-6)]
    assert (values[0], values[1], slopes[1]) == (pytest.approx(exact[0]), -np.inf, 0)
    assert slopes[0, 0] == pytest.approx((exact[2] - exact[1]) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_such_a_member_has_second_derivatives(monkeypatch):
    monkeypatch.setattr("dsgejax.likelihood.kalman._WORTH_TWO_PROGRAMS", 0)
    posterior = dsgejax.Posterior(dsgejax.parse_model(FISCAL), noise(5, 1))
    below, at, above = (by_covariance(posterior, np.array([0.5 + x])) for x in (-1e-4, 0, 1e-4))
    found = jax.jit(jax.vmap(jax.hessian(posterior.log_likelihood)))(np.array([[0.5], [0.2]]))
    assert found[0, 0, 0] == pytest.approx((below - 2 * at + above) / 1e-8, rel=1e-4)


def test_another_calibration_or_start_has_the_same_program(monkeypatch):
    texts = []
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda self: texts.append(self.as_text()))
    # The first value is also a coefficient, so that the graph has one constant for both.
    for sigma, kappa in ((0.6, 0.2), (2.1, 0.35)):
        model = dsgejax.parse_model(
            ECONOMY.replace("1.3", str(sigma)).replace("kappa, 0.2", f"kappa, {kappa}")
        )
        dsgejax.Posterior(model, noise(13, 3)).target._bound[0][Effort.LEAST].get()
    assert texts[0] == texts[1]


def test_the_program_does_not_grow_with_the_sample():
    def lines(periods):
        likelihood = economy().replace(data=noise(periods, 3)).likelihood
        doubling = jax.jit(partial(likelihood.using, Effort.DOUBLING))
        return doubling.lower(economy().initial, noise(periods, 3)).as_text().count("\n")

    assert lines(9999) == pytest.approx(lines(600), rel=0.01)
