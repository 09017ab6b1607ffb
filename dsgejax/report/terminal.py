"""A view as plain text. Nothing is cut to the terminal's width, and nothing is markup."""

from collections.abc import Iterator

from dsgejax.report.blocks import Block, Listing, Notice, Verdict, View, flatten, is_alarm
from dsgejax.report.tables import Table, printable


def paragraphs(view: View) -> Iterator[tuple[str, bool]]:
    """Yield each paragraph's text, and whether it is a warning or an error.

    Verdicts come last, where a terminal leaves them in sight.
    """
    verdicts = []
    if view.title:
        yield printable(f"{view.title}. {view.subtitle}" if view.subtitle else view.title), False
    for title, blocks in view.sections:
        texts = [(_text(block), block) for block in flatten(blocks)]
        verdicts += [(text, False) for text, block in texts if isinstance(block, Verdict)]
        others = [(text, is_alarm(b)) for text, b in texts if text and not isinstance(b, Verdict)]
        if title and others:
            yield f"== {printable(title)} ==", False
        yield from others
    yield from verdicts


def _text(block: Block) -> str:
    if isinstance(block, Table):
        return aligned(block) if block.shown else ""
    if isinstance(block, Notice) and is_alarm(block):
        block = f"{'Error' if block.level == 'bad' else 'Warning'}: {block.text}"
    elif isinstance(block, Notice | Listing):
        block = block.text
    return "\n".join(map(printable, block.split("\n"))) if isinstance(block, str) else ""


def aligned(table: Table) -> str:
    numeric = table.numeric
    body = [
        [cell or "-" * is_number for cell, is_number in zip(row, numeric, strict=True)]
        for row in table.cells()
    ]
    widths = [max(map(len, column)) for column in zip(table.header, *body, strict=True)]
    specs = [f"{'>' if right else '<'}{n}" for right, n in zip(numeric, widths, strict=True)]
    rows = (table.header, ["-" * width for width in widths], *body)
    lines = (table.caption, *("  ".join(map(format, row, specs)) for row in rows))
    return "\n".join(printable(line).rstrip() for line in lines)
