"""A small model whose long names would be code in HTML, a spreadsheet, LaTeX or Matplotlib."""

import numpy as np
import pandas as pd

from dsgejax.inference.evidence import Evidence
from dsgejax.inference.inputs import describe
from dsgejax.inference.result import Result
from dsgejax.sampling.search.modes import Mode

SCRIPT, FORMULA, TEX = "<script>alert(1)</script>", "=1+1", r"$\input{x}^$"
MODEL = f"""
var y (long_name='{SCRIPT}') x (long_name='{FORMULA}');
varexo e (long_name='{TEX}') u;
parameters rho (long_name='{FORMULA}') mu;
rho = 0.5; mu = 2;
model(linear);
x = rho * x(-1) + e;
y = mu + x + u;
end;
shocks; var e; stderr 0.6; var u; stderr 0.4; end;
varobs y;
"""
PRIORS = """
estimated_params;
rho, beta_pdf, 0.6, 0.2;
stderr e, inv_gamma_pdf, 0.5, 2;
end;
"""


def data(periods=24):
    rng, x = np.random.default_rng(0), np.zeros(periods)
    for t in range(1, periods):
        x[t] = 0.5 * x[t - 1] + 0.6 * rng.standard_normal()
    dates = pd.period_range("2000Q1", periods=periods, freq="Q", name="date")
    return pd.DataFrame({"y": 2 + x + 0.4 * rng.standard_normal(periods)}, dates)


def result_of(posterior, draws=300):
    """Return independent draws around the initial values, as if they had been sampled."""
    theta = np.asarray(posterior.initial)
    noise = np.random.default_rng(1).standard_normal((4 if draws else 0, draws, len(theta)))
    mode = Mode(posterior.names, theta, -30.0, 1.0, np.eye(len(theta)) / 0.05**2, True)
    return Result(
        names=posterior.names,
        draws=theta + 0.05 * noise,
        stats={},
        modes=(mode,),
        evidence={"laplace": Evidence(-33.125, parts={"constant": 1.8})} if draws else {},
        settings={"sampler": "nuts", "seed": 0},
        warnings=(),
        inputs=describe(posterior),
        get_posterior=lambda: posterior,
    )
