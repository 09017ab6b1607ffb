"""Second moments of band-pass and one-sided HP cycles, by quadrature of the spectrum."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from dsgejax.arguments import series, smoothing
from dsgejax.errors import DsgeError
from dsgejax.statespace import StateSpace
from dsgejax.statespace.sizes import in_own_units
from dsgejax.types import Vector

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NEAREST = 1e-4  # frequency to a unit root, below which rounding would swamp the filter's zero


class Cycle(NamedTuple):
    """An ideal filter that keeps periods in `band`, or the one-sided HP filter with `smoothing`."""

    band: tuple[float, float] = (2.0, math.inf)
    smoothing: float | None = None

    def __str__(self) -> str:
        if self.smoothing:
            return f"one-sided HP cycle (λ = {self.smoothing:g})"
        return f"cycles of {self.band[0]:g} to {self.band[1]:g} periods"

    def autocovariances(self, system: StateSpace, lags: int) -> np.ndarray:
        """Return Cov(y(t), y(t-k)) for k = 0 to `lags`."""
        frequencies, response = self._response(system, lags)
        stacked = response.transpose(1, 0, 2).reshape(len(system.C), -1)
        turns = np.repeat(np.exp(1j * frequencies), response.shape[2])
        return np.array([(stacked * turns**k @ stacked.conj().T).real for k in range(lags + 1)])

    def variance_by_innovation(self, system: StateSpace) -> np.ndarray:
        return (abs(self._response(system, 0)[1]) ** 2).sum(axis=0)

    def _response(
        self, system: StateSpace, lags: int
    ) -> tuple[Vector, Complex[np.ndarray, "frequency observable innovation"]]:
        """Return frequencies, and the response there times the root of each one's weight."""
        (A, B, C, D, _), _ = in_own_units(system)
        lowest, highest = (2 * math.pi / period for period in reversed(self.band))
        roots, gain = np.linalg.eigvals(A), 1.0
        poles = abs(np.angle(roots[abs(roots) > 1 - 1e-6]))
        if (
            (lowest <= poles) & (poles <= highest) & ((poles > _NEAREST) | (not self.smoothing))
        ).any():
            cause = f"The model has a unit root among the {self}, so they have no variance."
            raise DsgeError(cause, "Choose a band that leaves its frequency out.")
        if self.smoothing:
            # The cycle is |z|² (1 - L)² / ((1 - zL)(1 - z̄L)) y, with z as in `hp_filtered`.
            shift = 0.5j / math.sqrt(self.smoothing)
            roots = np.append(roots, z := 1 + shift - np.sqrt(shift * (2 + shift)))
        # Panels narrow towards the peak of each root, down to its width.
        widths = np.maximum(1 - abs(roots), _NEAREST)[:, None] * 3.0 ** np.arange(9)
        around = [(abs(np.angle(roots))[:, None] + sign * widths)[widths < 0.2] for sign in (-1, 1)]
        edges = np.concatenate([np.linspace(lowest, highest, 33 + lags), *around])
        edges = np.unique(np.clip(edges, lowest, highest))
        half = np.diff(edges)[:, None] / 2
        frequencies = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        if self.smoothing:
            penalty = 16 * self.smoothing * np.sin(frequencies / 2) ** 4
            gain = abs(z) ** 2 * penalty / (1 + penalty)
        weights = np.sqrt(gain * (half * _WEIGHTS).ravel() / math.pi)
        identity = np.eye(len(A))
        responses = [D + C @ np.linalg.solve(x * identity - A, B) for x in np.exp(1j * frequencies)]
        return frequencies, weights[:, None, None] * np.array(responses)


def cycle_of(
    hp_filter: float | None,
    bandpass_filter: Sequence[float] | None = None,
    one_sided_hp_filter: float | None = None,
) -> Cycle | None:
    """Return the filter that these arguments ask for, unless it is none or the HP filter."""
    one_sided = smoothing(one_sided_hp_filter, "one_sided_hp_filter")
    if sum(each is not None for each in (smoothing(hp_filter), bandpass_filter, one_sided)) > 1:
        remedy = "Choose one of hp_filter, bandpass_filter and one_sided_hp_filter."
        raise DsgeError("Several filters are asked for.", remedy)
    if bandpass_filter is None:
        return Cycle(smoothing=one_sided) if one_sided else None
    band = series(bandpass_filter, "bandpass_filter").tolist()
    if len(band) != 2 or not 0 < max(band[0], 2) < band[1]:
        remedy = "Give the shortest and the longest period to keep, such as 6 and 32."
        raise DsgeError(f"bandpass_filter is {bandpass_filter}.", remedy)
    return Cycle((max(band[0], 2.0), band[1]))
