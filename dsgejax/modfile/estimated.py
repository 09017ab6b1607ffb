"""The `estimated_params` block, and those that amend it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dsgejax.errors import DsgeError, did_you_mean
from dsgejax.keys import Key
from dsgejax.matlab.limits import Unknown
from dsgejax.model.definition import EstimatedParameter
from dsgejax.modfile.commands import read_options
from dsgejax.modfile.scanner import Statement
from dsgejax.modfile.shocks import Amount, Covariances, Evaluate, Pair, noise_names
from dsgejax.modfile.symbols import Kind, Symbols
from dsgejax.modfile.syntax import Parsed
from dsgejax.priors.spec import PriorSpec, Shape

_SHAPES: dict[str, Shape] = {
    "beta_pdf": "beta",
    "gamma_pdf": "gamma",
    "normal_pdf": "normal",
    "inv_gamma_pdf": "inv_gamma1",
    "inv_gamma1_pdf": "inv_gamma1",
    "inv_gamma2_pdf": "inv_gamma2",
    "uniform_pdf": "uniform",
    "weibull_pdf": "weibull",
}
_FORM = (
    "Write: name, [initial value, [lower bound, upper bound,]] shape, mean, standard deviation; "
    "or, without a prior: name, initial value, lower bound, upper bound;"
)


class Estimated:
    """What is to be estimated. An `Unknown` is raised for a number that cannot be computed."""

    def __init__(self, symbols: Symbols, evaluate: Evaluate, notes: list[str]) -> None:
        self.use_calibration = False
        self._symbols, self._evaluate, self._notes = symbols, evaluate, notes
        self._parameters: dict[tuple[str, ...], EstimatedParameter] = {}

    def read_block(self, block: Statement) -> None:
        """Apply estimated_params, or its _init, _bounds or _remove."""
        if block.keyword == "estimated_params":
            self._declare(block)
            return
        self.use_calibration |= "use_calibration" in read_options(block.head)
        for entry in block.entries:
            key, name = self._name(entry)
            fields = [self._number(tree, entry) for tree in entry.tree.children[1:]]
            match block.keyword.rsplit("_", 1)[1], fields, self._parameters.get(key):
                case _, _, None:
                    self._notes.append(
                        f"{entry.span.at()}: '{name}' is not estimated, so this line has no effect."
                    )
                case "init", [initial], EstimatedParameter() as old:
                    self._parameters[key] = replace(old, initial=initial)
                case "bounds", [lower, upper], EstimatedParameter() as old:
                    self._parameters[key] = replace(old, **_bounds(name, lower, upper))
                case "remove", [], _:
                    del self._parameters[key]
                case _:
                    raise entry.span.error(
                        f"This line of {block.keyword} has {len(fields)} number(s).",
                        "Write 'name, value;' in estimated_params_init, and 'name, lower, upper;' "
                        "in estimated_params_bounds.",
                    )

    def resolve(
        self, parameters: Mapping[str, Amount], covariances: Covariances, tail: float
    ) -> tuple[EstimatedParameter, ...]:
        """Return the list in Dynare's order, with the initial values that the calibration gives.

        Bounds cut off at least the probability `tail` at each end of a prior.
        """

        def started(each: EstimatedParameter) -> EstimatedParameter:
            if each.initial is not None or (each.prior and not self.use_calibration):
                return each
            kind, names = Key.of(each.name)
            if kind == "stderr":
                value = covariances.stderr(names[0])
            elif kind == "corr":
                value = covariances.correlations.get(Pair(names), 0.0)
            else:
                value = parameters.get(each.name, math.nan)
            if isinstance(value, Unknown):
                raise value
            outside = kind and value == 0 and each.prior and each.prior.shape == "inv_gamma1"
            if math.isnan(value) and each.prior is None:
                cause = f"'{each.name}' has neither a prior nor an initial value."
                raise DsgeError(cause, _FORM, each.location)
            return each if outside or math.isnan(value) else replace(each, initial=value)

        truncated = (_truncated(each, tail) for each in self._parameters.values())
        return tuple(sorted(map(started, truncated), key=self._rank))

    def _rank(self, parameter: EstimatedParameter) -> tuple[int, bool]:
        kind, names = Key.of(parameter.name)
        if kind == "parameter":
            return 3, False
        return len(names), self._symbols.kinds.get(names[0]) is Kind.VARIABLE

    def _declare(self, block: Statement) -> None:
        new: dict[tuple[str, ...], EstimatedParameter] = {}
        for entry in block.entries:
            key, name = self._name(entry)
            if key in new:
                raise entry.span.error(f"'{name}' is estimated twice.", "Remove one of the lines.")
            new[key] = self._parameter(name, entry)
        # A second block replaces the first in Dynare 5; Dynare 6 adds to it, and refuses repeats.
        if "overwrite" in read_options(block.head) or new.keys() & self._parameters.keys():
            self._parameters = {}
        elif self._parameters:
            self._notes.append(
                f"{block.head.span.at()}: this estimated_params block adds to the earlier one, as "
                "in Dynare 6. Write estimated_params(overwrite) to replace it."
            )
        self._parameters |= new

    def _name(self, entry: Parsed) -> tuple[tuple[str, ...], str]:
        """Return a key that ignores the order of a pair, and the name."""
        subject: Any = entry.tree.children[0]
        first, *tokens = subject.children
        if tokens:
            names = noise_names(tokens, entry.span, self._symbols)
            return tuple(sorted(names)), f"{first.lower()} {', '.join(names)}"
        if first == "dsge_prior_weight":
            raise entry.span.error(
                "A DSGE-VAR (dsge_prior_weight) is outside the scope of dsgejax.",
                "Remove this line and the option dsge_var to estimate the model itself.",
            )
        if self._symbols.kinds.get(first) is Kind.SHOCK:
            raise entry.span.error(f"'{first}' is a shock.", f"Write: stderr {first}, ...")
        return (str(first),), self._symbols.require(first, entry.span, Kind.PARAMETER)

    def _parameter(self, name: str, entry: Parsed) -> EstimatedParameter:
        trees: list[Any] = entry.tree.children[1:]
        shapes = [self._shape(tree, entry) for tree in trees]
        at = next((index for index, shape in enumerate(shapes) if shape), len(trees))
        start = [self._number(tree, entry) for tree in trees[:at]]
        moments = [self._number(tree, entry) for tree in trees[at + 1 :]]
        if len(start) not in (0, 1, 3) or (at < len(trees) and not 2 <= len(moments) <= 5):
            raise entry.span.error(f"The line for '{name}' has too few or too many values.", _FORM)
        initial, lower, upper = (*start, None, None, None)[:3]
        shape = shapes[at] if moments else None
        return EstimatedParameter(
            name=name,
            initial=initial,
            prior=PriorSpec(shape, *moments[:4]) if shape else None,
            location=entry.span.at(),
            **_bounds(name, lower, upper),
        )

    def _shape(self, tree: Any, entry: Parsed) -> Shape | None:
        word = str(tree.children[0]) if tree is not None and tree.data == "name" else ""
        if word.lower() in _SHAPES:
            return _SHAPES[word.lower()]
        if word.lower().endswith("pdf") or (f"{word}_pdf" in _SHAPES and word not in self._symbols):
            remedy = f"{did_you_mean(word, _SHAPES)}The shapes are {', '.join(_SHAPES)}."
            raise entry.span.error(f"'{word}' is not the shape of a prior.", remedy, tree)
        return None

    def _number(self, tree: Any, entry: Parsed) -> float | None:
        value = math.nan if tree is None else self._evaluate(tree, entry.span)
        if isinstance(value, Unknown):
            raise value
        return None if math.isnan(value) else value


def _truncated(parameter: EstimatedParameter, tail: float) -> EstimatedParameter:
    if not (tail and parameter.prior):
        return parameter
    from dsgejax.priors.constructors import from_spec  # NumPyro is slow to import

    lower, upper = from_spec(parameter.prior, parameter.name, parameter.location).central(tail)
    return replace(parameter, lower=max(parameter.lower, lower), upper=min(parameter.upper, upper))


def _bounds(name: str, lower: float | None, upper: float | None) -> dict[str, Any]:
    widest = 1.0 if Key.of(name).kind == "corr" else math.inf
    return {
        "lower": -widest if lower is None else max(lower, -widest),
        "upper": widest if upper is None else min(upper, widest),
    }
