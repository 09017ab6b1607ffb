"""The public surface as plain data. `python -m tests.released.surface FILE` records a release."""

import dataclasses
import importlib
import inspect
import json
import re
import sys
import typing
from pathlib import Path

import typer.main

from dsgejax.cli.app import app

# Modules of which every name in `__all__` is public, and single names elsewhere.
MODULES = (
    "dsgejax",
    "dsgejax.analysis",
    "dsgejax.priors",
    "dsgejax.inference.sign_switch",
    "dsgejax.inference.arma.kernel",
)
NAMES = (
    "dsgejax.data.load_sample",
    "dsgejax.model.EstimatedParameter",
    "dsgejax.model.ResidualModel",
    "dsgejax.model.StateSpaceModel",
    "dsgejax.priors.wishart.log_factor_density",
    "dsgejax.priors.wishart.log_singular_inverse_wishart",
    "dsgejax.priors.wishart.sample_singular_inverse_wishart",
)
# What `--json` always prints, by command.
JSON_KEYS = {
    "arma": ["orders", "out"],
    "compare": ["method", "results"],
    "estimate": ["parameters", "mode", "log_marginal_likelihood", "converged", "warnings", "out"],
    "likelihood": ["estimated", "log_likelihood", "log_prior", "gradient"],
    "prior": ["parameters", "out"],
    "recover": ["filtered", "smoothed"],
    "report": ["report", "out"],
    "run": ["commands", "out"],
    "select-rank": ["rank", "ranks", "parameters", "null_space", "out"],
    "select-shocks": ["parameters", "shocks", "out"],
    "solve": ["variables", "shocks", "parameters", "steady_state", "shock_covariance", "irf"],
    "study": ["bias", "rmse", "coverage", "out"],
}


def releases():
    """Return the record of each release, by its commit."""
    paths = sorted(Path(__file__).parent.glob("*.json"))
    return {path.stem: json.loads(path.read_text()) for path in paths}


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def arguments(function):
    """Return "name", "name=default", "*name" and "**name", with "*" before those by keyword."""
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    listed = list(map(str, bare))
    by_keyword = [each.kind is each.KEYWORD_ONLY for each in bare]
    if any(by_keyword):
        listed.insert(by_keyword.index(True), "*")
    return listed


def members(cls):
    """Return the arguments of each public method, and None for each attribute."""
    fields = (
        [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    own = [name for base in cls.__mro__ if is_ours(base) for name in vars(base)]
    found = dict.fromkeys(name for name in sorted({*fields, *own}) if not name.startswith("_"))
    for name in found.keys() - set(fields):
        if inspect.isroutine(value := getattr(cls, name)) and callable(value):
            found[name] = arguments(value)
    return found


def is_ours(value):
    return isinstance(value, type) and value.__module__.startswith("dsgejax")


def returned_class(function):
    """Return the class of a function's result, if it is one of ours."""
    result = inspect.signature(function).return_annotation
    return result if is_ours(result) else None


def describe(value):
    if inspect.ismodule(value) or typing.get_origin(value) or not callable(value):
        return {}
    if isinstance(value, type):
        own = {} if issubclass(value, Warning) else {"arguments": arguments(value)}
        return own | {"members": members(value)}
    result = returned_class(value)
    return {"arguments": arguments(value)} | ({"result": members(result)} if result else {})


def flags():
    """Return how each flag and argument of each command is read."""

    def read(name, command):
        declared = inspect.signature(callbacks[name]).parameters
        return {
            flag: kind(declared[each.name])
            for number, each in enumerate(command.params, 1)
            for flag in spellings(each) or [f"argument {number}"]
        }

    def spellings(each):
        both = [*getattr(each, "opts", ()), *getattr(each, "secondary_opts", ())]
        return [flag for flag in both if flag.startswith("-")]

    def kind(parameter):
        takes = inspect.formatannotation(typing.get_args(parameter.annotation)[0])
        takes = re.sub(r"[\w.]+\.| \| None", "", takes)
        required = parameter.default is parameter.empty
        return f"{takes}, {'required' if required else f'default {parameter.default}'}"

    commands = (each.callback for each in app.registered_commands)
    callbacks = {each.__name__.replace("_", "-"): each for each in commands}
    callbacks[""] = app.registered_callback.callback
    group = typer.main.get_command(app)
    return {name: read(name, command) for name, command in {"": group, **group.commands}.items()}


def record():
    listed = [f"{m}.{name}" for m in MODULES for name in importlib.import_module(m).__all__]
    names = {path: describe(resolve(path)) for path in sorted([*listed, *NAMES])}
    return {"names": names, "flags": flags(), "json": JSON_KEYS}


def as_text(value, depth=0):
    """Write JSON with each list on one line, so that a change shows as one."""
    if not isinstance(value, dict) or not value:
        return json.dumps(value, ensure_ascii=False)
    lines = (
        f"{' ' * (depth + 1)}{json.dumps(k)}: {as_text(v, depth + 1)}" for k, v in value.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(as_text(record()) + "\n", encoding="utf-8")
