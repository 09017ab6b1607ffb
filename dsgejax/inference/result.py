"""What an estimation returns."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.inference.evidence import Evidence
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.prior_mass import PriorMass
from dsgejax.sampling import diagnostics
from dsgejax.sampling.search.modes import Mode

_NORMAL_95 = 1.6448536269514722


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Draws from a posterior, its modes and its evidence, with all that is needed to repeat it.

    After maximum likelihood there are no draws, and `summary` describes the maximum.
    """

    names: tuple[str, ...]
    draws: Float[np.ndarray, "chain draw parameter"]
    stats: Mapping[str, Float[np.ndarray, "chain draw"]]  # "lp" is the log posterior
    modes: tuple[Mode, ...]  # best first
    evidence: Mapping[str, Evidence]
    settings: Mapping[str, Any]  # sampler, seed, chains and so on
    warnings: tuple[str, ...]
    inputs: Mapping[str, Any]  # the model's text and calibration, the options, priors and data
    extras: Mapping[str, Any] = field(default_factory=dict)  # xarray Datasets of later analyses
    get_posterior: Callable[[], Posterior]

    def __repr__(self) -> str:
        chains, draws, _ = self.draws.shape
        kind = f"{chains} chains of {draws} draws" if draws else "no draws"
        table = self.summary().to_string(float_format="{:.4g}".format)
        return f"Result for {self.inputs['name']!r}, {kind}\n{table}"

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Float[np.ndarray, "chain draw"]:
        """Return the draws of one parameter."""
        if name not in self.names:
            raise DsgeError(f"'{name}' was not estimated.", did_you_mean(str(name), self.names))
        return self.draws[:, :, self.names.index(name)]

    @cached_property
    def posterior(self) -> Posterior:
        """What was estimated. A loaded result rebuilds it from the stored model and data."""
        return self.get_posterior()

    @property
    def mode(self) -> Mode:
        """The highest mode found."""
        return self.modes[0]

    @property
    def log_marginal_likelihood(self) -> dict[str, float]:
        """The estimates by method, in Dynare's convention."""
        return {method: estimate.value for method, estimate in self.evidence.items()}

    @property
    def prior_mass(self) -> PriorMass | None:
        """What bounds and indeterminacy take from the prior. None where there is no evidence."""
        stored = self.extras.get("prior_mass")
        return None if stored is None else PriorMass(*(stored[k].item() for k in PriorMass._fields))

    def evidence_table(self) -> pd.DataFrame:
        """Return each method's log marginal likelihood, as Dynare gives it and corrected."""
        columns = ["value", "standard_error", "corrected", "corrected_error"]
        rows = [[getattr(each, name) for name in columns] for each in self.evidence.values()]
        return pd.DataFrame(rows, pd.Index(list(self.evidence), name="method"), columns, float)

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.01 and every bulk ESS at least 400.

        Without draws, whether the search for the mode converged.
        """
        if not self.draws.size:
            return self.mode.converged
        return not diagnostics.convergence_problems(self._summary, {})

    def summary(self) -> pd.DataFrame:
        """Return mean, sd, median, 5% and 95% quantiles, bulk ESS and R-hat, by parameter.

        Without draws these are the mode, its standard errors and the normal interval around it,
        cut at the bounds.
        """
        return self._summary.copy()

    def spaced_draws(self, count: int) -> Float[np.ndarray, "count parameter"]:
        """Return at most `count` draws, evenly spaced over all chains."""
        pooled = self.draws.reshape(-1, len(self.names))
        return pooled[np.linspace(0, len(pooled) - 1, min(count, len(pooled))).astype(int)]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `posterior.nc` into `folder`, and return its path."""
        from dsgejax.inference.storage import save_result

        return save_result(self, Path(folder), overwrite)

    def to_arviz(self) -> Any:
        """Return the draws as ArviZ holds them: InferenceData before version 1, then a DataTree."""
        from dsgejax.inference.storage import to_tree

        return diagnostics.to_arviz(to_tree(self))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        if self.draws.size:
            return diagnostics.summarize(self.draws, self.names)
        theta, errors = self.mode.theta, self.mode.standard_errors
        reach, nothing = _NORMAL_95 * errors, np.full(len(theta), np.nan)
        lower, upper = np.transpose([self.inputs["priors"][name]["bounds"] for name in self.names])
        low, high = np.maximum(theta - reach, lower), np.minimum(theta + reach, upper)
        columns = (theta, errors, theta, low, high, nothing, nothing)
        return diagnostics.summary_table(columns, self.names)
