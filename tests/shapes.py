"""A type checker for jaxtyping's import hook that looks at the shapes of arrays, and nothing else.

A general checker would refuse the NumPy arrays that the host passes where compiled code passes
JAX's, and the bad arguments for which the package has messages of its own.
"""

import functools
import inspect
import typing

import jaxtyping


def check(function):
    """Return `function`, made to compare each array that it takes or returns with its hint."""
    signature = inspect.signature(function)
    hints = {name: _shape_hint(each.annotation) for name, each in signature.parameters.items()}
    hints = {name: hint for name, hint in hints.items() if hint}
    returned = _shape_hint(signature.return_annotation)
    # JAX rebuilds pytrees around stacked leaves, so their constructors take any shape.
    if function.__name__ == "__init__" or not (hints or returned):
        return function

    @functools.wraps(function)
    def checked(*arguments, **keywords):
        given = signature.bind(*arguments, **keywords).arguments
        for name in given.keys() & hints.keys():
            _require(given[name], hints[name], function, name)
        _require(result := function(*arguments, **keywords), returned, function, "the result")
        return result

    return checked


def _shape_hint(annotation):
    """Return the hint for an array of any class, or a tuple of hints, or None."""
    if isinstance(annotation, type) and issubclass(annotation, jaxtyping.AbstractArray):
        return jaxtyping.Shaped[typing.Any, annotation.dim_str]
    parts = [_shape_hint(each) for each in typing.get_args(annotation)]
    if typing.get_origin(annotation) is tuple:
        return tuple(parts) if any(parts) and ... not in typing.get_args(annotation) else None
    if typing.get_origin(annotation) in (typing.Union, type(int | str)):
        shapes = {each.dim_str: each for each in parts if isinstance(each, type)}
        return shapes.popitem()[1] if len(shapes) == 1 else None
    return None


def _require(value, hint, function, name):
    if isinstance(hint, tuple):
        for part, each in zip(value, hint, strict=True):
            _require(part, each, function, name)
    elif (
        hint and hasattr(value, "shape") and hasattr(value, "dtype") and not isinstance(value, hint)
    ):
        raise TypeError(f"The shape of {name} is {value.shape}, not '{hint.dim_str}'.")
