"""A posterior as a member of a batch."""

from collections.abc import Mapping
from dataclasses import replace

import jax
import numpy as np

from dsgejax.inference.posterior import Posterior
from dsgejax.keys import Key, stderr_key
from dsgejax.methods.shock_selection.structure import scale_parameters
from dsgejax.priors import Prior
from dsgejax.priors.families import BuiltIn
from dsgejax.sampling.batched.member import Member


def member_of(
    posterior: Posterior, scales: Mapping[str, str], seed: int, like: Prior | None = None
) -> Member:
    """Return the posterior as member 0. `scales` is what `shock_scales` gives.

    If it can, its prior takes the structure of `like`, so that both share a compilation.
    """
    prior, calibrated = posterior.prior, posterior.model.calibration
    active = (*posterior.names, *(name for name, value in calibrated.items() if value))
    moved = posterior.model.formulas.moved_by(posterior.names)
    paired = {shock for name in (*active, *moved) for shock in Key.of(name).pair}
    # The sign of a factor on a shock turns its correlations. That of a standard deviation does not.
    even = [name for shock, name in scales.items() if shock not in paired or Key.of(name).members]
    symmetric = np.asarray(prior.lower) == -np.asarray(prior.upper)
    signed = np.isin(posterior.names, even) & symmetric & prior.is_independent
    target = replace(posterior.target, prior=_restructured(prior, like or prior))
    return jax.tree.map(np.asarray, Member(target, posterior.initial, signed, seed, 0))


def shock_scales(posterior: Posterior) -> dict[str, str]:
    """Return the estimated parameter that scales each shock and measurement error that has one."""
    sources = (*posterior.model.shocks, *posterior.model.observables)
    scales = {each: stderr_key(each) for each in sources} | scale_parameters(posterior)
    return {source: name for source, name in scales.items() if name in posterior.names}


def _restructured(prior: Prior, like: Prior) -> Prior:
    """The density of built-in families is all in their tables, whatever they are called."""

    def is_tabled(each: Prior) -> bool:
        kinds = each.distributions.values() if type(each) is Prior else [each]
        return all(kind is None or isinstance(kind, BuiltIn) for kind in kinds)

    if prior is like or not (prior.names == like.names and is_tabled(prior) and is_tabled(like)):
        return prior
    return jax.tree.unflatten(jax.tree.structure(like), jax.tree.leaves(prior))
