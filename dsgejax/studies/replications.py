"""The work of a Monte Carlo study: simulate each replication's data, and estimate on them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dsgejax.analysis.selection.existence import existence_probabilities
from dsgejax.inference.posterior import Posterior
from dsgejax.priors import Prior
from dsgejax.studies.devices import map_in_batches
from dsgejax.studies.estimators import Draws, Fields, Modes, Posteriors, to_records
from dsgejax.studies.members import Member, stack, take
from dsgejax.studies.running import Records
from dsgejax.studies.simulation import Simulator

# Each draw gives a whole conditional density, so that few settle which side of one half it is.
_DRAWS_FOR_EXISTENCE = 24


@dataclass(frozen=True, eq=False)
class Replications:
    """A job. A replication's data depend on the seed and its number, and not on the prior."""

    member: Member
    simulator: Simulator
    estimator: Modes | Posteriors
    prior: Prior  # the member's may go by the families of another
    doubtful: Mapping[str, str] = field(default_factory=dict)  # scales that may be zero, by shock

    def __call__(self, numbers: range) -> Records:
        members = stack([self.member._replace(number=number) for number in numbers])
        truth, data = map_in_batches(
            Simulator.__call__, self.simulator, self.estimator.batch, members
        )
        members = members._replace(target=replace(members.target, observations=data))
        if self.doubtful and isinstance(self.estimator, Posteriors):
            fields, draws = self.estimator.run(members)
            fields |= self._existence(members, draws)
        else:
            fields = self.estimator(members)
        if truth.size:
            fields["truth"] = np.where(members.signed, np.abs(truth), truth)
        return to_records(fields)

    def _existence(self, members: Member, draws: list[Draws]) -> Fields:
        probabilities = np.full((len(draws), len(self.doubtful)), np.nan)
        for i, own in enumerate(draws):
            if own.size:
                target = replace(take(members, i).target, prior=self.prior)
                table = existence_probabilities(
                    target, own, self.doubtful, count=_DRAWS_FOR_EXISTENCE
                )
                probabilities[i] = table["probability"]
        return {"existence": probabilities}


def doubtful_scales(posterior: Posterior, scales: Mapping[str, str]) -> dict[str, str]:
    """Return those of `scales` whose priors have a positive density at zero."""
    prior = posterior.prior
    if not prior.is_independent:
        return {}
    at_zero = posterior.unpack(prior.log_probs(np.zeros(len(prior.names))))
    return {
        shock: name
        for shock, name in scales.items()
        if np.isfinite(at_zero[name]) and name not in prior.flat
    }
