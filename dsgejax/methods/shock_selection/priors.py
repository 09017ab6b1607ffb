"""The same posterior under priors that let shocks be zero, and under priors that forbid it."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpyro.distributions import Distribution

from dsgejax import priors as families
from dsgejax.arguments import one_of, unused
from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.inference.posterior import Posterior
from dsgejax.keys import Key, stderr_key
from dsgejax.methods.shock_selection.structure import scale_parameters, tied_without

PRIORS = ("normal", "exponential")
# A new prior is this many times as wide as the size that the model file gives the shock.
_WIDTH = 5.0
# The mean of the prior of an added measurement error, as a share of its series' variation.
_ERROR_SHARE = 0.1
# An inverse gamma with this ratio of standard deviation to mean is the customary (0.1, 2).
_LOOSE = 20.0
_UNBOUNDED = (-math.inf, math.inf)


class Candidates(NamedTuple):
    """A posterior in which some shocks may be zero."""

    posterior: Posterior
    scales: dict[str, str]  # the parameter that scales each of those shocks, such as "stderr e"
    added_errors: tuple[str, ...]


def include_zero(
    posterior: Posterior,
    *,
    prior: str = "normal",
    shocks: Sequence[str] | None = None,
    scale: float | None = None,
    errors: str | Sequence[str] = "auto",
    error_mean: float | None = None,
) -> Candidates:
    """Give priors that include zero to standard deviations. `select_shocks` has the arguments."""
    one_of(prior, PRIORS, "prior")
    require_positive(scale=scale, error_mean=error_mean)
    scales = scales_of(posterior, shocks)
    sizes = {name: _size(posterior, name) for name in scales.values()}
    fallback = max(sizes.values()) or variation(posterior).min()
    sizes = {name: size or fallback for name, size in sizes.items()}

    priors, bounds = {}, {}
    for shock, name in scales.items():
        if scale is None and _family(posterior, name).removeprefix("truncated_") == prior:
            priors[name], bounds[name] = _opened(posterior, name)
        else:
            width = scale or _WIDTH * sizes[name]
            priors[name] = (
                families.normal(0, width) if prior == "normal" else families.exponential(width)
            )
            bounds[name] = _UNBOUNDED
        if _is_correlated(
            posterior, shock
        ):  # the likelihood then has a kink at zero, or is not even
            bounds[name] = (0.0, bounds[name][1])
    initial = {name: abs(_initial(posterior, name)) or sizes[name] for name in priors}
    opened = posterior.replace(priors=priors, bounds=bounds, initial=initial, mode_file=None)
    wanted = tied_without(opened, scales) if errors == "auto" else errors
    complete = with_errors(opened, wanted, error_mean)
    added = set(complete.model.measurement_errors) - set(opened.model.measurement_errors)
    unused("No measurement error is added", error_mean=error_mean and not added)
    return Candidates(complete, scales, tuple(y for y in complete.model.observables if y in added))


def exclude_zero(posterior: Posterior, names: Iterable[str]) -> Posterior:
    """Give an inverse gamma prior to those of `names` that are calibrated or may be zero.

    Its mean is the smaller of the old prior's mean and the initial value. For a prior centred on
    zero it is a quarter of the standard deviation: N(0, 0.4) becomes the customary (0.1, 2).
    """
    priors, prior = {}, posterior.prior
    means, sds = posterior.unpack(prior.mean), posterior.unpack(prior.sd)
    for name in names:
        old, initial = prior.distributions.get(name), abs(_initial(posterior, name))
        if old is None:
            mean = _size(posterior, name)
        elif not np.isfinite(old.log_prob(0.0)):
            continue
        else:
            mean = min(means[name], initial or math.inf) if means[name] > 0 else sds[name] / 4
        if mean > 0:
            priors[name] = families.inv_gamma1(mean, _LOOSE * mean)
    starts = {name: abs(_initial(posterior, name)) or float(priors[name].mean) for name in priors}
    return posterior.replace(priors=priors, initial=starts, mode_file=None)


def with_errors(
    posterior: Posterior, observables: str | Sequence[str], mean: float | None = None
) -> Posterior:
    """Estimate a measurement error for each of `observables` ("all", "none") that has none."""
    known = posterior.model.observables
    if isinstance(observables, str):
        observables = {"all": known, "none": ()}.get(observables, (observables,))
    priors = {}
    for name in observables:
        if name not in known:
            remedy = f"{did_you_mean(name, known)}The observables are {', '.join(known)}."
            raise DsgeError(f"'{name}' is not observed, so it has no measurement error.", remedy)
        key = stderr_key(name)
        if not _is_active(posterior, key):
            size = mean or _ERROR_SHARE * variation(posterior)[known.index(name)]
            priors[key] = families.inv_gamma1(size, _LOOSE * size)
    initial = {key: float(prior.mean) for key, prior in priors.items()}
    return posterior.replace(priors=priors, initial=initial, mode_file=None)


def require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise DsgeError(f"{name} is {value}.", "Give a positive number.")


def scales_of(posterior: Posterior, shocks: Sequence[str] | None) -> dict[str, str]:
    """Return the parameter that scales each of `shocks`: by default, all that are not off."""
    if not isinstance(posterior, Posterior):
        cause = f"Selecting shocks takes a Posterior, not {type(posterior).__name__}."
        raise DsgeError(cause, "Pass dsgejax.Posterior(model).")
    model, scales = posterior.model, scale_parameters(posterior)
    if shocks is None:
        active = [shock for shock in model.shocks if _is_active(posterior, stderr_key(shock))]
        shocks = active or model.shocks
    known = (*model.shocks, *model.observables)
    chosen = [shocks] if isinstance(shocks, str) else list(shocks)
    if not chosen:
        raise DsgeError("There is no shock to select.", "Name at least one.")
    for name in chosen:
        if name not in known:
            raise DsgeError(
                f"'{name}' is neither a shock nor an observable.",
                f"{did_you_mean(name, known)}The shocks are {', '.join(model.shocks)}; an "
                "observable stands for its measurement error.",
            )
    return {name: scales.get(name, stderr_key(name)) for name in chosen}


def _is_active(posterior: Posterior, name: str) -> bool:
    moving = (*posterior.names, *posterior.model.formulas.moved_by(posterior.names))
    return name in moving or bool(posterior.model.calibration.get(name))


def _is_correlated(posterior: Posterior, shock: str) -> bool:
    names = (*posterior.names, *posterior.model.calibration, *posterior.model.formulas.followed)
    return any(shock in Key.of(name).pair and _is_active(posterior, name) for name in names)


def _family(posterior: Posterior, name: str) -> str:
    distribution = posterior.prior.distributions.get(name)
    return getattr(distribution, "family", type(distribution).__name__.lower())


def _opened(posterior: Posterior, name: str) -> tuple[Distribution, tuple[float, float]]:
    """Return the present prior and bounds, less a lower limit that keeps it from zero."""
    distribution, (lower, upper) = posterior.prior.distributions[name], posterior.prior.bounds[name]
    assert distribution is not None
    if not np.isfinite(distribution.log_prob(0.0)):
        first, second = distribution.numbers[:2]
        normal = _family(posterior, name) != "exponential"
        mean = float(distribution.mean)
        distribution = families.normal(first, second) if normal else families.exponential(mean)
    return distribution, (-math.inf if lower > 0 else lower, upper)


def _initial(posterior: Posterior, name: str) -> float:
    calibrated = posterior.model.calibration.get(name, 0.0)
    return float(np.nan_to_num(posterior.unpack(posterior.initial).get(name, calibrated)))


def _size(posterior: Posterior, name: str) -> float:
    """Return how large the file takes a standard deviation to be; zero if it does not say."""
    means = posterior.unpack(posterior.prior.mean)
    size = max(abs(_initial(posterior, name)), np.nan_to_num(means.get(name, 0.0), posinf=0.0))
    observed = [stderr_key(y) for y in posterior.model.observables]
    if not size and name in observed:
        return _ERROR_SHARE * variation(posterior)[observed.index(name)]
    return float(size)


def variation(posterior: Posterior) -> np.ndarray:
    """Return each series' standard deviation, or that of its changes if that is smaller."""
    data = np.ma.masked_invalid(np.asarray(posterior.observations))
    spreads = np.ma.stack([data.std(axis=0), np.ma.diff(data, axis=0).std(axis=0)])
    return np.ma.masked_equal(spreads, 0).min(axis=0).filled(1.0)
