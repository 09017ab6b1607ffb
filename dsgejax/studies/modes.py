"""Other modes in a batch: where to look for them, and how many a member's chains have missed."""

import numpy as np

from dsgejax.inference.posterior import Posterior
from dsgejax.sampling import weights
from dsgejax.sampling.batched.hmc import Summits
from dsgejax.sampling.batched.member import Member
from dsgejax.sampling.mcmc.charts import Atlas, Chart
from dsgejax.sampling.search.exploration import explore
from dsgejax.sampling.search.peaks import Peak
from dsgejax.sampling.target import unconstrain
from dsgejax.types import Draws, Points

_STARTS, _MOST_RIVALS = 2, 3
# Other data shift the masses, so a peak counts as a rival from far below 1%.
_RIVAL_GAP = 9.0


def rivals(pilot: Posterior, member: Member) -> Points | None:
    """Return the peaks of one data set that a search from the initial values does not reach."""
    initial = np.asarray(pilot.initial)
    if not (pilot.prior.is_proper and np.isfinite(pilot.log_prior(initial))):
        return None
    peaks = explore(pilot.target, initial, _STARTS, member.own_seed, np.asarray(member.signed))
    others = [peaks.all[k].position for k in peaks.heaviest(_RIVAL_GAP) if k]
    return np.array(others[:_MOST_RIVALS]) if others else None


def missed_modes(member: Member, summits: Summits, draws: Draws) -> int:
    """Count the peaks with over 1% of the mass to which the draws give far less."""
    peaks: list[Peak] = []
    for k in np.argsort(-summits.log_mass)[: np.isfinite(summits.log_mass).sum()]:
        signs = np.where(member.signed & (summits.position[k] < 0), -1, 1)
        position, factor = signs * summits.position[k], signs[:, None] * summits.factor[k]
        if not any(peak.holds(position) for peak in peaks):
            shape = Peak(position, factor @ factor.T, 0.0)
            peaks.append(shape._replace(log_density=summits.log_mass[k] - shape.log_mass))
    if len(peaks) < 2 or not draws.size:
        return 0
    atlas = Atlas([Chart.at(peak, 1.0, k) for k, peak in enumerate(peaks)])
    positions = np.array([[unconstrain(member.target.prior, x) for x in chain] for chain in draws])
    labels = weights.nearest(atlas, positions)
    shares = np.bincount(labels.ravel(), minlength=len(atlas)) / labels.size
    return int(weights.is_neglected(atlas.masses, shares).sum())
