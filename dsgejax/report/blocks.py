"""What a page is made of. All text is plain: it is escaped where it is written."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from matplotlib.figure import Figure

from dsgejax.errors import DsgeError, DsgeWarning
from dsgejax.report.tables import Table


class Chart(NamedTuple):
    """A figure with a caption. `name` is the stem of its files."""

    name: str
    caption: str
    figure: Figure


class Notice(NamedTuple):
    """A sentence that stands out."""

    text: str
    level: Literal["good", "warning", "bad"] = "warning"


class Listing(NamedTuple):
    """Text whose lines and spaces are kept."""

    text: str


class Details(NamedTuple):
    """Blocks that the reader unfolds."""

    summary: str
    blocks: "Sequence[Block]"


Block = str | Table | Chart | Notice | Listing | Details  # a string is a paragraph


class Section(NamedTuple):
    """A heading and what follows it."""

    title: str
    blocks: Sequence[Block]


def attempt(*builders: Callable[[], Iterable[Block]]) -> list[Block]:
    """Return the blocks that `builders` yield, after notices of what they warned of.

    Of one that fails, the blocks so far are kept, with a notice of why.
    """
    blocks: list[Block] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DsgeWarning)
        for build in builders:
            try:
                for block in build():
                    blocks.append(block)
            except Exception as error:  # one analysis must not cost the user all the others
                if not any(isinstance(b, Notice) and b == failure(error) for b in blocks):
                    blocks.append(failure(error))
    for other in (each for each in caught if each.category is not DsgeWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    messages = dict.fromkeys(str(each.message) for each in caught if each.category is DsgeWarning)
    return [*map(Notice, messages), *blocks]


def failure(error: Exception) -> Notice:
    reason = str(error) if isinstance(error, DsgeError) else f"{type(error).__name__}: {error}"
    return Notice(f"This could not be computed. {reason}", "bad")


def flatten(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks, with what is inside `Details` in their place."""
    for block in blocks:
        yield from flatten(block.blocks) if isinstance(block, Details) else [block]
