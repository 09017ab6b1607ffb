"""`dsgejax estimate`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dsgejax.cli.options import DataOptions, FolderOptions, Json, ModelOptions, Seed
from dsgejax.cli.output import Output, note

if TYPE_CHECKING:
    from dsgejax.inference.result import Result


@dataclass(frozen=True)
class SamplerOptions:
    sampler: Annotated[str, Option(metavar="nuts|hmc|rwmh", help="How to draw.")] = "nuts"
    draws: Annotated[
        int | None,
        Option(metavar="N", help="Draws of each chain; 0 for none. By default, until converged."),
    ] = None
    chains: Annotated[int, Option(metavar="N", help="The number of chains.")] = 4
    warmup: Annotated[int | None, Option(metavar="N", help="Tuning steps of each chain.")] = None
    thin: Annotated[int | None, Option(metavar="N", help="Keep every N-th step.")] = None
    target_acceptance: Annotated[
        float | None, Option(metavar="RATE", help="The acceptance rate to tune for.")
    ] = None
    starts: Annotated[int, Option(metavar="N", help="Searches for the mode.")] = 4
    seed: Seed = 0


def estimate(
    source: ModelOptions,
    sample: DataOptions,
    sampling: SamplerOptions,
    results: FolderOptions,
    as_json: Json = False,
) -> None:
    """Estimate a model: its posterior or, without priors, its maximum likelihood."""
    from dsgejax.inference import estimation

    posterior = sample.posterior(source.load())
    folder = results.folder(posterior.model.name)
    try:
        result = estimation.estimate(
            posterior,
            **asdict(sampling),
            out=folder,
            resume=results.resume,
            overwrite=results.overwrite,
            progress=True,
        )
    except KeyboardInterrupt:
        note(f"Interrupted. To continue, repeat the command with: --resume --out {folder}")
        raise
    output = Output(as_json)
    print_result(result, output)
    output.line(f"The result is in {folder}.")
    output.json(describe_result(result) | {"out": str(folder)})


def print_result(result: "Result", output: Output) -> None:
    summary, mode = result.summary(), result.mode
    if result.draws.size:
        summary.insert(0, "mode", mode.theta)
        chains, draws, _ = result.draws.shape
        output.summary(f"Posterior, from {chains} chains of {draws} draws", summary)
    else:
        shown = summary[["mean", "sd", "q05", "q95"]]
        output.frame("Maximum", shown.set_axis(["estimate", "std. error", "5%", "95%"], axis=1))
    output.table(
        "Distinct modes",
        ["mode", "log posterior", "log likelihood", "starts"],
        [(i, m.log_posterior, m.log_likelihood, m.found) for i, m in enumerate(result.modes, 1)],
    )
    if result.evidence:
        rows = [(name, each.value, each.standard_error) for name, each in result.evidence.items()]
        output.table("Log marginal likelihood", ["method", "value", "std. error"], rows)
    output.line()
    if result.draws.size:
        output.line(
            f"{'Converged' if result.converged else 'NOT converged'}: the largest R-hat is "
            f"{summary['r_hat'].max():.3f} and the smallest bulk ESS {summary['ess_bulk'].min():.0f}."
        )


def describe_result(result: "Result") -> dict[str, Any]:
    """Return what --json prints of a result."""
    return {
        "parameters": result.summary(),
        "mode": result.mode.values,
        "modes": [
            {
                "values": m.values,
                "log_posterior": m.log_posterior,
                "log_likelihood": m.log_likelihood,
            }
            for m in result.modes
        ],
        "log_marginal_likelihood": result.log_marginal_likelihood,
        "converged": result.converged,
        "warnings": result.warnings,
    }
