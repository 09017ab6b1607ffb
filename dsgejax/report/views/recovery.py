"""Whether the data can recover the shocks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from dsgejax.errors import DsgeError
from dsgejax.inference.result import Result
from dsgejax.report.blocks import Block, Chart, Details, Notice, Section, Verdict, View
from dsgejax.report.tables import Table

if TYPE_CHECKING:
    from dsgejax.analysis.recovery.estimates import Diagnostics
    from dsgejax.analysis.recovery.recovery import Recovery
    from dsgejax.analysis.recovery.responses import Package

_DRAWS, _BRIEF_REMEDIES, _PLOTTED_VARIABLES = 50, 10, 4
_SHARES = {"smoothed": ".4f", "filtered": ".4f"}
_HEADINGS = {
    "filtered_q05": "filtered, 5%",
    "filtered_q95": "filtered, 95%",
    "smoothed_q05": "smoothed, 5%",
    "smoothed_q95": "smoothed, 95%",
    "p_invertible": "P(invertible)",
    "p_recoverable": "P(recoverable)",
}
_REMEDIES = {
    "observe": "What observing more would leave unknown, best first",
    "drop": "What dropping shocks would leave unknown, best first",
}


def view(
    recovery: "Recovery",
    *,
    name: str = "the model",
    observables: Sequence[str] = (),
    diagnostics: "Diagnostics | None" = None,
    remedies: Mapping[str, pd.DataFrame] | None = None,
    responses: xr.Dataset | None = None,
    package: "Package | None" = None,
) -> View:
    """The verdicts, and whatever else of `recovery`'s analyses is given."""
    rankings = [
        Table(f"remedy_{action}", _REMEDIES[action], table, _SHARES, brief_rows=_BRIEF_REMEDIES)
        for action, table in (remedies or {}).items()
    ]
    sections = [
        Section("Verdicts", [*_verdicts(recovery)]),
        Section("Estimated shocks", [*_with_data(diagnostics)] if diagnostics else []),
        Section("Remedies", rankings),
        Section("Responses", [*_responses(responses, package, observables)]),
    ]
    return View(f"Recoverability in {name}", sections)


def view_diagnostics(diagnostics: "Diagnostics") -> View:
    return View("Estimated shocks", [Section("", [*_with_data(diagnostics)])])


def of_estimation(result: Result) -> Iterator[Block]:
    from dsgejax.analysis.recovery.recovery import recover

    try:
        recovery = recover(result, draws=_DRAWS)
    except DsgeError as error:
        yield Notice(f"It was not checked whether the shocks are recoverable. {error.cause}")
        return
    yield from _verdicts(recovery)
    if result.posterior.options.hp_filter:
        yield "This is so for the observables before the HP filter."
    elif not recovery.recoverable:
        summary = "The estimated shocks, at a central estimate of the parameters"
        yield Details(summary, list(_with_data(recovery.diagnostics())))


def _verdicts(recovery: "Recovery") -> Iterator[Block]:
    lost = not recovery.recoverable
    yield Verdict(recovery.conclusion, "warning" if lost else "good")
    caption = "The share of each shock's variance that an infinitely long sample leaves unknown"
    yield Table("recoverability", caption, recovery.summary().rename(columns=_HEADINGS), ".4f")
    if lost:
        yield Chart("recoverability", "The shares, with any 90% intervals", recovery)
    for kind, shown in (("filtered", False), ("smoothed", lost)):
        caption = f"Covariances of the errors in the {kind} shocks"
        yield Table(f"{kind}_error_covariance", caption, getattr(recovery, kind), ".4f", shown)


def _with_data(diagnostics: "Diagnostics") -> Iterator[Block]:
    caption = "The shocks given the data so far, and given all the data"
    yield Chart("estimated_shocks", caption, diagnostics)
    for name, caption in diagnostics.CAPTIONS.items():
        yield Table(f"shock_{name}", caption, getattr(diagnostics, name), ".3f")


def _responses(
    ranges: xr.Dataset | None, package: "Package | None", observables: Sequence[str]
) -> Iterator[Block]:
    if ranges is not None:
        caption = (
            "Correlated estimates can be made orthogonal in many ways, each with its own responses"
        )
        yield Chart(
            "response_set", caption, ranges, {"variables": observables[:_PLOTTED_VARIABLES]}
        )
        yield Table("response_set", caption, ranges.to_dataframe(), shown=False)
    if package:
        caption = f"A package of shocks, of which {package.unknown:.4f} stays unknown"
        yield Table("package", caption, package.weights.to_frame(), ".4f")
        yield Chart("package", caption, package, {"variables": observables})
        yield Table("package_responses", "Responses to the package", package.responses.T)
