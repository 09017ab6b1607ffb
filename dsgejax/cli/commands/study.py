"""`dsgejax study`."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dsgejax.cli.long_runs import RunOptions, resumable
from dsgejax.cli.options import LikInit, MaxAr, MaxMa, ModelOptions, Prefilter, Seed, split_names
from dsgejax.errors import DsgeError
from dsgejax.report.views import view

if TYPE_CHECKING:
    from dsgejax.studies.result import Study


@dataclass(frozen=True)
class DesignOptions:
    replications: Annotated[int, Option(metavar="N", help="The number of data sets.")] = 100
    periods: Annotated[int, Option(metavar="T", help="The length of each.")] = 200
    priors: Annotated[
        list[str] | None,
        Option(
            "--prior",
            metavar="NAME|FILE",
            help="file, normal, exponential, inverse_gamma, or another .mod file; repeat it.",
        ),
    ] = None
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="Simulate from this .mod file instead.")
    ] = None
    calibrate: Annotated[
        bool, Option("--calibrate", help="Draw true values from the prior, and test their ranks.")
    ] = False
    processes: Annotated[
        list[str] | None,
        Option("--process", metavar="VARIABLE", help="Select this process's ARMA order."),
    ] = None
    prefilter: Prefilter = None
    lik_init: LikInit = None
    hp_filter: Annotated[
        float | None, Option(metavar="LAMBDA", help="Simulate and estimate on HP cycles.")
    ] = None

    def arguments(self, source: ModelOptions) -> dict[str, Any]:
        def other(path: object) -> Any:
            return replace(source, model=str(path), assignments=None, params=None).load()

        if self.calibrate and self.truth:
            raise DsgeError("--calibrate draws the true values from the prior.", "Drop --truth.")
        given = {name: value for name, value in vars(self).items() if value is not None}
        given["truth"] = "prior" if given.pop("calibrate") else self.truth and other(self.truth)
        given["priors"] = {
            name: other(name) if name.endswith(".mod") else name for name in self.priors or ["file"]
        }
        given["processes"] = split_names(self.processes)
        return given


@dataclass(frozen=True)
class MethodOptions:
    method: Annotated[
        str, Option(metavar="posterior|mode", help="What to find in each replication.")
    ] = "posterior"
    select: Annotated[
        bool, Option("--select/--no-select", help="Select the shocks whose priors include zero.")
    ] = True
    max_ar: MaxAr = 10
    max_ma: MaxMa = 10
    starts: Annotated[int, Option(metavar="N", help="Searches for each mode.")] = 1
    chains: Annotated[int, Option(metavar="N", help="Chains of each posterior.")] = 4
    ess: Annotated[int, Option(metavar="N", help="The bulk ESS at which chains stop.")] = 100
    max_draws: Annotated[int, Option(metavar="N", help="The most draws of a chain.")] = 2000
    weigh_modes: Annotated[
        bool, Option("--weigh-modes", help="Jump between modes, as estimate does. Slower.")
    ] = False
    seed: Seed = 0
    batch_size: Annotated[
        int | None, Option(metavar="N", help="Replications on a device at a time.")
    ] = None
    chunk_size: Annotated[
        int | None, Option(metavar="N", help="Replications that are stored together.")
    ] = None


def study(
    source: ModelOptions,
    design: DesignOptions,
    method: MethodOptions,
    results: RunOptions,
    workers: Annotated[
        int | None, Option(metavar="N", help="Run in N processes here, at most one for each GPU.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use the Dask cluster of this scheduler.")
    ] = None,
) -> None:
    """Estimate on many simulated data sets. Report bias, RMSE and coverage."""
    with results.claim(f"{source.name}_study") as folder:
        from dsgejax.studies import monte_carlo
        from dsgejax.studies.running import connect

        # Reading a model may start JAX, which by then must know to leave the GPUs to the workers.
        with connect(workers, scheduler) as client, resumable(folder, results) as saving:
            model, arguments = source.load(), design.arguments(source) | asdict(method)
            found = monte_carlo.study(model, **arguments, **saving, client=client)
        results.finish(view(found), describe_study(found), folder, figures=True)


def describe_study(found: "Study") -> dict[str, Any]:
    """Return what --json prints: the first prior's figures, and all priors' under "priors"."""
    accuracy, outcomes, shocks = found.accuracy(), found.outcomes(), found.shocks()
    orders, priors = found.orders(), {}
    for prior in outcomes.index:
        own = accuracy[accuracy.index.get_level_values("prior") == prior].droplevel("prior")
        priors[prior] = own.to_dict() | {"outcomes": outcomes.loc[prior].to_dict()}
        if prior in shocks.index:
            priors[prior]["shocks"] = shocks.loc[prior]
        for (process, p, q), share in (
            orders["selected"][prior].items() if prior in orders.index else ()
        ):
            priors[prior].setdefault("orders", {}).setdefault(process, {})[f"{p},{q}"] = share
    content = priors[outcomes.index[0]] | {"priors": priors}
    content["problems"] = found.problems().reset_index().to_dict("records")
    return content | ({"calibration": found.calibration()} if "draws" in found.results else {})
