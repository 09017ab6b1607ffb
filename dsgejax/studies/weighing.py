"""Members of a batch in turn, each by the search and the sampler that `estimate` has by default."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgejax.sampling import diagnostics
from dsgejax.sampling.batched.member import Member, size, take
from dsgejax.sampling.folding import folded
from dsgejax.sampling.mcmc.automatic import AutomaticRun
from dsgejax.sampling.search.exploration import explore
from dsgejax.sampling.target import constrain_draws, evaluate
from dsgejax.studies.estimators import Fields, Method, Outcome, by_field, max_r_hat, summarised
from dsgejax.types import Draws

_STARTS = 4


@dataclass(frozen=True)
class Weighing:
    """Posteriors whose chains jump between the modes. All members share one compilation."""

    how: Method
    batch: int = 1

    def __call__(self, members: Member) -> Fields:
        return self.run(members)[0]

    def run(self, members: Member) -> tuple[Fields, list[Draws]]:
        rows, draws = zip(
            *(self._estimate(take(members, i)) for i in range(size(members))), strict=True
        )
        return by_field(rows), list(draws)

    def _estimate(self, member: Member) -> tuple[dict[str, Any], Draws]:
        how, target, initial = self.how, member.target, np.asarray(member.initial)
        if np.any(member.signed):
            target = folded(target, np.asarray(member.signed), target.prior)
            initial = np.where(member.signed, np.abs(initial), initial)
        draws = np.zeros((how.chains, 0, len(initial)))
        row = {"divergences": 0, "missed_modes": 0, "outcome": Outcome.FAILED, "evaluations": 0}
        value, _, row["status"] = evaluate(target, initial)
        if np.isfinite(value):
            seed = member.own_seed
            goal = diagnostics.Goal(how.ess, max_r_hat(how.ess))
            run = AutomaticRun(how.chains, seed=seed, goal=goal, most=how.max_draws)
            peaks = explore(target, initial, max(how.starts, _STARTS), seed)
            roamed = run.sample(peaks.target_at_peaks(), peaks)
            draws, stats = (
                constrain_draws(target.prior, roamed.drawn.positions)[0],
                roamed.drawn.stats,
            )
            row |= {
                "divergences": stats["diverging"].sum(),
                "missed_modes": int((~roamed.weighed).sum()),
                "outcome": Outcome.UNCONVERGED if roamed.trouble else Outcome.CONVERGED,
                "evaluations": stats["n_steps"].sum(),
            }
        judged = {"ess_bulk": diagnostics.ess(draws), "r_hat": diagnostics.r_hat(draws)}
        return summarised(draws, how.keep) | judged | row, draws
