"""`recover`: which shocks the observables reveal, at one point or over a posterior."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from dsgejax.analysis.recovery import remedies, responses
from dsgejax.analysis.recovery.estimates import Diagnostics, diagnose
from dsgejax.analysis.recovery.forms import named_system
from dsgejax.analysis.recovery.shocks import TOLERANCE, ShockSystem
from dsgejax.errors import DsgeError, Location
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.result import Result
from dsgejax.model import Model
from dsgejax.model.covariance import split_key
from dsgejax.solution import Solution
from dsgejax.statespace import StateSpace
from dsgejax.statespace.recoverability import ErrorCovariances

Shares = Float[np.ndarray, "draw kind shock"]  # filtered, then smoothed

# Over a posterior, a verdict must hold with this probability.
_CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """What `recover` returns. Shocks and measurement errors are in standard deviations.

    For a posterior, `summary` describes its draws, and all else the point of highest density.
    """

    _system: ShockSystem
    tolerance: float = TOLERANCE
    _draws: Shares | None = None
    _diagnose: Callable[[], Diagnostics] | None = None

    def __repr__(self) -> str:
        return self.summary().to_string(float_format="{:.4f}".format)

    @property
    def filtered(self) -> pd.DataFrame:
        """The covariance of the errors in the shocks' estimates, given the data so far."""
        return self._frame(self._errors.filtered)

    @property
    def smoothed(self) -> pd.DataFrame:
        """The covariance of the errors in the shocks' estimates, given past and future data."""
        return self._frame(self._errors.smoothed)

    @property
    def recoverable(self) -> bool:
        """Whether every shock that has an effect is recoverable."""
        return not self.summary()["verdict"].eq("not recoverable").any()

    def summary(self) -> pd.DataFrame:
        """Return each shock's filtered and smoothed error variance, as shares, and a verdict.

        Over a posterior the shares are means, with 5% and 95% quantiles and the probabilities of
        the verdicts, among the draws at which the shock has an effect.
        """
        draws = _shares(self._errors)[None] if self._draws is None else self._draws
        index = pd.Index(self._system.shocks, name="shock")
        early, late = (pd.DataFrame(draws[:, kind], columns=index) for kind in range(2))
        invertible, recoverable = (x.le(self.tolerance).sum() / x.count() for x in (early, late))
        columns = {"filtered": early.mean(), "smoothed": late.mean()}
        if self._draws is not None:
            for kind, shares in (("filtered", early), ("smoothed", late)):
                columns[f"{kind}_q05"], columns[f"{kind}_q95"] = shares.quantile(
                    [0.05, 0.95]
                ).values
            columns |= {"p_invertible": invertible, "p_recoverable": recoverable}
        verdict = np.select(
            [late.count() == 0, invertible >= _CONFIDENCE, recoverable >= _CONFIDENCE],
            ["no effect", "invertible", "recoverable with future data"],
            "not recoverable",
        )
        return pd.DataFrame(columns, index).assign(verdict=verdict)

    def implied_covariance(self, *, smoothed: bool = True) -> pd.DataFrame:
        """Return the covariance that the shocks' estimates have if the model is true."""
        errors = self._errors.smoothed if smoothed else self._errors.filtered
        return self._frame(self._system.correlation - errors)

    def diagnostics(self) -> Diagnostics:
        """Return the shocks as estimated from the data, their moments, and tests of those."""
        return self._diagnostics

    def rank_observables(
        self, candidates: Sequence[str] | None = None, *, size: int = 1
    ) -> pd.DataFrame:
        """Rank sets of `size` further variables by what observing them, without error, would do.

        The columns are how many shocks stay `unrecoverable`, the sums of the `smoothed` and
        `filtered` error variances, whether the likelihood becomes `singular`, and the shocks
        `gained`. The best come first.
        """
        return remedies.rank_observables(self._system, _names(candidates), size, self.tolerance)

    def rank_drops(self, candidates: Sequence[str] | None = None, *, size: int = 1) -> pd.DataFrame:
        """Rank sets of `size` shocks by what dropping them would do, as `rank_observables` does."""
        return remedies.rank_drops(self._system, _names(candidates), size, self.tolerance)

    def package(
        self, shocks: Mapping[str, float] | Sequence[str], *, periods: int = 20
    ) -> responses.Package:
        """Return the responses to a weighted sum of shocks, and how much of it is unknown.

        Given names without weights, it is the sum of them that the data reveal best.
        """
        chosen = shocks if isinstance(shocks, Mapping) else _names(shocks) or []
        return responses.package(self._system, chosen, periods)

    def response_set(self, shocks: Sequence[str] | None = None, *, periods: int = 20) -> xr.Dataset:
        """Return the range of responses over the ways to orthogonalise the smoothed `shocks`.

        Their covariance is the sample's if there are data, and else the implied one. By shock,
        variable and horizon there are the model's `assumed` response, `ordering_low` and
        `ordering_high` over Cholesky orderings, and `rotation_low` and `rotation_high` over all
        rotations that raise the shock.
        """
        system = self._system
        covariance = (
            self.diagnostics().smoothed_covariance if self._diagnose else self.implied_covariance()
        )
        active = np.array(system.shocks)[system.active].tolist()
        chosen = active if shocks is None else _names(shocks) or []
        return responses.response_set(system, covariance.to_numpy(), chosen, periods)

    @cached_property
    def _errors(self) -> ErrorCovariances:
        return self._system.errors()

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        if self._diagnose is None:
            remedy = "Pass data to recover, or a Posterior or a Result in place of the model."
            raise DsgeError("There are no data from which to estimate the shocks.", remedy)
        return self._diagnose()

    def _frame(self, covariance: Float[np.ndarray, "shock shock"]) -> pd.DataFrame:
        names = list(self._system.shocks)
        return pd.DataFrame(covariance, pd.Index(names, name="shock"), names, copy=True)


def recover(
    subject: Model | Posterior | Result | StateSpace,
    values: Mapping[str, float] | None = None,
    *,
    data: Any = None,
    shocks: Sequence[str] | None = None,
    draws: int = 200,
    tolerance: float = TOLERANCE,
) -> Recovery:
    """Say which shocks an infinitely long sample of the observables would reveal.

    Parameters
    ----------
    subject
        A model at its calibration, a posterior at its initial values, a result over its draws (or
        at its maximum), or state-space matrices.
    values
        Parameter values that change that point.
    data
        For a model: observations, as `Posterior` takes them, for `diagnostics`.
    shocks
        For state-space matrices: names for the innovations.
    draws
        For a result: how many of its draws to use.
    tolerance
        The share of a shock's variance that may stay unknown for it to count as recoverable.
    """
    _check(subject, values, data, shocks, draws, tolerance)
    if isinstance(subject, StateSpace):
        return Recovery(named_system(subject, shocks), tolerance)
    sampled = None
    if isinstance(subject, Model):
        model = calibrated(subject).with_values(values or {})
        posterior = None if data is None else Posterior(model, data)
    else:
        posterior = subject.posterior if isinstance(subject, Result) else subject
        theta = _best_point(subject) if isinstance(subject, Result) else posterior.initial
        model = posterior.model.with_values(posterior.unpack(theta)).with_values(values or {})
        if isinstance(subject, Result) and subject.draws.size and not values:
            sampled = _over_draws(posterior, subject.spaced_draws(draws))
    solution = _solve(model, (posterior or model).options.loglinear)
    system = ShockSystem.of_solution(model, solution)
    diagnosis = posterior and partial(diagnose, system, posterior, solution)
    return Recovery(system, tolerance, sampled, diagnosis)


def calibrated(model: Model) -> Model:
    """Return the model with initial values for what it estimates but does not calibrate."""

    def is_unset(name: str) -> bool:
        value = model.calibration.get(name, math.nan)
        return math.isnan(value) or (value == 0 and split_key(name)[0] == "stderr")

    values = {name: value for name, value in model.initial_values.items() if is_unset(name)}
    return model.with_values(values)


def _check(
    subject: object, values: object, data: object, shocks: object, draws: int, tolerance: float
) -> None:
    kind = type(subject).__name__
    if not isinstance(subject, Model | Posterior | Result | StateSpace):
        cause = f"recover takes a model, a Posterior, a Result or a StateSpace, not {kind}."
        raise DsgeError(cause, "Read a file with dsgejax.load_model first.")
    matrices = isinstance(subject, StateSpace)
    for name, given, applies in (
        ("values", values, not matrices),
        ("data", data, isinstance(subject, Model)),
        ("shocks", shocks, matrices),
    ):
        if given is not None and not applies:
            raise DsgeError(f"`{name}` does not apply to a {kind}.", "Leave it out.")
    if not isinstance(draws, int | np.integer) or draws < 1:
        raise DsgeError(f"draws is {draws}.", "Give a whole number from 1 up.")
    if not 0 < tolerance < 1:
        raise DsgeError(f"The tolerance is {tolerance}.", "Give a share between 0 and 1.")


def _solve(model: Model, loglinear: bool) -> Solution:
    where = Location(str(model.source.path)) if model.source.path else None
    if not model.observables:
        remedy = "List them in 'varobs', with --observe, or with model.with_observables."
        raise DsgeError("The model has no observed variables.", remedy, where)
    solution = model.solve()
    if not (np.any(solution.shock_factor) or np.any(solution.error_factor)):
        raise DsgeError("No shock has a variance.", "Give them one in a shocks block.", where)
    solution = solution.in_logs(len(model.variables)) if loglinear else solution
    if status := int(solution.status):
        raise model.explain(status)
    return solution


def _best_point(result: Result) -> Float[np.ndarray, " parameter"]:
    """Return the mode, unless a draw has found a higher region than the search did."""
    density = result.stats.get("lp")
    if density is None or not result.draws.size or density.max() <= result.mode.log_posterior:
        return result.mode.theta
    return result.draws[np.unravel_index(density.argmax(), density.shape)]


def _over_draws(posterior: Posterior, thetas: Float[np.ndarray, "draw parameter"]) -> Shares:
    solutions = map(posterior.likelihood.solve, thetas)
    systems = (ShockSystem.of_solution(posterior.model, solution) for solution in solutions)
    return np.array([_shares(system.errors()) for system in systems])


def _shares(errors: ErrorCovariances) -> Float[np.ndarray, "kind shock"]:
    return np.clip([np.diagonal(errors.filtered), np.diagonal(errors.smoothed)], 0, 1)


def _names(names: Sequence[str] | None) -> list[str] | None:
    return [names] if isinstance(names, str) else None if names is None else list(names)
