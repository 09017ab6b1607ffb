"""The numbers that a file sets as it runs, and MATLAB's view of them in `M_` and `oo_`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dsgejax.modfile import limits
from dsgejax.modfile.matlab import values
from dsgejax.modfile.matlab.calculator import not_interpreted
from dsgejax.modfile.matlab.values import Unknown, Value
from dsgejax.modfile.shocks import Amount, Covariances
from dsgejax.modfile.symbols import Kind, Symbols
from dsgejax.modfile.text import Span

Subscripts = Callable[[Value], list[Value]]
_LEVELS = {"oo_.steady_state": Kind.VARIABLE, "oo_.exo_steady_state": Kind.SHOCK}


@dataclass
class State:
    """Parameters, the values of initval and endval, and covariances."""

    parameters: dict[str, Amount] = field(default_factory=dict)
    levels: dict[str, Amount] = field(default_factory=dict)
    covariances: Covariances = field(default_factory=Covariances)
    # What a `steady` command has put in place of the guesses in `levels`.
    solved: dict[str, Amount] = field(default_factory=dict)

    def copy(self) -> "State":
        """Return a copy that later statements leave alone."""
        return State(dict(self.parameters), dict(self.levels), self.covariances.copy())

    def level(self, name: str) -> Amount:
        """Return the value of a variable or shock."""
        return self.solved.get(name, self.levels.get(name, 0.0))

    def set_level(self, name: str, value: Amount) -> None:
        """Give a variable or shock a value."""
        self.levels[name] = value
        self.solved.pop(name, None)


class Structures:
    """Reads and writes the fields of `M_` and `oo_` that hold the state."""

    def __init__(self, state: State, symbols: Symbols) -> None:
        self._state, self._symbols = state, symbols

    def read(self, name: str) -> dict[str, Value]:
        """Return the fields of a global structure that are known."""
        state, of = self._state, self._symbols.of
        if name == "oo_":
            return {path[4:]: _column([*map(state.level, of(kind))]) for path, kind in _LEVELS.items()}
        if name != "M_":
            return {}
        fields: dict[str, Value] = {
            "params": _column([state.parameters.get(p, math.nan) for p in of(Kind.PARAMETER)])
        }
        for prefix, kind in ("param", Kind.PARAMETER), ("exo", Kind.SHOCK), ("endo", Kind.VARIABLE):
            fields[f"{prefix}_names"] = list(of(kind))
            # Dynare counts its auxiliary variables in endo_nbr.
            fields[f"{prefix}_nbr".replace("endo", "orig_endo")] = len(of(kind))
        if len(shocks := of(Kind.SHOCK)) ** 2 <= limits.MATLAB_ELEMENTS:
            flat = _column([state.covariances.get(a, b) for a in shocks for b in shocks])
            fields["Sigma_e"] = flat if isinstance(flat, Unknown) else flat.reshape(2 * [len(shocks)])
        return fields

    def write(self, path: str, subscripts: Subscripts | None, value: Value, span: Span) -> bool:
        """Carry out path(subscripts) = value, and return whether `path` is part of the model."""
        if path == "M_.params":
            names = self._symbols.of(Kind.PARAMETER)
            for index, amount in _elements((len(names), 1), subscripts, value):
                self._state.parameters[names[index]] = amount
        elif path in _LEVELS:
            names = self._symbols.of(_LEVELS[path])
            for index, amount in _elements((len(names), 1), subscripts, value):
                self._state.set_level(names[index], amount)
        elif path == "M_.Sigma_e":
            names = self._symbols.of(Kind.SHOCK)
            for index, amount in _elements((len(names), len(names)), subscripts, value):
                row, column = divmod(index, len(names))
                self._state.covariances.put(names[row], names[column], amount)
        elif path in ("M_", "M_.H") or path.startswith("M_.Correlation_matrix"):
            raise not_interpreted(span, "it changes the model")
        else:
            return False
        return True


def _column(amounts: Sequence[Amount]) -> np.ndarray | Unknown:
    unknown = next((amount for amount in amounts if isinstance(amount, Unknown)), None)
    return unknown or np.array(amounts, dtype=float)[:, None]


def _elements(
    shape: tuple[int, int], subscripts: Subscripts | None, value: Value
) -> Iterator[tuple[int, Amount]]:
    """Pair each assigned position of a matrix, counted along its rows, with its new value."""
    values.check_size(*shape)
    positions = np.arange(float(math.prod(shape))).reshape(shape)
    if subscripts:
        positions = values.subscripted(positions, subscripts(positions))
    chosen = positions.ravel().astype(int).tolist()
    if isinstance(value, Unknown):
        return ((index, value) for index in chosen)
    amounts = np.broadcast_to(values.numbers(value).ravel(), len(chosen))
    return zip(chosen, amounts.tolist(), strict=True)
