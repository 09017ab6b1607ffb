"""What Dynare offers a steady-state file: `M_`, `oo_`, `options_`, and some functions."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dsgejax.keys import corr_key, stderr_key
from dsgejax.matlab import subscripts, tracing, values
from dsgejax.matlab.host import Files, Host
from dsgejax.matlab.interpreter import Interpreter
from dsgejax.matlab.limits import Unknown, check_size
from dsgejax.matlab.session import Variables
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Function, Handle, Value
from dsgejax.modfile import limits
from dsgejax.modfile.hosts.language import CHANGES_MODEL, spelling
from dsgejax.modfile.hosts.solvers import Solvers

# The file is taken to run in a recent MATLAB with every toolbox.
_PLATFORM = {
    **dict.fromkeys(("isoctave", "matlab_ver_less_than", "verLessThan"), False),
    **dict.fromkeys(("user_has_matlab_license", "user_has_octave_forge_package", "license"), True),
}
_OPTIONS = {"solve_algo": 4, "solve_tolf": 6e-6, "solve_tolx": 4e-11, "debug": 0, "noprint": 0}
_OPTIONS |= dict.fromkeys(("ramsey_policy", "discretionary_policy", "bytecode", "block"), 0)


class Names(NamedTuple):
    model: str
    variables: Sequence[str]
    shocks: Sequence[str]
    deterministic: Sequence[str]
    parameters: Sequence[str]


class Surroundings(NamedTuple):
    """What the model file has left in MATLAB."""

    base: Variables
    shared: Variables  # its globals, and the fields that it has added to Dynare's


class SteadyStateHost(Host):
    """One run of a steady-state file. Dynare's structures are ordinary global variables in it."""

    def __init__(self, files: Files, names: Names, surroundings: Surroundings) -> None:
        super().__init__(files, limits.STEADY_STATE)
        self.procedures = {"set_param_value": self._set_parameter}
        self.base = Interpreter(self).workspace
        self.session, self._names = self.base.session, names
        self.solvers = Solvers(self.session, to_fail=True)
        self.base.variables = {**surroundings.base, **surroundings.shared}
        self.last: dict[str, tuple[Span, Value]] = {}  # what the main function has assigned
        self._shared = surroundings.shared

    def start(self, given: Mapping[str, Any]) -> None:
        """Fill the structures with the calibration and the initial values."""
        names, shared = self._names, self._shared

        def column(members: Sequence[str], default: float = 0.0) -> np.ndarray:
            return tracing.packed([given.get(name, default) for name in members]).T

        model: Variables = {"fname": names.model, "dname": names.model, "aux_vars": column(())}
        model |= {"params": column(names.parameters, math.nan)}
        model |= {"Sigma_e": lambda: _covariance(names.shocks, given)}
        for prefix, members in zip(("endo", "exo", "exo_det", "param"), names[1:], strict=True):
            model[f"{prefix}_names"] = values.rows_of_text(members)
            model[f"{prefix}_nbr"] = values.matrix(len(members))
        model["orig_endo_nbr"] = model["endo_nbr"]
        self.exogenous = column([*names.shocks, *names.deterministic])
        levels = {
            "steady_state": column(names.variables),
            "exo_steady_state": column(names.shocks),
            "exo_det_steady_state": column(names.deterministic),
        }
        for name, fields in (("M_", model), ("oo_", levels), ("options_", _OPTIONS)):
            self.base.variables[name] = {**fields, **shared.get(name, {})}
        self.base.globals = {*shared, "M_", "oo_", "options_"}
        self.session.shared("M_")

    def function(self, name: str, span: Span) -> Function | Handle | None:
        if name in _PLATFORM:
            return Handle(lambda arguments, wanted: [_PLATFORM[name]])
        if name == "add_auxiliary_variables_to_steadystate":
            return Handle(lambda arguments, wanted: arguments[:1])
        if name == "get_param_by_name":
            return lambda text: subscripts.select(self._parameters, [self._place(text)])
        return self.solvers.function(name, span) or super().function(spelling(name), span)

    def check_code(self, code: str) -> str | None:
        return "changes the model" if CHANGES_MODEL.search(code) else None

    def note_value(self, name: str, value: Value, span: Span) -> None:
        if len(self.session.frames) == 2:
            self.last.pop(name, None)
            self.last[name] = span, value

    def first_undefined(self) -> tuple[str, Span] | None:
        """Return the first result of the main function that is not finite, and its line."""
        for name, (span, value) in self.last.items():
            is_number = isinstance(value, np.ndarray) and value.size == 1
            is_own = is_number and not values.is_cell(value) and "M_.params" not in span.code
            if is_own and not np.isfinite(tracing.at_point(value)).all():
                return name, span
        return None

    @property
    def _parameters(self) -> Value:
        return values.first(values.field(values.first(self.session.shared("M_")), "params"))

    def _place(self, text: Value) -> np.ndarray:
        if (name := values.string(text).strip()) not in self._names.parameters:
            raise LookupError(f"'{name}' is not a parameter")
        return values.matrix(self._names.parameters.index(name) + 1)

    def _set_parameter(self, arguments: list[Value], span: Span) -> None:
        changed: Value
        try:
            name, value = values.require_known([*arguments, self.session.frames[-1].doubt or 0])[:2]
            changed = subscripts.replace(self._parameters, [self._place(name)], value)
        except Unknown as unknown:
            changed = unknown
        self.session.share("M_", {**values.first(self.session.shared("M_")), "params": changed})


def _covariance(shocks: Sequence[str], given: Mapping[str, Any]) -> np.ndarray:
    def element(a: str, b: str) -> Any:
        scale = given.get(stderr_key(a), 0.0) * given.get(stderr_key(b), 0.0)
        for pair in ((a, b), (b, a)):
            if corr_key(*pair) in given:
                return given[corr_key(*pair)] * scale
        return scale if a == b else given.get(f"cov {a}, {b}", given.get(f"cov {b}, {a}", 0.0))

    check_size(len(shocks), len(shocks))
    return tracing.packed([element(*pair) for pair in product(shocks, shocks)]).reshape(
        len(shocks), len(shocks)
    )
