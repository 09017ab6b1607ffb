"""An argument counts, or the user is told that it does not."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from dsgejax import ArmaPosterior, DsgeError, DsgeWarning, Posterior, parse_model, priors
from dsgejax.data import load_sample
from dsgejax.inference.estimation import starting_point
from dsgejax.studies.estimators import Method

TEXT = """var x y; varexo e u; parameters rho mu; rho = 0.5; mu = 0;
model(linear); x = rho*x(-1) + e; y = mu + x + u; end;
shocks; var e = 1; var u = 1; end; varobs x y;
estimated_params; rho, beta_pdf, 0.5, 0.2; mu, normal_pdf, 0, 1; end;
"""
DATA = pd.DataFrame(np.random.default_rng(0).normal(size=(8, 2)), columns=["x", "y"])


def posterior(data=DATA, **options):
    return Posterior(parse_model(TEXT), data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: posterior(logdata=True), "without loglinear"),
        (lambda: posterior(load_sample(DATA, ["x", "y"]), nobs=4), "used whole"),
        (lambda: posterior(fixed={"mu": 1}, priors={"mu": priors.normal(0, 1)}), "value holds"),
        (lambda: parse_model(TEXT).with_values({"corr e, u": 0.1, "cov u, e": 0.2}), "twice"),
        (lambda: parse_model(TEXT, defines={"rho": 0.9}), "no macro reads 'rho'"),
        (lambda: parse_model("@#define n = 1\n" + TEXT, defines={"n": 2}), "#ifndef n"),
        (lambda: parse_model(TEXT + "irf_calibration; end; estimation;"), "irf_calibration"),
        (lambda: Method("mode", chains=2, keep=5), "chains, keep have no effect"),
    ],
)
def test_what_does_nothing_is_named(call, message):
    with pytest.warns(DsgeWarning, match=message):
        call()


def test_text_is_no_switch():
    with pytest.raises(DsgeError, match="True or False"):
        posterior(prefilter="no")


def test_a_series_goes_by_its_names():
    values = pd.Series({"mu": 2.0, "rho": 0.1})
    found = posterior(initial=values)
    assert found.initial.tolist() == found.pack(values.to_xarray()).tolist() == [0.1, 2]
    assert found.unpack(values) == values.to_dict()


def test_the_users_initial_values_go_before_a_mode_file(tmp_path):
    scipy.io.savemat(file := tmp_path / "mode.mat", {"xparam1": [0.7, 3.0]})
    by_flag = Posterior(parse_model(TEXT, parameters={"rho": 0.2}), DATA, mode_file=file)
    for each in (by_flag, posterior(initial={"rho": 0.2}, mode_file=file)):
        assert starting_point(each).tolist() == [0.2, 3]


def test_a_sheet_counts_though_the_file_names_the_same(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "d.xlsx") as writer:
        DATA.to_excel(writer, sheet_name="old", index=False)
        (DATA + 1).to_excel(writer, sheet_name="new", index=False)
    model = parse_model(TEXT + "estimation(datafile=other, xls_sheet=new);")
    np.testing.assert_allclose(Posterior(model, file, xls_sheet="new").sample.values, DATA + 1)


def test_new_data_for_arma_orders_go_by_their_labels():
    data = (DATA + 1).set_axis(pd.period_range("2000Q1", periods=8, freq="Q"))
    sample = ArmaPosterior(posterior(), "x").with_data(data[["y", "x"]]).base.sample
    assert np.array_equal(sample.values, data) and sample.dates.equals(data.index)
