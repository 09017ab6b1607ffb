"""A model with twin modes and an edge of determinacy, whose posterior is known by quadrature.

An MA(1) has the same likelihood at (theta, s) and (1/theta, s theta). Inflation is r / (phi - 0.8)
under the Taylor principle, phi > 1, and the two series are independent.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import dsgejax

TEXT = """
var y p r; varexo e u; parameters theta phi; theta = 0.3; phi = 1.2;
model(linear); y = e + theta*e(-1); phi*p = p(+1) + r; r = 0.8*r(-1) + u; end;
shocks; var e; stderr 1; var u; stderr 1; end;
varobs y p;
estimated_params;
  stderr e, 0.8, gamma_pdf, 0.8, 0.4; theta, 0.3, normal_pdf, 0, 2; phi, 1.2, normal_pdf, 1.1, 0.1;
end;
"""
SCALE, THETA, PHI = stats.gamma(4, scale=0.2), stats.norm(0, 2), stats.norm(1.1, 0.1)
PERIODS = 120


@cache
def model():
    return dsgejax.parse_model(TEXT)


def simulate(rng, scale=1.0, theta=0.35, phi=1.005, periods=PERIODS):
    e, r = scale * rng.normal(size=periods + 1), [rng.normal() / 0.6]
    for u in rng.normal(size=periods - 1):
        r.append(0.8 * r[-1] + u)
    return {"y": e[1:] + theta * e[:-1], "p": np.array(r) / (phi - 0.8)}


@cache
def posterior():
    return dsgejax.Posterior(model(), simulate(np.random.default_rng(2)))


class Exact(NamedTuple):
    evidence: float
    mirrored: float  # the probability that |theta| > 1
    phi: float  # its mean


@cache
def exact():
    (y, p), periods = posterior().sample.values.T, np.arange(1, PERIODS + 1)
    angles = np.pi * periods / (PERIODS + 1)  # sines diagonalise an MA(1)'s covariance
    z = np.sin(np.outer(periods, angles)) @ y * (2 / (PERIODS + 1)) ** 0.5
    theta, scale = np.linspace(-12, 12, 2401)[:, None], np.geomspace(0.03, 3, 900)
    roots = 1 + theta**2 + 2 * theta * np.cos(angles)
    squares, log_det = (each.sum(axis=1, keepdims=True) for each in (z**2 / roots, np.log(roots)))
    first = -(log_det + PERIODS * np.log(2 * np.pi * scale**2) + squares / scale**2) / 2
    first += THETA.logpdf(theta) + SCALE.logpdf(scale) + np.log(0.01 * scale * np.log(100) / 899)

    phi = 1 + (np.arange(5000) + 0.5) * 1e-4
    shocks = np.append(0.6 * p[0], p[1:] - 0.8 * p[:-1])
    second = stats.norm.logpdf(shocks, scale=1 / (phi[:, None] - 0.8)).sum(axis=1) + np.log(0.6)
    second += PHI.logpdf(phi) + np.log(1e-4)
    return Exact(
        special.logsumexp(first) + special.logsumexp(second),
        special.softmax(first)[abs(theta[:, 0]) > 1].sum(),
        special.softmax(second) @ phi,
    )
