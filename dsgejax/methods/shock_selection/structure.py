"""What a model's solution says about switching a shock off."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Complex

from dsgejax.inference import checks
from dsgejax.inference.posterior import Posterior
from dsgejax.keys import Key, stderr_key
from dsgejax.statespace.sizes import generic_response, reciprocal
from dsgejax.types import Vector

_TOLERANCE = 1e-9
_NUDGE = 1e-2


def scale_parameters(posterior: Posterior) -> dict[str, str]:
    """Find shocks with a fixed standard deviation that an estimated parameter multiplies.

    That is the style `sigma*e` with `stderr 1`. Halving such a parameter halves the responses to
    one shock, and changes nothing else.
    """
    shocks = posterior.model.shocks
    fixed = [j for j, shock in enumerate(shocks) if stderr_key(shock) not in posterior.names]
    if not fixed:
        return {}
    theta = np.array(posterior.initial)
    theta = np.where(theta == 0, _NUDGE, theta)
    before, found = _responses(posterior, theta), {}
    for index, name in enumerate(posterior.names):
        halved = np.where(np.arange(len(theta)) == index, theta / 2, theta)
        after = before if Key.of(name).members else _responses(posterior, halved)
        for j in fixed:
            factors = np.where(np.arange(before.shape[1]) == j, 0.5, 1.0)
            if before[:, j].any() and _same(before * factors, after, before):
                found[shocks[j]] = name
    return found


def tied_without(posterior: Posterior, scales: Mapping[str, str]) -> list[str]:
    """Return the observables that the loss of any one of these shocks would leave singular."""
    model, theta = posterior.model, np.asarray(posterior.initial)
    checks.check_likelihood(posterior, theta, int(posterior.likelihood.solve(theta).status))
    responses = _responses(posterior, theta)[:, :-1]
    tied = checks.dependent_rows(responses)
    for shock in set(scales) & set(model.shocks):
        tied |= checks.dependent_rows(np.delete(responses, model.shocks.index(shock), axis=1))
    return [name for name, is_tied in zip(model.observables, tied, strict=True) if is_tied]


def unidentified(posterior: Posterior, theta: Vector, absent: Iterable[str]) -> tuple[str, ...]:
    """Return the parameters that matter for the data only until the `absent` scales are zero."""
    off = np.isin(posterior.names, list(absent))
    with_them, without = _responses(posterior, theta), _spectrum(posterior, theta * ~off)
    names = []
    for index in np.flatnonzero(~off):
        nudged = theta.copy()
        nudged[index] -= _NUDGE * (theta[index] or 1.0)
        idle = _same(without, _spectrum(posterior, nudged * ~off), with_them)
        if idle and not _same(with_them, _responses(posterior, nudged), with_them):
            names.append(posterior.names[index])
    return tuple(names)


def _spectrum(posterior: Posterior, theta: Vector) -> Complex[np.ndarray, "observable column"]:
    responses = _responses(posterior, theta)
    return np.column_stack([responses[:, :-1] @ responses[:, :-1].conj().T, responses[:, -1]])


def _responses(posterior: Posterior, theta: Vector) -> Complex[np.ndarray, "observable column"]:
    """Return the transfer function of the innovations, and last the data's constant and trend."""
    solution = posterior.likelihood.solve(theta)
    system = solution.state_space()
    D, mean = system.D, np.asarray(system.mean)
    if int(solution.status):
        return np.full((len(D), D.shape[1] + 1), np.nan, dtype=complex)
    level = mean * (not posterior.likelihood.prefilter) + 1j * np.asarray(solution.trend)
    return np.column_stack([generic_response(system), level])


def _same(one: np.ndarray, other: np.ndarray, responses: np.ndarray) -> bool:
    """Compare each column at its own size, with each observable in units of its `responses`."""
    units = np.linalg.norm(responses[:, :-1], axis=1, keepdims=True)
    scale = units * (np.abs(one) * reciprocal(units)).max(axis=0)
    scale[:, -1:] = units + np.abs(one[:, -1:])
    return bool((np.abs(one - other) <= _TOLERANCE * scale).all())
