"""How much a model file may ask for. Each limit is far above any published model."""

from dsgejax.matlab.limits import Limits
from dsgejax.matlab.limits import exceeded as exceeded

FILE_BYTES = 5_000_000  # of each file, and of the text after macro expansion
INCLUDE_DEPTH = 30  # of @#include
BLOCK_DEPTH = 50  # of @#if and @#for
MACRO_STEPS = 500_000  # lines written, operations and array elements
EQUATION_NESTING = 1_000  # parentheses in equations
CALCULATION_NESTING = 60  # parentheses elsewhere
LEAD_OR_LAG = 500
GENERATED_TERMS = 300_000  # written by diff and detrending
MATLAB_LOOP_STEPS = 30_000  # beyond which what a loop assigns counts as unknown
MATLAB_CALL_STEPS = 60_000  # the same for a call of a function
MATLAB = Limits(
    steps=200_000,
    numbers_per_step=50,
    elements=250_000,
    file_bytes=FILE_BYTES,
    statement_length=20_000,
    loop_passes=3_000,
    complex_is_nan=True,
)
STEADY_STATE = MATLAB._replace(steps=1_000_000, loop_passes=MATLAB.elements)  # for each run
