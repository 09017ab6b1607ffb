"""Dynare and dsgejax run the same files. Skipped unless Octave and Dynare are installed."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.special

import dsgejax
from benchmarks.dynare import is_installed
from dsgejax import analysis, examples

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The observables cannot")]

ESTIMATION = "mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother, forecast=12, "
COMMANDS = """
verbatim;
estimated = oo_;
end;
shock_decomposition(parameter_set=calibration, nograph);
verbatim;
decomposed = oo_.shock_decomposition;
end;
stoch_simul(order=1, irf=20, nograph, conditional_variance_decomposition=[1 4 40]);
verbatim;
raw = oo_;
options_.conditional_variance_decomposition = [];
end;
stoch_simul(order=1, irf=0, nograph, hp_filter=1600, filtered_theoretical_moments_grid=4096);
verbatim;
out = struct('history', decomposed);
for name = {'SmoothedVariables', 'UpdatedVariables', 'SmoothedShocks', ...
            'SmoothedMeasurementErrors', 'forecast'}
    if isfield(estimated, name{1}), out.(name{1}) = estimated.(name{1}); end
end
for name = {'mean', 'var', 'autocorr', 'irfs', 'variance_decomposition', ...
            'variance_decomposition_ME', 'conditional_variance_decomposition', ...
            'conditional_variance_decomposition_ME'}
    if isfield(raw, name{1}), out.(name{1}) = raw.(name{1}); end
end
out.hp_var = oo_.var;
out.hp_shares = oo_.variance_decomposition;
save('-v6', 'out.mat', '-struct', 'out');
end;
"""
SMALL = """
var x p level y q; varexo u v w; parameters rho;
rho = 0.8;
model(linear);
  x = rho*x(-1) - 0.2*x(-2) + u;
  p = 0.5*p(+1) + 0.2*p(-1) + 0.3*x + v;
  level = {root}*level(-1) + w;
  y = x + level;
  q = {mean} + p + level - level(-1);
end;
steady_state_model; q = {mean}; end;
shocks;
  var u; stderr 0.7; var v; stderr 0.4; var w; stderr 0.3; corr u, v = 0.5; var q; stderr 0.2;
end;
varobs y q;
observation_trends; y (0.1); end;
estimated_params; rho, 0.8, beta_pdf, 0.5, 0.2; end;
estimation(datafile='data.csv', first_obs=3{options});
"""
SMALL_CASES = {
    "stationary": (0.9, 2, ""),
    "prefilter": (0.9, 0, ", prefilter=1"),
    "wide": (0.9, 2, ", lik_init=2"),
    "diffuse": (1, 2, ", diffuse_filter"),
}


def write_model(case, folder):
    if case == "smets_wouters":
        return examples.copy(case, folder)[0]
    data = np.random.default_rng(0).normal(size=(40, 2)) + np.outer(np.arange(40), [0.1, 0]) + 2
    data[10, 0] = data[20] = np.nan
    pd.DataFrame(data, columns=["y", "q"]).to_csv(folder / "data.csv", index=False, na_rep="NaN")
    root, mean, options = SMALL_CASES[case]
    (folder / "small.mod").write_text(SMALL.format(root=root, mean=mean, options=options))
    return folder / "small.mod"


@pytest.fixture(scope="module", params=["smets_wouters", *SMALL_CASES])
def both(request, tmp_path_factory):
    if not is_installed():
        pytest.skip("Dynare is not installed")
    folder = tmp_path_factory.mktemp(request.param)
    path = write_model(request.param, folder)
    posterior = dsgejax.Posterior(dsgejax.load_model(path))
    # Octave needs a further package to read CSV.
    data = pd.read_csv(posterior.options.datafile, comment="#")[list(posterior.sample.names)]
    scipy.io.savemat(
        folder / "series.mat", dict(zip(data, data.to_numpy().T[..., None], strict=True))
    )
    opening = f"estimation({ESTIMATION}datafile='series.mat'"
    path.write_text(re.sub(r"estimation\(datafile='.*?'", opening, path.read_text()) + COMMANDS)
    script = f"dynare {path.name} nolog nointeractive"
    command = ["octave-cli", "--no-history", "--quiet", "--eval", script]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=900)
    assert (folder / "out.mat").exists(), run.stdout[-300:] + run.stderr[-700:]
    return analysis.solutions(posterior), scipy.io.loadmat(folder / "out.mat", simplify_cells=True)


def agree(ours, theirs):
    print(f"largest gap {np.nanmax(np.abs(np.asarray(ours) - theirs)):.1e}")
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def columns(fields, names):
    return np.column_stack([fields[name] for name in names])


def responses(model, dynare):
    """Dynare leaves out the responses that are zero."""
    paths, zero = dynare["irfs"], np.zeros(20)
    return np.transpose(
        [[paths.get(f"{v}_{s}", zero) for v in model.variables] for s in model.shocks]
    )


def test_responses(both):
    solved, dynare = both
    agree(analysis.impulse_responses(solved, periods=20), responses(solved.model, dynare))


def test_moments(both):
    solved, dynare = both
    ours = analysis.moments(solved)
    agree(ours["mean"], dynare["mean"])
    agree(ours["covariance"], dynare["var"])
    agree(ours["autocorrelation"], [np.diagonal(each) for each in dynare["autocorr"]])


def test_moments_of_the_hp_cycle(both):
    solved, dynare = both
    agree(analysis.moments(solved, hp_filter=1600)["covariance"], dynare["hp_var"])
    shares = analysis.variance_decomposition(solved, hp_filter=1600, measurement_error=False)
    agree(100 * shares, dynare["hp_shares"])


def test_variance_decompositions(both):
    solved, dynare = both
    horizons = [1, 4, 40, np.inf]
    ours = analysis.variance_decomposition(solved, horizons=horizons, measurement_error=False)
    agree(ours[:3], dynare["conditional_variance_decomposition"].swapaxes(0, 1))
    agree(100 * ours[3], dynare["variance_decomposition"])
    if solved.model.measurement_errors:
        ours = analysis.variance_decomposition(solved, horizons=horizons, variables=["y", "q"])
        agree(ours[:3], dynare["conditional_variance_decomposition_ME"].swapaxes(0, 1))
        agree(100 * ours[3], dynare["variance_decomposition_ME"])


def test_smoothed_paths(both):
    solved, dynare = both
    model, ours = solved.model, analysis.smoothed(solved)
    agree(ours["shocks"], columns(dynare["SmoothedShocks"], model.shocks))
    agree(ours["level"], columns(dynare["SmoothedVariables"], model.variables))
    for name in model.measurement_errors:
        errors = ours["errors"].where(ours["observed"].notnull()).sel(observable=name)
        agree(errors, dynare["SmoothedMeasurementErrors"][name])


def test_filtered_variables(both):
    solved, dynare = both
    theirs = columns(dynare["UpdatedVariables"], solved.model.variables)
    agree(analysis.filtered(solved)["level"], theirs)


def test_historical_decomposition(both):
    solved, dynare = both
    theirs = dynare["history"][: len(solved.model.variables), :-1]
    agree(analysis.historical_decomposition(solved), theirs.transpose(2, 0, 1))


def test_forecasts(both):
    solved, dynare = both
    names, theirs = solved.model.variables, dynare["forecast"]
    ours = analysis.forecast(solved, state_uncertainty=False)["level"]
    agree(ours.sel(statistic="mean"), columns(theirs["Mean"], names))
    agree(ours.sel(statistic="q95")[0], columns(theirs["HPDsup"], names)[0])
    # Dynare 5.3's later bands omit the response after one period, so its responses are the check.
    variance = (responses(solved.model, dynare)[:12] ** 2).sum(axis=-1).cumsum(axis=0)
    reach = ours.sel(statistic="q95") - ours.sel(statistic="mean")
    agree(reach, scipy.special.ndtri(0.95) * np.sqrt(variance))
