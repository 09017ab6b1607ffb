"""Steady-state files, and `steady_state_model` blocks that call functions.

The code is interpreted at one point. What depends on the free parameters is traced, and all else is
plain numbers, so that loops, `eval` and the building of names leave nothing behind.
"""

import hashlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from dsgejax.errors import DsgeError, listing
from dsgejax.matlab import tracing, values
from dsgejax.matlab.definitions import Definition
from dsgejax.matlab.host import Files
from dsgejax.matlab.limits import Stopped
from dsgejax.matlab.tracing import Term
from dsgejax.matlab.values import Value
from dsgejax.model.steady_state.routine import Derivation
from dsgejax.model.symbolic.graph import ONE
from dsgejax.modfile.hosts.steady_state import Names, SteadyStateHost, Surroundings

_REMEMBERED = 8


@dataclass(eq=False)
class MatlabRoutine:
    """`definition` is a file's function, or else takes and returns all declared names."""

    name: str
    definition: Definition
    names: Names
    files: Files
    surroundings: Surroundings
    is_file: bool = True
    _derived: dict[Any, Derivation] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}

    def derive(self, values: Mapping[str, float], free: Collection[str] = ()) -> Derivation:
        """Run at the calibration and initial `values`, and follow what depends on `free`."""
        return self._derived.get(_key(values, free)) or self.run(values, free)[0]

    def run(
        self, numbers: Mapping[str, float], free: Collection[str] = ()
    ) -> tuple[Derivation, SteadyStateHost]:
        """Return the host too, with all that the code has left behind."""
        host = SteadyStateHost(self.files.copy(), self.names, self.surroundings)
        roots, span = host.solvers.roots, self.definition.span
        with roots.trace.active(), host.budget.interpreting(span):
            given: dict[str, Term | float] = dict(numbers)
            given |= {name: roots.leaf(name, numbers.get(name, 0.0)) for name in free}
            host.start(given)
            try:
                results = self._call_file(host) if self.is_file else self._call_block(host, given)
            except Stopped as error:
                roots.trace.path = Term(ONE)
                roots.trace.fail(error)
                results = {name: tracing.term(math.nan) for name in self.names.variables}
            derivation = self._derivation(host, results, free)
        recent = [*self._derived.items()][1 - _REMEMBERED :]
        self._derived = dict(recent) | {_key(numbers, free): derivation}
        return derivation, host

    def _call_file(self, host: SteadyStateHost) -> dict[str, Term]:
        """Since Dynare 4.6 it is [ys, params, check] = f(ys, exo, M_, options_)."""
        definition, names, session = self.definition, self.names, host.session
        inputs, outputs = definition.inputs, definition.outputs
        is_new = len(outputs) > 2 and (len(inputs) > 2 or "param" in outputs[1].lower())
        count = 4 if is_new or "M_" in inputs else 2
        levels = session.globals["oo_"]
        arguments = [
            levels["steady_state"],
            host.exogenous,
            *map(session.shared, ("M_", "options_")),
        ]
        arguments = arguments[: count if "varargin" in inputs else min(count, len(inputs))]
        flagged = replace(definition, flag=next(iter(outputs[1 + is_new :]), ""))
        found = session.call(flagged, definition.span, arguments, 2 + is_new)
        values.require_known(found[1 + is_new : 2 + is_new] if flagged.flag in host.last else [])
        shared = session.globals["M_"]
        if not (isinstance(values.first(shared), dict) and callable(shared.get("Sigma_e"))):
            raise ValueError("it changes M_.Sigma_e, or replaces M_")
        parameters = found[1] if is_new else values.field(shared, "params")
        return self._by_name(tuple(found), names.variables, "variable") | self._by_name(
            parameters, names.parameters, "parameter"
        )

    def _by_name(self, vector: Value, names: Sequence[str], what: str) -> dict[str, Term]:
        """Any further elements are those of Dynare's auxiliary variables."""
        terms = tracing.terms_of(values.matrix(values.first(vector))).ravel("F")
        if len(terms) < len(names):
            raise Stopped(
                f"{self.name} returns {len(terms)} value(s) for {len(names)} {what}(s).",
                f"Return one for each {what}, in the order of their declaration.",
                self.definition.span.at(),
            )
        return dict(zip(names, terms, strict=False))

    def _call_block(self, host: SteadyStateHost, given: Mapping[str, Any]) -> dict[str, Term]:
        definition = self.definition
        arguments = [tracing.packed(given.get(name, math.nan)) for name in definition.inputs]
        found = host.session.call(definition, definition.span, arguments, len(definition.outputs))
        pairs = zip(definition.outputs, found, strict=True)
        return {name: self._by_name(value, [name], "name")[name] for name, value in pairs}

    def _derivation(
        self, host: SteadyStateHost, results: dict[str, Term], free: Collection[str]
    ) -> Derivation:
        roots = host.solvers.roots
        trace, nodes = roots.trace, {name: term.node for name, term in results.items()}
        failed = reduce(Term.__or__, (where for where, _ in trace.failures), tracing.term(0.0))
        unknowns, equations = roots.system([*nodes.values(), failed.node])
        used = set(roots.graph.cone([*nodes.values(), failed.node, *equations]))
        used.update(where.node for where, _ in trace.failures if where.node)
        doubts = [*roots.notes, *(text for node, text in trace.doubts.items() if node in used)]
        doubts += [
            f"{self.name} sets '{name}' without using it, so estimating it has no effect."
            for name in free
            if name in nodes and roots.graph.leaf(name) not in used
        ]
        failure = self._failure(host, results)
        for unknown in map(Term, unknowns):  # a comparison would hide that Newton's method failed
            failed |= tracing.apply("!=", unknown, unknown)
        held = [(key, host.files.held[key]) for key in sorted(host.files.used)]
        code = repr((self.definition.code, held, _summary(self.surroundings.shared)))
        return Derivation(
            graph=roots.graph,
            values=nodes,
            failed=failed.node,
            failure=failure,
            point={leaf: trace.values[leaf] for leaf in roots.graph.leaves},
            unknowns=unknowns,
            equations=equations,
            doubts=tuple(dict.fromkeys(doubts)),
            sources=hashlib.sha256(code.encode()).hexdigest(),
        )

    def _failure(self, host: SteadyStateHost, results: Mapping[str, Term]) -> DsgeError | None:
        """Return why there is no steady state at the point of the run, if there is none."""
        trace = host.solvers.roots.trace
        reported = [error for where, error in trace.failures if where.value]
        undefined = [x for x in self.names.variables if not math.isfinite(results[x].value)]
        if not (reported or undefined):
            return None
        causes = [error for where, error in trace.misses if where.value][-1:] + reported
        if causes:
            return DsgeError(f"No steady state was found. {causes[0].cause}", *causes[0].args[1:])
        first, span = host.first_undefined() or (undefined[0], self.definition.span)
        return DsgeError(
            f"{self.name} gives no finite, real value for {listing(undefined)}. The first without "
            f"one is '{first}'.",
            "Check this line, and that the parameters in it have values that suit it.",
            span.at(),
        )

    def words(self) -> set[str]:
        """Return the names that occur in the code that has been read."""
        texts = [
            data.decode("latin-1") for key, data in self.files.held.items() if key[-2:] == ".m"
        ]
        return set(re.findall(r"\w+", "\n".join([self.definition.code, *texts])))


def _summary(value: Value, depth: int = 2) -> object:
    """Return the numbers and text among variables and their fields, in a form that repr keeps."""
    if isinstance(value, dict):
        return sorted((k, _summary(v, depth - 1)) for k, v in value.items()) if depth else None
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    return value if isinstance(value, str) else None


def _key(numbers: Mapping[str, float], free: Collection[str]) -> tuple[str, tuple[str, ...]]:
    return repr(sorted((name, float(value)) for name, value in numbers.items())), tuple(free)
