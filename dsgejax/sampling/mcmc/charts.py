"""Charts: for each peak a map x = bend(mean + factor z), under which z is about standard normal.

Each chart has a smooth share of every point, and the shares sum to one. A chain's state includes a
chart's label, and its target is the posterior times that chart's share, as in Pompe, Holmes and
Łatuszyński (2020). Poor charts slow a chain down, but do not bias it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

from dsgejax.sampling.mcmc.bends import Bend
from dsgejax.sampling.mixture import inverse_factor
from dsgejax.sampling.search.curvature import log_determinant
from dsgejax.sampling.search.peaks import Peak
from dsgejax.types import Points, Square, Vector

MOST_CHARTS = 8
# Shares follow Student's t, whose heavy tails keep the walls between charts gentle.
DEGREES_OF_FREEDOM = 8.0
_LEAST_WEIGHT = 1e-3


class Chart(NamedTuple):
    mean: Vector
    covariance: Square
    step_size: float
    log_mass: float  # up to a constant
    starts: Points  # at which the density is known to be finite
    peak: int  # the number of the peak from which it grew
    bend: Bend | None = None

    @classmethod
    def at(cls, peak: Peak, step_size: float, number: int) -> "Chart":
        position = peak.position
        return cls(position, peak.covariance, step_size, peak.log_mass, position[None], number)

    def fitted(
        self, mean: Vector, covariance: Square, step_size: float, ends: Points, height: float
    ) -> "Chart":
        """Return the chart of draws whose mean log density, with its share, is `height`."""
        log_mass = height + log_determinant(covariance) / 2 + len(mean) / 2
        return Chart(mean, covariance, step_size, log_mass, ends, self.peak)


def heaviest(charts: Sequence[Chart], gap: float) -> list[Chart]:
    """Drop charts with `gap` less log mass than the best. The others take over their ground."""
    ordered = sorted(charts, key=lambda chart: -chart.log_mass)
    return [chart for chart in ordered if chart.log_mass >= ordered[0].log_mass - gap][:MOST_CHARTS]


def aligned_factors(
    charts: Sequence[Chart],
) -> tuple[Float[np.ndarray, "chart n n"], Float[np.ndarray, " chart"]]:
    """Return factors and their log determinants.

    They are symmetric roots relative to one factor, so that a jump changes only what differs.
    """
    common = np.linalg.cholesky(charts[0].covariance)
    whiten = inverse_factor(common)
    values, vectors = np.linalg.eigh([whiten @ chart.covariance @ whiten.T for chart in charts])
    values = np.maximum(values, np.finfo(float).eps * values[:, -1:])
    factors = common @ (vectors * np.sqrt(values)[:, None]) @ vectors.mT
    return factors, np.log(np.diagonal(common)).sum() + np.log(values).sum(axis=1) / 2


class Atlas:
    """Charts as a mixture of Student's t, weighted by their masses. In NumPy."""

    def __init__(self, charts: Sequence[Chart]) -> None:
        self.means = np.array([chart.mean for chart in charts])
        self.bends = [chart.bend or Bend.none(chart.mean, chart.covariance) for chart in charts]
        self._bends = Bend(*map(np.array, zip(*self.bends, strict=True)))
        self.factors, self.log_volumes = aligned_factors(charts)
        self.inverses = inverse_factor(self.factors)
        self.masses = softmax([chart.log_mass for chart in charts])
        weights = np.maximum(self.masses, _LEAST_WEIGHT)
        self._weights = weights / weights.sum()
        self._log_heights = np.log(self._weights) - self.log_volumes
        self._power = (DEGREES_OF_FREEDOM + self.means.shape[1]) / 2

    def __len__(self) -> int:
        return len(self.means)

    def position(self, label: int, whitened: Vector) -> tuple[Vector, Vector, Vector]:
        """Return what the chart's `Bend.position` does, at z."""
        return self.bends[label].position(self.means[label] + self.factors[label] @ whitened)

    def whitened(self, label: int, x: Vector) -> Vector:
        return self.inverses[label] @ (self.bends[label].inverse(x) - self.means[label])

    def log_terms(self, x: Vector) -> Float[np.ndarray, " chart"]:
        """Return each chart's part of the mixture's density, up to one constant."""
        return self._terms(x)[0]

    def log_shares(self, x: Vector) -> Float[np.ndarray, " chart"]:
        terms = self.log_terms(x)
        return terms - np.logaddexp.reduce(terms)

    def log_share_and_slope(self, x: Vector, label: int) -> tuple[float, Vector | float]:
        if len(self) == 1:
            return 0.0, 0.0
        terms, whitened, distances, slopes, turns = self._terms(x)
        shares = terms - np.logaddexp.reduce(terms)
        weights = np.exp(shares)
        weights[label] -= 1
        pulls = (2 * self._power / (DEGREES_OF_FREEDOM + distances))[:, None] * whitened
        return shares[label], weights @ (((pulls[:, None] @ self.inverses)[:, 0] + turns) / slopes)

    def draw(self, rng: np.random.Generator) -> Vector:
        noise = rng.standard_normal(self.means.shape[1])
        noise /= math.sqrt(rng.chisquare(DEGREES_OF_FREEDOM) / DEGREES_OF_FREEDOM)
        return self.position(pick(rng, self._weights), noise)[0]

    def _terms(self, x: Vector) -> tuple[np.ndarray, ...]:
        _, slopes, turns = self._bends.position(u := self._bends.inverse(x))
        whitened = (self.inverses @ (u - self.means)[:, :, None])[:, :, 0]
        distances = (whitened * whitened).sum(axis=1)
        terms = self._log_heights - self._power * np.log1p(distances / DEGREES_OF_FREEDOM)
        return terms - np.log(slopes).sum(axis=1), whitened, distances, slopes, turns


def pick(rng: np.random.Generator, chances: Float[np.ndarray, " option"]) -> int:
    total = chances.cumsum()
    return int(total.searchsorted(rng.random() * total[-1], side="right"))
