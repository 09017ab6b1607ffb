"""The steady state as a model file runs: later lines may use it, and the parameters it sets."""

from collections.abc import Mapping
from typing import Any

from dsgejax.errors import DsgeError, Location
from dsgejax.matlab import values
from dsgejax.matlab.definitions import Definition
from dsgejax.matlab.limits import Unknown, not_interpreted
from dsgejax.matlab.lines import Line
from dsgejax.matlab.syntax import Assignment, Target, Token
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Handle, Value
from dsgejax.model.symbolic.expression import evaluate, walk
from dsgejax.modfile.expressions import names_in
from dsgejax.modfile.hosts.language import as_matlab
from dsgejax.modfile.hosts.routine import MatlabRoutine
from dsgejax.modfile.hosts.script import ScriptHost
from dsgejax.modfile.hosts.steady_state import Names, Surroundings
from dsgejax.modfile.structure import Structure
from dsgejax.modfile.symbols import Kind
from dsgejax.modfile.syntax import Parsed

_MOST_RUNS = 8  # of a routine while the file is read, which a loop over stoch_simul would exceed
_DEEPEST = 20
_KINDS = (Kind.VARIABLE, Kind.SHOCK, Kind.DETERMINISTIC, Kind.PARAMETER)


class SteadyStates:
    """`file` is the name that a steady-state file would have, if one is to be looked for."""

    def __init__(self, host: ScriptHost, structure: Structure, file: str) -> None:
        self._host, self._structure, self._file, self._runs = host, structure, file, 0
        self._has_file = False  # which the first solving command settles

    def routine(self) -> MatlabRoutine | None:
        """Return the code that gives the steady state, with all that the file has set for it."""
        host, structure = self._host, self._structure
        model = self._file.removesuffix("_steadystate.m")
        names = Names(model, *map(host.symbols.of, _KINDS))
        if host.final_state is None or self._has_file:
            self._has_file = bool(definition := self._function())
        if self._has_file and definition:
            name, structure.steady_state_model = self._file, None  # as in Dynare, it goes first
        elif structure.steady_state_calls:
            name, definition = (
                "steady_state_model",
                _as_function(structure.steady_state_calls, names),
            )
        else:
            return None
        base, shared = host.workspace.session.snapshot()[1::-1]
        around = Surroundings(_plain(base), _plain(shared | host.globals.added))
        return MatlabRoutine(name, definition, names, host.files.copy(), around, name == self._file)

    def _function(self) -> Definition | None:
        files = self._host.files
        if not self._file or (path := files.find(self._file)) is None:
            return None
        # Dynare 4 wrote such files itself, from the block.
        has_block = self._structure.steady_state_model or self._structure.steady_state_calls
        if has_block and "by Dynare preprocessor" in files.read(path)[:500]:
            return None
        if definition := self._host.workspace.session.find(self._file.removesuffix(".m")):
            return definition
        remedy = f"Start it with: function [ys, params, check] = {path.stem}(ys, exo, M_, options_)"
        raise DsgeError("A steady-state file must be a function.", remedy, Location(str(path), 1))

    def find(
        self, span: Span, routine: MatlabRoutine | None, point: Mapping[str, float] | None
    ) -> None:
        """Put the steady state in the file's state. A routine runs only if it has a `point`."""
        host, lines = self._host, self._structure.steady_state_model
        state, symbols = host.state, host.symbols
        terms = sum(1 for _ in walk(*(line.value for line in lines or ())))
        host.budget.spend(len(symbols.kinds) // 10 + terms // 3, span)
        if lines is None:
            reason = not_interpreted(span, "later lines use the steady state that it solves for")
            state.solved = dict.fromkeys(symbols.of(Kind.VARIABLE), reason)
            if routine and point is not None and not host.workspace.doubt:
                self._run(routine, point)
            return
        known: dict[str, Any] = {name: host.lookup(name) for name in symbols.kinds}
        for line in lines:
            inputs = (known.get(name) for name in names_in(line.value))
            unknown = host.workspace.doubt or next(
                (x for x in inputs if isinstance(x, Unknown)), None
            )
            known[line.name] = unknown or evaluate(line.value, known)
            if host.final_state is None and line.location:
                host.assigned[line.name] = line.location, names_in(line.value) - {line.name}
            if symbols.kinds.get(line.name) is Kind.PARAMETER:
                state.parameters[line.name] = known[line.name]
            else:
                state.solved[line.name] = known[line.name]

    def _run(self, routine: MatlabRoutine, point: Mapping[str, float]) -> None:
        host, self._runs = self._host, self._runs + 1
        if self._runs > _MOST_RUNS:
            return
        try:
            found, inner = routine.run(point)
        except Unknown:  # which is reported if it happens at the model's own values too
            return
        if found.failure:
            return
        host.state.solved = {name: found.number(name) for name in routine.names.variables}
        for name in routine.names.parameters:
            if repr(value := found.number(name)) != repr(point[name]):
                host.state.parameters[name] = value
        host.files.saved |= inner.files.saved
        shared, base = inner.session.snapshot()
        for name, value in (base | shared).items():
            if name not in host.structures and value is not routine.surroundings.base.get(name):
                if name in shared:
                    host.workspace.session.share(name, _plain(value))
                else:
                    host.workspace.variables[name] = _plain(value)


def _as_function(entries: list[Parsed], names: Names) -> Definition:
    body = []
    for span, tree in entries:
        *targets, source = tree.children
        body.append(line := Line(span, [Token("value")]))
        line.tree = Assignment([Target(str(name)) for name in targets], as_matlab(source))
    inputs = [name for group in names[1:] for name in group]
    outputs = [*names.variables, *names.parameters]
    return Definition("steady_state_model", inputs, outputs, body, entries[0].span)


def _plain(value: Value, copies: dict[int, Value] | None = None, depth: int = 0) -> Value:
    """Return `value` without the functions in it, which belong to the run that made them."""
    copies = {} if copies is None else copies  # so that a shared part is gone through once
    if isinstance(value, Handle) or callable(value) or depth > _DEEPEST:
        return Unknown(
            "Functions, and deeply nested values, are not passed to or from a steady-state file."
        )
    if id(value) not in copies:
        if isinstance(value, dict):
            copies[id(value)] = {name: _plain(x, copies, depth + 1) for name, x in value.items()}
        elif values.is_cell(value) and value.dtype == object:
            parts = (_plain(x, copies, depth + 1) for x in value.flat)
            copies[id(value)] = values.cell(*parts).reshape(value.shape)
    return copies.get(id(value), value)
