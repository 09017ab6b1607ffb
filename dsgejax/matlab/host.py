"""What the interpreter needs from the kind of file that it is reading."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.files import read_mat, read_text
from dsgejax.matlab.functions import FUNCTIONS
from dsgejax.matlab.limits import Budget, Limits, Unknown, not_interpreted
from dsgejax.matlab.lines import Block, Line
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Function, Value, string

Subscripts = Callable[[Value], list[Value]]  # evaluated for the array that they index


class Files:
    """Finds and reads files. Nothing is ever written."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.folder, self._max_bytes = folder, max_bytes
        self._search_path: list[Path] = []

    def add_folders(self, folders: Iterable[Path]) -> None:
        """Put `folders` at the front of the search path."""
        self._search_path = [*folders, *self._search_path][:100]

    def here(self, name: str) -> Path:
        """Return `name`, which may have been written on Windows, in the current folder."""
        return self.folder / name.replace("\\", "/")

    def find(self, name: str) -> Path | None:
        """Return the file `name` from the current folder or the search path."""
        paths = (folder / name.replace("\\", "/") for folder in (self.folder, *self._search_path))
        return next(filter(os.path.isfile, paths), None)

    def complete(self, name: str, *extensions: str) -> Path:
        """Return the file `name`, with one of `extensions` or as it is, or where it is missing."""
        found = (self.find(name + extension) for extension in (*extensions, ""))
        return next(filter(None, found), self.here(name))

    def read(self, path: Path) -> str:
        """Return the text of a file."""
        return read_text(path, max_bytes=self._max_bytes)

    def load(self, *arguments: Value) -> dict[str, Value] | np.ndarray:
        """Return the variables of a .mat file, or the numbers of a text file."""
        name, *wanted = (text for text in map(string, arguments) if not text.startswith("-"))
        path = self.complete(name, ".mat")
        if path.suffix.lower() != ".mat":
            lines = re.sub("[%#].*", "", self.read(path)).replace(",", " ").replace(";", " ")
            return rectangle([row for row in map(str.split, lines.split("\n")) if row], path)
        variables: dict[str, Value] = {}
        for dotted, value in read_mat(path).items():
            *parents, last = names = dotted.split(".")
            if not wanted or any(fnmatchcase(names[0], pattern) for pattern in wanted):
                structure = variables
                for parent in parents:
                    structure = structure.setdefault(parent, {})
                structure[last] = _with_plain_strings(value)
        return variables


def rectangle(rows: Sequence[Sequence[str]], path: Path) -> np.ndarray:
    """Return the cells of a text file as a matrix."""
    try:
        return np.array([[*map(float, row)] for row in rows], ndmin=2)
    except ValueError:
        raise ValueError(f"{path.name} is not a full rectangle of numbers") from None


def _with_plain_strings(value: Value) -> Value:
    kind = value.dtype.kind if isinstance(value, np.ndarray) else ""
    if kind == "U" and value.size == 1:
        return str(value[0])
    return np.frompyfunc(_with_plain_strings, 1, 1)(value) if kind == "O" else value


class Host:
    """Files and a budget. The methods suit a plain script; a host overrides what it adds."""

    structures: Collection[str] = ()  # variables that the host keeps, as Dynare keeps M_

    def __init__(self, folder: Path, limits: Limits) -> None:
        self.files, self.budget = Files(folder, limits.file_bytes), Budget(limits)
        # Statements of the host's own, which get their arguments with any that are `Unknown`.
        self.procedures: Mapping[str, Callable[[list[Value], Span], None]] = {}

    def function(self, name: str, span: Span) -> Function | None:
        """Return the function that `span` calls by `name`, if there is one."""
        return self.files.load if name == "load" else FUNCTIONS.get(name)

    def loop_steps(self, loop: Block) -> float:
        """Return the steps after which `loop` is given up, and what it assigns is unknown."""
        return math.inf

    def pass_over(self, span: Span) -> None:
        """Hear of a statement that is not interpreted."""

    def lose_track(self, reason: Unknown) -> None:
        """Hear that the variables, or the current folder, may not be those of MATLAB."""
        raise reason

    def refuse(self, reason: Unknown) -> None:
        """Hear of a statement that may have changed anything."""
        raise reason

    def check_code(self, code: str) -> str | None:
        """Return what `code` does that forbids passing over it, if anything."""
        return None

    def check_command(self, line: Line) -> None:
        """Raise `Unknown` if `line`, which names nothing known, may not be passed over."""
        if len(line.tokens) == 1 and line.first_word:  # a script that cannot be found
            raise not_interpreted(line.span, f"'{line.first_word}' may change any variable")

    def note_assignment(self, path: str, span: Span) -> None:
        """Hear of an assignment."""

    def execute(self, statement: Any) -> None:
        """Act on a statement of the host's own language."""
        raise NotImplementedError

    def read(self, name: str) -> Value:
        """Return one of `structures`."""
        raise NotImplementedError

    def write(self, path: str, subscripts: Subscripts | None, value: Value, span: Span) -> None:
        """Carry out path(subscripts) = value, in one of `structures`."""
        raise NotImplementedError
