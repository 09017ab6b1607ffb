"""Monte Carlo studies: simulate many data sets, and estimate on each under each prior."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr
from numpyro.distributions import Distribution

from dsgejax.analysis.selection.priors import exclude_zero, include_zero
from dsgejax.data import Sample
from dsgejax.errors import DsgeError, warn
from dsgejax.inference import checks, inputs
from dsgejax.inference.posterior import Posterior
from dsgejax.model import Model
from dsgejax.studies.devices import map_in_batches
from dsgejax.studies.estimators import Method, require_at_least
from dsgejax.studies.members import member_of, shock_scales, stack
from dsgejax.studies.plan import Plan, digest, labelled, shortfalls
from dsgejax.studies.replications import Replications, doubtful_scales
from dsgejax.studies.result import FILE_NAME, RANKED_DRAWS, Study
from dsgejax.studies.simulation import Simulator

Alternative = str | Model | Mapping[str, Distribution | None]

NAMED_PRIORS = ("file", "normal", "exponential", "inverse_gamma")


def study(
    model: Model,
    replications: int,
    periods: int,
    *,
    priors: Sequence[str] | Mapping[str, Alternative] = ("file",),
    truth: Model | Mapping[str, float] | str | None = None,
    method: str = "posterior",
    select: bool = True,
    starts: int = 1,
    chains: int = 4,
    ess: int = 100,
    max_draws: int = 2000,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | None = None,
    batch_size: int | None = None,
    chunk_size: int | None = None,
    **options: Any,
) -> Study:
    """Simulate `replications` data sets of `periods`, and estimate the model on each.

    Parameters
    ----------
    priors
        Those to compare on the same data. "file" is the model's own, and "normal", "exponential"
        and "inverse_gamma" change those of the shocks' standard deviations. A mapping labels any of
        these, changes as in `Posterior(priors=)`, or other models.
    truth
        What generates the data: by default the model's calibration, else changes to it, or another
        model. With "prior", each replication draws its own: simulation-based calibration.
    select
        Whether to find the probability that each shock exists, where its prior includes zero.
    **options
        Those of `Posterior`, such as `prefilter`. `estimate_batch` explains the other arguments.
    """
    require_at_least(1, replications=replications, periods=periods)
    require_at_least(0, seed=seed)
    drawn = isinstance(truth, str)
    how = Method(method, starts, chains, ess, max_draws, RANKED_DRAWS * drawn)
    plan = Plan(FILE_NAME, out, resume, overwrite, client, progress, batch_size, chunk_size)
    base = _posterior(model, np.zeros((periods, len(model.observables))), options)
    true_model = None if drawn else _true_model(model, truth)
    simulator = _simulator(base, true_model)
    batch, chunk = plan.sizes(base.likelihood, how.lanes, replications)

    posteriors = _alternatives(_with_pilot_data(base, true_model, batch, options), priors, options)
    if drawn:
        simulator = _simulator(_to_calibrate(truth, posteriors, method), None)
    first, jobs = next(iter(posteriors.values())), []
    for posterior in posteriors.values():
        scales = shock_scales(posterior)
        doubtful = doubtful_scales(posterior, scales) if select and not drawn else {}
        member = member_of(posterior, scales, seed, like=first.prior)
        jobs.append(
            Replications(member, simulator, how.estimator(batch), posterior.prior, doubtful)
        )

    settings = asdict(how) | {"periods": periods, "seed": seed, "select": select}
    identity = _identity(posteriors, true_model) | settings
    pieces = plan.run(jobs, replications, chunk, identity)
    parts = [
        _with_labels(labelled(piece, "replication", job.prior.names), job, true_model)
        for piece, job in zip(pieces, jobs, strict=True)
    ]
    results = _joined(parts, list(posteriors))
    results.attrs |= {"model": model.name, "settings": json.dumps(settings, default=int)}
    plan.save(results)
    if problem := shortfalls(results):
        warn(problem)
    return Study(results)


def _posterior(
    model: Model, values: np.ndarray, options: Mapping[str, Any], priors: Any = None
) -> Posterior:
    if not isinstance(model, Model):
        remedy = "Read a file with dsgejax.load_model first."
        raise DsgeError(f"A study takes a model, not {type(model).__name__}.", remedy)
    sample = Sample(values, model.observables, origin="the simulation")
    posterior = Posterior(model, sample, priors=priors, **{**options, "logdata": True})
    if not posterior.names:
        raise DsgeError("Nothing is estimated.", "Add an estimated_params block.")
    return posterior


def _true_model(model: Model, truth: Any) -> Model:
    """Return the model that generates the data, once it is known to have a solution."""
    chosen = truth if isinstance(truth, Model) else model.with_values(truth or {})
    unset = {
        name: value
        for name, value in chosen.initial_values.items()
        if math.isnan(chosen.calibration.get(name, 0.0))
    }
    chosen = chosen.with_values(unset).with_observables(model.observables).with_estimated(())
    try:
        chosen.solve()
    except DsgeError as error:
        raise DsgeError(
            f"At the true values: {error.cause}", error.remedy, error.location
        ) from None
    return chosen


def _simulator(posterior: Posterior, true_model: Model | None) -> Simulator:
    if true_model is None:
        return Simulator(posterior.likelihood)
    return Simulator(replace(posterior.likelihood, model=true_model, names=()))


def _with_pilot_data(
    base: Posterior, true_model: Model | None, batch: int, options: Mapping[str, Any]
) -> Posterior:
    """Give the posterior one data set like the study's, for checks and for priors that need a scale."""
    simulator = _simulator(base, true_model or _true_model(base.model, base.unpack(base.initial)))
    members = stack([member_of(base, {}, seed=0)])
    data = map_in_batches(Simulator.__call__, simulator, batch, members)[1][0]
    if not np.isfinite(data).all():
        raise DsgeError(
            "At the true values the model has a unit root, so it has no stationary distribution.",
            "Use the option diffuse_filter (lik_init=3): the data then start at the steady state.",
        )
    # Rounded, so that a prior which depends on these data is the same on any machine.
    return _posterior(base.model, data.astype(np.float32), options)


def _alternatives(
    base: Posterior, priors: Sequence[str] | Mapping[str, Alternative], options: Mapping[str, Any]
) -> dict[str, Posterior]:
    if not isinstance(priors, Mapping):
        priors = {name: name for name in ([priors] if isinstance(priors, str) else priors)}
    if not priors:
        raise DsgeError("There is no prior to estimate under.", "Leave out priors= for the file's.")
    posteriors = {str(label): _alternative(base, each, options) for label, each in priors.items()}
    for posterior in posteriors.values():
        checks.check_prior(posterior, posterior.initial)
        if status := int(posterior.likelihood.solve(posterior.initial).status):
            checks.check_likelihood(posterior, posterior.initial, status)
        for message in checks.check_data(posterior, posterior.initial):
            warn(message)
    return posteriors


def _alternative(base: Posterior, prior: Alternative, options: Mapping[str, Any]) -> Posterior:
    if isinstance(prior, Model):
        other = prior.with_observables(base.model.observables)
        return _posterior(other, base.sample.values, options)
    if isinstance(prior, Mapping):
        return _posterior(base.model, base.sample.values, options, prior)
    if not isinstance(prior, str) or prior not in NAMED_PRIORS:
        raise DsgeError(
            f"There is no prior {prior!r}.",
            f"Choose among {', '.join(NAMED_PRIORS)}, or give {{label: {{name: distribution}}}}.",
        )
    if prior == "inverse_gamma":
        scales = shock_scales(base)
        return exclude_zero(base, [scales[s] for s in base.model.shocks if s in scales])
    return base if prior == "file" else include_zero(base, prior=prior).posterior


def _to_calibrate(truth: Any, posteriors: Mapping[str, Posterior], method: str) -> Posterior:
    if truth != "prior":
        raise DsgeError(f"truth is '{truth}'.", 'Give "prior", values by name, or a model.')
    if len(posteriors) > 1 or method != "posterior":
        cause = "Simulation-based calibration checks whole posteriors under one prior."
        raise DsgeError(cause, "Give one prior, and leave out the method.")
    (posterior,) = posteriors.values()
    prior = posterior.prior
    bounded = posterior.unpack(np.isfinite(prior.upper - prior.lower))
    if improper := [name for name in prior.flat if not bounded[name]]:
        cause = f"True values cannot be drawn from the flat prior of {', '.join(improper)}."
        raise DsgeError(cause, "Give each a prior, or two finite bounds.")
    return posterior


def _identity(posteriors: Mapping[str, Posterior], true_model: Model | None) -> dict[str, object]:
    each = [inputs.identity(posterior) for posterior in posteriors.values()]
    shared = {key: digest(*(one[key] for one in each)) for key in each[0] if key != "the data"}
    truth = digest(true_model and true_model.fingerprint)
    return {**shared, "the priors' labels": digest(*posteriors), "the true values": truth}


def _with_labels(part: xr.Dataset, job: Replications, true_model: Model | None) -> xr.Dataset:
    if "existence" in part:
        part = part.assign_coords(shock=np.array(list(job.doubtful), dtype=object))
    if true_model is None:
        return part
    values = [_true_value(true_model, name) for name in job.prior.names]
    truth = np.where(job.member.signed, np.abs(values), values)
    part["truth"] = xr.DataArray(truth, dims="parameter").broadcast_like(part["sd"])
    if "existence" in part:
        part["true_scale"] = ("shock", [_true_value(true_model, n) for n in job.doubtful.values()])
    return part


def _true_value(model: Model, name: str) -> float:
    """A shock or a correlation that the true model lacks is zero, and a parameter is unknown."""
    try:
        return model.calibration.get(model.key(name), 0.0)
    except DsgeError:
        return 0.0 if name.startswith(("stderr ", "corr ")) else math.nan


def _joined(parts: list[xr.Dataset], labels: list[str]) -> xr.Dataset:
    """Stack the priors' results. What one prior lacks is NaN there."""
    for dimension in ("parameter", "shock"):
        having = [part for part in parts if dimension in part.dims]
        union = list(dict.fromkeys(x for part in having for x in part[dimension].values))
        index = {dimension: np.array(union, dtype=object)}
        parts = [part.reindex(index) if dimension in part.dims else part for part in parts]
    results = xr.concat(parts, "prior", data_vars="all", join="outer")
    results.attrs["cpu_seconds"] = sum(part.attrs["cpu_seconds"] for part in parts)
    numbers = np.arange(results.sizes["replication"])
    return results.assign_coords(prior=np.array(labels, dtype=object), replication=numbers)
