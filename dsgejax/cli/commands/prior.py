"""`dsgejax prior`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dsgejax.cli.dummy_options import DummyOptions
from dsgejax.cli.options import (
    DataOptions,
    FolderOptions,
    Json,
    ModelOptions,
    Out,
    Overwrite,
    Seed,
)
from dsgejax.cli.output import Output

if TYPE_CHECKING:
    from dsgejax.analysis.prior_survey import PriorDraws, PriorSurvey
    from dsgejax.inference.posterior import Posterior


def prior(
    source: ModelOptions,
    sample: DataOptions,
    dummy: DummyOptions,
    also: Annotated[
        list[str] | None, Option(metavar="MODEL", help="Another model, for the same figure.")
    ] = None,
    draws: Annotated[int, Option(metavar="N", min=1, help="Draws from each prior.")] = 4000,
    samples: Annotated[int, Option(metavar="N", min=1, help="Data sets to simulate.")] = 200,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Set what a prior predicts against the data."""
    from dsgejax.analysis.prior_survey import survey_priors

    others = [ModelOptions(name, includes=source.includes) for name in also or []]
    posteriors = _posteriors([source, *others], sample, dummy)
    survey = survey_priors(posteriors, draws=draws, samples=samples, seed=seed)
    output = Output(as_json)
    for label, each in survey.items():
        output.summary(f"Prior of {label}", each.summary)
        output.line(each.mass.describe())
    names = list(dict.fromkeys(each.model.name for each in posteriors.values()))
    page = _write(survey, names, FolderOptions(out, overwrite=overwrite))
    output.line(f"\nThe draws are in {page.parent}.\nOpen {page} in a browser.")
    described = {label: _describe(each) for label, each in survey.items()}
    output.json(next(iter(described.values())) | {"priors": described, "out": str(page.parent)})


def _posteriors(
    sources: list[ModelOptions], sample: DataOptions, dummy: DummyOptions
) -> dict[str, "Posterior"]:
    """Return each model under the prior asked for. A lone model's own prior is shown as well."""
    from dsgejax.analysis.prior_survey import as_posterior

    posteriors: dict[str, Posterior] = {}
    for number, source in enumerate(sources, 1):
        model = source.load()
        has_data = sample.data or (model.observables and model.options.datafile)
        own = sample.posterior(model) if has_data else as_posterior(model, sample.prefilter)
        label = f"{model.name} ({number})" if model.name in posteriors else model.name
        posteriors[label] = dummy.apply(own)
    if dummy.given and len(sources) == 1:
        return {f"{label}, dummy observations": posteriors[label], f"{label}, as in the file": own}
    return posteriors


def _describe(prior: "PriorDraws") -> dict[str, Any]:
    return {
        "parameters": prior.summary,
        "determinate_share": prior.mass.determinate,
        "prior_mass": prior.mass._asdict(),
    }


def _write(survey: "PriorSurvey", names: list[str], results: FolderOptions) -> Path:
    from dsgejax.report.blocks import Chart, Section
    from dsgejax.report.page import write_page
    from dsgejax.report.plots import plot
    from dsgejax.report.tables import Table

    sections = []
    if any(each.moments is not None for each in survey.values()):
        caption = "Each point is one sample, simulated at one determinate draw."
        sections.append(Section("Predictions", [Chart("predictions", caption, plot(survey))]))
    for number, (label, each) in enumerate(survey.items(), 1):
        suffix = f"_{number}" * (number > 1)
        draws = each.draws.assign(**{"is determinate": each.determinate})
        tables = [
            Table(f"prior{suffix}", "The prior within its bounds", each.summary.iloc[:, :5]),
            Table(f"draws{suffix}", "Draws from the prior", draws, shown=False),
        ]
        sections.append(Section(label, [each.mass.describe(), *tables]))
    folder = results.folder(f"{names[0]}_prior")
    title = f"Prior{'s' * (len(survey) > 1)} of {', '.join(names)}"
    return write_page(folder, title, sections, overwrite=results.overwrite)
