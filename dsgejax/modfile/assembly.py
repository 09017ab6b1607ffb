"""Check what a file has said, and make a model of it."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from dsgejax.errors import DsgeError, Location, listing
from dsgejax.keys import Key, stderr_key
from dsgejax.matlab.limits import Unknown
from dsgejax.model.definition import Dynamics
from dsgejax.model.formulas import Formulas, Later
from dsgejax.model.steady_state.routine import Derivation
from dsgejax.modfile import keywords, notes
from dsgejax.modfile.expressions import names_in
from dsgejax.modfile.formulas import shock_formulas
from dsgejax.modfile.hosts.state import State
from dsgejax.modfile.run import Estimation, Run
from dsgejax.modfile.shocks import Amount
from dsgejax.modfile.structure import Structure
from dsgejax.modfile.symbols import Kind


class Assembly:
    """The parts of a model. `overridden` are the names to which the caller gives values."""

    def __init__(
        self, structure: Structure, run: Run, file: str, overridden: Collection[str]
    ) -> None:
        self._structure, self._symbols, self._run = structure, structure.symbols, run
        self._overridden, self._file = overridden, file
        self._state = run.final_state or State()
        self.notes = list(run.notes)
        self.estimates_first = bool(run.first_command and run.first_command.name == "estimation")
        self.observables = tuple(structure.observables)
        self._check_scope()
        self.fault = run.unread  # which keeps the model from being estimated
        self.unknown: dict[str, Unknown] = {}  # parameters that a routine may yet set
        self.estimation = self._estimation()
        self.dynamics = self._dynamics()
        self._used = names_in(
            *(
                each.residual
                for each in self.dynamics.equations + (self.dynamics.static_equations or ())
            ),
            *(line.value for line in structure.steady_state_model or ()),
            *self.estimation.trends.values(),
        )
        self.calibration = self._calibration()
        self.formulas = self._formulas(self._state, self.calibration)
        self.formulas = replace(self.formulas, later=self._at_estimation())
        self.notes += self._notes_on_parameters()
        self.notes += self._notes_on_later_changes()
        self.notes += notes.unwritten_data(self.estimation.options.datafile, run.passed_over)

    def _check_scope(self) -> None:
        for command in self._run.commands:
            if command.name in keywords.PERFECT_FORESIGHT and self._run.first_command is None:
                raise DsgeError(
                    f"Perfect foresight ({command.name}) is outside the scope of dsgejax, which "
                    "solves stochastic models to first order.",
                    "For that, give the shocks a stderr and add stoch_simul(order=1);",
                    command.location,
                )

    def _estimation(self) -> Estimation:
        estimation = self._run.estimation
        if isinstance(estimation, Estimation):
            for each in estimation.estimated:
                self._require_observed(Key.of(each.name).members, each.location)
            self._require_observed(estimation.trends, None, "a trend")
            return estimation
        if estimation and (self.estimates_first or self._run.first_command is None):
            raise estimation
        if self.observables:
            self.notes.append(f"The model can be solved, but not estimated. {estimation}")
        self.observables, self.fault = (), estimation
        return Estimation()

    def _require_observed(
        self, names: Collection[str], location: Location | None, what: str = "a measurement error"
    ) -> None:
        for name in names:
            is_variable = self._symbols.kinds.get(name) is Kind.VARIABLE
            if is_variable and name not in self._structure.observables:
                raise DsgeError(
                    f"'{name}' is given {what}, but is not an observed variable.",
                    "List it in varobs. If a shock is meant, name the shock, declared with varexo.",
                    location or self._symbols.locations[name],
                )

    def _dynamics(self) -> Dynamics:
        structure, equations = self._structure, self._structure.equations()
        if not equations:
            location = structure.model_location or Location(self._file)
            raise DsgeError(
                "The file has no equations.", "Write them between 'model;' and 'end;'.", location
            )
        dynamic = tuple(each for each in equations if "static" not in each.tags)
        static = tuple(each for each in equations if "dynamic" not in each.tags)
        structure.check_equations(dynamic, static)
        lines = structure.steady_state_model
        computed = structure.computed_in_order()
        return Dynamics(
            equations=dynamic,
            linear=structure.linear,
            static_equations=static if static != dynamic else None,
            steady_state_model=None if lines is None else tuple(lines),
            waypoints=self._run.waypoints_before(self._state),
            routine=self._run.routine,
            check_steady_state=self._run.check_steady_state,
            initial_values={
                name: _known(value)
                for name, value in self._state.levels.items()
                if self._symbols.kinds.get(name) in (Kind.VARIABLE, Kind.SHOCK)
                and not (name in computed and isinstance(value, Unknown))
            },
            deterministic_shocks={
                name: _known(self._state.level(name))
                for name in self._symbols.of(Kind.DETERMINISTIC)
            },
            observation_trends=self.estimation.trends,
        )

    def _calibration(self) -> dict[str, float]:
        state, covariances = self._state, self._state.covariances
        for name in sorted(covariances.names):
            self._require_observed([name], covariances.locations.get(name))
        estimated = [each.name for each in self.estimation.estimated]
        varied = {name for key in estimated for name in Key.of(key).members}
        amounts = {p: state.parameter(p) for p in self._symbols.of(Kind.PARAMETER)}
        amounts |= covariances.calibration(
            self._symbols.of(Kind.SHOCK), estimated=varied if self.estimates_first else ()
        )
        at_errors = self._state_of_errors(varied)
        rebuilt = self.estimates_first or at_errors is not state
        amounts |= self._errors_in(at_errors, varied, rebuilt=rebuilt)
        replaced = {*self._overridden, *(estimated if self.estimates_first else ())}
        replaced |= {line.name for line in self._structure.steady_state_model or ()}
        if self._structure.steady_state_given:  # the function may use any parameter
            self._used |= amounts.keys()
        for name, value in amounts.items():
            if isinstance(value, Unknown) and name not in replaced:
                if self._run.routine and not Key.of(name).members:
                    self.unknown[name] = value
                    continue
                if name in self._used or Key.of(name).members:
                    raise value
                self.notes.append(
                    f"{value.location}: the unused '{name}' has no value. {value.cause}"
                )
        values = {name: math.nan if isinstance(v, Unknown) else v for name, v in amounts.items()}
        changing = {*self._overridden, *estimated}
        for (kind, members), line in covariances.written.items():
            if kind == "stderr" and not changing.isdisjoint(line.values):
                changing.update(map(stderr_key, members))
        return self._without_idle_covariances(values, changing)

    def check_routine(self, derivation: Derivation | None, words: Collection[str]) -> None:
        """Refuse an unknown parameter that a routine with these `words` may use and not set."""
        for name, unknown in self.unknown.items():
            is_set = (
                derivation and not derivation.failure and not math.isnan(derivation.number(name))
            )
            if not is_set and (name in self._used or name in words):
                raise unknown

    @property
    def _later(self) -> State | None:
        """The state at an estimation that follows the first `stoch_simul`."""
        follows = self.estimation.estimated and not self.estimates_first
        return self.estimation.state if follows else None

    def _state_of_errors(self, varied: set[str]) -> State:
        """They bear on the likelihood alone, so those at the estimation hold, if they are known."""
        if later := self._later:
            errors = self._errors_in(later, varied, rebuilt=True)
            if not any(isinstance(value, Unknown) for value in errors.values()):
                return later
        return self._state

    def _errors_in(self, state: State, varied: set[str], *, rebuilt: bool) -> dict[str, Amount]:
        noisy = state.covariances.names | varied
        measured = [name for name in self.observables if name in noisy]
        return state.covariances.calibration(measured, estimated=varied if rebuilt else ())

    def _without_idle_covariances(
        self, values: dict[str, float], changing: Collection[str]
    ) -> dict[str, float]:
        """Files switch a shock off by its variance alone, and Dynare then leaves it out."""
        idle = {key for key, value in values.items() if value == 0 and key not in changing}
        for key in list(values):
            kind, pair = Key.of(key)
            if kind == "cov" and (off := [name for name in pair if stderr_key(name) in idle]):
                del values[key]
                self.notes.append(f"'{off[0]}' has no variance, so '{key}' is taken to be zero.")
        return values

    @property
    def calibrated(self) -> dict[str, float]:
        """The values that the file's calibration gives to what is estimated."""
        sized = self._state.covariances.variances.keys()
        values = {
            each.name: self.calibration.get(each.name, 0.0)
            for each in self.estimation.estimated
            if set(Key.of(each.name).members) <= sized
        }
        for name in [name for name in values if Key.of(name).pair]:
            first, second = Key.of(name).members
            values[name] = self._state.covariances.correlation(first, second)
        return {name: value for name, value in values.items() if not math.isnan(value)}

    def _formulas(self, state: State, calibration: Mapping[str, float]) -> Formulas:
        symbols, lines = self._symbols, self._structure.steady_state_model or ()
        overwritten, parameters = {line.name for line in lines}, symbols.of(Kind.PARAMETER)
        varied = {m for each in self.estimation.estimated for m in Key.of(each.name).members}
        shocks, errors = (
            shock_formulas(each.covariances, members, calibration, overwritten)
            for each, members in (
                (state, symbols.of(Kind.SHOCK)),
                (self._state_of_errors(varied), self.observables),
            )
        )
        followed = {**shocks.followed, **errors.followed}
        noise = {**shocks.computed, **errors.computed}
        computed = {**self._run.assigned, **noise}
        values = {*parameters, *symbols.of(Kind.SHOCK), *symbols.of(Kind.DETERMINISTIC), *noise}
        used = self._used.union(noise, *(formula.names for formula in followed.values()))
        read = used.union(
            *(inputs for _, inputs in computed.values()),
            *(each.names for command in self._run.commands for each in command.formulas.values()),
        )
        idle = {p: notes.unused(p, symbols.locations[p]) for p in parameters if p not in read}
        if routine := self._run.routine:  # which may read or set any parameter that it names
            overwritten, idle = routine.words(), {}
        return Formulas(
            followed=followed,
            computed=computed,
            kept=frozenset(values & computed.keys() - overwritten),
            # A steady-state function may set any parameter.
            used=frozenset(noise if self._structure.steady_state_given else used),
            idle=idle | notes.overwritten(lines),
        )

    def _notes_on_parameters(self) -> Iterator[str]:
        for name, location in self._run.assigned_in_matlab.items():
            if name in self._used and location.file == self._file:
                yield (
                    f"{location}: this does not change the parameter '{name}'. As in Dynare, it "
                    "sets a MATLAB variable, since it precedes the declaration or follows MATLAB "
                    "code on its line."
                )
        estimated = [each.name for each in self.estimation.estimated]
        yield from self.formulas.on_setting(self._overridden, estimated)
        later = self.formulas.later
        yield from (later.formulas if later else self.formulas).on_estimating(
            estimated, self._overridden
        )

    def _amounts_at(self, state: State) -> dict[str, Amount]:
        """Return the parameters and shocks that an estimation takes from `state`."""
        estimated = {each.name for each in self.estimation.estimated}
        varied = {name for key in estimated for name in Key.of(key).members}
        amounts = state.covariances.calibration(self._symbols.of(Kind.SHOCK), estimated=varied)
        pairs = {Key.of(key).pair for key in (*amounts, *estimated)}
        for key in map(Key.of, self.calibration):  # a covariance that `overwrite` has removed
            if (
                key.pair
                and key.pair not in pairs
                and self._symbols.kinds[key.members[0]] is Kind.SHOCK
            ):
                amounts[str(key)] = 0.0
        free = estimated.union(line.name for line in self._structure.steady_state_model or ())
        return {k: v for k, v in (state.parameters | amounts).items() if k not in free}

    def _at_estimation(self) -> Later | None:
        """Return what the file has changed between `stoch_simul` and `estimation`, if anything."""
        if (state := self._later) is None:
            return None
        known = {k: v for k, v in self._amounts_at(state).items() if not isinstance(v, Unknown)}
        estimated = [each.name for each in self.estimation.estimated]
        calibration = self._without_idle_covariances(self.calibration | known, estimated)
        values = {key: calibration.get(key, 0.0) for key in known}
        formulas, levels = self._formulas(state, calibration), state.known_levels()
        steps = [{k: v.steps() for k, v in x.followed.items()} for x in (formulas, self.formulas)]
        changed = notes.differences({key: self.calibration.get(key, 0.0) for key in values}, values)
        if changed or steps[0] != steps[1] or levels != self._state.known_levels():
            return Later(values, formulas, levels)
        return None

    def _notes_on_later_changes(self) -> Iterator[str]:
        if (later := self._later) is None:
            return
        amounts = self._amounts_at(later) | self._errors_in(later, set(), rebuilt=False)
        matters = self._run.routine or self._structure.steady_state_given
        unknown = {
            name: value
            for name, value in amounts.items()
            if isinstance(value, Unknown) and value is not self._state.parameters.get(name)
            if matters or name in self._used or Key.of(name).members
        }
        if first := next(iter(unknown.values()), None):
            yield (
                f"The file changes {listing(unknown)} after its first stoch_simul, in a way that "
                "cannot be worked out, so dsgejax estimates with the earlier values. "
                f"{first.location}: {first.cause}"
            )


def _known(value: Amount) -> float:
    if isinstance(value, Unknown):
        raise value
    return value
