"""One model in any units and any order. The units are parameters, so one compilation serves all.

A variable x is declared in the unit `u_x`: its declared value is `u_x` times the plain one. A shock
is likewise, with its standard deviation, and equation i is multiplied by `w_i`.
"""

import re

import numpy as np

from dsgejax import parse_model

PARAMETERS = {"kappa": 0.3, "phi": 1.6, "rho": 0.7}
SHOCKS = {"demand": 0.5, "supply": 0.3, "policy": 0.2}
# `still` never moves, `level` has a unit root, and `huge` and `tiny` only report.
EQUATIONS = {
    "x": "x - x(+1) + r - p(+1) - d",
    "p": "p - 0.6*p(+1) - 0.39*p(-1) - kappa*x - supply",
    "r": "r - 0.5*r(-1) - 0.5*(phi*p + 0.3*x) - policy",
    "d": "d - rho*d(-1) - demand",
    "growth": "growth - 0.4 - x + x(-1)",
    "late": "late - 0.3*late(-1) - r(-3)",
    "still": "still - 0.5*still(-1) - 0.2*still(+1)",
    "huge": "huge - 1e13*(1 + x)",
    "tiny": "tiny - 1e-30*(1 + p)",
}
UNIT_ROOTS = {
    "level": "level - level(-1) - p",
    "inflation": "inflation - level + level(-1)",
    "trend": "trend - trend(-1) - supply",
    "output": "output - trend - x",
}
STEADY_STATE = {"growth": 0.4, "huge": 1e13, "tiny": 1e-30}


def model(observables, errors=(), unit_roots=False, shuffle=None):
    """Return the model in plain units. A seed to `shuffle` declares all in another order."""
    equations = EQUATIONS | (UNIT_ROOTS if unit_roots else {})
    rng = np.random.default_rng(shuffle)

    def order(items):
        return list(items) if shuffle is None else rng.permutation(list(items)).tolist()

    def in_units(equation):
        names = "|".join([*equations, *SHOCKS])
        return re.sub(rf"\b({names})\b(\([+-]\d\))?", r"(\g<0>/u_\1)", equation)

    values = PARAMETERS | {f"u_{name}": 1 for name in (*equations, *SHOCKS)}
    values |= {f"w_{name}": 1 for name in equations}
    sizes = SHOCKS | dict.fromkeys(errors, 0.1)
    return parse_model(f"""
        var {" ".join(order(equations))}; varexo {" ".join(order(SHOCKS))};
        parameters {" ".join(values)};
        {" ".join(f"{name} = {value};" for name, value in values.items())}
        model; {" ".join(f"w_{x}*({in_units(equations[x])});" for x in order(equations))} end;
        steady_state_model; {" ".join(f"{x} = {v}*u_{x};" for x, v in STEADY_STATE.items())} end;
        steady(nocheck);
        varobs {" ".join(order(observables))};
        shocks; {" ".join(f"var {name}; stderr {size};" for name, size in sizes.items())} end;
    """)


def rescaling(model, seed):
    """Return the values that put the model in random units; without a seed, in plain ones."""
    rng = np.random.default_rng(seed)
    names = sorted(name for name in model.parameters if name[:2] in ("u_", "w_"))
    units = {name: 1.0 if seed is None else 10 ** rng.uniform(-9, 9) for name in names}
    sizes = sorted(name for name in model.calibration if name.startswith("stderr "))
    return units | {name: model.calibration[name] * units[f"u_{name[7:]}"] for name in sizes}


def units_of(values, names):
    return np.array([values[f"u_{name}"] for name in names])
