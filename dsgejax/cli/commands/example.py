"""`dsgejax example`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dsgejax import examples
from dsgejax.cli.options import Json
from dsgejax.cli.output import Output


def example(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="The example; leave it out for a list.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to copy it into.")] = Path(),
    as_json: Json = False,
) -> None:
    """List the bundled models, or copy one with its data."""
    output = Output(as_json)
    if name is None:
        listed = {each: examples.description(each) for each in examples.names()}
        for each, description in listed.items():
            output.line(f"{each.ljust(max(map(len, listed)))}  {description}")
        output.json({"examples": listed})
        return
    files = [str(path) for path in examples.copy(name, out)]
    for file in files:
        output.line(f"Wrote {file}")
    output.json({"files": files})
