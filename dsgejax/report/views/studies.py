"""The view of a Monte Carlo study."""

from collections.abc import Iterator

from dsgejax.report.blocks import Block, Chart, OnPage, Verdict, View, section
from dsgejax.report.tables import SUMMARY_FORMATS, Table
from dsgejax.studies.plan import shortfalls
from dsgejax.studies.result import Study

_BRIEF_PROBLEMS = 20


def view(study: Study) -> View:
    results, settings = study.results, study.settings
    sections = [
        section("Outcomes", _outcomes(study)),
        section("Calibration", _calibration(study)),
        section("Accuracy", _accuracy(study)),
        section("Selection", _selection(study)),
    ]
    subtitle = (
        f"{results.sizes['replication']} data sets of {settings['periods']} periods, "
        f"from the seed {settings['seed']}."
    )
    return View(f"Monte Carlo study of {results.attrs['model']}", sections, subtitle)


def _outcomes(study: Study) -> Iterator[Block]:
    if problem := shortfalls(study.results):
        yield Verdict(f"{problem} The tables include all that did not fail.")
    else:
        yield Verdict("All estimations converged.", "good")
    yield Table(
        "outcomes", "Estimations by prior and outcome", study.outcomes().join(study.troubles())
    )
    if (study.results["outcome"] != "converged").any():
        caption = "Those that did not converge, or failed"
        yield Table(
            "problems", caption, study.problems(), SUMMARY_FORMATS, brief_rows=_BRIEF_PROBLEMS
        )
    yield OnPage(lambda: _replications(study))


def _replications(study: Study) -> Iterator[Block]:
    fields = [name for name, each in study.results.items() if each.dims[2:] == ("parameter",)]
    rows = study.results[[*fields, "outcome"]].to_dataframe(["prior", "replication", "parameter"])
    yield Table("replications", "Every replication", rows, shown=False)


def _calibration(study: Study) -> Iterator[Block]:
    if "draws" in study.results:
        yield (
            "True values were drawn from the prior. If model and sampler are right, their ranks "
            "among the draws are uniform: the mean rank is near one half, and the spread near one."
        )
        yield Table("calibration", "Tests of uniform ranks", study.calibration())
        yield _chart(study, "ranks", "Ranks of the true values")


def _accuracy(study: Study) -> Iterator[Block]:
    estimate = "posterior mean" if "mean" in study.results else "mode"
    yield (
        f"Bias and RMSE are those of the {estimate}, and coverage that of the 90% interval. Each "
        "error is the Monte Carlo standard error of the column before it. No interval covers a "
        "true value that lies on a bound, such as a standard deviation of zero."
    )
    yield Table("accuracy", "Bias, RMSE and coverage", study.accuracy())
    if "draws" not in study.results:
        yield _chart(study, "estimates", f"The {estimate} by replication")
    yield _chart(study, "coverage", "Coverage, with two Monte Carlo errors on either side")


def _selection(study: Study) -> Iterator[Block]:
    for kind, table, caption in (
        ("shocks", study.shocks(), "How often each shock is more likely to exist than not"),
        ("orders", study.orders(), "How often each ARMA order is the most probable"),
    ):
        if not table.empty:
            yield Table(kind, caption, table)
            yield Chart(kind, caption, study, {"kind": kind})


def _chart(study: Study, kind: str, caption: str) -> Chart:
    names = list(map(str, study.results["parameter"].values))
    return Chart(kind, caption, study, {"kind": kind, "parameters": names})
