"""Expand macro directives and @{...}, keeping the origin of each line.

The processor knows nothing of Dynare's comments: a directive inside /* */ runs too.
"""

import numbers
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from dsgejax.errors import DsgeError, Location, did_you_mean, warn
from dsgejax.files import read_text
from dsgejax.matlab.text import Text, excerpt
from dsgejax.modfile import limits
from dsgejax.modfile.macro import values
from dsgejax.modfile.macro.evaluator import Evaluator

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)", re.S)
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{(?:((?:"[^"]*"|[^}"])*+)\})?')
_CLOSER = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars", "line")


class _Line(NamedTuple):
    directive: str  # "" for a line of text
    code: str
    location: Location


class _Block(NamedTuple):
    """A loop, or the branches of a condition: each a directive and what stands under it."""

    arms: list[tuple[_Line, list["_Line | _Block"]]]


def expand(
    content: str,
    file: str,
    defines: Mapping[str, object],
    folders: Sequence[Path],
    wanted: Collection[str] = (),
) -> Text:
    """Return `content` with its macros expanded. Included files are sought in `folders`.

    Those of `defines` that are `wanted` get a warning if they do not count.
    """
    processor = _Processor(list(folders))
    given = {name: processor.predefine(name, value) for name, value in defines.items()}
    if "@" in content:
        processor.run(_nest(_lines(content, file)))
    for name in wanted:
        processor.check_effect(name, given[name], file)
    if "@" not in content:
        return Text(content, file)
    return Text("\n".join(processor.output), processor.origins or [Location(file, 1)])


def _lines(content: str, file: str) -> Iterator[_Line]:
    lines = enumerate(content.split("\n"), start=1)
    for number, line in lines:
        found = _DIRECTIVE.match(line)
        parts = [found[2] if found else line]
        while found and (continued := _CONTINUED.search(parts[-1])):
            parts[-1:] = parts[-1][: continued.start()], next(lines, (0, ""))[1]
        directive = (found[1].lower() or "?") if found else ""
        yield _Line(directive, " ".join(parts), Location(file, number))


def _nest(lines: Iterator[_Line]) -> list[_Line | _Block]:
    program: list[_Line | _Block] = []
    opened: list[_Block] = []
    for line in lines:
        body = opened[-1].arms[-1][1] if opened else program
        if line.directive in _CLOSER:
            opened.append(_Block([(line, [])]))
            body.append(opened[-1])
        elif line.directive in ("elseif", "else", "endif", "endfor"):
            _check_belongs(line, opened[-1] if opened else None)
            if line.directive.startswith("end"):
                opened.pop()
            else:
                opened[-1].arms.append((line, []))
        elif line.directive in ("", *_SIMPLE):
            body.append(line)
        else:
            known = [*_SIMPLE, *_CLOSER, "elseif", "else", "endif", "endfor"]
            remedy = f"{did_you_mean(line.directive, known)}The directives are {', '.join(known)}."
            raise DsgeError(
                f"@#{excerpt(line.directive)} is not a directive.", remedy, line.location
            )
    if opened:
        raise _never_closed(opened[-1])
    return program


def _check_belongs(line: _Line, block: _Block | None) -> None:
    opener = "for" if line.directive == "endfor" else "if"
    if block and _CLOSER[block.arms[0][0].directive] != f"end{opener}":
        raise _never_closed(block)
    if not block or (block.arms[-1][0].directive == "else" and line.directive != "endif"):
        cause = f"This @#{line.directive} belongs to no @#{opener}."
        raise DsgeError(cause, f"Remove it, or add the @#{opener}.", line.location)
    if line.directive == "else" and re.match(r"\s+if\b", line.code):
        raise DsgeError("@#else takes no condition.", "Write @#elseif.", line.location)


def _never_closed(block: _Block) -> DsgeError:
    directive, _, location = block.arms[0][0]
    return DsgeError(
        f"This @#{directive} is never closed.", f"Add @#{_CLOSER[directive]}.", location
    )


class _Processor:
    def __init__(self, folders: list[Path]) -> None:
        self.output: list[str] = []
        self.origins: list[Location] = []
        self._folders, self._evaluator = folders, Evaluator()
        self._length = self._includes = self._blocks = 0

    def predefine(self, name: str, value: object) -> object:
        """Define a macro variable from the command line or from Python."""
        location = Location(f"-D {name}")
        if not name.isidentifier():
            raise DsgeError(f"'{name}' is not a name.", "Write -D name=value.", location)
        with self._evaluator.at(location):
            try:
                value = self._evaluator.value(value) if isinstance(value, str) else _convert(value)
            except DsgeError:
                if str(value).lstrip()[:1] in ("[", "(", '"'):
                    raise
            self._evaluator.variables[name] = value
        return value

    def check_effect(self, name: str, value: object, file: str) -> None:
        if self._evaluator.variables[name] != value:
            warn(
                f"{file}: the file defines the macro variable '{name}' itself, in place of the "
                f"value given. Put its @#define between '@#ifndef {name}' and '@#endif'."
            )
        elif name not in self._evaluator.asked:
            hint = did_you_mean(name, self._evaluator.asked)
            warn(
                f"{file}: no macro reads '{name}', so defining it has no effect. {hint}For a "
                "parameter, use --set (parameters=)."
            )

    def run(self, body: list[_Line | _Block]) -> None:
        for item in body:
            if isinstance(item, _Block):
                self._block(item)
                continue
            with self._evaluator.at(item.location):
                self._evaluator.spend(1)
                if item.directive:
                    self._directive(item)
                else:
                    self._write(item)

    def _write(self, line: _Line) -> None:
        def substitute(found: re.Match[str]) -> str:
            if found[1] is None:
                raise DsgeError(
                    "This @{ is never closed.", "Add } on the same line.", line.location
                )
            return values.show(self._evaluator.value(found[1])).replace("\n", " ")

        self.output.append(_SUBSTITUTION.sub(substitute, line.code))
        self.origins.append(line.location)
        self._length += len(self.output[-1]) + 1
        if self._length > limits.FILE_BYTES:
            what = "The length of the text after macro expansion"
            raise limits.exceeded(what, limits.FILE_BYTES, line.location, "Shorten the loops.")

    def _directive(self, line: _Line) -> None:
        if line.directive == "define":
            self._evaluator.define(line.code)
        elif line.directive in ("include", "includepath", "error"):
            text = values.show(self._evaluator.value(line.code))
            if line.directive == "error":
                remedy = "Check the macro variables that lead to this line."
                raise DsgeError(
                    f"The file stops itself: {excerpt(text, 300)}", remedy, line.location
                )
            if line.directive == "include":
                self._include(text.replace("\\", "/"), line.location)
            elif (folder := self._folders[0] / text.replace("\\", "/")) not in self._folders:
                self._evaluator.spend(1000)  # each later include looks there
                self._folders.append(folder)

    def _include(self, name: str, location: Location) -> None:
        if self._includes == limits.INCLUDE_DEPTH:
            remedy = "Look for a file that includes itself."
            raise limits.exceeded("The depth of @#include", limits.INCLUDE_DEPTH, location, remedy)
        folders = [*self._folders, Path(location.file).parent]
        path = next((folder / name for folder in folders if os.path.isfile(folder / name)), None)
        if path is None:
            remedy = "Put it beside the model file, or name its folder with @#includepath."
            raise DsgeError(f"There is no file '{excerpt(name)}' to include.", remedy, location)
        content = read_text(path, max_bytes=limits.FILE_BYTES)
        self._evaluator.spend(10 * len(folders) + content.count("\n") + len(content) // 100)
        self._includes += 1
        self.run(_nest(_lines(content, str(path))))
        self._includes -= 1

    def _block(self, block: _Block) -> None:
        evaluator, (head, body) = self._evaluator, block.arms[0]
        if self._blocks == limits.BLOCK_DEPTH:
            raise limits.exceeded("The nesting of macro blocks", limits.BLOCK_DEPTH, head.location)
        self._blocks += 1
        if head.directive == "for":
            with evaluator.at(head.location):
                passes = evaluator.passes(*evaluator.parse(head.code, "loop"))
            for variables in passes:
                evaluator.variables.update(variables)
                self.run(body)
        else:
            self.run(next((body for head, body in block.arms if self._holds(head)), []))
        self._blocks -= 1

    def _holds(self, head: _Line) -> bool:
        if head.directive == "else":
            return True
        with self._evaluator.at(head.location):
            if head.directive in ("if", "elseif"):
                return values.truth(self._evaluator.value(head.code))
            self._evaluator.spend(1)
            [tree] = self._evaluator.parse(head.code, "value")
            if tree.data != "name":
                raise ValueError(f"@#{head.directive} takes one name")
            return self._evaluator.is_defined(str(tree.children[0])) == (head.directive == "ifdef")


def _convert(value: object) -> values.Value:
    """Return a Python value as a macro value."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(map(_convert, value))
    raise ValueError("the value must be a number, a boolean, text, a list or a tuple")
