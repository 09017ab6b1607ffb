"""The parts that need only a result: convergence, estimates, evidence and inputs."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dsgejax.errors import DsgeError
from dsgejax.inference.inputs import stored_sample
from dsgejax.inference.result import Result
from dsgejax.model.covariance import split_key
from dsgejax.report.blocks import Block, Chart, Details, Listing, Notice
from dsgejax.report.plots import parameters
from dsgejax.report.plots.labelled import MOST_PANELS
from dsgejax.report.priors import prior_of
from dsgejax.report.tables import Table
from dsgejax.sampling import diagnostics

_MOST_TRACES = 12
_SAMPLERS = {
    "nuts": "the No-U-Turn sampler",
    "hmc": "Hamiltonian Monte Carlo",
    "rwmh": "random-walk Metropolis",
    "smc": "sequential Monte Carlo",
    "smc-modes": "sequential Monte Carlo from the modes",
}
_METHODS = {
    "laplace": "Laplace approximation",
    "harmonic_mean": "Modified harmonic mean",
    "bridge": "Bridge sampling",
    "smc": "Sequential Monte Carlo",
}


def convergence(result: Result) -> Iterator[Block]:
    summary = result.summary()
    yield verdict(result)
    problems = diagnostics.convergence_problems(summary, result.stats) if result.draws.size else []
    yield from map(Notice, dict.fromkeys([*result.warnings, *problems]))
    if not result.draws.size:
        return
    chains, draws, _ = result.draws.shape
    sampler = result.settings.get("sampler")
    unit = "run" if str(sampler).startswith("smc") else "chain"
    facts = [
        f"{_counted(chains, unit)} of {draws:,} draws",
        f" by {_SAMPLERS.get(sampler, sampler)}" if sampler else "",
        f", with seed {result.settings['seed']}" if "seed" in result.settings else "",
        f", in {result.settings['seconds']:,.0f} s" if "seconds" in result.settings else "",
    ]
    yield "".join(facts) + "."
    slowest = summary["ess_bulk"].sort_values(na_position="first").index[:_MOST_TRACES]
    caption = "The draws in order, for the parameters with the smallest effective sample sizes."
    figure = parameters.traces(result, parameters=list(slowest))
    yield Details("Traces", [Chart("traces", caption, figure)])


def verdict(result: Result) -> Notice:
    if not result.draws.size:
        peak = "maximum of the likelihood" if _is_flat(result) else "posterior mode"
        if not result.converged:
            return Notice(f"Not converged. The search did not reach a {peak}.", "bad")
        return Notice(
            f"Converged. The search reached a {peak}, with a log likelihood of "
            f"{result.mode.log_likelihood:.3f}. There are no draws, so all below is at that point.",
            "good",
        )
    summary = result.summary()
    r_hat, ess = summary["r_hat"].max(skipna=False), summary["ess_bulk"].min(skipna=False)
    figures = (
        f"The largest R-hat is {r_hat:.3f} (at most {diagnostics.MAX_R_HAT} is wanted) and the "
        f"smallest effective sample size {ess:,.0f} (at least {diagnostics.MIN_ESS})."
        if np.isfinite(r_hat + ess)
        else "The draws are too few, or move too little, to be judged."
    )
    if result.converged:
        return Notice(f"Converged. {figures}", "good")
    return Notice(f"Not converged: do not rely on the results below. {figures}", "bad")


def estimates(result: Result) -> Iterator[Block]:
    frame = _estimates_frame(result)
    caption = (
        "Priors, and the posterior with its quantiles, bulk effective sample size and R-hat."
        if result.draws.size
        else "Standard errors are from the inverse Hessian, and intervals are normal within bounds."
    )
    formats = {"ESS": ".0f", "R-hat": ".3f", "prior mean": ".4g", "prior sd": ".4g"}
    yield Table("estimates", caption, frame, formats)
    caption = (
        "Prior and posterior densities."
        if result.draws.size
        else "Normal approximations at the maximum, where there is a standard error."
    )
    for first in range(0, len(result.names), MOST_PANELS):
        names = result.names[first : first + MOST_PANELS]
        figure = parameters.priors_and_posteriors(result, parameters=names)
        yield Chart("posteriors", caption, figure)
    if len(result.modes) > 1:
        yield Details(
            f"The searches ended at {len(result.modes)} distinct points", [_modes(result)]
        )


def _estimates_frame(result: Result) -> pd.DataFrame:
    summary, prior = result.summary(), prior_of(result)
    frame = pd.DataFrame({"description": _descriptions(result)}, summary.index)
    if not _is_flat(result):
        frame["prior"] = [_family(result, name) for name in result.names]
        frame["prior mean"], frame["prior sd"] = np.asarray(prior.mean), np.asarray(prior.sd)
    columns = {"mean": "estimate", "sd": "std. error", "q05": "5%", "q95": "95%"}
    if result.draws.size:
        frame["mode"] = result.mode.theta if result.modes else np.nan
        columns = {"mean": "mean", "sd": "sd", "q05": "5%", "median": "median", "q95": "95%"}
        columns |= {"ess_bulk": "ESS", "r_hat": "R-hat"}
    frame = frame.dropna(axis=1, how="all")
    return frame.join(summary[list(columns)].rename(columns=columns))


def _family(result: Result, name: str) -> str | None:
    if name in (result.inputs.get("dummy_prior") or {}).get("moving", ()):
        return "dummy observations"
    family = result.inputs["priors"].get(name, {}).get("family")
    return family and family.replace("_", " ").replace("gamma1", "gamma")


def _descriptions(result: Result) -> list[str | None]:
    """Return the long name of each parameter, or of the shock whose standard deviation it is."""
    labels = {}
    with contextlib.suppress(DsgeError):
        labels = dict(result.posterior.model.labels)
    subjects = [", ".join(split_key(name)[1]) or name for name in result.names]
    return [labels[name].long_name if name in labels else None for name in subjects]


def _modes(result: Result) -> Table:
    columns = {
        f"point {number}": {
            **({} if _is_flat(result) else {"log posterior": mode.log_posterior}),
            "log likelihood": mode.log_likelihood,
            **mode.values,
        }
        for number, mode in enumerate(result.modes, 1)
    }
    return Table("modes", "Where the searches ended, best first.", pd.DataFrame(columns))


def evidence(result: Result) -> Iterator[Block]:
    if not result.evidence:
        if _is_flat(result):
            yield "Without priors there is no marginal likelihood."
        else:
            yield "This result holds no estimate of the marginal likelihood."
        return
    frame = result.evidence_table().rename(index=_METHODS)
    frame.columns = pd.Index(["value", "std. error", "corrected", "its std. error"])
    yield Table("evidence", "The log marginal likelihood.", frame, ".3f")
    yield (
        "The value follows Dynare, where the prior is not rescaled for what bounds and "
        "indeterminacy take from it; the corrected value is for the rescaled prior. Standard "
        "errors are those of simulation."
    )
    if result.prior_mass:
        yield result.prior_mass.describe()
    for method, each in result.evidence.items():
        if each.parts:
            terms = {name.replace("_", " "): value for name, value in each.parts.items()}
            frame = pd.Series(terms, name="value").rename_axis("term").to_frame()
            name = _METHODS.get(method, method)
            yield Details(f"{name}: its terms", [Table(f"evidence_{method}", name, frame, ".3f")])


def inputs(result: Result) -> Iterator[Block]:
    yield stored_sample(result.inputs).describe()
    fixed = {k: v for k, v in result.inputs["calibration"].items() if k not in result.names}
    frame = pd.Series(fixed, name="value", dtype=float).dropna().rename_axis("parameter").to_frame()
    if len(frame):
        caption = "The calibration. A steady-state block may replace some of it."
        yield Details("Parameters that are not estimated", [Table("calibration", caption, frame)])
    if result.inputs["text"]:
        yield Details("The model file", [Listing(result.inputs["text"])])


def _is_flat(result: Result) -> bool:
    flat = all(each["kind"] == "flat" for each in result.inputs["priors"].values())
    return flat and not result.inputs.get("dummy_prior")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
