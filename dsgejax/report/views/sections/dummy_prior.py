"""The dummy-observation prior of a result."""

from collections.abc import Iterator

from dsgejax.inference.result import Result
from dsgejax.report.blocks import Block

TITLE = "Dummy-observation prior"


def blocks(result: Result) -> Iterator[Block]:
    if stored := result.inputs.get("dummy_prior"):
        constant, error = stored["log_constant"]
        yield (
            f"The prior of {'; '.join(stored['moving'])} comes from {stored['weight']:g} dummy "
            f"observations of a VAR({stored['lags']}). The log of its normalising constant is "
            f"{constant:.3f} with a standard error of {error:.3f}; both enter the evidence."
        )
