"""What the interpreter needs from the kind of file that it is reading."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dsgejax.errors import DsgeError, Location
from dsgejax.files import decode, read_bytes
from dsgejax.files.matlab import MAX_BYTES, parse_mat
from dsgejax.matlab.functions import FUNCTIONS
from dsgejax.matlab.limits import Absent, Budget, Limits, Unknown, not_interpreted
from dsgejax.matlab.lines import Block, Line
from dsgejax.matlab.text import Span
from dsgejax.matlab.values import Function, Handle, Value, string

Subscripts = Callable[[Value], list[Value]]  # evaluated for the array that they index


class Files:
    """Finds and reads files. Nothing is ever written: what `save` would write is kept in `saved`.

    `held` has the content of each file that has been read, by its path from the first folder.
    A file that is in it is not looked for on disk.
    """

    def __init__(self, folder: Path, max_bytes: int, held: dict[str, bytes] | None = None) -> None:
        self.folder = self._home = folder
        self.held = {} if held is None else held
        self.saved: dict[str, dict[str, Value]] = {}
        self.used: set[str] = set()  # of `held`
        self._max_bytes, self._search_path = max_bytes, list[Path]()

    def copy(self) -> "Files":
        """Return files that are found as these are now, and are held together with them."""
        other = Files(self._home, self._max_bytes, self.held)
        other.folder, other.saved = self.folder, dict(self.saved)
        other.add_folders(self._search_path)
        return other

    def key(self, path: Path) -> str:
        """Return the name of a file in `held` and `saved`."""
        same_drive = path.absolute().drive == self._home.absolute().drive
        return Path(os.path.relpath(path, self._home) if same_drive else path).as_posix()

    def exists(self, path: Path) -> bool:
        return (key := self.key(path)) in self.held or key in self.saved or os.path.isfile(path)

    def is_folder(self, path: Path) -> bool:
        return os.path.isdir(path) or any(x.startswith(f"{self.key(path)}/") for x in self.held)

    def below(self, name: str) -> list[Path]:
        """Return the folder `name` and those in it, if it exists or has files that are held."""
        top = Path(os.path.normpath(self.here(name).absolute()))
        held = (Path(os.path.normpath(self._home.absolute() / key)).parent for key in self.held)
        walked = (Path(folder) for folder, _, _ in islice(os.walk(top), 1000))
        found = {folder for folder in (*held, *walked) if folder.is_relative_to(top)}
        hidden = re.compile(r"(?:^|/)[.+@][^/]")
        return sorted(x for x in found if not hidden.search(x.relative_to(top).as_posix()))

    def add_folders(self, folders: Iterable[Path]) -> None:
        """Put `folders` at the front of the search path."""
        self._search_path = [*dict.fromkeys([*folders, *self._search_path])][:100]

    @property
    def folders(self) -> tuple[Path, ...]:
        """Where files are looked for, in order."""
        return self.folder, *self._search_path

    def here(self, name: str) -> Path:
        """Return `name`, which may have been written on Windows, in the current folder."""
        return self.folder / name.replace("\\", "/")

    def find(self, name: str) -> Path | None:
        """Return the file `name` from the current folder or the search path."""
        paths = (folder / name.replace("\\", "/") for folder in self.folders)
        return next(filter(self.exists, paths), None)

    def complete(self, name: str, *extensions: str) -> Path:
        """Return the file `name`, with one of `extensions` or as it is, or where it is missing."""
        found = (self.find(name + extension) for extension in (*extensions, ""))
        return next(filter(None, found), self.here(name))

    def read(self, path: Path) -> str:
        """Return the text of a file."""
        return decode(self._content(path, self._max_bytes), Location(str(path)))

    def _content(self, path: Path, max_bytes: int) -> bytes:
        if (key := self.key(path)) not in self.held:
            try:
                self.held[key] = read_bytes(path, max_bytes=max_bytes)
            except DsgeError as error:
                raise error if os.path.exists(path) else Absent(*error.args) from None
        self.used.add(key)
        return self.held[key]

    def save(self, name: str, variables: dict[str, Value], *, append: bool = False) -> None:
        """Keep `variables` for a later `load` of that file."""
        path = self.here(name if Path(name).suffix else f"{name}.mat")
        self.saved[self.key(path)] = (self._variables(path) if append else {}) | variables

    def load(self, *arguments: Value) -> dict[str, Value] | np.ndarray:
        """Return the variables of a .mat file, or the numbers of a text file."""
        name, *wanted = (text for text in map(string, arguments) if not text.startswith("-"))
        path = self.complete(name, ".mat")
        if path.suffix.lower() != ".mat" and self.key(path) not in self.saved:
            lines = re.sub("[%#].*", "", self.read(path)).replace(",", " ").replace(";", " ")
            return rectangle([row for row in map(str.split, lines.split("\n")) if row], path)
        return {
            name: value
            for name, value in self._variables(path).items()
            if not wanted or any(fnmatchcase(name, pattern) for pattern in wanted)
        }

    def _variables(self, path: Path) -> dict[str, Value]:
        if (key := self.key(path)) in self.saved:
            return self.saved[key]
        variables: dict[str, Value] = {}
        for dotted, value in parse_mat(self._content(path, MAX_BYTES), Location(str(path))).items():
            *parents, last = dotted.split(".")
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

    def __init__(self, folder: Path | Files, limits: Limits) -> None:
        self.files = folder if isinstance(folder, Files) else Files(folder, limits.file_bytes)
        self.budget = Budget(limits)
        # Statements of the host's own, which get their arguments with any that are `Unknown`.
        self.procedures: Mapping[str, Callable[[list[Value], Span], None]] = {}

    def function(self, name: str, span: Span) -> Function | Handle | None:
        """Return the function that `span` calls by `name`, if there is one."""
        return self.files.load if name == "load" else FUNCTIONS.get(name)

    def loop_steps(self, loop: Block) -> float:
        """Return the steps after which `loop` is given up, and what it assigns is unknown."""
        return math.inf

    def call_steps(self) -> float:
        """Return the same for a call of a function."""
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
        """Hear of an assignment outside any function."""

    def note_value(self, path: str, value: Value, span: Span) -> None:
        """Hear of one inside a function."""

    def execute(self, statement: Any) -> None:
        """Act on a statement of the host's own language."""
        raise NotImplementedError

    def read(self, name: str) -> Value:
        """Return one of `structures`."""
        raise NotImplementedError

    def write(self, path: str, subscripts: Subscripts | None, value: Value, span: Span) -> None:
        """Carry out path(subscripts) = value, in one of `structures`."""
        raise NotImplementedError
