"""How a file computed its values from parameters, and so what a change of one reaches.

Dynare evaluates assignments and the `shocks` block once. Here a standard deviation, correlation or
covariance follows the parameters in it when they are later set or estimated. All else keeps its
value, as in Dynare, and the user is told so.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from dsgejax.errors import DsgeError, Location, listing, warn
from dsgejax.keys import Key
from dsgejax.model.symbolic.expression import Expression, Number, Operation, Symbol, evaluate, walk
from dsgejax.model.symbolic.graph import Graph, Node

Step = float | str | list[Any]  # a number, a parameter, or an operator and its operands' places

_QUIET = ContextVar("quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `tell`, for changes that are not the user's."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def tell(messages: Iterable[str]) -> None:
    """Warn of what the user wrote that does less than it seems to."""
    for message in () if _QUIET.get() else messages:
        warn(message)


class Formula(NamedTuple):
    """A standard deviation, up to its sign, a correlation or a covariance, in the parameters."""

    expression: Expression
    location: Location | None = None

    @property
    def names(self) -> set[str]:
        return {node.name for node in walk(self.expression) if isinstance(node, Symbol)}

    def value(self, key: str, values: Mapping[str, float]) -> float:
        value = evaluate(self.expression, values)
        return abs(value) if Key.of(key).kind == "stderr" else value

    def node(self, graph: Graph, values: Mapping[str, Node]) -> Node:
        found: list[Node] = []
        for step in self.steps():
            if isinstance(step, list):
                found.append(graph.apply(step[0], *(found[place] for place in step[1:])))
            else:
                found.append(values[step] if isinstance(step, str) else graph.constant(step))
        return found[-1]

    def steps(self) -> list[Step]:
        """Return the expression in the order of its evaluation, as what JSON can hold."""
        places = {node: place for place, node in enumerate(walk(self.expression))}
        steps: list[Step] = []
        for node in places:
            if isinstance(node, Operation):
                steps.append([node.operator, *(places[each] for each in node.operands)])
            else:
                steps.append(node.name if isinstance(node, Symbol) else evaluate(node, {}))
        return steps

    @classmethod
    def of_steps(cls, steps: Sequence[Step]) -> "Formula":
        found: list[Expression] = []
        for step in steps:
            if isinstance(step, list):
                found.append(Operation(step[0], tuple(found[place] for place in step[1:])))
            else:
                found.append(Symbol(step) if isinstance(step, str) else Number(step))
        return cls(found[-1])


Computed = Mapping[str, tuple[Location, Collection[str]]]  # where, and from which names


class Later(NamedTuple):
    """The file's state at an estimation that follows its first `stoch_simul`."""

    values: Mapping[str, float]
    formulas: "Formulas"
    levels: Mapping[str, float]
    held: frozenset[str] = frozenset()  # what the user has set, which outlasts the file's values


@dataclass(frozen=True)
class Formulas:
    """What a model remembers of the calculations in its file."""

    followed: Mapping[str, Formula] = field(default_factory=dict)
    # Those that no longer hold, because their result has been set itself.
    replaced: Mapping[str, Formula] = field(default_factory=dict)
    # What was computed once. Those that are `kept` are values of the model, and not steps to one.
    computed: Computed = field(default_factory=dict)
    kept: frozenset[str] = frozenset()
    used: frozenset[str] = frozenset()  # those of `kept` that bear on the likelihood
    # Parameters whose values are never read, each with a sentence that says so.
    idle: Mapping[str, str] = field(default_factory=dict)
    later: Later | None = None

    def moved_by(self, names: Collection[str]) -> dict[str, Formula]:
        """Return the formulas that use any of `names`, and whose results are not among them."""
        return {
            key: formula
            for key, formula in self.followed.items()
            if not (formula.names.isdisjoint(names) or _among(key, names))
        }

    def parameter_for(self, key: str) -> str | None:
        """Return sig, if the file says `stderr sig;`."""
        expression = self.followed[key].expression if key in self.followed else None
        return expression.name if isinstance(expression, Symbol) else None

    def after_setting(self, names: Collection[str]) -> Self:
        gone = {key: formula for key, formula in self.followed.items() if _among(key, names)}
        return replace(
            self,
            followed={key: formula for key, formula in self.followed.items() if key not in gone},
            replaced={**self.replaced, **gone},
            kept=self.kept.difference(names),
            later=self.later and self.later._replace(held=self.later.held.union(names)),
        )

    def on_setting(self, names: Collection[str], estimated: Collection[str]) -> Iterator[str]:
        """Say what setting `names` does not reach."""
        for name, sources in self._stale(self.kept, names).items():
            remedy = _ONCE if Key.of(name).members else "Make it a # local if it should follow."
            yield (
                f"{self.computed[name][0]}: '{name}' keeps the value computed from the file's "
                f"{sources}. {remedy}"
            )
        yield from self._unread(names, estimated)

    def on_estimating(self, names: Collection[str], others: Collection[str]) -> Iterator[str]:
        """Say what estimating `names`, beside `others`, does not reach."""
        yield from self._unread(names, others)
        if frozen := self._stale(self.used.intersection(self.kept).difference(others), names):
            yield (
                f"{self.computed[next(iter(frozen))][0]}: as in Dynare, what is computed here from "
                "estimated parameters stays fixed while they move: "
                f"{listing(f'{name} (from {sources})' for name, sources in frozen.items())}. "
                "Use a # local for what should follow, or write it out in the shocks block."
            )

    def require_followed(self, estimated: Collection[str]) -> None:
        """Refuse to estimate a parameter that stands in the shocks block but cannot act there."""
        for key, (location, inputs) in self.computed.items():
            stuck = sorted(set(inputs).intersection(estimated))
            if stuck and key in self.kept and Key.of(key).members and not _among(key, estimated):
                raise DsgeError(
                    f"'{stuck[0]}' is estimated, but '{key}' cannot follow it: the file changes a "
                    "value after this line, or calculates here what an equation could not.",
                    f"{_ONCE} Or estimate the standard deviation or correlation itself.",
                    location,
                )

    def _unread(self, names: Collection[str], others: Collection[str]) -> Iterator[str]:
        yield from (self.idle[name] for name in names if name in self.idle)
        for key, formula in {**self.replaced, **self.followed}.items():
            lost = formula.names.intersection(others if _among(key, names) else ())
            if key in self.replaced or _among(key, [*names, *others]):
                lost |= formula.names.intersection(names)
            if lost:
                place = f"{formula.location}: " if formula.location else ""
                yield (
                    f"{place}'{key}' is set or estimated itself, so it does not follow "
                    f"{listing(sorted(lost))} as the shocks block says. Choose one of the two."
                )

    def _stale(self, names: Collection[str], changing: Collection[str]) -> dict[str, str]:
        """Return those of `names` that were computed from any of `changing`, each with which."""
        users = defaultdict(list)
        for name, (_, inputs) in self.computed.items():
            for each in inputs if name not in changing else ():
                users[each].append(name)
        sources: dict[str, list[str]] = defaultdict(list)
        for source in sorted(changing):
            reached, waiting = set(), [source]
            while waiting:
                new = [name for name in users[waiting.pop()] if name not in reached]
                reached.update(new)
                waiting += new
            for name in reached:
                sources[name].append(source)
        return {n: listing(sources[n]) for n in self.computed if n in names and n in sources}


_ONCE = "Write it out in the shocks block, in parameters that are assigned only above the block."


def _among(key: str, names: Collection[str]) -> bool:
    """A correlation and a covariance of one pair are the same setting."""
    pair = Key.of(key).pair
    return any(Key.of(name).pair == pair for name in names) if pair else key in names
