"""Go through a file's statements in order, and keep its state at the first solving command."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lark import Tree

from dsgejax.errors import DsgeError, Location, did_you_mean
from dsgejax.matlab import values
from dsgejax.matlab.host import Host, Subscripts
from dsgejax.matlab.interpreter import Interpreter
from dsgejax.matlab.limits import Unknown, not_interpreted
from dsgejax.matlab.lines import Block, Line
from dsgejax.matlab.text import Span, excerpt
from dsgejax.matlab.values import Function, Value
from dsgejax.model.definition import Command, EstimatedParameter, EstimationOptions
from dsgejax.model.formulas import Formula
from dsgejax.model.symbolic.expression import Expression, Number, evaluate, walk
from dsgejax.modfile import keywords, limits, syntax
from dsgejax.modfile.commands import read_arguments, read_names, read_options
from dsgejax.modfile.estimated import Estimated
from dsgejax.modfile.expressions import FUNCTIONS, names_in, number
from dsgejax.modfile.formulas import shock_formulas
from dsgejax.modfile.matlab import CHANGES_MODEL, as_matlab, unknown_command
from dsgejax.modfile.options import Options
from dsgejax.modfile.scanner import Statement
from dsgejax.modfile.shocks import Amount, Covariances, Written
from dsgejax.modfile.state import State, Structures
from dsgejax.modfile.structure import Structure
from dsgejax.modfile.symbols import Kind
from dsgejax.modfile.syntax import Parsed

_EXOGENOUS = (Kind.SHOCK, Kind.DETERMINISTIC)
_WORD = re.compile(r"[A-Za-z_]\w*")


@dataclass(frozen=True)
class Estimation:
    """What the file says about estimating, and its state when it says so."""

    estimated: tuple[EstimatedParameter, ...] = ()
    options: EstimationOptions = field(default_factory=EstimationOptions)
    trends: Mapping[str, Expression] = field(default_factory=dict)
    state: State | None = None


class Run(Host):
    """One pass through a file. It is the host of the MATLAB interpreter."""

    structures = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")

    def __init__(
        self,
        structure: Structure,
        folder: Path,
        *,
        strict: bool = True,
        given: Collection[str] = (),
    ) -> None:
        super().__init__(folder, limits.MATLAB)
        self.procedures = {"set_param_value": self._set_param_value}
        self.notes: list[str] = []
        self.commands: list[Command] = []
        self.passed_over: dict[tuple[Location, str], None] = {}
        self.first_command: Command | None = None
        self.final_state: State | None = None
        self.check_steady_state = True
        self.estimation: Estimation | DsgeError | None = None
        # Where each name was last assigned, and the names that went into it.
        self.assigned: dict[str, tuple[Location, set[str]]] = {}
        self.assigned_in_matlab: dict[str, Location] = {}
        self._structure, self._symbols, self._folder = structure, structure.symbols, folder
        self._strict, self._state, self._options = strict, State(), Options()
        self._structures = Structures(self._state, self._symbols)
        self._interpreter = Interpreter(self)
        self._workspace = self._interpreter.workspace
        self._estimated = Estimated(self._symbols, self._evaluate, self.notes)
        self._trends: dict[str, Expression] = {}
        self._homotopy: dict[str, Amount] = {}
        self._optimised: list[str] = []  # by osr
        self._used: set[str] = set()
        self._given = given  # by the caller, after the file has been read

    def follow(self, statements: list[Statement | Line]) -> None:
        """Run `statements`. A fault after the first solving command leaves the model standing."""
        try:
            self._interpreter.run(statements)
        except DsgeError as error:
            if self.final_state is None:
                raise
            self.stop_at(error)
        if self.final_state is None:
            self._keep_state()
        self._keep_estimation()

    def stop_at(self, error: DsgeError) -> None:
        """Record that the file was not read beyond `error`."""
        self.notes.append(f"The rest of the file was not read. {error}")

    # What the MATLAB interpreter asks for.

    def function(self, name: str, span: Span) -> Function | None:
        if name == "get_param_by_name":
            return self._get_parameter
        is_dynares = name.lower() in FUNCTIONS or name.lower() in ("inf", "nan")  # in any case
        return super().function(name.lower() if is_dynares else name, span)

    def loop_steps(self, loop: Block) -> float:
        # Once the model is settled, a loop of plain MATLAB is hardly ever more than reporting.
        idle = self.final_state and all(isinstance(each, Line) for each in loop.statements())
        spare = self.budget.left - limits.MATLAB.steps // 2
        return min(limits.MATLAB_LOOP_STEPS // (30 if idle else 1), spare)

    def check_code(self, code: str) -> str | None:
        return "changes the model" if CHANGES_MODEL.search(code) else None

    def check_command(self, line: Line) -> None:
        if fault := unknown_command(line):
            self.budget.spend(20, line.span)
            raise fault

    def lose_track(self, reason: Unknown) -> None:
        """The model is refused only if it comes to depend on an unknown value."""

    def pass_over(self, span: Span) -> None:
        self.budget.spend(5, span)
        self.passed_over[span.at(), excerpt(span.code, 200)] = None

    def note_assignment(self, name: str, span: Span) -> None:
        if self._symbols.kinds.get(name) is Kind.PARAMETER and self.final_state is None:
            self.assigned_in_matlab[name] = span.at()
        elif (root := name.partition(".")[0]) not in self._symbols and root not in self.structures:
            used = set(_WORD.findall(span.code.partition("=")[2]))
            is_whole = span.code.partition("=")[0].strip() == root and root not in used
            earlier = self.assigned[root][1] if root in self.assigned and not is_whole else set()
            self._record(root, span, used | earlier)

    def refuse(self, reason: Unknown) -> None:
        if self.final_state is None:
            raise reason
        self._state.parameters = dict.fromkeys(self._symbols.of(Kind.PARAMETER), reason)

    def read(self, name: str) -> Value:
        return self._structures.read(name)

    def write(self, path: str, subscripts: Subscripts | None, value: Value, span: Span) -> None:
        root, _, name = path.partition(".")
        if root == "options_" and name:
            understood = self._options.put(name, _as_option(value, span), span.at())
        elif root in ("options_", "estim_params_"):
            reason = not_interpreted(span, "it changes the estimation")
            understood = not self._options.put("estim_params_", reason, span.at())
        else:
            understood = self._structures.write(path, subscripts, value, span)
        if not understood:
            self.pass_over(span)

    def _get_parameter(self, text: Value) -> Value:
        name = values.string(text)
        if self._symbols.kinds.get(name) is not Kind.PARAMETER:
            raise LookupError(f"'{name}' is not a parameter")
        self._used.add(name)
        return self._state.parameter(name)

    def _set_param_value(self, arguments: list[Value], span: Span) -> None:
        text, value = arguments
        if isinstance(text, Unknown):
            raise text
        name, value = values.string(text), self._workspace.doubt or value
        value = value if isinstance(value, Unknown) else values.scalar(value)
        if self._symbols.kinds.get(name) is not Kind.PARAMETER:
            remedy = f"{did_you_mean(name, self._symbols.of(Kind.PARAMETER))}Declare it as one."
            raise Unknown(f"'{excerpt(name)}' is not a parameter.", remedy, span.at())
        self._state.parameters[name] = value
        self._record(name, span, set(_WORD.findall(span.code.partition(",")[2])))

    def _record(self, name: str, span: Span, used: set[str]) -> None:
        if self.final_state is None:
            self.assigned[name] = span.at(), used - {name}
            self.assigned_in_matlab.pop(name, None)

    def execute(self, statement: Statement) -> None:
        """Act on a statement of Dynare's."""
        head = statement.head
        self.budget.spend(1 + len(statement.entries), head.span)
        match statement.keyword:
            case "=":
                self._assign(head)
            case "initval" | "endval":
                self._set_levels(statement)
            case "shocks":
                self._shocks(statement)
            case "sigma_e":
                shocks = self._symbols.of(Kind.SHOCK)
                self._state.covariances.read_sigma_e(head, shocks, self._written)
            case keyword if keyword.startswith("estimated_params"):
                with self._estimating(DsgeError if self.final_state else Unknown):
                    self._estimated.read_block(statement)
            case "observation_trends":
                self._trends = dict(map(self._trend, statement.entries))
            case "homotopy_setup":
                self._homotopy = dict(map(self._homotopy_target, statement.entries))
            case "osr_params":
                symbols: list[Any] = head.tree.children[2:]
                self._optimised = [str(symbol.children[0]) for symbol in symbols]
            case "unit_root_vars":
                self._options.put("diffuse_filter", True, head.span.at())
            case keyword if keyword in keywords.OUT_OF_SCOPE:
                raise keywords.out_of_scope(keyword, head.span.at())
            case keyword if keyword in keywords.BLOCKS:
                self._options.put(keyword, True, head.span.at())
                self.pass_over(head.span)
            case _:
                self._command(statement)

    # Assignments and blocks.

    def _lookup(self, name: str) -> Value | None:
        """In Dynare's statements a declared name is the model's, whatever MATLAB holds."""
        kind = self._symbols.kinds.get(name)
        self._used.add(name)
        if kind is Kind.PARAMETER:
            return self._state.parameter(name)
        return self._workspace.lookup(name) if kind is None else self._state.level(name)

    def _evaluate(self, tree: Tree, span: Span) -> Amount:
        try:
            with self.budget.interpreting(span):
                return self._workspace.doubt or values.scalar(
                    self._workspace.evaluate(as_matlab(tree), span, self._lookup)
                )
        except Unknown as unknown:
            return unknown

    def _written(self, tree: Tree, span: syntax.Span) -> Written:
        """Evaluate a line of the shocks block, and keep how it depends on parameters."""
        self._used = set()
        value, expression = self._evaluate(tree, span), None
        known = (self._symbols, self._workspace.variables)
        names = sorted(name for name in self._used if any(name in each for each in known))
        found = {name: self._evaluate(Tree("name", [name]), span) for name in names}
        numbers = {name: math.nan if isinstance(x, Unknown) else x for name, x in found.items()}
        if any(self._symbols.kinds.get(name) is Kind.PARAMETER for name in names):
            local = {"pi": Number(math.pi)} | {name: Number(x) for name, x in numbers.items()}
            with suppress(DsgeError):  # a function that only MATLAB has
                expression = self._structure.translate(tree, span, local)
        readable = expression is not None and names_in(expression) <= numbers.keys()
        return Written(value, span.at(), numbers, expression if readable else None)

    def _assign(self, assignment: Parsed) -> None:
        span, token, tree = assignment.span, *_sides(assignment)
        if self._symbols.kinds.get(token) is not Kind.PARAMETER:
            raise span.error(
                f"'{token}' is not a parameter, so it cannot be assigned here.",
                "Put equations between 'model;' and 'end;', and steady-state guesses between "
                "'initval;' and 'end;'.",
            )
        self._used = set()
        value = self._workspace.variables[str(token)] = self._evaluate(tree, span)
        self._state.parameters[str(token)] = value
        self._record(str(token), span, set(self._used))

    def _set_levels(self, block: Statement) -> None:
        # A guess may be built on earlier guesses, where Dynare would use the solved values.
        solved = self._state.solved
        self._state.solved = {k: v for k, v in solved.items() if not isinstance(v, Unknown)}
        for entry in block.entries:
            token, tree = _sides(entry)
            if self._strict or token in self._symbols:
                name = self._symbols.require(token, entry.span, Kind.VARIABLE, *_EXOGENOUS)
                self._used = set()
                self._state.set_level(name, self._evaluate(tree, entry.span))
                self._record(name, entry.span, set(self._used))

    def _shocks(self, block: Statement) -> None:
        span = block.head.span
        if "overwrite" in read_options(block.head):
            self._state.covariances = Covariances()
            if doubt := self._workspace.doubt:
                self._state.covariances.variances = dict.fromkeys(
                    self._symbols.of(Kind.SHOCK), doubt
                )
        has_paths = self._state.covariances.read_block(block, self._symbols, self._written)
        if has_paths and self.final_state is None:
            self.notes.append(f"{span.at()}: the periods and values of shocks are not used.")

    def _trend(self, entry: Parsed) -> tuple[str, Expression]:
        token, tree = _sides(entry)
        constants: dict[str, Expression] = {}
        for name in map(str, tree.scan_values(lambda leaf: getattr(leaf, "type", "") == "NAME")):
            if name in self._workspace.variables and name not in self._symbols:
                with self.budget.interpreting(entry.span):
                    constants[name] = Number(values.scalar(self._workspace.variables[name]))
        slope = self._structure.translate(tree, entry.span, constants)
        if not names_in(slope) <= {*self._symbols.of(Kind.PARAMETER)}:
            raise entry.span.error("A trend may depend on parameters only.", "Rewrite it in them.")
        return self._symbols.require(token, entry.span, Kind.VARIABLE), slope

    def _homotopy_target(self, entry: Parsed) -> tuple[str, Amount]:
        subject: Any
        subject, *fields = entry.tree.children
        name = self._symbols.require(subject.children[0], entry.span, Kind.PARAMETER, *_EXOGENOUS)
        if not fields or not isinstance(fields[-1], Tree):
            raise entry.span.error("The final value is missing.", "Write: name, final value;")
        return name, self._evaluate(fields[-1], entry.span)

    # Commands.

    def _command(self, statement: Statement) -> None:
        keyword, head = statement.keyword, statement.head
        options, location = read_options(head), head.span.at()
        if keyword in ("stoch_simul", "estimation", "data", "steady"):
            for name, value in options.items():
                self._options.put(name, value, location)
        calibration = self._calibration()
        followed = self._followed(calibration)
        command = Command(keyword, options, read_names(head), location, calibration, followed)
        self.budget.spend(len(command.calibration) // 10, head.span)
        if self._workspace.doubt is None or (keyword in keywords.SOLVING and not self.final_state):
            self.commands.append(command)
        else:
            self.pass_over(head.span)
        if keyword in keywords.SOLVING and self.final_state is None:
            self.first_command = command
            self._keep_state()
        if keyword == "estimation":
            self._keep_estimation()
        elif keyword == "load_params_and_steady_state":
            self._load_values(head)
        elif keyword in ("osr", "method_of_moments"):
            self._forget_optimised(statement)
        if keyword in ("steady", "stoch_simul", "estimation"):
            self._find_steady_state(head.span, homotopy=keyword == "steady")

    def _calibration(self) -> dict[str, float]:
        state = self._state
        amounts = {p: state.parameter(p) for p in self._symbols.of(Kind.PARAMETER)}
        amounts |= state.covariances.calibration(self._symbols.of(Kind.SHOCK), estimated=())
        return {k: math.nan if isinstance(v, Unknown) else v for k, v in amounts.items()}

    def _followed(self, calibration: Mapping[str, float]) -> Mapping[str, Formula]:
        covariances, shocks = self._state.covariances, self._symbols.of(Kind.SHOCK)
        overwritten = {line.name for line in self._structure.steady_state_model or ()}
        held = {name: (self.final_state or self._state).parameter(name) for name in self._given}
        return shock_formulas(covariances, shocks, calibration, overwritten, held).followed

    def _keep_state(self) -> None:
        self.notes += self._options.check_solution()
        unchecked = self._options.get("nocheck") or self._options.get("diffuse_filter")
        self.final_state, self.check_steady_state = self._state.copy(), not unchecked

    @contextmanager
    def _estimating(self, faults: type[DsgeError] = DsgeError) -> Iterator[None]:
        """Keep a fault in the settings of estimation apart, since the model can still be solved."""
        try:
            yield
        except faults as error:
            self.estimation = self.estimation or error

    def _keep_estimation(self) -> None:
        if self.estimation is None:
            with self._estimating():
                state = self._state.copy()
                self._estimated.use_calibration |= bool(
                    self._options.get("use_calibration_initialization")
                )
                estimated = self._estimated.resolve(state.parameters, state.covariances)
                options = self._options.for_likelihood(self._folder)
                self.notes += self._options.check_solution()
                self.notes += self._options.notes_on_estimation() if estimated else []
                self.check_steady_state &= not self._options.get("diffuse_filter")
                self.estimation = Estimation(estimated, options, self._trends, state)

    def _set(self, name: str, value: Amount) -> None:
        if self._symbols.kinds.get(name) is Kind.PARAMETER:
            self._state.parameters[name] = value
        elif name in self._symbols:
            self._state.set_level(name, value)

    def _load_values(self, head: Parsed) -> None:
        """Read the lines of 'name value' that save_params_and_steady_state writes."""
        name = str(next(iter(read_arguments(head)), ""))
        if (path := self.files.find(name)) is None:
            raise head.span.error(f"There is no file '{name}'.", "Put it beside the model file.")
        words = self.files.read(path).split()
        self.budget.spend(len(words), head.span)
        with self.budget.interpreting(head.span):
            for key, value in zip(words[::2], words[1::2], strict=True):
                self._set(key, self._workspace.doubt or number(value))

    def _forget_optimised(self, statement: Statement) -> None:
        reason = Unknown(
            f"{statement.keyword} changes parameters, and is outside the scope of dsgejax.",
            "Write the values that it finds in the file, in its place.",
            statement.head.span.at(),
        )
        for name in self._optimised if statement.keyword == "osr" else self._state.parameters:
            self._set(name, reason)

    def _find_steady_state(self, span: Span, *, homotopy: bool) -> None:
        """Later lines may use the steady state, and the parameters that its block assigns."""
        state, lines = self._state, self._structure.steady_state_model
        for name, value in self._homotopy.items() if homotopy else ():
            self._set(name, value)
        terms = sum(1 for _ in walk(*(line.value for line in lines or ())))
        self.budget.spend(len(self._symbols.kinds) // 10 + terms // 3, span)
        if lines is None:
            reason = not_interpreted(span, "later lines use the steady state that it solves for")
            state.solved = dict.fromkeys(self._symbols.of(Kind.VARIABLE), reason)
            return
        known: dict[str, Any] = {name: self._lookup(name) for name in self._symbols.kinds}
        for line in lines:
            inputs = (known.get(name) for name in names_in(line.value))
            unknown = self._workspace.doubt or next(
                (x for x in inputs if isinstance(x, Unknown)), None
            )
            known[line.name] = unknown or evaluate(line.value, known)
            if self.final_state is None and line.location:
                self.assigned[line.name] = line.location, names_in(line.value) - {line.name}
            if self._symbols.kinds.get(line.name) is Kind.PARAMETER:
                state.parameters[line.name] = known[line.name]
            else:
                state.solved[line.name] = known[line.name]


def _sides(assignment: Parsed) -> tuple[Any, Any]:
    name, value = assignment.tree.children
    return name, value


def _as_option(value: Value, span: Span) -> object:
    """Return a MATLAB value in the form that the options of a command have."""
    if isinstance(value, dict) or values.is_cell(value):
        return not_interpreted(span, "this option is read only as a number or text")
    if isinstance(value, Unknown | str):
        return value
    numbers = [int(x) if x.is_integer() else x for x in values.numbers(value).ravel().tolist()]
    if len(numbers) > 1:
        return tuple(numbers)
    return numbers[0] if numbers and not math.isnan(numbers[0]) else None
