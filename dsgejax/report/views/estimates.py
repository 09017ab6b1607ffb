"""The estimates of a result, and its evidence."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dsgejax.errors import DsgeError
from dsgejax.inference.result import Result
from dsgejax.keys import Key
from dsgejax.report.blocks import Block, Chart, Details
from dsgejax.report.labels import MOST_PANELS
from dsgejax.report.priors import prior_of
from dsgejax.report.tables import Table
from dsgejax.report.views.modes import is_flat, modes

_OF_THE_MODEL = ("description", "prior", "prior mean", "prior sd")
_METHODS = {
    "laplace": "Laplace approximation",
    "harmonic_mean": "Modified harmonic mean",
    "bridge": "Bridge sampling",
    "smc": "Sequential Monte Carlo",
}


def estimates(result: Result) -> Iterator[Block]:
    frame = _estimates_frame(result)
    caption = (
        "The posterior, with its quantiles, its 90% interval of highest density (HPD), its bulk "
        "effective sample size and R-hat."
        if result.draws.size
        else "Standard errors are from the inverse Hessian, and intervals are normal within bounds."
    )
    formats = {"ESS": ".0f", "R-hat": ".3f", "prior mean": ".4g", "prior sd": ".4g"}
    yield Table("estimates", caption, frame, formats, asides=_OF_THE_MODEL)
    caption = (
        "Prior and posterior densities."
        if result.draws.size
        else "Normal approximations at the maximum, where there is a standard error."
    )
    for first in range(0, len(result.names), MOST_PANELS):
        names = result.names[first : first + MOST_PANELS]
        yield Chart("posteriors", caption, result, {"parameters": names})
    yield from modes(result)


def _estimates_frame(result: Result) -> pd.DataFrame:
    summary, prior = result.summary(), prior_of(result)
    frame = pd.DataFrame({"description": _descriptions(result)}, summary.index)
    if not is_flat(result):
        frame["prior"] = [_family(result, name) for name in result.names]
        frame["prior mean"], frame["prior sd"] = np.asarray(prior.mean), np.asarray(prior.sd)
    columns = {"mean": "estimate", "sd": "std. error", "q05": "5%", "q95": "95%"}
    if result.draws.size:
        frame["mode"] = result.mode.theta if result.modes else np.nan
        columns = {"mean": "mean", "sd": "sd", "q05": "5%", "median": "median", "q95": "95%"}
        columns |= {"hpd_low": "HPD low", "hpd_high": "HPD high"}
        columns |= {"ess_bulk": "ESS", "r_hat": "R-hat"}
    frame = frame.dropna(axis=1, how="all")
    return frame.join(summary[list(columns)].rename(columns=columns))


def _family(result: Result, name: str) -> str | None:
    if (dummies := result.inputs.get("dummy_prior")) and name in dummies["moving"]:
        return "dummy observations"
    stored = result.inputs["priors"].get(name)
    return None if stored is None else stored["family"].replace("_", " ").replace("gamma1", "gamma")


def _descriptions(result: Result) -> list[str | None]:
    """Return the long name of each parameter, or of the shock whose standard deviation it is."""
    labels = {}
    with contextlib.suppress(DsgeError):
        labels = dict(result.posterior.model.labels)
    subjects = [", ".join(Key.of(name).members) or name for name in result.names]
    return [labels[name].long_name if name in labels else None for name in subjects]


def evidence(result: Result) -> Iterator[Block]:
    if not result.evidence:
        if is_flat(result):
            yield "Without priors there is no marginal likelihood."
        else:
            yield "This result holds no estimate of the marginal likelihood."
        return
    frame = result.evidence_table().rename(index=_METHODS)
    frame.columns = pd.Index(["value", "std. error", "corrected", "its std. error"])
    yield Table("evidence", "The log marginal likelihood.", frame)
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
