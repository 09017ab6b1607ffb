"""Statements that assign nothing with =, such as `load`, `clear`, `eval` or a script's name."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from dsgejax.errors import DsgeError
from dsgejax.matlab import traced, tracing, values
from dsgejax.matlab.limits import Absent, Stopped, Unknown, not_interpreted
from dsgejax.matlab.lines import Line, read_lines
from dsgejax.matlab.syntax import Node, Target
from dsgejax.matlab.text import Span, Text, excerpt
from dsgejax.matlab.values import Handle, Value
from dsgejax.matlab.workspace import Workspace

WORDS = re.compile(r"\w+((?: +[^ =(][^ ]*)*)")  # MATLAB's command syntax: load file x

# Commands that may stand without parentheses and leave the variables as they are.
_HARMLESS = """
    axis beep box cla clc clf clock close colorbar colormap commandwindow copyfile cputime date
    datestr dbclear dbstop delete diary dir disp display drawnow echo fclose fflush figure format
    fprintf grid help hold home keyboard lasterr legend ls mkdir more movefile orient pause pkg plot
    page_screen_output path print profile pwd rand randn rehash rmdir rmpath rng saveas shg
    snapnow spy subplot tic title toc type ver version warning who whos xlabel ylabel zoom
    narginchk nargoutchk printf puts save validateattributes"""
HARMLESS = frozenset(_HARMLESS.split())


class Commands:
    """Acts on commands. `run` follows the statements of a script, and returns any jump."""

    def __init__(self, workspace: Workspace, run: Callable[[list[Line], Span], str | None]) -> None:
        self._workspace, self._run = workspace, run
        self._host, self._files = workspace.host, workspace.host.files
        self._handlers: dict[str, Callable[[Line], None]] = {
            "load": self._load,
            "clear": self._clear,
            "clearvars": self._clear,
            "save": self._save,
            "eval": self._eval,
            "evalc": self._eval,
            "assignin": self._assign_in,
            "run": self._run_file,
            "source": self._run_file,
            "addpath": self._addpath,
            "cd": self._change_folder,
            **dict.fromkeys(("error", "rethrow", "throw"), self._error),
            "assert": self._assert,
            "global": self._global,
            "persistent": self._persistent,
            "syms": self._symbols,
        }

    def execute(self, line: Line) -> Unknown | None:
        """Interpret `line` or pass over it, and return a reason why it might fail in MATLAB."""
        name, span, workspace = line.first_word, line.span, self._workspace
        value = workspace.lookup(name)
        if name in self._handlers and value is None:
            self._handlers[name](line)
        elif name in self._host.procedures:
            self._host.procedures[name](self._arguments(line), span)
        elif isinstance(value, Handle) or name in workspace.scope or name == "feval":
            return self._call(line)
        elif name in HARMLESS or value is not None:
            workspace.pass_over(span, span.code, follow_calls=False)
        elif (path := self._files.find(f"{name}.m")) and workspace.session.find(name):
            return self._call(line)
        elif path and span.code.rstrip("() ") == name:
            self._script(path, span)
        else:
            workspace.pass_over(span, span.code)
            if not path:
                self._host.check_command(line)
            return not_interpreted(span, "it may fail in MATLAB")
        return None

    def _call(self, line: Line) -> Unknown | None:
        """Call a function of the user's for its effects, or else pass over it."""
        try:
            if self._workspace.doubt:
                raise self._workspace.doubt
            self._workspace.outputs(line.tree, 0, line.span)
        except Unknown as unknown:
            self._workspace.pass_over(line.span, line.span.code)
            return unknown
        return None

    def _arguments(self, line: Line) -> list[Value]:
        """Return the arguments, with an `Unknown` for each that cannot be computed."""
        if words := WORDS.fullmatch(line.span.code):
            return [word.strip("'\"") for word in re.findall(r"""'.*?'|".*?"|\S+""", words[1])]
        if not isinstance(line.tree, Node) or line.tree.kind != "index":
            return [not_interpreted(line.span, "its form is not supported")]
        arguments = []
        for node in line.tree.parts[1]:
            try:
                arguments.append(self._workspace.evaluate(node, line.span))
            except Unknown as unknown:
                arguments.append(unknown)
        return arguments

    def _texts(self, line: Line) -> list[str]:
        arguments = self._arguments(line)
        if not arguments or any(isinstance(each, Unknown) for each in arguments):
            reason = f"'{line.first_word}' may change any variable, and its argument is not known"
            raise not_interpreted(line.span, reason)
        return [*map(values.string, arguments)]

    def _load(self, line: Line) -> None:
        span, workspace = line.span, self._workspace
        try:
            with workspace.budget.interpreting(span):
                texts = self._texts(line)
                loaded = workspace.evaluator(span).call("load", [Node("value", [x]) for x in texts])
        except Unknown as unknown:
            if isinstance(unknown, Absent) and workspace.definition:
                raise
            self._host.pass_over(span)
            workspace.forget_all(unknown)
            return
        if not isinstance(loaded, dict):
            file = self._files.here(next(text for text in texts if not text.startswith("-")))
            loaded = {re.sub(r"\W", "_", file.stem): loaded}
        for name, value in loaded.items():
            if name in self._host.structures:
                value = not_interpreted(span, f"it replaces {name}")
            workspace.store(Target(name), workspace.doubt or value, span)

    def _save(self, line: Line) -> None:
        """Keep the variables for a later `load`. Where they are not certain, the disk is read."""
        self._host.pass_over(line.span)
        words = self._arguments(line)
        variables: Value = self._workspace.variables
        if self._workspace.doubt or not all(isinstance(word, str) for word in words):
            return
        names = [word for word in words if not word.startswith("-")]
        if not names or {"-ascii", "-regexp"} & {*words}:
            return
        file, *patterns = names
        if "-struct" in words:
            variables = variables.get(patterns.pop(0)) if patterns else None
        if isinstance(variables, dict):
            self._workspace.budget.spend(0, line.span, len(variables) * (len(patterns) + 1))
            chosen = {k: v for k, v in variables.items() if _matches(k, patterns or ["*"])}
            for name in patterns:
                if name.isidentifier() and name not in chosen:
                    chosen[name] = not_interpreted(line.span, f"'{name}' has no value")
            with suppress(DsgeError):  # a file to append to that is not there
                self._files.save(file, chosen, append="-append" in words)

    def _assign_in(self, line: Line) -> None:
        place, name, value = self._arguments(line)
        frame = self._workspace.other(values.string(values.first(place)))
        name, value = values.string(values.first(name)), self._workspace.doubt or value
        if name in self._host.structures:
            raise not_interpreted(line.span, f"it replaces {name}")
        frame.variables[name] = value
        if name in frame.globals:
            frame.session.share(name, value)

    def _clear(self, line: Line) -> None:
        workspace = self._workspace
        words = [word if isinstance(word, str) else "-" for word in self._arguments(line)]
        split = words.index("-except") if "-except" in words else len(words)
        patterns, kept = words[:split], words[split + 1 :]
        if patterns in ([], ["all"], ["-all"], ["variables"], ["classes"]):
            patterns = ["*"]
        elif patterns in (["global"], ["-global"]):
            patterns = [*workspace.globals]
        if any(word.startswith("-") for word in patterns + kept):  # such as -regexp, or not known
            self._host.pass_over(line.span)
            workspace.forget_all(not_interpreted(line.span, "it may remove any variable"))
            return
        workspace.budget.spend(0, line.span, len(workspace.variables) * len(patterns + kept))
        for name in [*workspace.variables]:
            if _matches(name, patterns) and not _matches(name, kept):
                workspace.cleared.add(name)
                if workspace.doubt:
                    workspace.variables[name] = workspace.doubt
                else:
                    del workspace.variables[name]

    def _read(self, text: Text, span: Span) -> list[Line]:
        self._host.budget.spend(len(text.content) // 50, span)
        return [*read_lines(text, max_tokens=self._host.budget.limits.tokens)]

    def _eval(self, line: Line) -> None:
        code, *on_failure = self._texts(line)
        code = f"try, {code}\ncatch, {on_failure[0]}\nend" if on_failure else code
        lines = self._read(Text(code, [line.span.at()]), line.span)
        may_fork = tracing.active() and any(each.span.code == "return" for each in lines)
        if may_fork or self._run(lines, line.span):
            raise not_interpreted(line.span, "it jumps out of eval")

    def _run_file(self, line: Line) -> None:
        name = self._texts(line)[0].removesuffix(".m")
        if (path := self._files.find(f"{name}.m")) is None:
            raise not_interpreted(line.span, f"there is no file {name}.m")
        before = self._files.folder
        if line.first_word == "run":  # which works in the script's folder
            self._files.folder = path.parent
        try:
            self._script(path, line.span)
        finally:
            self._files.folder = before

    def _script(self, path: Path, span: Span) -> None:
        lines = self._read(Text(self._files.read(path), str(path)), span)
        if lines and lines[0].first_word == "function":
            self._workspace.pass_over(span, path.stem)
        else:
            self._run(lines, span)

    def _folders(self, line: Line) -> list[Path]:
        self._host.pass_over(line.span)
        texts = (text for text in self._arguments(line) if isinstance(text, str))
        return [self._files.here(name) for text in texts for name in text.split(os.pathsep)]

    def _addpath(self, line: Line) -> None:
        self._files.add_folders(self._folders(line))

    def _change_folder(self, line: Line) -> None:
        folders = self._folders(line)
        if self._workspace.doubt or not folders or not self._files.is_folder(folders[0]):
            self._host.lose_track(not_interpreted(line.span, "the folder is not known"))
        # The old folder stays in reach, since the way back is often through pwd.
        self._files.add_folders([self._files.folder])
        self._files.folder = next(iter(folders), self._files.folder)

    def _global(self, line: Line) -> None:
        workspace, names = self._workspace, _declared(line) - {*self._host.structures}
        for name in names - workspace.globals:
            value = workspace.session.globals.get(name, workspace.variables.get(name))
            workspace.variables[name] = np.zeros((0, 0)) if value is None else value
        workspace.globals |= names
        self._host.pass_over(line.span)

    def _persistent(self, line: Line) -> None:
        """Every call counts as the first."""
        self._workspace.variables |= dict.fromkeys(_declared(line), np.zeros((0, 0)))

    def _symbols(self, line: Line) -> None:
        self._host.pass_over(line.span)
        remedy = "Solve the equations with fsolve or fzero."
        reason = not_interpreted(line.span, "it needs the Symbolic Math Toolbox", remedy)
        self._workspace.variables |= dict.fromkeys(_declared(line), reason)

    def _error(self, line: Line) -> None:
        if self._workspace.doubt is None:
            raise _stopped(line)
        if self._workspace.definition:  # it is not known whether the function has a result
            raise self._workspace.doubt
        self._host.pass_over(line.span)

    def _assert(self, line: Line) -> None:
        holds = next(iter(self._arguments(line)), True)
        if self._workspace.definition is None:
            self._host.pass_over(line.span)
        elif tracing.is_traced(holds := values.first(self._workspace.doubt or holds)):
            tracing.current().fail(_stopped(line), ~traced.condition(holds))
        elif not values.truth(holds):
            raise _stopped(line)


def _stopped(line: Line) -> Stopped:
    cause = f"The file stops with an error of its own: {excerpt(line.span.code, 300)}"
    return Stopped(cause, "See the lines above.", line.span.at())


def _declared(line: Line) -> set[str]:
    return {token.value for token in line.tokens[1:] if token.kind == "name"}


def _matches(name: str, patterns: list[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)
