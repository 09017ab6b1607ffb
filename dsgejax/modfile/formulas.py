"""Which lines of the `shocks` block can follow their parameters."""

import math
from collections.abc import Collection, Mapping, Sequence

from dsgejax.errors import Location
from dsgejax.keys import Key
from dsgejax.model.formulas import Formula, Formulas
from dsgejax.model.symbolic.expression import Expression, Number, Operation, Symbol
from dsgejax.modfile.expressions import apply, rewrite
from dsgejax.modfile.shocks import Covariances, Written


def shock_formulas(
    covariances: Covariances,
    members: Sequence[str],
    calibration: Mapping[str, float],
    overwritten: Collection[str],
    held: Mapping[str, object] | None = None,
) -> Formulas:
    """Return the formulas among `members` that are in force in `calibration`.

    A line follows a parameter that still has the value which the line saw, and that the steady
    state has not `overwritten`. So a formula always gives the number that Dynare holds. `held` has
    earlier values of the parameters that the user sets, whose later assignments are void.
    """
    followed: dict[str, Formula] = {}
    computed: dict[str, tuple[Location, Collection[str]]] = {}
    position = {name: index for index, name in enumerate(members)}
    for (kind, names), line in covariances.written.items():
        if not (line.values and names <= position.keys()):
            continue
        ordered = tuple(sorted(names, key=position.__getitem__))
        key, cov, corr = (str(Key(each, ordered)) for each in (kind, "cov", "corr"))
        if kind == "cov" and corr in calibration:
            continue
        if kind == "corr" and corr not in calibration:
            if ("cov", names) in covariances.written:
                continue
            if cov in calibration:  # a later block has changed a variance
                computed[cov] = line.location, set(line.values)
                continue
        free = {
            name
            for name, value in line.values.items()
            if value in (calibration.get(name), (held or {}).get(name)) and name not in overwritten
        }
        formula = _formula(line, free)
        if formula and math.isclose(formula.value(key, line.values), calibration.get(key, 0.0)):
            followed[key] = formula
        if fixed := line.values.keys() - (free if key in followed else ()):
            computed[key] = line.location, fixed
    return Formulas(followed=followed, computed=computed)


def _formula(line: Written, free: Collection[str]) -> Formula | None:
    def settle(node: Expression) -> Expression:
        if isinstance(node, Symbol) and node.name not in free:
            return Number(line.values[node.name])
        return node

    if line.expression is None or not free:
        return None
    (expression,) = rewrite([line.expression], settle)
    return Formula(_root(expression) if line.is_variance else expression, line.location)


def _root(variance: Expression) -> Expression:
    """The root of sig^2 is sig, which unlike sqrt(sig^2) is smooth at zero."""
    match variance:
        case Operation("^", (base, Number(2.0))):
            return base
        case Operation("*", (Symbol(first) as base, Symbol(second))) if first == second:
            return base
    return apply("sqrt", variance)
