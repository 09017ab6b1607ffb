"""A solution in terms of its named shocks, which may be correlated, and not of its innovations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from dsgejax.errors import DsgeError, did_you_mean, warn
from dsgejax.model import Model
from dsgejax.solution import Solution
from dsgejax.statespace import StateSpace
from dsgejax.statespace.recoverability import ErrorCovariances, error_covariances
from dsgejax.statespace.sizes import product, sizes_of
from dsgejax.types import Matrix

# A shock counts as known when no more than this share of its variance is left.
TOLERANCE = 1e-4
_MOST_NAMED = 6
_NO_EFFECT = 1e-12  # of a shock on a variable, beside the other shocks' on the same variable


@dataclass(frozen=True)
class ShockSystem:
    """The system, with s the shocks and measurement errors in standard deviations,

        x(t) = A x(t-1) + B s(t),   v(t) = C x(t-1) + D s(t),   s = mixing e

    where e is independent standard normal. The rows of v are the observables as measured, and
    then the model's variables. A shock without variance has a zero row in `mixing`.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    mixing: Matrix
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    variables: tuple[str, ...] = ()

    @classmethod
    def of_solution(cls, model: Model, solution: Solution) -> Self:
        solution = jax.device_get(solution)
        measured = [model.observables.index(name) for name in model.measurement_errors]
        factor = scipy.linalg.block_diag(solution.shock_factor, solution.error_factor[measured])
        sizes = np.linalg.norm(factor, axis=1)
        impact = np.pad(solution.impact, ((0, 0), (0, len(measured))))
        rows, states = [*solution.observed, *range(len(model.variables))], list(solution.states)
        D = impact[rows]
        D[measured, len(model.shocks) + np.arange(len(measured))] = 1
        A, B, C = solution.transition[states], impact[states] * sizes, solution.transition[rows]
        system = StateSpace(A, B, C, D * sizes, solution.steady_state[rows])
        moves = sizes_of(system).observables[:, None] > 0
        return cls(
            A=A,
            B=B,
            C=moves * C,
            D=moves * system.D,
            mixing=factor / np.where(sizes > 0, sizes, 1)[:, None],
            shocks=(*model.shocks, *(f"error {name}" for name in model.measurement_errors)),
            observables=model.observables,
            variables=model.variables,
        )

    @property
    def correlation(self) -> Matrix:
        return self.mixing @ self.mixing.T

    @property
    def active(self) -> Bool[np.ndarray, " shock"]:
        """Which shocks have a variance and move something. A sunspot under determinacy does not."""
        effects = np.abs(np.vstack([self.B, self.D]))
        return (effects > _NO_EFFECT * effects.max(axis=1, keepdims=True, initial=0.0)).any(axis=0)

    def observed(self) -> StateSpace:
        """Return the system from the innovations e to the observables."""
        C, D = self.C[: len(self.observables)], self.D[: len(self.observables)]
        B, D = product(self.B, self.mixing), product(D, self.mixing)
        return StateSpace(self.A, B, C, D, np.zeros(len(C)))

    def errors(self, lags: int = 0) -> ErrorCovariances:
        """Return `error_covariances` for s. Rows and columns of inactive shocks are NaN."""
        *covariances, rank = error_covariances(self.observed(), lags=lags)
        mixing = np.where(self.active[:, None], self.mixing, np.nan)
        filtered, smoothed, lagged = (mixing @ each @ mixing.T for each in covariances)
        return ErrorCovariances(_tidy(filtered), _tidy(smoothed), _tidy(lagged), rank)

    def responses(self, periods: int) -> Float[np.ndarray, "period row shock"]:
        """Return the responses of v to one standard deviation of each shock alone."""
        paths, state = np.empty((periods, *self.D.shape)), self.B
        paths[:1] = self.D
        for period in range(1, periods):
            paths[period], state = self.C @ state, self.A @ state
        return paths

    def observing(self, variables: Sequence[str]) -> Self:
        """Return the system with these variables observed as well, without error."""
        count = len(self.observables)
        added = [count + position for position in positions(variables, self.variables, "variable")]
        rows = [*range(count), *added, *range(count, len(self.C))]
        observables = (*self.observables, *variables)
        return replace(self, C=self.C[rows], D=self.D[rows], observables=observables)

    def without(self, shocks: Sequence[str]) -> Self:
        """Return the system in which these shocks have no variance."""
        kept = np.ones(len(self.shocks))
        kept[positions(shocks, self.shocks, "shock")] = 0
        return replace(self, B=self.B * kept, D=self.D * kept, mixing=kept[:, None] * self.mixing)


def positions(names: Sequence[str], known: Sequence[str], kind: str) -> list[int]:
    for name in names:
        if name not in known:
            remedy = f"{did_you_mean(str(name), known)}Choose among: {', '.join(known)}."
            raise DsgeError(f"The model has no {kind} '{name}'.", remedy)
        if list(names).count(name) > 1:
            raise DsgeError(f"'{name}' is given twice.", f"Name each {kind} once.")
    return [known.index(name) for name in names]


def recovery_warning(model: Model, solution: Solution) -> str | None:
    """Return what a reader of decompositions should be told, if some shocks are not recoverable."""
    if not model.observables or int(solution.status):
        return None
    system = ShockSystem.of_solution(model, solution)
    try:
        shares = np.diagonal(system.errors().smoothed)
    except DsgeError as error:
        return f"It could not be checked whether the shocks are recoverable. {error.cause}"
    lost = [i for i in np.argsort(-shares, kind="stable") if shares[i] > TOLERANCE]
    if not lost:
        return None
    listed = [f"{system.shocks[i]} ({100 * shares[i]:.3g}%)" for i in lost[:_MOST_NAMED]]
    others = f" and {len(lost) - _MOST_NAMED} more" if len(lost) > _MOST_NAMED else ""
    return (
        "The observables cannot recover every shock. Part of the variance stays unknown for "
        f"{', '.join(listed)}{others}. Estimates of these shocks are correlated, so decompositions "
        "do not split the data into independent causes. See 'dsgejax recover'."
    )


def warn_if_unrecoverable(model: Model, solution: Solution) -> str | None:
    """Issue `recovery_warning` as a `DsgeWarning`, and return it."""
    if message := recovery_warning(model, solution):
        warn(message)
    return message


def _tidy(covariance: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Show rounding error as zero."""
    return np.where(np.abs(covariance) < 1e-12, 0.0, covariance)
