"""Responses when shocks cannot be told apart (Pagan and Robinson, sections 3.4 and 4.4.2)."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from dsgejax.analysis.recovery.shocks import ShockSystem, positions
from dsgejax.arguments import whole
from dsgejax.errors import DsgeError
from dsgejax.types import Matrix

# Orderings are exhausted up to this many shocks, and sampled beyond.
_MOST_EXHAUSTED = 13
_SAMPLED_ORDERINGS = 500
_NO_VARIANCE = 1e-9


class Package(NamedTuple):
    """A weighted sum of shocks, each in standard deviations, that has a variance of one."""

    weights: pd.Series
    unknown: float  # the share of its variance that all the data leave unknown
    responses: pd.DataFrame  # expected when the package is one, by horizon and variable


def package(
    system: ShockSystem, shocks: Mapping[str, float] | Sequence[str], periods: int
) -> Package:
    chosen = active_positions(system, list(shocks))
    block = np.ix_(chosen, chosen)
    correlation, errors = system.correlation[block], system.errors().smoothed[block]
    if isinstance(shocks, Mapping):
        weights = np.array(list(shocks.values()), dtype=float)
    else:
        weights = _best_known(correlation, errors)
    variance = weights @ correlation @ weights
    if not _NO_VARIANCE * (weights @ weights) < variance < np.inf:
        raise DsgeError("The package has no variance.", "Give finite weights that do not cancel.")
    weights = weights / np.sqrt(variance)
    paths, variables = _paths(system, periods)
    responses = paths @ system.correlation[:, chosen] @ weights
    return Package(
        weights=pd.Series(weights, list(shocks), name="weight"),
        unknown=max(float(weights @ errors @ weights), 0.0),
        responses=pd.DataFrame(responses, pd.RangeIndex(periods, name="horizon"), list(variables)),
    )


def response_set(
    system: ShockSystem, covariance: Matrix, shocks: Sequence[str], periods: int
) -> xr.Dataset:
    """Return the ranges of responses over all ways to orthogonalise shocks of this `covariance`.

    With S S' the covariance, an orthogonalised shock moves the named ones by S q, for a unit vector
    q. It goes by the name of a shock that it raises, so q ranges over a half sphere.
    """
    chosen = active_positions(system, shocks)
    paths, variables = _paths(system, periods)
    paths, covariance = paths[:, :, chosen], covariance[np.ix_(chosen, chosen)]
    total = np.einsum("hvi,ij,hvj->hv", paths, covariance, paths)[..., None]
    variance = np.diagonal(covariance)
    along = paths @ covariance / np.sqrt(np.where(variance > _NO_VARIANCE, variance, np.inf))
    whole, across = np.sqrt(np.maximum(total, 0)), np.sqrt(np.maximum(total - along**2, 0))
    low, high = np.full(paths.shape, np.inf), np.full(paths.shape, -np.inf)
    for later, columns in _cholesky_columns(covariance):
        responses = paths @ columns
        low[..., later] = np.minimum(low[..., later], responses)
        high[..., later] = np.maximum(high[..., later], responses)
    arrays = {
        "assumed": paths,
        "ordering_low": low,
        "ordering_high": high,
        "rotation_low": -np.where(along <= 0, whole, across),
        "rotation_high": np.where(along >= 0, whole, across),
    }
    coordinates = {"shock": list(shocks), "variable": list(variables), "horizon": range(periods)}
    return xr.Dataset({k: (tuple(coordinates), v.T) for k, v in arrays.items()}, coordinates)


def active_positions(system: ShockSystem, shocks: Sequence[str]) -> list[int]:
    chosen = positions(shocks, system.shocks, "shock")
    if not chosen:
        raise DsgeError("No shocks are given.", "Name at least one.")
    for name, active in zip(shocks, system.active[chosen], strict=True):
        if not active:
            raise DsgeError(f"'{name}' moves nothing at these parameter values.", "Leave it out.")
    return chosen


def _paths(
    system: ShockSystem, periods: int
) -> tuple[Float[np.ndarray, "period variable shock"], tuple[str, ...]]:
    paths = system.responses(whole(periods, "periods"))
    if system.variables:
        return paths[:, len(system.observables) :], system.variables
    return paths, system.observables


def _best_known(correlation: Matrix, errors: Matrix) -> Float[np.ndarray, " shock"]:
    """Return the weights that leave least unknown. The first that is not zero is positive."""
    sizes, directions = np.linalg.eigh(correlation)
    basis = directions[:, sizes > _NO_VARIANCE] / np.sqrt(sizes[sizes > _NO_VARIANCE])
    shares, combinations = np.linalg.eigh(basis.T @ errors @ basis)
    best = basis @ combinations[:, shares < shares[0] + _NO_VARIANCE]
    # Of equally good packages, take the one that is most like the first shock that they involve.
    closeness = correlation @ best
    return best @ closeness[np.argmax(np.linalg.norm(closeness, axis=1) > 1e-6)]


def _cholesky_columns(covariance: Matrix) -> Iterator[tuple[list[int], Matrix]]:
    """For each set of shocks ordered first, yield the others and the column of each as the next."""
    count = len(covariance)
    for earlier in _leading_sets(count):
        later = [shock for shock in range(count) if shock not in earlier]
        rest = covariance
        for shock in earlier:
            if rest[shock, shock] > _NO_VARIANCE:
                rest = rest - np.outer(rest[shock], rest[shock] / rest[shock, shock])
        variance = np.diagonal(rest)[later]
        yield later, rest[:, later] / np.sqrt(np.where(variance > _NO_VARIANCE, variance, np.inf))


def _leading_sets(count: int) -> Iterator[tuple[int, ...]]:
    rng = np.random.default_rng(0)
    for size in range(count):
        if count <= _MOST_EXHAUSTED or size in (0, 1, count - 1):
            yield from itertools.combinations(range(count), size)
        else:
            yield from (tuple(rng.permutation(count)[:size]) for _ in range(_SAMPLED_ORDERINGS))
