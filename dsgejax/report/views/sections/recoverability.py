"""Whether the data can recover the shocks."""

from collections.abc import Iterator, Sequence

from dsgejax.analysis.recovery.estimates import Diagnostics
from dsgejax.analysis.recovery.recovery import Recovery, recover
from dsgejax.errors import DsgeError
from dsgejax.inference.result import Result
from dsgejax.report.blocks import Block, Chart, Details, Notice
from dsgejax.report.plots import recovery as plots
from dsgejax.report.tables import Table

TITLE = "Recoverability of the shocks"

_DRAWS = 50
_HEADINGS = {
    "filtered_q05": "filtered, 5%",
    "filtered_q95": "filtered, 95%",
    "smoothed_q05": "smoothed, 5%",
    "smoothed_q95": "smoothed, 95%",
    "p_invertible": "P(invertible)",
    "p_recoverable": "P(recoverable)",
}


def blocks(result: Result) -> Iterator[Block]:
    try:
        recovery = recover(result, draws=_DRAWS)
    except DsgeError as error:
        yield Notice(f"It was not checked whether the shocks are recoverable. {error.cause}")
        return
    yield from verdicts(recovery)
    if result.posterior.options.hp_filter:
        yield "This is so for the observables before the HP filter."
    elif not recovery.recoverable:
        summary = "The estimated shocks, at a central estimate of the parameters"
        yield Details(summary, list(with_data(recovery.diagnostics())))


def verdicts(recovery: Recovery) -> Iterator[Block]:
    yield Notice(recovery.conclusion, "good" if recovery.recoverable else "warning")
    caption = "The share of each shock's variance that an infinitely long sample leaves unknown"
    yield Table("recoverability", caption, recovery.summary().rename(columns=_HEADINGS), ".3f")
    if not recovery.recoverable:
        yield Chart(
            "recoverability", "The shares, with any 90% intervals", plots.error_shares(recovery)
        )
    for kind in ("filtered", "smoothed"):
        caption = f"Covariances of the errors in the {kind} shocks"
        yield Table(f"{kind}_error_covariance", caption, getattr(recovery, kind), shown=False)


def with_data(diagnostics: Diagnostics) -> Iterator[Block]:
    caption = "The shocks given the data so far, and given all the data"
    yield Chart("estimated_shocks", caption, plots.estimated_shocks(diagnostics))
    for name, caption in diagnostics.CAPTIONS.items():
        yield Table(f"shock_{name}", caption, getattr(diagnostics, name), ".3f")


def rotations(
    recovery: Recovery, variables: Sequence[str], periods: int, implied: bool
) -> Iterator[Block]:
    caption = (
        "Correlated estimates can be made orthogonal in many ways, each with its own responses"
    )
    responses = recovery.response_set(periods=periods, implied=implied)
    yield Chart("response_set", caption, plots.response_set(responses, variables))
    yield Table("response_set", caption, responses.to_dataframe(), shown=False)
