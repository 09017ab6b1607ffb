"""The work of a Monte Carlo study: simulate each replication's data, and estimate on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dsgejax.inference.posterior import Posterior
from dsgejax.methods.shock_selection.existence import existence_probabilities
from dsgejax.priors import Prior
from dsgejax.sampling.batched.hmc import BatchedHmc
from dsgejax.sampling.batched.member import Member, stack, take
from dsgejax.studies.devices import map_in_batches
from dsgejax.studies.estimators import Estimator, Fields, Method, Modes, Posteriors, to_records
from dsgejax.studies.running import Records
from dsgejax.studies.simulation import Simulator
from dsgejax.studies.weighing import Weighing

# Each draw gives a whole conditional density, so that few settle which side of one half it is.
_DRAWS_FOR_EXISTENCE = 24


@dataclass(frozen=True, eq=False)
class Replications:
    """A job. A replication's data depend on the seed and its number, and not on the prior."""

    member: Member
    simulator: Simulator
    estimator: Estimator

    def __call__(self, numbers: range) -> Records:
        members = stack([self.member._replace(number=number) for number in numbers])
        truth, data = map_in_batches(
            Simulator.__call__, self.simulator, self.estimator.batch, members
        )
        fields = self.estimator(members._replace(target=replace(members.target, observations=data)))
        if truth.size:
            fields["truth"] = np.where(members.signed, np.abs(truth), truth)
        return to_records(fields)


@dataclass(frozen=True, eq=False)
class Selecting:
    """Whole posteriors, and the probability that each shock of `scales` exists."""

    posteriors: Posteriors | Weighing
    prior: Prior  # a member's may go by the families of another
    scales: Mapping[str, str]

    @property
    def batch(self) -> int:
        return self.posteriors.batch

    def __call__(self, members: Member) -> Fields:
        fields, draws = self.posteriors.run(members)
        probabilities = np.full((len(draws), len(self.scales)), np.nan)
        for i, own in enumerate(draws):
            if own.size:
                target = replace(take(members, i).target, prior=self.prior)
                table = existence_probabilities(
                    target, own, self.scales, count=_DRAWS_FOR_EXISTENCE
                )
                probabilities[i] = table["probability"]
        return fields | {"existence": probabilities}


def estimator_for(how: Method, batch: int) -> Estimator:
    if how.method == "mode":
        return Modes(batch, how.starts)
    if how.weigh_modes:
        return Weighing(how)
    sampler = BatchedHmc(how.chains, starts=how.starts)
    return Posteriors(batch, sampler, how.ess, how.max_draws, how.keep)


def with_selection(
    estimator: Estimator, posterior: Posterior, scales: Mapping[str, str]
) -> Estimator:
    """Add a verdict on those of `scales` whose priors have a positive density at zero, if any."""
    prior = posterior.prior
    if not (isinstance(estimator, Posteriors | Weighing) and prior.is_independent):
        return estimator
    at_zero = posterior.unpack(prior.log_probs(np.zeros(len(prior.names))))
    doubtful = {
        shock: name
        for shock, name in scales.items()
        if np.isfinite(at_zero[name]) and name not in prior.flat
    }
    return Selecting(estimator, prior, doubtful) if doubtful else estimator
