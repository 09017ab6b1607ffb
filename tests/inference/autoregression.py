"""An AR(1) whose posterior is known by quadrature, shared so that it compiles once."""

from functools import cache

import numpy as np
import scipy.stats

import dsgejax
from dsgejax.modfile import parse_model

TEXT = """
var y; varexo e; parameters rho;
rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params;
  stderr e, gamma_pdf, 1, 0.5;
  rho, beta_pdf, 0.5, 0.2;
end;
"""


def simulate(periods=12, seed=1):
    shocks, y = np.random.default_rng(seed).normal(size=periods), [0.0]
    for shock in shocks:
        y.append(0.9 * y[-1] + shock)
    return np.array(y[1:])


@cache
def posterior():
    return dsgejax.Posterior(parse_model(TEXT, name="ar"), {"y": simulate()})


def log_likelihood(sigma, rho, y):
    squares = (1 - rho**2) * y[0] ** 2 + sum((b - rho * a) ** 2 for a, b in zip(y, y[1:]))  # noqa: B905, RUF007
    return (
        np.log(1 - rho**2) / 2 - len(y) * np.log(2 * np.pi * sigma**2) / 2 - squares / sigma**2 / 2
    )


def log_prior(sigma, rho):
    return scipy.stats.gamma.logpdf(sigma, 4, scale=0.25) + scipy.stats.beta.logpdf(
        rho, 2.625, 2.625
    )


def exact_moments():
    """Return the posterior means and standard deviations of (stderr e, rho)."""
    grid = np.stack(np.meshgrid(np.linspace(0.05, 4, 800), np.linspace(1e-4, 1 - 1e-4, 800)))
    weights = np.exp(log_likelihood(*grid, simulate()) + log_prior(*grid))
    weights /= weights.sum()
    mean = (grid * weights).sum(axis=(1, 2))
    return mean, np.sqrt((grid**2 * weights).sum(axis=(1, 2)) - mean**2)
