"""The probability of determinacy, for a model with sunspots."""

from collections.abc import Iterator

from dsgejax.inference.result import Result
from dsgejax.methods.determinacy import determinacy
from dsgejax.report.blocks import Block

TITLE = "Determinacy"


def blocks(result: Result) -> Iterator[Block]:
    if (variables := result.inputs.get("sunspots")) and result.draws.size:
        yield f"The model may be indeterminate, with sunspots in {', '.join(variables)}."
        yield str(determinacy(result))
