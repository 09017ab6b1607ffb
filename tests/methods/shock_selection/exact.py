"""The small RBC model's posterior by quadrature, without a filter or a sampler."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from dsgejax import priors

PERIODS = 100


def spectrum(alpha, rho, data):
    """Diagonalise the covariance of output, an AR(2), under a shock of unit variance."""
    lags = np.arange(len(data))
    terms = rho ** (lags + 1) / (1 - rho**2) - alpha ** (lags + 1) / (1 - alpha**2)
    values, vectors = linalg.eigh(linalg.toeplitz(terms / ((rho - alpha) * (1 - alpha * rho))))
    return values, np.square(data @ vectors)


def log_likelihood(values, squares, sigma, omega, xp=np):
    variances = xp.square(sigma)[..., None] * values + xp.square(omega)[..., None]
    return -(xp.log(2 * np.pi * variances) + squares / variances).sum(axis=-1) / 2


def simulate(sigma, seed):
    rng, y, z, path = np.random.default_rng(seed), 0.0, 0.0, []
    for shock, error in rng.standard_normal((500, 2)):
        z = 0.7 * z + sigma * shock
        y = 0.33 * y + z
        path.append(y + 0.08 * error)
    return np.array(path[-PERIODS:])


def nodes(count, low, high):
    points, weights = np.polynomial.legendre.leggauss(count)
    return low + (high - low) * (points + 1) / 2, weights * (high - low) / 2


class Exact(NamedTuple):
    means: dict  # with the absolute value of the shock's standard deviation
    sds: dict
    positive: float  # the probability that its sign is positive
    log_evidence: float
    log_bayes_factor: float


def posterior(data, density):
    """Integrate over all four parameters, with `density` as the prior of the shock."""
    (alpha, wa), (rho, wr) = nodes(16, 0.0, 0.6), nodes(24, 0, 1)
    (sigma, ws), (omega, wo) = nodes(48, 0, 0.15), nodes(32, 0.03, 0.14)
    wa, wr = wa * stats.norm(0.3, 0.05).pdf(alpha), wr * stats.beta(3, 2).pdf(rho)
    wo = wo * np.exp(priors.inv_gamma1(0.2, 4).log_prob(omega))
    logs = [
        [log_likelihood(*spectrum(a, r, data), sigma[:, None], omega) for r in rho] for a in alpha
    ]
    mass = np.einsum("arso,a,r,s,o->arso", np.exp(logs), wa, wr, ws, wo)
    positive = mass * density(sigma)[:, None]
    mass = positive + mass * density(-sigma)[:, None]
    without = np.exp(stats.norm(0, omega[:, None]).logpdf(data).sum(axis=1)) @ wo
    names = ("alpha", "rho", "stderr e", "stderr y")
    grids = dict(zip(names, np.meshgrid(alpha, rho, sigma, omega, indexing="ij"), strict=True))
    means = {name: np.average(grid, weights=mass) for name, grid in grids.items()}
    sds = {n: np.average((grids[n] - means[n]) ** 2, weights=mass) ** 0.5 for n in names}
    total = mass.sum()
    return Exact(means, sds, positive.sum() / total, np.log(total), np.log(total / without))
