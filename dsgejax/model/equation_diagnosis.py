"""Trace a failure back to the line of the model file and the value that caused it.

Every function takes a `Binding` with no free parameters, in which each node is a number.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from dsgejax.errors import DsgeError, Location, listing
from dsgejax.model.definition import Assignment, Equation
from dsgejax.model.diagnosis import describe_residuals, null_spaces
from dsgejax.model.steady_state.expansion import Expansion
from dsgejax.model.steady_state.methods import Problem
from dsgejax.model.steady_state.search import fading
from dsgejax.model.steady_state.static import StaticProblem
from dsgejax.model.symbolic.binding import Binding
from dsgejax.model.symbolic.graph import Node
from dsgejax.status import Status
from dsgejax.types import Mask, Vector


def equation_names(equations: Sequence[Equation]) -> list[str]:
    """Return names such as "equation 3 'Euler' (line 41)"."""
    return [
        f"equation {number}"
        + (f" '{equation.tags['name']}'" if "name" in equation.tags else "")
        + (f" (line {equation.location.line})" if equation.location else "")
        for number, equation in enumerate(equations, start=1)
    ]


def failed_assignment(binding: Binding, lines: Sequence[Assignment]) -> DsgeError | None:
    """Carry out `steady_state_model`, and explain the first undefined value that matters."""
    failures: dict[str, DsgeError] = {}
    for line, (name, node) in zip(lines, binding.system.assignments, strict=True):
        if math.isfinite(binding.numbers([node])[0]):
            failures.pop(name, None)
        else:
            inherited = [failures[x] for x in _names_in(binding, [node]) if x in failures]
            failures[name] = inherited[0] if inherited else _bad_line(binding, line, node)
        binding.assign([(name, node)])
    used = _names_in(binding, binding.system.residuals)
    return next((error for name, error in failures.items() if name in used), None)


def unassigned(
    binding: Binding, nodes: Sequence[Node], locations: Sequence[Location | None]
) -> DsgeError | None:
    """Name the parameters without a value that `nodes` use."""
    missing: dict[str, Location | None] = {}
    for node, location in zip(nodes, locations, strict=True):
        for name in _names_in(binding, [node]):
            if name in binding.system.dated or not math.isnan(_value(binding, name)):
                continue
            missing.setdefault(name, location)
    if not missing:
        return None
    first, *others = missing
    also = f" Nor does {listing(others)}." if others else ""
    return DsgeError(
        f"The parameter '{first}' is used here, but has no value.{also}",
        f"Assign it before the model is solved, as in '{first} = 0.5;', and check that what it is "
        "computed from has a value by then.",
        missing[first],
    )


def wrong_steady_state(
    binding: Binding, source: str, residuals: Vector, sizes: Vector, allowed: Mask
) -> DsgeError:
    """List the equations that a given steady state does not satisfy."""
    system, residuals = binding.system, np.where(allowed, 0.0, residuals)
    worst = _worst(residuals, sizes)
    listed = describe_residuals(residuals, sizes, equation_names(system.static_equations))
    culprit = _culprit(binding, system.static_residuals[worst])
    return DsgeError(
        f"The values from {source} are not a steady state. The residuals are:{listed}"
        + (culprit and f"\nThe first has {culprit}."),
        "Correct those values or equations; a variable that is left out keeps its initval, or "
        "zero. If the model has a unit root with drift, use steady(nocheck).",
        system.static_equations[worst].location,
    )


@np.errstate(all="ignore")
def failed_search(
    binding: Binding, problem: StaticProblem, miss: Vector, variables: Sequence[str]
) -> DsgeError:
    """Explain why there is no root, with `binding` at the guess and `miss` the nearest point."""
    system = binding.system
    names, here = equation_names(system.static_equations), problem.expand(miss)
    residuals = here.residuals
    if drift := _drift(problem, here):
        rows, columns = drift
        return DsgeError(
            "The model has no steady state: it has a unit root with drift in "
            f"{listing(variables[column] for column in columns)}. Nothing can satisfy "
            f"{listing(names[row] for row in rows)} in the steady state.",
            "Write these variables as growth rates or detrend them; or give the other variables' "
            "values in steady_state_model, with steady(nocheck) or diffuse_filter.",
            system.static_equations[rows[0]].location,
        )
    worst = _worst(residuals, here.equation_units)
    detail = ""
    if np.isfinite(residuals).all():
        listed = describe_residuals(residuals, here.equation_units, names)
        detail = listed and f"The nearest point leaves these residuals:{listed}\n"
    for row, node in enumerate(system.static_residuals):
        if culprit := _culprit(binding, node):
            detail += f"At the initial values, {names[row]} has {culprit}."
            worst = worst if np.isfinite(residuals).all() else row
            break
    return Status.NO_STEADY_STATE.error(detail, system.static_equations[worst].location)


@np.errstate(all="ignore")
def illusion(problem: Problem, guess: Vector, root: Vector, names: Sequence[str]) -> str:
    """Describe a root at which slopes have vanished. `names` are variables, then equations."""
    first = problem.expand(guess)
    far = np.argsort(-np.abs(root - guess) / first.units)[:3]
    values = listing(f"{names[column]} = {root[column]:.3g}" for column in far)
    faded = listing(compress(names, fading(first, problem.expand(root))))
    return f"The search ended at {values}, where the slopes of {faded} have all but vanished."


def doubts(
    name: str, residuals: Vector, sizes: Vector, doubtful: Mask, equations: Sequence[str]
) -> list[str]:
    """Return a warning about the equations that hold only because their units are small."""
    listed = describe_residuals(np.where(doubtful, residuals, 0.0), sizes, equations)
    message = (
        f"The steady state of {name} may be wrong. These residuals are small, but so are the "
        f"terms of their equations:{listed}\nCheck those equations and the values in them, unless "
        "the terms are meant to be zero."
    )
    return [message] if listed else []


def undefined_derivative(
    binding: Binding, equations: Sequence[Equation], row: int, column: int, name: str
) -> DsgeError:
    """Explain an entry of the Jacobians, side by side, that is not finite."""
    culprit = _culprit(binding, int(np.hstack(binding.system.layout.jacobians)[row, column]))
    declared = row < len(equations)
    equation = equation_names(equations)[row] if declared else "an EXPECTATION"
    return Status.JACOBIAN_NOT_FINITE.error(
        f"That of {equation} with respect to {name} has {culprit}.",
        equations[row].location if declared else None,
    )


def _bad_line(binding: Binding, line: Assignment, node: Node) -> DsgeError:
    return unassigned(binding, [node], [line.location]) or DsgeError(
        f"steady_state_model cannot compute '{line.name}': it has {_culprit(binding, node)}.",
        "Check this line, the order of the lines and the values of the parameters.",
        line.location,
    )


def _worst(residuals: Vector, sizes: Vector) -> int:
    """Return the equation that `describe_residuals` lists first."""
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(np.abs(residuals) / np.fmax(sizes, np.abs(residuals)), nan=np.inf)
    return int(np.argmax(np.where(residuals == 0, 0.0, shares)))


def _drift(problem: Problem, here: Expansion) -> tuple[list[int], list[int]] | None:
    """Return equations that contradict each other wherever some variables lie, and those."""
    if not here.is_finite:
        return None
    rows, columns = null_spaces(here.scaled(here.units)[0])
    left = here.residuals + here.jacobian @ here.step
    rows = [row for row in rows if abs(left[row]) > 1e-8 * here.sizes[row]]
    # A miss is often a fold of nonlinear equations, which is singular only at that point.
    moved = here.point * np.linspace(1.01, 1.02, len(here.point)) + 0.01 * here.units
    nearby = problem.expand(moved)
    lasting = nearby.is_finite and null_spaces(nearby.scaled(nearby.units)[0])[0]
    return (rows, columns) if rows and lasting else None


def _culprit(binding: Binding, node: Node) -> str:
    """Show the first operation below `node` that is not finite, as in "log(0), where c = 0"."""
    graph = binding.system.graph
    cone = graph.cone([node])
    values = dict(zip(cone, binding.numbers(cone), strict=True))
    if math.isfinite(values[node]):
        return ""
    while undefined := [x for x in graph.operands[node] if not math.isfinite(values[x])]:
        node = undefined[0]
    where = listing(f"{x} = {_value(binding, x):.6g}" for x in _names_in(binding, [node]))
    operator, operands = graph.operators[node], [f"{values[x]:.6g}" for x in graph.operands[node]]
    if not operands:
        return where or f"the value {values[node]}"
    if operator.isalnum():
        shown = f"{operator}({', '.join(operands)})"
    else:
        shown = operator.join(f"({x})" if x.startswith("-") else x for x in operands)
    return f"{shown}, where {where}" if where else shown


def _names_in(binding: Binding, nodes: Sequence[Node]) -> list[str]:
    keys = binding.system.graph.keys_in(nodes)
    return list(dict.fromkeys(key if isinstance(key, str) else key[0] for key in keys))


def _value(binding: Binding, name: str) -> float:
    return binding.graph.constants.get(binding.values.get(name, -1), math.nan)
