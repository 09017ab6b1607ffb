import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import dsgejax
from benchmarks import dynare
from benchmarks.del_negro_schorfheide import PAPER

pytestmark = pytest.mark.filterwarnings("ignore::dsgejax.DsgeWarning")

LIKELIHOOD = """
verbatim;
options_.qz_criterium = 1 - 1e-6;
options_.riccati_tol = 0;
bounds = prior_bounds(bayestopt_, options_.prior_trunc);
inputs = {dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_};
printf('POSTERIOR %%.17g\\n', -dsge_likelihood(%s', inputs{:}));
end;
"""


def scattered(model):
    """Return values near the initial ones, no two of which are equal."""
    rng = np.random.default_rng(0)
    return {name: value * rng.uniform(0.9, 1) for name, value in model.initial_values.items()}


def means_and_responses(solution):
    rows, states = list(solution.observed), list(solution.states)
    path = [np.asarray(solution.impact)]
    for _ in range(20):
        path.append(np.asarray(solution.transition) @ path[-1][states])
    return np.append(np.asarray(solution.steady_state)[rows], np.array(path)[:, rows])


@cache
def nonlinear():
    return dsgejax.load_model(Path(__file__).with_name("dns_nonlinear.mod"))


@pytest.mark.parametrize("name", PAPER)
def test_the_linear_model_is_that_of_the_equilibrium_conditions(name):
    model = dsgejax.load_model(name)
    values = dict(model.calibration) | scattered(model)
    beta, zeta = np.exp(-values["r_star"] / 400), values["zeta_p"]
    slope = (1 - zeta * beta) * (1 - zeta) / ((1 + values["iota_p"] * beta) * zeta) if zeta else 1
    unit = (1 + values["lambda_f"]) / values["lambda_f"] / slope
    exact = means_and_responses(nonlinear().solve(values | {"markup_unit": unit}))
    np.testing.assert_allclose(means_and_responses(model.solve(values)), exact, atol=1e-8)


def test_the_data_follow_from_those_of_smets_and_wouters():
    file = dsgejax.load_model("smets_wouters").options.datafile
    source = pd.read_csv(file, index_col=0).loc["1954Q3":]
    data = pd.read_csv(dsgejax.load_model("dns_benchmark").options.datafile, index_col=0)

    def with_presample_mean(series, mean):
        return series - series.loc[:"1980Q4"].mean() + mean

    share = source["labobs"] + (source["dw"] - source["dy"]).cumsum()
    built = [
        source["dy"],
        with_presample_mean(source["labobs"], 252),
        with_presample_mean(share, 100 * np.log(0.57)),
        4 * source["pinfobs"],
        4 * source["robs"],
    ]
    np.testing.assert_allclose(data.T, built, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER, "dns_lagged", "dns_persistent"])
def test_the_posterior_is_dynares(name, tmp_path):
    if not dynare.is_installed():
        pytest.skip("needs Dynare")
    posterior = dsgejax.Posterior(dsgejax.load_model(name))
    theta = list(scattered(posterior.model).values())
    # Octave reads CSV only with an extra package.
    series = posterior.sample.to_frame()
    scipy.io.savemat(tmp_path / "observed.mat", {x: series[[x]].to_numpy() for x in series})
    quiet = "estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph);"
    file = tmp_path / f"{name}.mod"
    text = re.sub(r"estimation\(.*", quiet, posterior.model.source.text)
    file.write_text(text + LIKELIHOOD % theta)
    command = ["octave-cli", "--quiet", "--eval", f"dynare {file.name} nolog nointeractive"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    found = re.search(r"POSTERIOR (\S+)", run.stdout)
    assert found, run.stdout + run.stderr
    print(name, float(posterior.log_posterior(np.array(theta))) - float(found[1]))
    assert posterior.log_posterior(np.array(theta)) == pytest.approx(float(found[1]), abs=1e-6)


@pytest.mark.slow
def test_dummy_observations_level_the_odds_of_equivalent_models():
    lagged, persistent = (
        dsgejax.Posterior(dsgejax.load_model(name)) for name in ("dns_lagged", "dns_persistent")
    )
    tuned = dsgejax.Posterior(dsgejax.load_model("dns_persistent", defines={"prior_2": True}))
    posteriors = [lagged, persistent, persistent.with_prior(tuned.prior)]
    posteriors += [
        dsgejax.with_dummy_prior(each, block=["rho", "stderr e"]) for each in posteriors[:2]
    ]
    # M1's posterior lies against the edge of determinacy, where NUTS takes very long trajectories.
    results = [dsgejax.estimate(each, sampler="smc", starts=1) for each in posteriors]
    table = dsgejax.compare(results)
    print(table.to_string())
    values = table["log_marginal_likelihood"].to_numpy()
    assert values[0] - values[1] > 8
    assert abs(values[3] - values[4]) < 1.5
