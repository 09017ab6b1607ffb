"""The view of what priors predict."""

from collections.abc import Sequence

from dsgejax.analysis.prior_survey import PriorSurvey
from dsgejax.report.blocks import Chart, Section, View
from dsgejax.report.tables import SUMMARY_FORMATS, Table


def view(survey: PriorSurvey, *, models: Sequence[str] = ()) -> View:
    """The title names the `models`, or else the priors' labels."""
    sections = []
    if any(each.moments is not None for each in survey.values()):
        caption = "Each point is one sample, simulated at one determinate draw."
        sections.append(Section("Predictions", [Chart("predictions", caption, survey)]))
    for number, (label, each) in enumerate(survey.items(), 1):
        suffix = f"_{number}" * (number > 1)
        summary = each.summary.dropna(axis=1, how="all")
        draws = each.draws.assign(**{"is determinate": each.determinate})
        tables = [
            Table(f"prior{suffix}", "The prior within its bounds", summary, SUMMARY_FORMATS),
            Table(f"draws{suffix}", "Draws from the prior", draws, shown=False),
        ]
        sections.append(Section(label, [each.mass.describe(), *tables]))
    return View(f"Prior{'s' * (len(survey) > 1)} of {', '.join(models or survey)}", sections)
