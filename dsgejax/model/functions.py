"""What the models that are given as JAX functions have in common."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.keys import stderr_key


class Values(Mapping[str, Array]):
    """Scalars by name, read as `values.beta` or `values["beta"]`."""

    def __init__(self, kind: str, values: Mapping[str, Array]) -> None:
        self._kind, self._values = kind, values
        self._read: set[str] = set()

    def __getattribute__(self, name: str) -> Any:
        # A variable may be called "values" or "items".
        if not name.startswith("_") and (name in self._values or not hasattr(Mapping, name)):
            return self[name]
        return object.__getattribute__(self, name)

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            raise DsgeError(
                f"The model's function reads '{name}', which is not among its {self._kind}.",
                f"{did_you_mean(name, self._values)}Declare every name that it reads.",
            )
        self._read.add(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


SteadyStateFunction = Callable[[Values], Mapping[str, ArrayLike]]
Declared = Mapping[str, float] | Sequence[str] | str


def declared(names: Declared) -> tuple[str, ...]:
    """Return the names in a mapping, a sequence or a string such as "c k z"."""
    return tuple(names.replace(",", " ").split() if isinstance(names, str) else names)


def initialize(model: Any, shocks: Declared, parameters: Declared, **given: Any) -> None:
    """Set the fields of a frozen model. Shocks have a standard deviation of one unless given."""
    known = {each.name: each for each in fields(model)}
    if unknown := given.keys() - known.keys():
        options = [name for name in known if not name.startswith("_")]
        raise DsgeError(
            f"{type(model).__name__} has no option '{min(unknown)}'.",
            f"{did_you_mean(min(unknown), options)}The options are: {', '.join(options)}.",
        )
    extra = dict(given.pop("calibration", {}))
    observables = declared(given.pop("observables", ()))
    calibration = dict.fromkeys(declared(parameters), float("nan"))
    calibration |= {stderr_key(name): 1.0 for name in declared(shocks)}
    given |= {"shocks": declared(shocks), "parameters": declared(parameters)}
    given |= {"calibration": calibration, "estimated": tuple(given.get("estimated", ()))}
    for name, each in known.items():
        default = each.default if each.default_factory is MISSING else each.default_factory()
        object.__setattr__(model, name, given.get(name, default))

    names = model.variables + model.shocks + model.parameters
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DsgeError(f"'{repeated[0]}' is declared twice.", "Give each thing its own name.")
    model._check_observables(observables)
    object.__setattr__(model, "observables", observables)
    if isinstance(parameters, Mapping):
        extra = {**parameters, **extra}
    if isinstance(shocks, Mapping):
        extra = {stderr_key(name): value for name, value in shocks.items()} | extra
    calibration |= model._by_key(extra)
    object.__setattr__(model, "estimated", model._checked_estimated(model.estimated))


def call_traced(function: Callable[..., Any], *arguments: Values) -> Any:
    """Call a user's function, which must be written in JAX and return something."""
    name = getattr(function, "__name__", "of the model")
    try:
        result = function(*arguments)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise DsgeError(
            f"JAX cannot trace the function {name}.",
            "Use jax.numpy in place of math and numpy, and jnp.where in place of if.",
        ) from error
    if result is None:
        raise DsgeError(f"The function {name} returns nothing.", "End it with a return statement.")
    return result


def call_steady_state(
    function: SteadyStateFunction, parameters: Values, known: Sequence[str]
) -> dict[str, ArrayLike]:
    """Return the scalars that `function` gives to names among `known`."""
    returned = call_traced(function, parameters)
    if not hasattr(returned, "keys"):
        raise DsgeError(
            f"The steady-state function returns a {type(returned).__name__}.",
            "Return a dictionary from names to values.",
        )
    given = dict(returned)
    for name, value in given.items():
        if shape := jnp.asarray(value).shape:
            raise DsgeError(
                f"The steady-state function gives '{name}' the shape {shape}.",
                "Return a scalar for each name.",
            )
        if name not in known:
            raise DsgeError(
                f"The steady-state function returns '{name}', which the model does not have.",
                f"{did_you_mean(name, known)}Return only variables and parameters.",
            )
    return given


def source_of(function: Callable[..., Any] | None) -> str:
    """Return the text of a function, or else its name, for a fingerprint."""
    try:
        return inspect.getsource(function) if function else ""
    except (OSError, TypeError):
        return getattr(function, "__qualname__", type(function).__name__)
