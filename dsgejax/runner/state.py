"""What Dynare would hold at a command: parameters, estimates and the options of the data."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.inference.posterior import Posterior
from dsgejax.inference.result import Result
from dsgejax.keys import Key
from dsgejax.model import Model
from dsgejax.model.definition import Command, EstimationOptions
from dsgejax.model.formulas import quietly
from dsgejax.modfile.keywords import SOLVING
from dsgejax.modfile.options import Options
from dsgejax.runner.options import Given

_OF_THE_DATA = (
    *("datafile", "xls_sheet", "xls_range", "first_obs", "last_obs", "nobs", "presample"),
    *("prefilter", "loglinear", "logdata", "lik_init", "diffuse_filter"),
)
_POINTS = {
    "posterior_mode": "mode",
    "mle_mode": "mode",
    "posterior_mean": "mean",
    "posterior_median": "median",
}


@dataclass
class State:
    """`held` names what the user has set, which outlasts the file's assignments."""

    model: Model
    posterior_of: Callable[[Model], Posterior]
    estimate: Callable[[Posterior, bool], Result]  # the flag says whether to sample
    held: Collection[str] = ()
    seed: int = 0
    earlier: list[Command] = field(default_factory=list)
    result: Result | None = None
    # The latest estimates, by the kind of point; later commands use the "mean".
    estimates: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    _data_options: EstimationOptions | None = None

    def model_at(self, given: Given) -> Model:
        """Return the model with the values in force at a command, or of its `parameter_set`."""
        command, model = given.command, self.model
        assigned = self._assigned(command)
        values: dict[str, float] = {}
        if self.estimates and command.name != "estimation":
            then = next(each for each in reversed(self.earlier) if each.name == "estimation")
            later = _changes(then.calibration, command.calibration).keys() - set(self.held)
            values |= {k: v for k, v in self.estimates["mean"].items() if k not in later}
        if command.name not in ("steady", "check", *SOLVING):
            values |= self.parameter_set(given)
        if not (
            assigned or values or (self.held and (command.formulas or model.formulas.followed))
        ):
            return model
        # The file's own assignments do not reach back into a shocks block, but the user's do.
        followed = {k: v for k, v in command.formulas.items() if k not in self.held}
        for key, formula in model.formulas.followed.items():
            if set(Key.of(key).members).isdisjoint(model.shocks):
                followed[key] = formula
            elif not formula.names.isdisjoint(self.held):
                assigned.setdefault(key, command.calibration.get(key, 0.0))
        held = {name: model.calibration[name] for name in self.held if name in model.calibration}
        with quietly():
            return model.as_assigned(assigned, followed).with_values(held | values)

    def parameter_set(self, given: Given) -> Mapping[str, float]:
        name = given.get("parameter_set", "calibration")
        if name == "calibration":
            return {}
        if name == "prior_mean":
            return prior_means(self.model)
        if name not in _POINTS:
            choices = ", ".join(["calibration", "prior_mean", *_POINTS])
            raise given.error("parameter_set", f"Choose among {choices}.")
        if not self.estimates:
            raise given.error("parameter_set", "Put an estimation command before this one.")
        return self.estimates[_POINTS[name]]

    def posterior_at(self, given: Given, *, estimated: bool) -> Posterior:
        """Return the model at a command with its data; without `estimated`, at one point."""
        model, options = self.model_at(given), self._options_at(given)
        if options != model.options:
            model = replace(model, options=options)
        return self.posterior_of(model if estimated else model.with_estimated(()))

    def keep(self, result: Result) -> None:
        summary = result.summary()
        points = {kind: summary[kind].to_dict() for kind in ("mean", "median")}
        self.result, self.estimates = result, points | {"mode": result.mode.values}

    def unknown_at(self, command: Command) -> list[str]:
        """Return what the file has changed to a value that only MATLAB would know."""
        return [name for name, value in self._assigned(command).items() if math.isnan(value)]

    def _assigned(self, command: Command) -> dict[str, float]:
        """The model holds the file's values at its first solving command; return what differs."""
        first = next((each for each in (*self.earlier, command) if each.name in SOLVING), None)
        if first is None:
            values = {k: v for k, v in command.calibration.items() if not math.isnan(v)}
        else:
            values = _changes(first.calibration, command.calibration)
        return {name: value for name, value in values.items() if name not in self.held}

    def _options_at(self, given: Given) -> EstimationOptions:
        """The model holds the options at its first estimation, or else at the end of the file."""
        given.use(*_OF_THE_DATA)
        command, model = given.command, self.model
        first = next((each for each in model.source.commands if each.name == "estimation"), None)
        base = self._data_options or (EstimationOptions() if first else model.options)
        if command is first:
            found = model.options
        else:
            own: dict[str, Any] = {k: v for k, v in command.options.items() if k in _OF_THE_DATA}
            if own.keys() & {"nobs", "last_obs"}:
                base = replace(base, nobs=None, last_obs=None)
            options, mode_file = Options(), command.options.get("mode_file", base.mode_file)
            others = command.options if command.name == "estimation" else own
            for name, value in {**vars(base), **others, "mode_file": mode_file}.items():
                options.put(name, value, command.location or Location(model.name))
            folder = model.source.path.parent if model.source.path else Path()
            found = options.for_likelihood(folder.absolute())
        self._data_options = found
        return found


def prior_means(model: Model) -> dict[str, float]:
    if not model.estimated:
        raise DsgeError("There is no prior mean.", "Give an estimated_params block.")
    centred = [replace(each, initial=None) if each.prior else each for each in model.estimated]
    return model.with_estimated(centred).initial_values


def _changes(before: Mapping[str, float], after: Mapping[str, float]) -> dict[str, float]:
    """Return the values that differ. A covariance that is no longer listed has become zero."""
    pairs = {frozenset(Key.of(name).members) for name in after}
    gone = {k: 0.0 for k in before if k not in after and frozenset(Key.of(k).members) not in pairs}
    return gone | {
        name: value
        for name, value in after.items()
        if not np.array_equal(value, before.get(name, math.inf), equal_nan=True)
    }
