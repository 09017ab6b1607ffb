"""What a file says about estimation."""

import math

import pytest

from dsgejax import Posterior
from dsgejax.errors import DsgeError
from dsgejax.model.definition import EstimationOptions
from dsgejax.model.symbolic.expression import evaluate
from dsgejax.modfile import load_model, parse_model
from dsgejax.priors.spec import PriorSpec

HEAD = """var y z; varexo e u; parameters a b; a = 0.3; b = 2;
model; y = a*y(-1) + e; z = b*y + u; end; varobs y, z;
"""


def read(text):
    return parse_model(HEAD + text)


@pytest.mark.parametrize(
    ("fields", "initial", "bounds", "prior"),
    [
        ("", 0.3, None, None),
        (", b/4", 0.5, None, None),
        (", , 0, 1", 0.3, (0, 1), None),
        (", BETA_PDF, 0.5, 0.2", None, None, PriorSpec("beta", 0.5, 0.2)),
        (", 0.1, gamma_pdf, 2, 1, 1", 0.1, None, PriorSpec("gamma", 2, 1, 1)),
        (", .1, -1, Inf, normal_pdf, 0, 1", 0.1, (-1, math.inf), PriorSpec("normal", 0, 1)),
        (", uniform_pdf, , , 0, 1, 0.3", None, None, PriorSpec("uniform", None, None, 0, 1)),
        (", , , , inv_gamma_pdf, 1, inf", None, None, PriorSpec("inv_gamma1", 1, math.inf)),
    ],
)
def test_forms_of_estimated_params(fields, initial, bounds, prior):
    [got] = read(f"estimated_params; a{fields}; end;").estimated
    assert (got.initial, got.prior) == (initial, prior)
    assert (got.lower, got.upper) == (bounds or (-math.inf, math.inf))


def test_the_order_is_dynares():
    model = read(
        "estimated_params; a, 0; corr z, y, 0; corr e, u, 0; stderr y, 1; stderr u, 1; end;"
    )
    names = ["stderr u", "stderr y", "corr e, u", "corr z, y", "a"]
    assert [each.name for each in model.estimated] == names
    assert (model.estimated[2].lower, model.estimated[2].upper) == (-1, 1)


PRIORS = """estimated_params; a, beta_pdf, 0.5, 0.1; b, normal_pdf, 1, 1;
stderr e, inv_gamma_pdf, 0.1, 2; end;"""


def test_estimation_starts_at_the_prior_mean_and_simulation_at_the_calibration():
    assert read(PRIORS + "estimation;").calibration["a"] == 0.5
    assert read(PRIORS + "stoch_simul; estimation;").calibration["a"] == 0.3


def test_an_override_is_also_the_initial_value():
    model = parse_model(HEAD + PRIORS + "estimation;", parameters={"a": 0.7})
    assert model.calibration["a"] == model.initial_values["a"] == 0.7


def test_init_bounds_and_remove():
    model = read(
        PRIORS + "estimated_params_init(use_calibration); b, 4; end;"
        "estimated_params_bounds; a, 0.1, 0.9; end; a = 0.35; estimation;"
    )
    # A calibrated standard deviation of zero is outside the inverse gamma's support.
    assert model.initial_values == {"stderr e": 0.1, "a": 0.35, "b": 4}
    assert (model.estimated[1].lower, model.estimated[1].upper) == (0.1, 0.9)
    assert [*read(PRIORS + "estimated_params_remove; stderr e; b; end;").initial_values] == ["a"]


def test_a_second_block_replaces_the_first_if_it_repeats_a_name():
    assert [*read(PRIORS + "estimated_params; a, 0.1; end;").initial_values] == ["a"]
    assert len(read(PRIORS + "estimated_params; stderr u, 1; end;").estimated) == 4


def test_a_correlation_holds_while_its_standard_deviations_are_estimated():
    values = read(
        "shocks; var e = 4; var u = 9; corr e, u = 0.5; var y = 1; var z = 1; var y, z = 0.2; end;"
        "shocks; var e = 1; end; estimated_params; stderr e, 5; stderr y, 2; end; estimation;"
    ).calibration
    assert (values["corr e, u"], values["cov y, z"], values["stderr y"]) == (0.5, 0.2, 2)


def test_options(tmp_path):
    (tmp_path / "m.mod").write_text(
        HEAD + "options_.presample = 2*2;\nstoch_simul(loglinear);\n"
        "estimation(datafile='../us data.xlsx', xls_sheet=Q, xls_range=B1:C9, first_obs=1966Q1,"
        "nobs=[80], prefilter=1, logdata, diffuse_filter, mode_file=m_mode, mh_replic=0);"
        "estimation(nobs=10);"
    )
    assert load_model(tmp_path / "m.mod").options == EstimationOptions(
        datafile=tmp_path / "../us data.xlsx",
        xls_sheet="Q",
        xls_range="B1:C9",
        first_obs="1966Q1",
        nobs=80,
        presample=4,
        prefilter=True,
        loglinear=True,
        logdata=True,
        lik_init=3,
        mode_file=tmp_path / "m_mode",
    )


def test_the_data_command():
    options = read("data(file=us.csv, last_obs=2004Q4); estimation(lik_init=2);").options
    assert (options.datafile.name, options.last_obs, options.lik_init) == ("us.csv", "2004Q4", 2)


def test_observation_trends_stay_functions_of_the_parameters():
    trends = read("k = 4;\nobservation_trends; y (log(b)/k); end;").dynamics.observation_trends
    assert evaluate(trends["y"], {"b": math.e}) == 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("estimation(dsge_var=0.5);", "DSGE-VAR"),
        ("estimation(nobs=[80:90], first_obs=[1 2]);", "Both nobs and first_obs"),
        ("estimation(prior_trunc=0.6);", "prior_trunc cannot be 0.6"),
        ("estimation(nobs=-3);", "nobs cannot be -3"),
        ("estimation(lik_init=4);", "lik_init=4"),
        ("estimation(lik_init=2, diffuse_filter);", "contradicts"),
        ("options_.Harvey_scale_factor = 100;\nestimation;", "initial variance"),
        ("options_.first_obs = find(dates == 1966);\nestimation;", "cannot be interpreted"),
        ("estim_params_.param_vals(1, 2) = 1;\nestimation;", "changes the estimation"),
        ("filter_initial_state; y(0) = 1; end; estimation;", "initial state"),
        ("a.prior(shape=beta, mean=0.5, stdev=0.1);", "estimated_params block"),
    ],
)
def test_what_would_change_the_likelihood_is_never_ignored(text, message):
    with pytest.raises(DsgeError, match=message):
        read(text)


def test_a_later_estimation_that_is_refused_leaves_a_model_to_solve():
    model = read(PRIORS + "stoch_simul; estimation(dsge_var=1);")
    assert model.observables == model.estimated == ()
    assert "not estimated" in model.source.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [("estimation(dsge_var=1);", "DSGE-VAR"), ("shocks; var e = ; end; estimation;", "Unexpected")],
)
def test_a_posterior_names_what_kept_the_estimation_from_being_read(text, message):
    with pytest.raises(DsgeError, match=message):
        Posterior(read(PRIORS + "stoch_simul;" + text))


@pytest.mark.parametrize(
    ("option", "window"),
    [
        ("nobs=[90 80]", (None, 90)),
        ("nobs=[80:400]", (None, 400)),
        ("first_obs=[1:2:6]", (5, None)),
    ],
)
def test_of_a_list_of_samples_the_last_counts(option, window):
    options = read(f"estimation({option}, endogenous_prior);").options
    assert (options.first_obs, options.nobs, options.endogenous_prior) == (*window, True)


def test_an_estimation_sees_what_is_set_after_stoch_simul():
    model = read(
        "parameters sig; sig = 0.2; shocks; var e = 1; var u = 4; corr e, u = 0.5; end;"
        "stoch_simul; b = 3; shocks(overwrite); var e; stderr sig; var u = 9; end;"
        "initval; u = 1; end; estimated_params; a, 0.1; end; estimation;"
    )
    data = {"y": [0.0, 1.0], "z": [1.0, 0.0]}
    for given, b, sd in (({}, 3, 0.2), ({"b": 5, "sig": 0.4}, 5, 0.4)):
        later = Posterior(model.with_values(given), data).model
        values = [later.calibration[key] for key in ("b", "stderr e", "stderr u", "corr e, u")]
        assert values == [b, sd, 3, 0]
        assert list(later.linearize([], ()).steady_state) == [0, 1]
    assert (model.calibration["b"], model.calibration["stderr e"]) == (2, 1)
    assert list(model.linearize([], ()).steady_state) == [0, 0]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("irf_calibration; y, e, +; end; estimation;", "irf_calibration is not applied"),
        ("estimation(nobs=[80:90]);", "nobs is a list"),
        ("estimated_params(overwrite); a, 0; end; stoch_simul; b = f(3); estimation;", "changes b"),
        ("estimated_params_init; stderr u, 1; end;", "'stderr u' is not estimated"),
    ],
)
def test_notes(text, note):
    assert note in read(PRIORS + text).source.notes[0]
