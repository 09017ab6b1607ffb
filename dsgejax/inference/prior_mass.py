"""How much of a prior is lost to bounds, and to parameters at which the model has no solution."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from dsgejax.priors.joint import Prior
from dsgejax.sampling.target import Target, evaluate_many, prior_draws
from dsgejax.status import Effort, Status
from dsgejax.types import Points

_BLOCK, _MOST_BLOCKS = 512, 20
# Drawing stops once the log of the share that is kept has this standard error.
_PRECISION = 0.01
# Draws that only the solver for any units can judge are left out, if they are this few.
_SPARED = 0.005


class PriorMass(NamedTuple):
    """The prior's mass within its bounds, and the shares of that at which the model fails."""

    within_bounds: float
    indeterminate: float
    explosive: float
    unsolved: float  # no steady state, a unit root, an impossible covariance
    draws: int

    @classmethod
    def tally(cls, prior: Prior, statuses: Int[np.ndarray, " draw"]) -> "PriorMass":
        """Tally the statuses of draws from `prior`."""
        shares = np.bincount(statuses, minlength=len(Status)) / len(statuses)
        named = [Status.INDETERMINATE, Status.EXPLOSIVE]
        # Where only the filter fails the model is solved, and gives the data no density.
        others = np.delete(shares, [Status.OK, Status.SINGULAR_FORECAST, *named]).sum()
        within_bounds = math.exp(prior.log_mass_within_bounds())
        indeterminate, explosive = shares[named].tolist()
        return cls(within_bounds, indeterminate, explosive, float(others), len(statuses))

    @property
    def determinate(self) -> float:
        """The share of the mass within bounds that has a unique stable solution."""
        return max(round(1 - self.indeterminate - self.explosive - self.unsolved, 12), 0.0)

    @property
    def log_kept(self) -> float:
        """The log of the mass that is left. NaN if no draw was determinate."""
        kept = self.within_bounds * self.determinate
        return math.log(kept) if kept else math.nan

    @property
    def standard_error(self) -> float:
        """That of `log_kept`."""
        share = self.determinate
        return math.sqrt((1 - share) / (share * self.draws)) if share else math.nan

    def describe(self) -> str:
        """Return a sentence for people."""
        return (
            f"Bounds cut off {max(1 - self.within_bounds, 0):.1%} of the prior. Of {self.draws} "
            f"draws from the rest, {self.determinate:.1%} are determinate, "
            f"{self.indeterminate:.1%} indeterminate, {self.explosive:.1%} explosive and "
            f"{self.unsolved:.1%} fail otherwise."
        )


def prior_mass(target: Target, seed: int = 0) -> PriorMass:
    """Solve the model at draws from a proper prior, more of them the more it loses."""
    rng, statuses = np.random.default_rng(seed), []
    for _ in range(_MOST_BLOCKS):
        statuses.append(_statuses(target, prior_draws(rng, target.prior, _BLOCK)))
        mass = PriorMass.tally(target.prior, np.concatenate(statuses))
        if mass.standard_error <= _PRECISION:
            break
    return mass


def _statuses(target: Target, draws: Points) -> Int[np.ndarray, " judged"]:
    """A draw that asks for another filter has been solved, which is all that counts here."""
    statuses = evaluate_many(target.within(Effort.LEAST, Effort.LEAST), draws)[1]
    if (unsolved := statuses == -Effort.FULL).mean() > _SPARED:
        statuses[unsolved] = evaluate_many(target, draws[unsolved])[1]
    return np.maximum(statuses[statuses != -Effort.FULL], 0)
