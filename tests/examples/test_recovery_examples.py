import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dsgejax import Posterior, load_model


def data(name):
    return pd.read_csv(load_model(name).options.datafile, index_col="date")


def test_the_observables_follow_from_the_bundled_us_data():
    us = data("smets_wouters")
    series = us.loc["1983Q1":, ["dy", "pinfobs", "robs", "labobs"]]
    assert_allclose(data("ireland_2011"), series / 100, atol=1e-8)

    output = us["dy"].cumsum().loc["1955Q1":"1998Q4"]
    second = np.diff(np.eye(len(output)), 2, axis=0)
    gap = output - np.linalg.solve(np.eye(len(output)) + 1600 * second.T @ second, output)
    built = pd.concat([gap, 4 * us[["pinfobs", "robs"]]], axis=1, join="inner")
    assert_allclose(data("lubik_schorfheide"), built.loc["1960Q1":"1997Q4"], atol=1e-6)


@pytest.mark.slow
def test_the_densities_at_the_initial_values_are_those_of_dynare():
    ireland, lubik = (Posterior(load_model(name)) for name in ("ireland_2011", "lubik_schorfheide"))
    assert ireland.log_likelihood(ireland.initial) == pytest.approx(1202.1622, abs=1e-4)
    assert lubik.log_posterior(lubik.initial) == pytest.approx(-426.7488, abs=1e-4)
