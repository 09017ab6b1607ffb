"""Dynare's likelihood and random-walk Metropolis, timed in Octave if both are installed."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io

from dsgejax import examples

# Runs after the file's estimation command, and takes the steps of Dynare's own sampling loop.
TIMING = """
verbatim;
load('start.mat');
bounds = prior_bounds(bayestopt_, options_.prior_trunc);
options_.qz_criterium = 1 - 1e-6;
inputs = {dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_};
started = cputime;
for k = 1:100, value = -dsge_likelihood(theta, inputs{:}); end
printf('TIMED %.17g %.17g\\n', (cputime - started)/100, value);
sampler = struct('posterior_sampling_method', 'random_walk_metropolis_hastings', ...
    'bounds', bounds, 'proposal_distribution', 'rand_multivariate_normal', ...
    'proposal_covariance_Cholesky_decomposition', proposal, 'n', numel(theta));
draw = theta';
started = cputime;
for k = 1:1000
    [draw, value] = posterior_sampler_iteration('dsge_likelihood', draw, value, sampler, inputs{:});
end
printf('TIMED %.17g %.17g\\n', (cputime - started)/1000, value);
end;
"""


def is_installed():
    if not shutil.which("octave-cli"):
        return False
    return _octave("exit(~exist('dynare'))", None).returncode == 0


def time_dynare(example, theta, proposal):
    """Return the seconds for a likelihood and for a draw, and the log posterior at `theta`."""
    with tempfile.TemporaryDirectory() as folder:
        model = next(path for path in examples.copy(example, folder) if path.suffix == ".mod")
        quiet = "estimation(mode_compute=0, mh_replic=0, plot_priors=0, nograph, "
        # Octave reads CSV only with an extra package.
        table = pd.read_csv(next(Path(folder).glob("*.csv")), comment="#").select_dtypes("number")
        scipy.io.savemat(Path(folder, "observed.mat"), {x: table[[x]].to_numpy() for x in table})
        text = re.sub(r"estimation\(datafile='.*?'", f"{quiet}datafile=observed", model.read_text())
        model.write_text(text + TIMING)
        start = {"theta": np.asarray(theta)[:, None], "proposal": np.linalg.cholesky(proposal).T}
        scipy.io.savemat(Path(folder, "start.mat"), start)
        run = _octave(f"dynare {model.name} nolog nointeractive", folder)
    timed = re.findall(r"^TIMED (\S+) (\S+)", run.stdout, re.MULTILINE)
    if len(timed) != 2:
        raise RuntimeError(f"Dynare failed:\n{run.stdout[-1000:]}{run.stderr[-1000:]}")
    return float(timed[0][0]), float(timed[1][0]), float(timed[0][1])


def _octave(script, folder):
    command = ["octave-cli", "--no-history", "--quiet", "--eval", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
