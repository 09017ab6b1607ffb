"""Text that remembers which line of which file it came from."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from lark import Token, Tree

from dsgejax.errors import DsgeError, Location


class Text:
    """`content`, with the origin of each of its lines."""

    def __init__(self, content: str, origins: Sequence[Location]) -> None:
        self.content, self._origins = content, origins
        self._starts = [0, *(found.end() for found in re.finditer("\n", content))]

    @classmethod
    def of_file(cls, content: str, file: str) -> "Text":
        """Return the text of a file that has no macros."""
        return cls(content, [Location(file, line + 1) for line in range(content.count("\n") + 1)])

    def locate(self, offset: int) -> Location:
        """Return where the character at `offset` was written."""
        line = bisect_right(self._starts, offset) - 1
        origin = self._origins[min(line, len(self._origins) - 1)]
        return origin._replace(column=offset - self._starts[line] + 1)


class Span(NamedTuple):
    """One statement of `text`, from the offset `start`, with its comments blanked."""

    text: Text
    start: int
    code: str

    def at(self, place: Token | Tree | int = 0) -> Location:
        """Return the location of a token or subtree of this statement, or of an offset in it."""
        while isinstance(place, Tree):
            place = next((child for child in place.children if child is not None), 0)
        offset = (place.start_pos or 0) if isinstance(place, Token) else place
        return self.text.locate(self.start + offset)

    def error(self, cause: str, remedy: str = "", place: Token | Tree | int = 0) -> DsgeError:
        """Return an error that points at `place`."""
        return DsgeError(cause, remedy, self.at(place))


def excerpt(code: str, width: int = 70) -> str:
    """Return `code` on one printable line, cut to `width`."""
    line = " ".join(code[: 20 * width].split())
    if not line.isprintable():
        line = "".join(character if character.isprintable() else "?" for character in line)
    return line if len(line) <= width else line[: width - 3] + "..."
