"""A posterior as plain data, from which it can be recognised and rebuilt."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from dsgejax.data import Sample
from dsgejax.errors import DsgeError, warn
from dsgejax.inference.dummy_priors.building import describe_dummy_prior, restore_dummy_prior
from dsgejax.inference.posterior import Posterior
from dsgejax.model import EstimationOptions, Model
from dsgejax.model.sunspots import with_sunspots
from dsgejax.modfile import parse_model
from dsgejax.priors import Prior, families

# The stored names of the built-in distributions, which outlive any renaming of the classes.
_KINDS = {
    "beta": families.ScaledBeta,
    "gamma": families.GeneralisedGamma,
    "normal": families.BoundedNormal,
}
_NOT_IN_THE_LIKELIHOOD = ("datafile", "mode_file", "xls_sheet", "xls_range")


def describe(posterior: Posterior) -> dict[str, Any]:
    """Return the model, options, priors and data as what JSON can hold."""
    model, sample, prior = posterior.model, posterior.sample, posterior.prior
    limits = zip(np.asarray(prior.lower).tolist(), np.asarray(prior.upper).tolist(), strict=True)
    inputs = {
        "name": model.name,
        "path": model.source.path and model.source.path.resolve(),
        "text": model.source.text,
        "fingerprint": model.fingerprint,
        "sunspots": getattr(model, "sunspots", ()),
        "calibration": dict(model.calibration),
        "options": asdict(posterior.options),
        "initial": posterior.unpack(posterior.initial),
        "priors": {
            name: _describe_prior(distribution) | {"bounds": bounds}
            for (name, distribution), bounds in zip(
                prior.distributions.items(), limits, strict=True
            )
        },
        "dummy_prior": describe_dummy_prior(prior),
        "sample": {
            "names": sample.names,
            "values": sample.values.tolist(),
            "first_row": sample.first_row,
            "origin": sample.origin,
            "dates": None if sample.dates is None else [str(date) for date in sample.dates],
            "frequency": None if sample.dates is None else sample.dates.freqstr,
        },
    }
    return json.loads(json.dumps(inputs, default=str))


def _describe_prior(distribution: Any) -> dict[str, Any]:
    if distribution is None:
        return {"kind": "flat", "family": "flat"}
    for kind, cls in _KINDS.items():
        if type(distribution) is cls:
            numbers = [float(number) for number in distribution.numbers]
            return {"kind": kind, "family": distribution.family, "numbers": numbers}
    return {"kind": "other", "family": type(distribution).__name__}


def identity(posterior: Posterior) -> dict[str, str]:
    """Return hashes that tell this posterior from any other, under users' names for the parts."""
    options = asdict(posterior.options)
    hyperparameters = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(posterior.prior)]
    parts = {
        "the model": posterior.model.fingerprint,
        "the data": posterior.sample.values.tolist(),
        "the priors": (posterior.names, hyperparameters, *foreign_families(posterior.prior)),
        "the initial values": posterior.unpack(posterior.initial),
        "the options": {k: v for k, v in options.items() if k not in _NOT_IN_THE_LIKELIHOOD},
    }
    return {name: hashlib.sha256(repr(part).encode()).hexdigest() for name, part in parts.items()}


def foreign_families(prior: Prior) -> list[str]:
    """Name NumPyro's own distributions, which their numbers alone do not tell apart."""

    def classes(node: object) -> list[str]:
        parts = [part for part in vars(node).values() if isinstance(part, Distribution)]
        return [type(node).__name__, *(name for part in parts for name in classes(part))]

    return [
        f"{name}: {' of '.join(classes(each))}"
        for name, each in prior.distributions.items()
        if _describe_prior(each)["kind"] == "other"
    ]


def foreign_priors(inputs: Mapping[str, Any]) -> list[str]:
    """Name the parameters whose priors a stored result cannot hold."""
    return [name for name, prior in inputs["priors"].items() if prior["kind"] == "other"]


def stored_sample(inputs: Mapping[str, Any]) -> Sample:
    stored = inputs["sample"]
    return Sample(
        values=np.array(stored["values"], dtype=float),
        names=tuple(stored["names"]),
        dates=pd.PeriodIndex(stored["dates"], freq=stored["frequency"])
        if stored["dates"]
        else None,
        first_row=stored["first_row"],
        origin=stored["origin"],
    )


def rebuild(inputs: Mapping[str, Any]) -> Posterior:
    """Return the posterior that `describe` described. A prior that is not built in becomes flat."""
    remedy = "Build the Posterior as before, and pass it: load_result(folder, posterior)."
    if not inputs["text"]:
        raise DsgeError("The model was written in Python, so the result does not hold it.", remedy)
    path = inputs["path"] and Path(inputs["path"])
    try:
        model: Model = parse_model(inputs["text"], name=inputs["name"], path=path)
    except DsgeError as error:
        raise DsgeError(f"The stored model needs more than its text: {error}", remedy) from error
    if foreign := foreign_priors(inputs):
        warn(
            f"The result does not hold the NumPyro priors of {'; '.join(foreign)}, so its rebuilt "
            f"posterior has flat ones. The draws are not affected. {remedy}"
        )
    sample, priors = stored_sample(inputs), inputs["priors"]
    model = (
        with_sunspots(model, inputs.get("sunspots", ()))
        .with_observables(sample.names)
        .with_estimated(())
    )
    known = {each.name for each in fields(EstimationOptions)}
    posterior = Posterior(
        model.with_values(inputs["calibration"]),
        sample,
        priors={name: rebuild_prior(prior) for name, prior in priors.items()},
        bounds={name: tuple(prior["bounds"]) for name, prior in priors.items()},
        initial=inputs["initial"],
        **{name: value for name, value in inputs["options"].items() if name in known},
    )
    return restore_dummy_prior(posterior, inputs.get("dummy_prior"))


def rebuild_prior(stored: Mapping[str, Any]) -> Any:
    cls = _KINDS.get(stored["kind"])
    return cls(stored["family"], *stored["numbers"]) if cls else None
