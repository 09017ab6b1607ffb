"""Probabilities of orders up to (2, 1) by quadrature, in NumPy, for y = beta E y(+1) + z."""

from itertools import product

import numpy as np
from scipy import signal, special, stats

HORIZON = 1500


def simulate(ar, ma, periods, seed, beta=0.0):
    noise = np.random.default_rng(seed).normal(size=HORIZON + periods)
    return np.convolve(noise, responses(ar, ma, beta))[HORIZON : HORIZON + periods]


def responses(ar, ma, beta):
    own = signal.lfilter([1, *ma], [1, *np.negative(ar)], np.eye(1, HORIZON)[0])
    return signal.lfilter([1], [1, -beta], own[::-1])[::-1]


def log_evidence(y, p, q, beta=0.0, points=24):
    """Integrate the partial autocorrelations by Gauss-Legendre, and sigma on a grid of its log."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    log_weights = np.log(weights) + stats.truncnorm(-2, 2, scale=0.5).logpdf(nodes)
    sigma = np.exp(np.arange(-5, 3, 0.02))
    log_prior = stats.invgamma(1).logpdf(sigma) + np.log(0.02 * sigma)
    gaps, terms = abs(np.subtract.outer(*[np.arange(len(y))] * 2)), []
    for index in map(list, product(range(points), repeat=p + q)):
        first, second = [*nodes[index[:p]], 0, 0][:2]
        psi = responses([first * (1 - second), second], nodes[index[p:]], beta)
        factor = np.linalg.cholesky(np.correlate(np.pad(psi, (0, len(y))), psi, "valid")[gaps])
        squares = (np.linalg.solve(factor, y) ** 2).sum()
        by_sigma = log_prior - len(y) * np.log(sigma) - squares / (2 * sigma**2)
        constant = log_weights[index].sum() - np.log(np.diagonal(factor)).sum()
        terms.append(np.logaddexp.reduce(by_sigma) + constant)
    return special.logsumexp(terms)


def evidence_table(y, beta=0.0, largest=(2, 1), points=24):
    rows, columns = (range(order + 1) for order in largest)
    return np.array([[log_evidence(y, p, q, beta, points) for q in columns] for p in rows])


def probabilities(y, beta=0.0, points=24):
    return special.softmax(evidence_table(y, beta, points=points))
