"""`dsgejax select-shocks`."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated

from typer import Option

from dsgejax.cli.commands.estimate import describe_result, determinacy_of
from dsgejax.cli.long_runs import finish, resumable
from dsgejax.cli.options import (
    Chains,
    DataOptions,
    FolderOptions,
    Json,
    ModelOptions,
    Report,
    Seed,
    TargetAcceptance,
    Warmup,
    split_names,
)
from dsgejax.cli.output import Output
from dsgejax.report.views import view

Shocks = Annotated[
    list[str] | None,
    Option("--shock", metavar="NAME", help="A shock to select among; by default all."),
]
ErrorMean = Annotated[
    float | None, Option(metavar="X", help="The prior mean of an added measurement error.")
]


@dataclass(frozen=True)
class SelectionOptions:
    prior: Annotated[
        str, Option(metavar="normal|exponential", help="The prior of a standard deviation.")
    ] = "normal"
    shocks: Shocks = None
    scale: Annotated[
        float | None,
        Option(metavar="X", help="The normal's standard deviation, or the exponential's mean."),
    ] = None
    error_mean: ErrorMean = None
    prior_odds: Annotated[
        float, Option(metavar="X", help="The prior odds that a shock exists.")
    ] = 1.0
    compare: Annotated[
        bool, Option("--compare/--no-compare", help="Also estimate under inverse gamma priors.")
    ] = True
    sampler: Annotated[str, Option(metavar="nuts|hmc|rwmh", help="How to draw.")] = "nuts"
    target_acceptance: TargetAcceptance = None


@dataclass(frozen=True)
class ChainOptions:
    draws: Annotated[
        int | None, Option(metavar="N", help="Draws of each chain. By default, until converged.")
    ] = None
    chains: Chains = 4
    warmup: Warmup = None
    seed: Seed = 0


def select_shocks(
    source: ModelOptions,
    sample: DataOptions,
    choices: SelectionOptions,
    sampling: ChainOptions,
    results: FolderOptions,
    errors: Annotated[
        str,
        Option(
            metavar="auto|all|none|Y1,Y2",
            help="Where to add measurement errors; auto is where the model would turn singular.",
        ),
    ] = "auto",
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Say which shocks the data support. Their priors are made to include zero."""
    import dsgejax

    posterior = sample.posterior(source.load())
    folder = results.folder(f"{posterior.model.name}_shocks")
    with resumable(folder, results) as saving:
        selection = dsgejax.select_shocks(
            posterior,
            **asdict(replace(choices, shocks=split_names(choices.shocks) or None)),
            **asdict(sampling),
            **saving,
            errors=split_names([errors]) if "," in errors else errors,
        )
    output, result = Output(as_json), selection.result
    shown = view(selection, determinacy=determinacy_of(result))
    output.show(shown, warned=result.warnings)
    finish(output, shown, folder, report=report, overwrite=results.overwrite)
    output.json(
        describe_result(result)
        | {
            "shocks": selection.shocks,
            "unidentified": selection.unidentified,
            "added_errors": selection.added_errors,
            "inverse_gamma": selection.baseline and describe_result(selection.baseline),
            "out": str(folder),
        }
    )
