"""The statements of a script: assignments, `load`, `clear`, `if` and `for`.

A line that cannot be interpreted spoils the variables that it sets, and so those computed from
them. It is an error only if an observable is among them, so plots and side calculations do no harm.
"""

import fnmatch
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.data.script import arrays
from dsgejax.data.script.expressions import TooMuchWork, Workspace
from dsgejax.data.script.syntax import Node, parse
from dsgejax.data.script.tokens import Statement, Token, statements
from dsgejax.data.table import MAX_BYTES
from dsgejax.errors import DsgeError, Location
from dsgejax.files import read_text

_MAX_TOKENS = 500_000  # a matrix of plain numbers is one token
_OPENERS = ("if", "for", "while", "switch", "try", "parfor")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
# Calls that can set or remove any variable. So can a script, which is a name on its own.
_EVALUATING = ("eval", "evalc", "evalin", "assignin", "run", "source", "cd", "load", "clear")
_SWEEPING = (
    *_EVALUATING,
    "clearvars",
    "error",
    "return",
    "break",
    "continue",
    "global",
    "function",
)
_HARMLESS = {"clc", "clf", "close", "figure", "format", "grid", "hold", "legend", "tic", "toc"}
_HARMLESS |= {"drawnow", "who", "whos", "else", "otherwise", "catch", "try", *_ENDS}
_FAULTS = (
    ValueError,
    TypeError,
    AttributeError,
    IndexError,
    OverflowError,
    OSError,
    RecursionError,
)
_REMEDY = (
    "A data file is interpreted, not run. Simplify the line, or run the file in MATLAB or Octave "
    "and save the observables in a .mat file."
)


def run_script(path: Path) -> dict[str, Any]:
    """The variables that a script leaves. Those that could not be worked out hold a `DsgeError`."""
    script = _Script(path)
    try:
        lines = list(statements(read_text(path, max_bytes=MAX_BYTES), _MAX_TOKENS))
        with warnings.catch_warnings(action="ignore"):  # NumPy's, on what MATLAB takes silently
            script.run(lines)
    except _Return:
        pass
    except (TooMuchWork, RecursionError, OverflowError):
        cause = "The script is too long, or does too much work, to be interpreted."
        raise DsgeError(cause, _REMEDY, Location(str(path))) from None
    variables = script.workspace.variables
    return {name: np.array([x]) if isinstance(x, str) else x for name, x in variables.items()}


class _Return(Exception):
    pass


def _keyword(statement: Statement) -> str:
    first = statement.tokens[0]
    return (
        first.value if first.kind == "name" else first.value[0] if first.kind == "command" else ""
    )


def _sides(tokens: Sequence[Token]) -> tuple[Sequence[Token], Sequence[Token]]:
    """What is assigned to, if anything, and the rest."""
    depth = 0
    for i, token in enumerate(tokens):
        depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
        if token.kind == "=" and not depth:
            return tokens[:i], tokens[i + 1 :]
    if [token.kind for token in tokens[1:]] in (["+", "+"], ["-", "-"]):  # Octave's x++
        return tokens, ()
    return (), tokens


def _assigned(left: Sequence[Token]) -> list[str]:
    names = [token.value for token in left if token.kind == "name"]
    if left and left[0].kind == "[":
        return names
    return names[1:] if names and names[0] in (*_OPENERS, "else") else names[:1]


class _Script:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.workspace = Workspace(path.parent)

    def fault(self, statement: Statement, reason: object) -> DsgeError:
        if isinstance(reason, DsgeError):
            return reason
        cause = f"This line cannot be interpreted: {reason}."
        return DsgeError(cause, _REMEDY, Location(str(self.path), statement.line))

    def run(self, lines: Sequence[Statement]) -> None:
        stream = iter(lines)
        for statement in stream:
            self.workspace.spend(len(statement.tokens))
            if statement.tokens[0].kind == "unclosed":
                raise self.fault(statement, "a bracket is never closed")
            if _keyword(statement) in _OPENERS:
                self.block(self.branches(statement, stream))
                continue
            left, right = _sides(statement.tokens)
            try:
                if left:
                    self.assign(left, parse(right))
                else:
                    self.act(statement)
            except (DsgeError, *_FAULTS) as error:
                self.spoil([statement], self.fault(statement, error))

    def branches(self, opener: Statement, stream: Iterator[Statement]) -> list[list[Statement]]:
        """The parts of a block up to its `end`, each led by its `if`, `elseif` or `else`."""
        branches, depth = [[opener]], 0
        for statement in stream:
            self.workspace.spend()
            keyword = _keyword(statement)
            if not depth and keyword in _ENDS:
                return branches
            if not depth and keyword in ("elseif", "else"):
                branches.append([])
            depth += (keyword in _OPENERS) - (keyword in _ENDS)
            branches[-1].append(statement)
        raise self.fault(opener, "it has no end")

    def block(self, branches: list[list[Statement]]) -> None:
        for i, (head, *body) in enumerate(branches):
            try:
                passes = self.passes(head)
            except (DsgeError, *_FAULTS) as error:
                rest = [statement for branch in branches[i:] for statement in branch]
                return self.spoil(rest, self.fault(head, error))
            for variables in passes:
                self.workspace.spend()
                self.workspace.variables.update(variables)
                self.run(body)
                if not variables:
                    return None
        return None

    def passes(self, head: Statement) -> Iterator[dict[str, Any]]:
        """One item for each time that a branch runs, holding the variable of a loop."""
        keyword, tokens = _keyword(head), head.tokens[1:]
        if keyword in ("if", "elseif", "else"):
            taken = keyword == "else" or arrays.is_true(self.workspace.evaluate(parse(tokens)))
            return iter([{}] if taken else [])
        if keyword != "for":
            raise ValueError(f"'{keyword}' is not supported")
        (variable,), right = _sides(tokens[1:-1] if tokens[0].kind == "(" else tokens)
        values = arrays.numeric(self.workspace.evaluate(parse(right)))
        return ({str(variable.value): column[:, None]} for column in values.T)

    def spoil(self, lines: Sequence[Statement], error: DsgeError) -> None:
        for statement in lines:
            left, _ = _sides(statement.tokens)
            if _keyword(statement) in _SWEEPING or not (left or self.is_harmless(statement)):
                raise error
            if left and not _assigned(left):
                raise error
            self.workspace.variables.update(dict.fromkeys(_assigned(left), error))

    def is_harmless(self, statement: Statement) -> bool:
        """Whether a statement that assigns nothing also leaves the variables as they are."""
        keyword, tokens = _keyword(statement), statement.tokens
        if any(token.kind == "name" and token.value in _EVALUATING for token in tokens):
            return False
        is_script = len(tokens) == 1 and tokens[0].kind == "name"
        return not is_script or keyword in _HARMLESS or keyword in self.workspace.variables

    def assign(self, left: Sequence[Token], right: Node) -> None:
        values = self.workspace.outputs(right)
        if left[0].kind != "[":
            return self.store(parse(left), values[0])
        targets = [token for token in left[1:-1] if token.kind != ","]
        if right[:2] == ("index", ("name", "size")) and len(targets) == 2:
            values = tuple(map(arrays.numeric, values[0].flat))
        if len(targets) > len(values):
            raise ValueError("it asks for more outputs than are interpreted")
        for target, value in zip(targets, values, strict=False):
            if target.kind != "~":
                self.store(parse([target]), value)
        return None

    def store(self, target: Node, value: Any) -> None:
        def current(node: Node, empty: Any) -> Any:
            is_new = node[0] == "name" and node[1] not in self.workspace.variables
            return empty if is_new else self.workspace.evaluate(node)

        match target:
            case ("name", name):
                self.workspace.variables[name] = value
            case ("field", base, field):
                self.store(base, {**current(base, {}), field: value})
            case ("index", base, arguments):
                array = current(base, np.zeros((0, 0)))
                array = arrays.replace(array, self.workspace.indices(array, arguments), value)
                self.workspace.spend(array.size)
                self.store(base, array)
            case _:
                raise ValueError("this kind of assignment is not supported")

    def act(self, statement: Statement) -> None:
        """Carry out a statement that assigns nothing."""
        keyword, variables = _keyword(statement), self.workspace.variables
        if keyword == "return":
            raise _Return
        if keyword == "error":
            raise ValueError("the script stops here with an error of its own")
        if keyword not in ("load", "clear", "clearvars"):
            raise ValueError(f"'{keyword}' may change any variable")
        if statement.tokens[0].kind == "command":
            words = statement.tokens[0].value[1:]
        else:
            call = parse(statement.tokens)
            words = (
                [self.workspace.evaluate(node) for node in call[2]] if call[0] == "index" else []
            )
        if keyword == "load":
            words = [word for word in words if not word.startswith("-")]
            loaded = self.workspace.call("load", words)
            name = re.sub(r"\W", "_", Path(words[0].replace("\\", "/")).stem)
            variables.update(loaded if isinstance(loaded, dict) else {name: loaded})
            return
        keep = "-except" in words
        patterns = ["*"] if words in ([], ["all"], ["-all"], ["variables"]) else words
        for name in list(variables):
            if any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns) != keep:
                del variables[name]
