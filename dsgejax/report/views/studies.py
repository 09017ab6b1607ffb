"""The report of a Monte Carlo study."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from dsgejax.report.blocks import Block, Chart, Notice, Section, attempt
from dsgejax.report.page import write_page
from dsgejax.report.plots.studies import coverage, estimates, ranks, selections
from dsgejax.report.tables import SUMMARY_FORMATS, Table
from dsgejax.studies.plan import shortfalls
from dsgejax.studies.result import Study

_SHARES = dict.fromkeys(("coverage", "coverage_error", "selected", "selected_error"), ".3f")


def write_study_report(
    study: Study, folder: str | os.PathLike[str], *, figures: bool = True, overwrite: bool = False
) -> Path:
    """Write `report.html` into `folder`, with its tables and figures as files beside it."""
    results, settings = study.results, study.settings
    parts = {
        "Outcomes": _outcomes,
        "Calibration": _calibration,
        "Accuracy": _accuracy,
        "Selection": _selection,
    }
    subtitle = (
        f"{results.sizes['replication']} data sets of {settings['periods']} periods, "
        f"from the seed {settings['seed']}."
    )
    return write_page(
        folder,
        f"Monte Carlo study of {results.attrs['model']}",
        [Section(title, attempt(partial(part, study))) for title, part in parts.items()],
        subtitle=subtitle,
        figures=figures,
        overwrite=overwrite,
        refresh=True,
    )


def _outcomes(study: Study) -> Iterator[Block]:
    if problem := shortfalls(study.results):
        yield Notice(f"{problem} The tables include all that did not fail.")
    else:
        yield Notice("All estimations converged.", "good")
    yield Table("outcomes", "Estimations by prior and outcome", study.outcomes())
    if problem:
        yield Table(
            "problems", "Those that did not converge, or failed", study.problems(), SUMMARY_FORMATS
        )
    fields = [name for name, each in study.results.items() if each.dims[2:] == ("parameter",)]
    rows = study.results[[*fields, "outcome"]].to_dataframe(["prior", "replication", "parameter"])
    yield Table("replications", "Every replication", rows, shown=False)


def _calibration(study: Study) -> Iterator[Block]:
    if "draws" in study.results:
        yield (
            "True values were drawn from the prior. If model and sampler are right, their ranks "
            "among the draws are uniform: the mean rank is near one half, and the spread near one."
        )
        yield Table("calibration", "Tests of uniform ranks", study.calibration(), ".3f")
        yield Chart("ranks", "Ranks of the true values", ranks(study, _names(study)))


def _accuracy(study: Study) -> Iterator[Block]:
    estimate = "posterior mean" if "mean" in study.results else "mode"
    yield (
        f"Bias and RMSE are those of the {estimate}, and coverage that of the 90% interval. Each "
        "error is the Monte Carlo standard error of the column before it. No interval covers a "
        "true value that lies on a bound, such as a standard deviation of zero."
    )
    yield Table("accuracy", "Bias, RMSE and coverage", study.accuracy(), _SHARES)
    if "draws" not in study.results:
        yield Chart("estimates", f"The {estimate} by replication", estimates(study, _names(study)))
    caption = "Coverage, with two Monte Carlo errors on either side"
    yield Chart("coverage", caption, coverage(study, _names(study)))


def _selection(study: Study) -> Iterator[Block]:
    for kind, table, caption in (
        ("shocks", study.shocks(), "How often each shock is more likely to exist than not"),
        ("orders", study.orders(), "How often each ARMA order is the most probable"),
    ):
        if not table.empty:
            yield Table(kind, caption, table, _SHARES)
            yield Chart(kind, caption, selections(study, kind))


def _names(study: Study) -> list[str]:
    return list(map(str, study.results["parameter"].values))
