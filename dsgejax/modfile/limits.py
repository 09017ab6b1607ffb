"""How much a model file may ask for. Each limit is far above any published model."""

from dsgejax.errors import DsgeError, Location

FILE_BYTES = 5_000_000  # of each file, and of the text after macro expansion
INCLUDE_DEPTH = 30  # of @#include, and of MATLAB scripts that call each other
BLOCK_DEPTH = 50  # of @#if and @#for, and of MATLAB's if and for
MACRO_STEPS = 500_000  # lines written, operations and array elements
EQUATION_NESTING = 1_000  # parentheses in equations
CALCULATION_NESTING = 60  # parentheses elsewhere
LEAD_OR_LAG = 500
GENERATED_TERMS = 300_000  # written by diff and detrending
MATLAB_STEPS = 200_000
MATLAB_LOOP_STEPS = 30_000  # beyond which what a loop assigns counts as unknown
MATLAB_STATEMENT_LENGTH = 20_000  # likewise
MATLAB_ELEMENTS = 250_000  # of one array


def exceeded(what: str, limit: int, location: Location | None, remedy: str = "") -> DsgeError:
    """Return the refusal of something that goes beyond `limit`."""
    return DsgeError(
        f"{what} exceeds the limit of {limit:,}.",
        remedy or "Split it into smaller parts.",
        location,
    )
