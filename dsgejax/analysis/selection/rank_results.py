"""What `select_rank` returns."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg
import xarray as xr
from jaxtyping import Float
from scipy.special import softmax

from dsgejax.errors import DsgeError, Location
from dsgejax.files import atomic_write
from dsgejax.inference import diagnostics
from dsgejax.inference.evidence import Evidence

FILE_NAME, FORMAT_VERSION = "ranks.nc", 1


@dataclass(frozen=True, eq=False, repr=False)
class ReducedRank:
    """Draws of the parameters and of the shocks' covariance, at one rank."""

    shocks: tuple[str, ...]
    names: tuple[str, ...]
    draws: Float[np.ndarray, "chain draw parameter"]
    factors: Float[np.ndarray, "chain draw shock rank"]
    evidence: Evidence
    warnings: tuple[str, ...] = ()

    @property
    def covariances(self) -> Float[np.ndarray, "chain draw shock shock"]:
        return self.factors @ self.factors.mT

    def summary(self) -> pd.DataFrame:
        """Summarise the parameters, and the shocks' standard deviations and correlations."""
        covariances, (rows, columns) = self.covariances, np.triu_indices(len(self.shocks), 1)
        sd = np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
        correlations = covariances[..., rows, columns] / (sd[..., rows] * sd[..., columns])
        names = [f"stderr {name}" for name in self.shocks]
        names += [f"corr {a}, {b}" for a, b in combinations(self.shocks, 2)]
        draws = np.concatenate([self.draws, sd, correlations.round(12)], axis=-1)
        return diagnostics.summarize(draws, [*self.names, *names])

    def to_xarray(self) -> xr.Dataset:
        variables = {
            "theta": (("chain", "draw", "parameter"), self.draws),
            "factor": (("chain", "draw", "shock", "source"), self.factors),
        }
        return xr.Dataset(variables, {"parameter": list(self.names), "shock": list(self.shocks)})

    def null_space(self) -> pd.DataFrame:
        """Summarise a basis of the null space: each `shock` left over, in terms `of` the leading.

        A shock whose coefficients are all near zero does not exist; otherwise it is that
        combination of the others. The leading shocks are the largest that span the range.
        """
        rank = self.factors.shape[-1]
        order = scipy.linalg.qr(self.covariances.mean(axis=(0, 1)), pivoting=True)[2]
        leading, others = np.sort(order[:rank]), np.sort(order[rank:])
        pairs = [(self.shocks[i], self.shocks[j]) for i in others for j in leading]
        index = pd.MultiIndex.from_tuples(pairs, names=["shock", "of"])
        if not pairs:
            return pd.DataFrame(index=index, columns=list(diagnostics.COLUMNS), dtype=float)
        weights = self.factors[..., others, :] @ np.linalg.inv(self.factors[..., leading, :])
        flat = weights.reshape(*weights.shape[:2], -1)
        return diagnostics.summarize(flat, list(map(str, pairs))).set_axis(index)


@dataclass(frozen=True, eq=False, repr=False)
class RankSelection:
    """A fit at each rank, and their comparison."""

    fits: Mapping[int, ReducedRank]
    added_errors: tuple[str, ...]

    def __repr__(self) -> str:
        tables = (self.ranks, self.best.null_space()[["median", "q05", "q95"]])
        return "\n\n".join(t.to_string(float_format="{:.4g}".format) for t in tables if len(t))

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Each rank's log marginal likelihood, by bridge sampling, and probability at even odds."""
        rows = {rank: fit.evidence[:2] for rank, fit in self.fits.items()}
        columns = ["log_marginal_likelihood", "std_error"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("rank")
        return table.assign(probability=softmax(table[columns[0]].fillna(-np.inf).to_numpy()))

    @property
    def rank(self) -> int:
        """The most probable rank."""
        return int(self.ranks["log_marginal_likelihood"].fillna(-np.inf).idxmax())

    @property
    def best(self) -> ReducedRank:
        return self.fits[self.rank]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `ranks.nc`, with a group of draws for each rank, and return its path."""
        path = Path(folder, FILE_NAME)
        if path.exists() and not overwrite:
            remedy = "Choose another folder, or replace it with --overwrite (overwrite=True)."
            raise DsgeError("This file exists, and would be lost.", remedy, Location(str(path)))
        root = self.ranks.to_xarray().assign_attrs(format_version=FORMAT_VERSION)
        groups = {f"rank_{rank}": fit.to_xarray() for rank, fit in self.fits.items()}
        content = xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(engine="h5netcdf")
        with atomic_write(path) as temporary:
            temporary.write_bytes(content)
        return path
