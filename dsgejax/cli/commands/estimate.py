"""`dsgejax estimate`."""

from dataclasses import asdict, dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dsgejax.cli.dummy_options import DummyOptions
from dsgejax.cli.long_runs import finish, report_on, resumable
from dsgejax.cli.options import (
    Chains,
    DataOptions,
    FolderOptions,
    Json,
    ModelOptions,
    Report,
    Seed,
    TargetAcceptance,
    Thin,
    Warmup,
)
from dsgejax.cli.output import Output

if TYPE_CHECKING:
    from dsgejax.inference.result import Result
    from dsgejax.methods.determinacy import Determinacy


@dataclass(frozen=True)
class SamplerOptions:
    sampler: Annotated[str, Option(metavar="nuts|hmc|rwmh|smc|smc-modes", help="How to draw.")] = (
        "nuts"
    )
    draws: Annotated[
        int | None,
        Option(metavar="N", help="Draws of each chain; 0 for none. By default, until converged."),
    ] = None
    chains: Chains = 4
    warmup: Warmup = None
    thin: Thin = None
    target_acceptance: TargetAcceptance = None
    starts: Annotated[int, Option(metavar="N", help="Searches for the mode.")] = 4
    evidence: Annotated[
        bool, Option("--evidence/--no-evidence", help="Estimate the marginal likelihood.")
    ] = True
    seed: Seed = 0


def estimate(
    source: ModelOptions,
    sample: DataOptions,
    sampling: SamplerOptions,
    dummy: DummyOptions,
    results: FolderOptions,
    report: Report = True,
    as_json: Json = False,
) -> None:
    """Estimate a model's posterior. Without priors, maximise its likelihood."""
    from dsgejax.inference import estimation

    posterior = dummy.apply(sample.posterior(source.load()))
    folder = results.folder(posterior.model.name)
    with resumable(folder, results) as saving:
        result = estimation.estimate(posterior, **asdict(sampling), **saving)
    output = Output(as_json)
    print_result(result, output)
    write_report = partial(report_on, result, folder, results.overwrite)
    finish(output, folder, write_report if report else None)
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
        header = ["as Dynare", "std. error", "corrected", "std. error"]
        output.frame("Log marginal likelihood", result.evidence_table().set_axis(header, axis=1))
    if result.prior_mass:
        output.line(result.prior_mass.describe())
    output.line()
    if (verdict := _determinacy(result)) is not None:
        output.line(str(verdict))
    if result.draws.size:
        output.verdict(result.converged, summary)


@lru_cache(maxsize=1)
def _determinacy(result: "Result") -> "Determinacy | None":
    from dsgejax.methods.determinacy import determinacy

    return determinacy(result) if result.inputs.get("sunspots") and result.draws.size else None


def describe_result(result: "Result") -> dict[str, Any]:
    """Return what --json prints of a result."""
    verdict = _determinacy(result)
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
        "evidence": {method: each._asdict() for method, each in result.evidence.items()},
        "prior_mass": result.prior_mass and result.prior_mass._asdict(),
        "probability_of_determinacy": None if verdict is None else verdict.probability,
        "converged": result.converged,
        "warnings": result.warnings,
    }
