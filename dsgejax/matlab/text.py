"""Text that remembers which line of which file it came from."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from dsgejax.errors import Location


class Text:
    """`content`, with the origin of each of its lines, or the name of the file that it all is."""

    def __init__(self, content: str, origins: Sequence[Location] | str) -> None:
        self.content, self.origins = content, origins

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *(found.end() for found in re.finditer("\n", self.content))]

    def locate(self, offset: int) -> Location:
        """Return where the character at `offset` was written."""
        line = bisect_right(self._starts, offset) - 1
        column = offset - self._starts[line] + 1
        if isinstance(self.origins, str):
            return Location(self.origins, line + 1, column)
        return self.origins[min(line, len(self.origins) - 1)]._replace(column=column)


class Span(NamedTuple):
    """One statement of `text`, from the offset `start`, without its comments."""

    text: Text
    start: int
    code: str

    def at(self, offset: int = 0, /) -> Location:
        """Return the location of this statement, or of an offset in it."""
        return self.text.locate(self.start + offset)


def excerpt(code: str, width: int = 70) -> str:
    """Return `code` on one printable line, cut to `width`."""
    line = " ".join(code[: 20 * width].split())
    if not line.isprintable():
        line = "".join(character if character.isprintable() else "?" for character in line)
    return line if len(line) <= width else line[: width - 3] + "..."
