"""The moments that dummy observations have: from data, from a model, or as given."""

import contextlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dsgejax.arguments import labels_of
from dsgejax.data import Sample, load_sample
from dsgejax.errors import DsgeError, warn
from dsgejax.inference.posterior import Posterior
from dsgejax.likelihood.kalman import KalmanLikelihood
from dsgejax.model import Model
from dsgejax.model.formulas import tell
from dsgejax.priors.quasi import Moments, population_moments, regression_rows, sample_moments
from dsgejax.statespace import StateSpace


@dataclass(frozen=True)
class ObservedSystem:
    """Maps parameters to the system of the data as the likelihood takes them. Hashable."""

    model: Model
    names: tuple[str, ...]
    loglinear: bool
    prefilter: bool

    @classmethod
    def of(cls, likelihood: KalmanLikelihood) -> "ObservedSystem":
        return cls(likelihood.model, likelihood.names, likelihood.loglinear, likelihood.prefilter)

    def __call__(self, theta: Float[Array, " parameter"]) -> tuple[StateSpace, Int[Array, ""]]:
        solution = self.model.solve_at(theta, self.names)
        if self.loglinear:
            solution = solution.in_logs(len(self.model.variables))
        system = solution.state_space()
        mean = jnp.zeros_like(system.mean) if self.prefilter else system.mean
        return system._replace(mean=mean), solution.status


def target_moments(
    posterior: Posterior, source: Any, lags: int | None, first_obs: Any, last_obs: Any
) -> Moments:
    """Return the checked moments of `source`, in the forms that `with_dummy_prior` lists."""
    if lags is not None and not (isinstance(lags, int | np.integer) and 0 <= lags <= 40):
        raise DsgeError(f"The dummy observations have {lags} lags.", "Give from 0 to 40.")
    if isinstance(source, Moments | Model) and (first_obs, last_obs) != (None, None):
        raise DsgeError("Only data have a first and a last observation.", "Leave them out.")
    order = 1 if lags is None else int(lags)
    if isinstance(source, Moments):
        moments = _given(source, posterior.model.observables, lags)
    elif isinstance(source, Model):
        moments = _of_model(posterior, source, order)
    else:
        moments = _of_data(posterior, source, order, first_obs, last_obs)
    moments = Moments(*(np.array(each, dtype=float) for each in moments))
    _require_variation(moments)
    return moments


def _given(moments: Moments, names: tuple[str, ...], lags: int | None) -> Moments:
    n = len(names)
    # The rows of xy and xx are lags, in an order that the labels of y need not tell.
    for labels in (labels_of(moments.yy), labels_of(moments.yy, 1), labels_of(moments.xy, 1)):
        if labels and tuple(labels) != names and not set(labels).isdisjoint(names):
            cause = f"The moments are labelled {', '.join(labels)}."
            raise DsgeError(cause, f"Put all three in the observables' order: {', '.join(names)}.")
    try:
        yy, xy, xx = (np.atleast_2d(np.array(each, dtype=float)) for each in moments)
    except (TypeError, ValueError):
        raise DsgeError("The moments are not matrices of numbers.", "Give lists of rows.") from None
    k = 1 + n * ((len(xx) - 1) // n if lags is None else lags)
    if (yy.shape, xy.shape, xx.shape) != ((n, n), (k, n), (k, k)) or not np.isclose(xx[0, 0], 1):
        raise DsgeError(
            f"The moments yy, xy and xx have the shapes {yy.shape}, {xy.shape} and {xx.shape}.",
            f"They must be {(n, n)}, {(k, n)} and {(k, k)}, for x = [1, y(-1), ...] with y in the "
            "order of the observables, so that xx begins with 1.",
        )
    if not (_is_symmetric(yy) and _is_symmetric(xx)):
        raise DsgeError("The moments yy and xx are not symmetric.", "Check their entries.")
    return Moments(yy, xy, xx)


def _is_symmetric(moments: np.ndarray) -> bool:
    sizes = np.sqrt(np.abs(np.diagonal(moments)))
    return np.allclose(moments, moments.T, atol=1e-8 * np.outer(sizes, sizes))


def _of_model(posterior: Posterior, model: Model, lags: int) -> Moments:
    likelihood = posterior.likelihood
    tell(model.source.note_on_start(model.calibration))
    model = model.with_observables(posterior.model.observables)
    system, status = ObservedSystem(model, (), likelihood.loglinear, likelihood.prefilter)(
        jnp.zeros(0)
    )
    if status:
        raise model.explain(int(status))
    return population_moments(system, lags)


def _of_data(posterior: Posterior, source: Any, lags: int, first: Any, last: Any) -> Moments:
    sample, options = posterior.sample, posterior.options
    if source is None:
        source = _presample(posterior)
    dummy = load_sample(source, sample.names, first_obs=first, last_obs=last)
    if options.loglinear and not options.logdata and (dummy.values <= 0).any():
        cause = f"The option loglinear takes logs, but {dummy.origin} has values of zero or less."
        raise DsgeError(cause, "Give the dummy data in the same units as the sample.")
    values = np.asarray(posterior.likelihood.prepare(dummy.values))
    count, needed = regression_rows(values, lags).shape
    if count < needed:
        raise DsgeError(
            f"{dummy.origin} has {count} complete periods for the dummy observations, and "
            f"{len(sample.names)} series with {lags} lag(s) need {needed}.",
            "Take a longer presample, or fewer lags.",
        )
    shared = {*map(bytes, regression_rows(dummy.values, 2))}
    if len(shared & {*map(bytes, regression_rows(sample.values, 2))}) > 1:
        warn("The dummy data overlap the sample, so the posterior counts those periods twice.")
    return sample_moments(values, lags)


def _presample(posterior: Posterior) -> Sample:
    """Return the periods before the sample, from the file in which the sample is found."""
    sample, options = posterior.sample, posterior.options
    load = partial(load_sample, sheet=options.xls_sheet, cell_range=options.xls_range)
    before = sample.first_row - 1
    for file in filter(None, (options.datafile, sample.origin)) if before else ():
        with contextlib.suppress(DsgeError):
            read = partial(load, file, sample.names)
            found = read(first_obs=sample.first_row, nobs=len(sample))
            if np.array_equal(found.values, sample.values, equal_nan=True):
                return read(last_obs=before)
    raise DsgeError(
        "There is no presample in a data file to take the dummy observations from.",
        "Start the sample later with --first-obs, or give the dummy data (--dummy-data).",
    )


def _require_variation(moments: Moments) -> None:
    """Refuse moments that some VAR fits exactly, since its Σ could then shrink without end."""
    yy, xy, xx = map(np.asarray, moments)
    joint = np.block([[xx, xy], [xy.T, yy]])
    if not np.isfinite(joint).all():
        raise DsgeError(
            "The dummy observations' moments are not finite.", "Use a stationary source."
        )
    covariance = joint[1:, 1:] - np.outer(joint[0, 1:], joint[0, 1:])
    variances = np.diagonal(covariance)
    if (variances <= 1e-13 * np.abs(np.diagonal(joint)[1:])).any() or np.linalg.eigvalsh(
        covariance / np.sqrt(np.outer(variances, variances))
    ).min() < 1e-10:
        raise DsgeError(
            "The dummy-observation prior is improper: its moments are not positive definite, so a "
            "combination of the series and their lags has no variance.",
            "Use fewer lags, or a source in which every series has variation of its own.",
        )
