"""Finding the law of motion of an exogenous process among a model's equations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from dsgejax.errors import DsgeError, Location, did_you_mean
from dsgejax.model import Model, StructuralModel
from dsgejax.model.formulas import quietly
from dsgejax.model.processes import FAINT, changes
from dsgejax.solution.forcing import Laws
from dsgejax.statespace.sizes import product

_NUDGE = 1e-3


class Findings(NamedTuple):
    """What replacing the laws of motion means for a model."""

    laws: Laws
    shocks: tuple[str, ...]  # the own shock of each process
    obsolete: tuple[str, ...]  # parameters that only shaped the old laws
    shared: tuple[str, ...]  # those that shaped the old laws and appear in other equations too
    scales: tuple[tuple[str, ...], ...]  # for each process, the parameters that multiply its shock


class _Point(NamedTuple):
    """The linearisation, with a column for every variable in each of the first three."""

    lead: Float[np.ndarray, "variable variable"]
    current: Float[np.ndarray, "variable variable"]
    lag: Float[np.ndarray, "variable variable"]
    shock: Float[np.ndarray, "variable shock"]
    mean: Float[np.ndarray, " 2*observable"]


@quietly()
def find_laws(model: Model, processes: Sequence[str]) -> Findings:
    """Locate the equation of each process, and see what each parameter does by nudging it."""
    _check_names(model, processes)
    assert isinstance(model, StructuralModel)
    if status := int(model.linearize(np.zeros(0), ()).status):
        raise model.explain(status)
    values = {name: model.calibration.get(name, math.nan) for name in model.parameters}
    nudges = {k: v - _NUDGE * (v or -1) for k, v in values.items() if math.isfinite(v)}
    base, nudged = _point(model), {k: _point(model.with_values({k: v})) for k, v in nudges.items()}
    # A coefficient that happens to be zero is not zero at all of these.
    points = [base, _point(model.with_values(nudges)), *nudged.values()]
    pattern = _Point(*((np.abs(each) > 0).any(axis=0) for each in zip(*points, strict=True)))

    laws = _locate(model, processes, pattern)
    own = [_own_shock(model, laws, pattern, points[:2], index) for index in range(laws.processes)]
    faint = {k: values[k] + FAINT * (v - values[k]) for k, v in nudges.items()}
    effects = {
        k: _effect((base, nudged[k], _point(model.with_values({k: v}))), laws)
        for k, v in faint.items()
    }
    inside = {name: each for name, each in effects.items() if not (each.elsewhere or each.mean)}
    return Findings(
        laws=laws,
        shocks=tuple(model.shocks[shock] for shock in own),
        obsolete=tuple(name for name, each in inside.items() if each.lags),
        shared=tuple(name for name, each in effects.items() if each.lags and each.elsewhere),
        scales=tuple(
            tuple(name for name, each in inside.items() if each.loading[place] and not each.lags)
            for place in enumerate(own)
        ),
    )


class _Effect(NamedTuple):
    """What a parameter changes: the processes' lags and loadings, other equations, or means."""

    lags: bool
    loading: Bool[np.ndarray, "process shock"]
    elsewhere: bool
    mean: bool


def _effect(points: Sequence[_Point], laws: Laws) -> _Effect:
    """Tell it from the points without a nudge, with a full one and with a faint one."""
    rows, columns = list(laws.equations[: laws.processes]), list(laws.variables[: laws.processes])
    lags = (each.lag[rows] / each.current[rows, columns][:, None] for each in points)
    moved = _Point(*map(changes, *points))
    return _Effect(
        lags=bool(changes(*lags).any()),
        loading=changes(*(_loading(point, laws) for point in points)),
        elsewhere=bool(np.delete(np.hstack(moved[:4]), rows, axis=0).any()),
        mean=bool(moved.mean.any()),
    )


def _check_names(model: Model, processes: Sequence[str]) -> None:
    if not isinstance(model, StructuralModel):
        cause = "Only a model with equations has laws of motion to replace."
        raise DsgeError(cause, "Use dsgejax.load_model or a ResidualModel.")
    if not processes or len(set(processes)) < len(processes):
        cause = "A process is named twice." if processes else "No process is named."
        raise DsgeError(cause, "Name each once, as in --process z.")
    for name in processes:
        if name in model.shocks:
            remedy = f"Name the variable that it drives: z, in 'z = rho*z(-1) + {name};'."
            raise DsgeError(f"'{name}' is a shock, not a process.", remedy, _where(model))
        if name not in model.variables:
            remedy = f"{did_you_mean(name, model.variables)}Name an exogenous process."
            raise DsgeError(f"The model has no variable '{name}'.", remedy, _where(model))


def _point(model: StructuralModel) -> _Point:
    linear = model.linearize(np.zeros(0), ())
    jacobians, identity = linear.jacobians, np.eye(len(model.rows))
    observed = [model.variables.index(name) for name in model.observables]
    return _Point(
        np.asarray(jacobians.lead) @ identity[list(jacobians.forward)],
        np.asarray(jacobians.current),
        np.asarray(jacobians.lag) @ identity[list(jacobians.states)],
        np.asarray(jacobians.shock),
        np.concatenate([np.asarray(linear.steady_state)[observed], linear.trend]),
    )


def _loading(point: _Point, laws: Laws) -> Float[np.ndarray, "process shock"]:
    block = point.current[np.ix_(laws.equations, laws.variables)]
    own, shocks = np.diagonal(block), np.eye(point.shock.shape[1])
    terms = -np.hstack([block - np.diag(own), point.shock[list(laws.equations)]]) / own[:, None]
    # The block is triangular in some order, and substitution keeps its zeros exact in any units.
    loading = np.zeros((len(block), len(shocks)))
    for _ in block:
        loading = product(terms, np.vstack([loading, shocks]))
    return loading[: laws.processes]


class _Law(NamedTuple):
    equation: int
    inputs: set[int]  # other exogenous variables in it
    autoregressive: bool


def _exogenous(pattern: _Point) -> dict[int, _Law]:
    """Return the variables that follow from shocks, their own past and others of their kind."""
    rows = {
        row: (set(np.flatnonzero(now).tolist()), set(np.flatnonzero(past).tolist()))
        for row, (now, past) in enumerate(zip(pattern.current, pattern.lag, strict=True))
        if not pattern.lead[row].any()
    }
    lag_of = {
        min(now): min(past)
        for row, (now, past) in rows.items()
        if len(now) == len(past) == 1 and not pattern.shock[row].any()
    }
    found: dict[int, _Law] = {}
    for _ in rows:
        for row, (now, past) in rows.items():
            if len(unknown := now - found.keys()) != 1:
                continue
            own = set(unknown)
            while later := {copy for copy, origin in lag_of.items() if origin in own} - own:
                own |= later
            if past - own <= found.keys():
                found[unknown.pop()] = _Law(row, (now | past) - own, bool(past & own))
    return found


def _locate(model: StructuralModel, processes: Sequence[str], pattern: _Point) -> Laws:
    exogenous = _exogenous(pattern)
    chosen = [model.variables.index(name) for name in processes]
    variables = list(chosen)
    for name, variable in zip(processes, chosen, strict=True):
        if variable not in exogenous:
            drivers = [model.rows[i] for i, law in sorted(exogenous.items()) if law.autoregressive]
            raise DsgeError(
                f"'{name}' is not an exogenous process: no equation gives it in terms of its own "
                "past and of shocks alone.",
                f"Choose among {', '.join(drivers)}." if drivers else "Add one: z = rho*z(-1) + e;",
                _where(model),
            )
        inputs = sorted(exogenous[variable].inputs)
        for other in inputs:  # grows by their own inputs
            if other in chosen or exogenous[other].autoregressive:
                raise DsgeError(
                    f"'{name}' depends on the process '{model.rows[other]}', which an ARMA law of "
                    "its own would leave out.",
                    f"Name '{model.rows[other]}' alone, or give the two separate laws of motion.",
                    _where(model),
                )
            inputs += sorted(exogenous[other].inputs - set(inputs))
        variables += [other for other in inputs if other not in variables]
    equations = [exogenous[variable].equation for variable in variables]
    needed = np.nonzero(np.delete(pattern.lag, equations[: len(chosen)], axis=0))[1]
    lagged = model.linearize(np.zeros(0), ()).jacobians.states
    states = tuple(state for state in lagged if state in needed or state not in variables)
    return Laws(len(chosen), tuple(equations), tuple(variables), states)


def _own_shock(model: Model, laws: Laws, pattern: _Point, points: list[_Point], index: int) -> int:
    """Return the shock that moves this process on impact and as few other equations as any."""
    name = model.variables[laws.variables[index]]
    moves = np.abs([_loading(point, laws)[index] for point in points]).max(axis=0) > 0
    rows = [laws.equations[index]]
    for row in rows:  # grows by the equations of its inputs
        used = np.flatnonzero(pattern.current[row] | pattern.lag[row])
        pairs = zip(laws.equations, laws.variables, strict=True)
        rows += [
            equation for equation, variable in pairs if variable in used and equation not in rows
        ]
    if (late := pattern.shock[rows].any(axis=0) & ~moves).any():
        raise DsgeError(
            f"The shock '{model.shocks[late.argmax()]}' moves '{name}' only with a delay, and "
            "would be lost with the old law of motion.",
            "Give such news a variable of its own, and add it where the process is used.",
            _where(model),
        )
    if not moves.any():
        remedy = f"Add one, as in '{name} = rho*{name}(-1) + e;'."
        raise DsgeError(f"No shock moves '{name}'.", remedy, _where(model))
    return int(np.where(moves, pattern.shock.sum(axis=0), np.inf).argmin())


def _where(model: Model) -> Location | None:
    return Location(str(model.source.path)) if model.source.path else None
