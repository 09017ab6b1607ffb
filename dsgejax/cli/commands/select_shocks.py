"""`dsgejax select-shocks`."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from dsgejax.cli.commands.estimate import describe_result, print_result, report_on
from dsgejax.cli.long_runs import finish, resumable
from dsgejax.cli.options import DataOptions, FolderOptions, Json, ModelOptions, Report, Seed
from dsgejax.cli.output import Output

if TYPE_CHECKING:
    from dsgejax.analysis.selection.shocks import Selection

Shocks = Annotated[
    list[str] | None, Option("--shock", metavar="NAME", help="A shock to include; by default all.")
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
    target_acceptance: Annotated[
        float | None, Option(metavar="RATE", help="The acceptance rate to tune for.")
    ] = None


@dataclass(frozen=True)
class ChainOptions:
    draws: Annotated[
        int | None, Option(metavar="N", help="Draws of each chain. By default, until converged.")
    ] = None
    chains: Annotated[int, Option(metavar="N", help="The number of chains.")] = 4
    warmup: Annotated[int | None, Option(metavar="N", help="Tuning steps of each chain.")] = None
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
    """Say which shocks the data support, under priors that include zero."""
    from dsgejax.analysis.selection import shocks

    posterior = sample.posterior(source.load())
    folder = results.folder(posterior.model.name)
    with resumable(folder, results) as saving:
        selection = shocks.select_shocks(
            posterior,
            **asdict(choices),
            **asdict(sampling),
            **saving,
            errors=[name.strip() for name in errors.split(",")] if "," in errors else errors,
        )
    output = Output(as_json)
    _print(selection, output)
    write_report = partial(report_on, selection.result, folder, results)
    finish(output, folder, write_report if report else None)
    output.json(
        describe_result(selection.result)
        | {
            "shocks": selection.shocks,
            "unidentified": selection.unidentified,
            "added_errors": selection.added_errors,
            "inverse_gamma": selection.baseline and describe_result(selection.baseline),
            "out": str(folder),
        }
    )


def _print(selection: "Selection", output: Output) -> None:
    print_result(selection.result, output)
    if selection.baseline:
        estimates = selection.estimates()
        columns = [f"{s}{' (inv. gamma)' * (i > 2)}" for i, (_, s) in enumerate(estimates.columns)]
        output.frame("Beside inverse gamma priors", estimates.set_axis(columns, axis=1))
    title = f"The probability that each shock exists, at prior odds of {selection.prior_odds:g}"
    output.frame(
        title, selection.shocks, probability=".3f", std_error=".3f", log_bayes_factor=".1f"
    )
    output.line()
    for remark in selection.remarks():
        output.line(remark)
