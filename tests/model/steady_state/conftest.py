"""Models with known steady states, written in random units as files or as functions."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

from dsgejax.model import ResidualModel


class Economy(NamedTuple):
    """Residuals, and a closed form for each variable in terms of those before it."""

    equations: list[str]
    levels: dict[str, str]
    parameters: dict[str, float]

    def exact(self, values=(), xp=np):
        known = {**self.parameters, **dict(values), "exp": xp.exp, "log": xp.log}
        for name, formula in self.levels.items():
            known[name] = eval(formula.replace("^", "**"), {}, known)
        return xp.array([known[name] for name in self.levels], dtype=float)


ECONOMIES = {
    # Marginal utility is tiny if goods are counted in small units, that is, if S is large.
    "growth": Economy(
        [
            "lam - c^(-sig)",
            "lam - bet*(1 + r(+1))*lam(+1)",
            "r - alp*y/k(-1) + 0.025",
            "y - exp(z)*S^(1 - alp)*k(-1)^alp",
            "k - 0.975*k(-1) - y + c",
            "z - 0.9*z(-1) - e",
            "gap - (y - c - k + 0.975*k(-1))/y - 0.5*gap(-1)",
            "huge - 1e12*y",
            "tiny - 1e-12*(c + z)",
        ],
        {
            "z": "0",
            "r": "1/bet - 1",
            "k": "S*(alp/(r + 0.025))^(1/(1 - alp))",
            "y": "S^(1 - alp)*k^alp",
            "c": "y - 0.025*k",
            "lam": "c^(-sig)",
            "gap": "0",
            "huge": "1e12*y",
            "tiny": "1e-12*c",
        },
        {"alp": 0.33, "bet": 0.99, "sig": 2.0, "S": 1.0},
    ),
    "recursive utility": Economy(
        [
            "v - ((1 - bet)*c^0.5 + bet*w^(0.5/(1 - gam)))^2",
            "w - v(+1)^(1 - gam)",
            "m - bet*(c(+1)/c)^(-0.5)*(v(+1)^(1 - gam)/w)^(1 - 0.5/(1 - gam))",
            "log(c/S) - 0.9*log(c(-1)/S) - e",
            "1 - m*exp(r)",
        ],
        {"c": "S", "v": "c", "w": "v^(1 - gam)", "m": "bet", "r": "-log(bet)"},
        {"bet": 0.96, "gam": 16.0, "S": 100.0},
    ),
    # Inflation is near zero among terms that are near one.
    "prices": Economy(
        [
            "1 - 0.75*exp(5*p) - 0.25*exp(-5*q)",
            "p - 0.3*p(-1) - 0.7*log(target) - e",
            "d - 2*q",
        ],
        {"p": "log(target)", "q": "-log(4 - 3*exp(5*p))/5", "d": "2*q"},
        {"target": 1.01},
    ),
    "linear": Economy(
        ["x - a*x(-1) - b - e", "y - x - a*y(+1)", "z - 0.99*z(-1) - e", "s - 1e-20*y - z"],
        {"x": "b/(1 - a)", "y": "x/(1 - a)", "z": "0", "s": "1e-20*y"},
        {"a": 0.5, "b": 1e13},
    ),
}


class Rescaled:
    """An economy whose variables and equations are each in other units and in another order."""

    def __init__(self, load, economy, seed, **values):
        economy = ECONOMIES[economy]
        self.economy = economy._replace(parameters=economy.parameters | values)
        self._load, self._random = load, np.random.default_rng(seed)
        size, span = len(economy.levels), 0 if seed is None else 9
        self.units, self.weights = 10 ** self._random.uniform(-span, span, (2, size))
        self.columns, self.rows = self._random.permuted([range(size)] * 2, axis=1)
        self._units = dict(zip(economy.levels, self.units.tolist(), strict=True))
        self.variables = [list(economy.levels)[column] for column in self.columns]

    def levels(self, linear):
        """Return the steady state in the original units and order."""
        return linear.steady_state[np.argsort(self.columns)] / self.units

    def slopes(self, linear):
        """Return the current Jacobian, likewise."""
        current = linear.jacobians.current[np.argsort(self.rows)][:, np.argsort(self.columns)]
        return current * np.outer(1 / self.weights, self.units)

    def model(self, kind, guess=None):
        exact = self.economy.exact()
        guess = exact * np.linspace(0.8, 1.3, len(exact)) if guess is None else guess
        guess = dict(zip(self._units, (guess * self.units).tolist(), strict=True))
        if kind.startswith("residuals"):
            return ResidualModel(
                self._residuals,
                variables=self.variables,
                shocks="e",
                parameters=self.economy.parameters,
                guess=guess,
                steady_state=self._function if kind.endswith("function") else None,
            )
        text = f"var {' '.join(self.variables)}; varexo e;\n"
        text += "".join(f"parameters {k}; {k} = {v};\n" for k, v in self.economy.parameters.items())
        text += "model;\n" + "".join(f"{each} = 0;\n" for each in self._equations()) + "end;\n"
        if kind == "block":
            levels = self.economy.levels.items()
            lines = [f"{x} = {self._units[x]}*({self._in_units(level)});" for x, level in levels]
            return self._load(f"{text}steady_state_model; {' '.join(lines)} end;")
        model = self._load(f"{text}initval; {' '.join(f'{k}={v};' for k, v in guess.items())} end;")
        return model.with_steady_state(self._function) if kind == "function" else model

    def _function(self, p):
        levels = self.economy.exact({name: p[name] for name in p}, jnp) * self.units
        return dict(zip(self._units, levels, strict=True))

    def _in_units(self, text):
        pattern = rf"\b({'|'.join(self._units)})\b(\([-+]1\))?"
        return re.sub(pattern, lambda found: f"({found[0]}/{self._units[found[1]]})", text)

    def _equations(self):
        equations = self.economy.equations
        return [f"{self.weights[row]}*({self._in_units(equations[row])})" for row in self.rows]

    def _residuals(self, past, now, ahead, shocks, p):
        known = {"past": past, "ahead": ahead, "exp": jnp.exp, "log": jnp.log, "e": shocks.e}
        known |= {name: group[name] for group in (now, p) for name in group}
        texts = (re.sub(r"(\w+)\(-1\)", r"past.\1", text) for text in self._equations())
        texts = (re.sub(r"(\w+)\(\+1\)", r"ahead.\1", text) for text in texts)
        return [eval(text.replace("^", "**"), {}, known) for text in texts]


@pytest.fixture(scope="session")
def rescaled(load):
    """Return a function from an economy's name, a seed and parameter values to a `Rescaled`."""
    return lambda *arguments, **values: Rescaled(load, *arguments, **values)
