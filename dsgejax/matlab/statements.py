"""Interpret one MATLAB statement: an assignment, `load`, `set_param_value` or a script."""

import re
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from lark import Tree, UnexpectedInput

from dsgejax.errors import did_you_mean
from dsgejax.files import read_text
from dsgejax.matlab import values
from dsgejax.matlab.evaluator import Budget, Calculator, interpreting, not_interpreted
from dsgejax.matlab.files import Workspace
from dsgejax.matlab.functions import HARMLESS
from dsgejax.matlab.lines import read_lines
from dsgejax.matlab.text import Span, Text, excerpt
from dsgejax.matlab.values import Unknown, Value
from dsgejax.modfile import keywords, limits
from dsgejax.modfile.grammars import nesting, parser

GLOBALS = ("M_", "oo_", "options_", "estim_params_", "bayestopt_")
_WORDS = re.compile(r"(\w+)((?: +[^ =(][^ ]*)*)")  # MATLAB's command syntax: load file x
_CALLED = re.compile(r"(?<![\w.])[A-Za-z]\w*")
_CHANGES_MODEL = re.compile(
    r"\b(?:set_param_value|set_shock_stderr_value|set_parameters|set_all_parameters|assignin|"
    r"evalin|evalc)\b|\bM_\.(?:params|Sigma_e|H)\b *(?:\([^=\n;]{0,200}\) *)?=(?!=)"
)


class Host(Protocol):
    """The model, as MATLAB lines see and change it."""

    def execute(self, statement: Any) -> None: ...
    def is_settled(self) -> bool: ...
    def pass_over(self, span: Span) -> None: ...
    def note_assignment(self, name: str, span: Span) -> None: ...
    def refuse(self, reason: Unknown) -> None: ...
    def read_global(self, name: str) -> Value: ...
    def write_global(self, path: str, subscripts: Any, value: Value, span: Span) -> None: ...
    def get_parameter(self, name: str) -> Value: ...
    def set_parameter(self, name: str, value: float | Unknown, span: Span) -> None: ...


class Statements:
    """Acts on single statements. While `doubt` is set, they may or may not run in MATLAB."""

    def __init__(
        self, host: Host, workspace: Workspace, run_script: Callable[[list[Span], Span], None]
    ) -> None:
        self.workspace, self.budget = workspace, Budget()
        self.doubt: Unknown | None = None
        self._host, self._run_script = host, run_script
        self._globals: set[str] = set()
        self._function_changes_model: dict[Path, bool] = {}

    def lookup(self, name: str) -> Value | None:
        """Return the value of a variable, or None if there is no such variable."""
        if name in GLOBALS:
            return self._host.read_global(name)
        return self.workspace.variables.get(name)

    def calculate(
        self, tree: Tree, span: Span, lookup: Callable[[str], Value | None] | None = None
    ) -> Value:
        """Return the value of `tree`, or raise `Unknown`."""
        try:
            with interpreting(span):
                return self._calculator(span, lookup)(tree)
        except Unknown as unknown:
            # A name without a value may have come from a file that could not be read.
            hidden = self.workspace.hidden
            raise (hidden if hidden and unknown.location == span.at() else unknown) from None

    def evaluate(self, span: Span) -> Value:
        """Return the value of the expression `span`, or raise `Unknown`."""
        self.budget.spend(1 + len(span.code) // 50, span)
        tree = _parse(span.code)
        if tree is None or tree.data != "call":
            raise not_interpreted(span, "its form is not supported")
        return self.calculate(tree.children[0], span)

    def execute(self, span: Span) -> None:
        """Interpret `span`, or record what it leaves unknown."""
        self.budget.spend(1 + len(span.code) // 50, span)
        target, equals, source = _split_assignment(span.code)
        try:
            with interpreting(span):
                if equals:
                    self._assign(target, source, span)
                else:
                    self._command(span)
        except Unknown as unknown:
            self._host.pass_over(span)
            self._host.refuse(unknown)

    def _calculator(self, span: Span, lookup: Callable[[str], Any] | None = None) -> Calculator:
        functions: dict[str, Callable[..., Value]] = {
            "load": lambda name: self.workspace.load(values.string(name)),
            "eval": lambda code: self.evaluate(span._replace(code=values.string(code))),
            "get_param_by_name": lambda name: self._host.get_parameter(values.string(name)),
            "exist": self._exist,
        }
        return Calculator(span, lookup or self.lookup, self.budget, functions)

    def _exist(self, name: Value, kind: Value = "") -> Value:
        """Only the absence of a variable is certain, since `clear` is passed over."""
        absent = self.lookup(values.string(name)) is None and not self.workspace.hidden
        if not absent or values.string(kind) != "var":
            raise LookupError("its answer is known only for a variable that was never assigned")
        return 0.0

    def _value(self, code: str, span: Span) -> Value:
        """Return the value of a part of `span`, which may be an `Unknown`."""
        tree = None if self.doubt else _parse(code)
        try:
            if tree is None or tree.data != "call":
                raise self.doubt or not_interpreted(span, "its form is not supported")
            return self.calculate(tree.children[0], span)
        except Unknown as unknown:
            self._host.pass_over(span)
            self._check_calls(code, span)
            return unknown

    def _check_calls(self, code: str, span: Span) -> None:
        """Refuse code that is passed over if it could reach the model through a function."""
        code = re.sub(r"(?<![\w)\]}'])'[^']*'", "", code)
        if _CHANGES_MODEL.search(code):
            raise not_interpreted(span, "it changes the model")
        for name in set(_CALLED.findall(code)) - self.workspace.variables.keys():
            if path := self.workspace.find(f"{name}.m"):
                if path not in self._function_changes_model:
                    text = read_text(path, max_bytes=limits.FILE_BYTES)
                    changes = _CHANGES_MODEL.search(re.sub("%.*", "", text))
                    self._function_changes_model[path] = bool(changes)
                if self._function_changes_model[path]:
                    raise not_interpreted(span, f"{path.name} changes the model")
                for shared in self._globals:
                    reason = not_interpreted(span, f"{path.name} may change the global {shared}")
                    self.workspace.variables[shared] = reason

    def _assign(self, target: str, source: str, span: Span) -> None:
        if target[-1:] in ("+", "-", "*", "/", "^"):  # Octave's x += 1
            target, source = target[:-1], f"{target}({source})"
        tree = None if target.startswith("[") else _parse(target)
        if tree is None or tree.data != "call":
            self._check_calls(source, span)
            self._host.pass_over(span)
            reason = not_interpreted(span, "its form is not supported")
            for path in re.findall(r"(?<![\w.])[A-Za-z][\w.]*", re.sub(r"\([^()]*\)", "", target)):
                self._store(path, None, reason, span)
            return
        value, place, trees = self._value(source, span), tree.children[0], None
        if place.data == "index":
            place, *trees = place.children
        path = re.match(r"[\w.]*", target.replace(" ", ""))
        name = path[0].strip(".") if path else ""
        if not _is_plain_path(place):
            self._host.pass_over(span)
            value, trees = not_interpreted(span, "its form is not supported"), None
        self._store(name, trees, value, span)
        self._host.note_assignment(name, span)

    def _store(self, path: str, trees: list[Any] | None, value: Value, span: Span) -> None:
        """Carry out path(trees) = value, where `path` is a name with any fields."""
        root, *fields = path.split(".")
        calculator = self._calculator(span)
        if root in GLOBALS:
            self._host.write_global(
                path, trees and (lambda a: calculator.subscripts(a, trees)), value, span
            )
            return
        holder, key = self.workspace.variables, root
        for field in fields:
            inner = holder.get(key, {})
            if not isinstance(inner, dict):
                holder[key] = not_interpreted(span, "the structure is not known")
                return
            holder[key] = dict(inner)  # MATLAB copies on assignment
            holder, key = holder[key], field
        if trees is not None and not isinstance(value, Unknown):
            old = holder.get(key, self.workspace.hidden or np.zeros((0, 0)))
            try:
                with interpreting(span):
                    if isinstance(old, Unknown):
                        raise old
                    value = values.with_elements(old, calculator.subscripts(old, trees), value)
                    self.budget.spend(value.size // 500, span)
            except Unknown as unknown:
                value = unknown
        holder[key] = value

    def _command(self, span: Span) -> None:
        """Interpret a statement that assigns nothing."""
        first = re.match(r"\w*", span.code)
        name = first[0] if first else ""
        handler = {
            "set_param_value": self._set_param_value,
            "load": self._load,
            "eval": self._eval,
            "run": self._run,
            "addpath": self._addpath,
            "cd": self._change_folder,
            "error": self._error,
            "global": self._global,
        }.get(name)
        if handler:
            handler(span)
        elif name in self.workspace.variables or name in GLOBALS or name in HARMLESS:
            self._host.pass_over(span)
        elif self.workspace.find(f"{name}.m") and span.code.rstrip("() ") == name:
            self._script(name, span)
        else:
            self._check_calls(span.code, span)
            if not self.workspace.find(f"{name}.m") and (fault := unknown_command(span)):
                self.budget.spend(20, span)
                raise fault
            self._host.pass_over(span)

    def _arguments(self, span: Span) -> list[Value]:
        if words := _WORDS.fullmatch(span.code):
            return [word.strip("'\"") for word in words[2].split()]
        tree = _parse(span.code)
        if tree is None or tree.children[0].data != "index":
            raise not_interpreted(span, "its form is not supported")
        arguments = []
        for argument in tree.children[0].children[1:]:
            try:
                arguments.append(self.calculate(argument, span))
            except Unknown as unknown:
                arguments.append(unknown)
        return arguments

    def _texts(self, span: Span) -> list[str]:
        """Return the arguments of `span`, which must all be known text."""
        arguments = self._arguments(span)
        if not arguments or not all(isinstance(x, str | list) for x in arguments):
            raise not_interpreted(span, "its argument is not known text")
        return [values.string(argument) for argument in arguments]

    def _set_param_value(self, span: Span) -> None:
        name, value = self._arguments(span)
        if isinstance(name, Unknown):
            raise name
        value = self.doubt or value
        number = value if isinstance(value, Unknown) else values.scalar(value)
        self._host.set_parameter(values.string(name), number, span)

    def _load(self, span: Span) -> None:
        try:
            with interpreting(span):
                file, *wanted = (text for text in self._texts(span) if not text.startswith("-"))
                loaded = self.workspace.load(file)
        except Unknown as unknown:
            self._host.pass_over(span)
            self.workspace.forget_all(unknown)
            return
        for name, value in (
            loaded.items() if isinstance(loaded, dict) else [(Path(file).stem, loaded)]
        ):
            if not wanted or name in wanted:
                if name in GLOBALS:
                    value = not_interpreted(span, f"it replaces Dynare's {name}")
                self._store(name, None, self.doubt or value, span)

    def _eval(self, span: Span) -> None:
        code = self._texts(span)[0]
        self._run_script(read_lines(Text(code, [span.at()])), span)

    def _run(self, span: Span) -> None:
        self._script(self._texts(span)[0].removesuffix(".m"), span)

    def _script(self, name: str, span: Span) -> None:
        path = self.workspace.find(f"{name}.m")
        if path is None:
            raise not_interpreted(span, f"there is no file {name}.m")
        content = read_text(path, max_bytes=limits.FILE_BYTES)
        self.budget.spend(len(content) // 50, span)
        statements = read_lines(Text.of_file(content, str(path)))
        if statements and re.match(r"function\b", statements[0].code):
            self._check_calls(name, span)
            self._host.pass_over(span)
        else:
            self._run_script(statements, span)

    def _folders(self, span: Span) -> list[Path]:
        self._host.pass_over(span)
        texts = (text for text in self._arguments(span) if isinstance(text, str))
        return [self.workspace.folder / text.replace("\\", "/") for text in texts]

    def _addpath(self, span: Span) -> None:
        self.workspace.search_path = [*self._folders(span), *self.workspace.search_path][:100]

    def _change_folder(self, span: Span) -> None:
        # The old folder stays in reach, since the way back is often through pwd.
        self.workspace.search_path = [self.workspace.folder, *self.workspace.search_path][:100]
        self.workspace.folder = next(iter(self._folders(span)), self.workspace.folder)

    def _global(self, span: Span) -> None:
        self._globals |= {*span.code.split()[1:]} - {*GLOBALS}
        self._host.pass_over(span)

    def _error(self, span: Span) -> None:
        if self.doubt is None:
            raise Unknown(
                f"The file stops itself: {excerpt(span.code, 300)}",
                "See the lines above.",
                span.at(),
            )
        self._host.pass_over(span)


@lru_cache(maxsize=1024)
def _parse(code: str) -> Any:
    """Return the tree of a statement, or None if it is outside the subset."""
    if len(code) > limits.MATLAB_STATEMENT_LENGTH or nesting(code) > limits.CALCULATION_NESTING:
        return None
    try:
        return parser("matlab.lark", "statement").parse(code)
    except UnexpectedInput:
        return None


def _split_assignment(code: str) -> tuple[str, str, str]:
    """Return (target, "=", source), or (code, "", "") if `code` assigns nothing."""
    depth = 0
    for found in re.finditer(r"'[^']*'|[][(){}]|[=~!<>]?=", code):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if found[0] == "=" and depth == 0:
            return code[: found.start()].strip(), "=", code[found.end() :]
    return code, "", ""


def _is_plain_path(tree: Any) -> bool:
    while tree.data == "field" and not isinstance(tree.children[1], Tree):
        tree = tree.children[0]
    return bool(tree.data == "name")


def unknown_command(span: Span) -> Unknown | None:
    """Return the fault of a line that may be a missing script or a mistyped Dynare statement."""
    first = re.match(r"[A-Za-z]\w*", span.code)
    name = first[0] if first else ""
    has_options = re.match(r"\w+ ?\( ?\w+ ?=(?!=)", span.code)
    if not name or name in HARMLESS or not (has_options or _WORDS.fullmatch(span.code)):
        return None
    if name in keywords.KEYWORDS:
        cause = f"This {name} statement follows MATLAB code on its line, so it counts as MATLAB."
        return Unknown(cause, "Start it on a new line.", span.at())
    hint = did_you_mean(name, keywords.KEYWORDS)
    if has_options and not hint:
        return None
    return Unknown(
        f"'{excerpt(name)}' is neither a keyword of Dynare nor a MATLAB script that can be found, "
        "so its effect on the model is not known.",
        f"{hint}If it is a script, put it beside the model file. If the model does not need it, "
        "remove the line.",
        span.at(),
    )
