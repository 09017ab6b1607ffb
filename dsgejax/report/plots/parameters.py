"""The estimated parameters: priors against posteriors, and the paths of the chains."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage, stats

from dsgejax.errors import DsgeError
from dsgejax.inference.result import Result
from dsgejax.priors import Prior
from dsgejax.report.figures import BLUE, GREY, INK, PALETTE, grid, legend
from dsgejax.report.plots.labelled import Names, pick
from dsgejax.report.priors import prior_of
from dsgejax.types import Vector

_POINTS, _PRIOR_DRAWS, _TRACE_POINTS, _MOST_CHAINS = 160, 4000, 300, 8


def priors_and_posteriors(result: Result, *, parameters: Names = None) -> Figure:
    """Each prior's density, the posterior's and the mode. Without draws, a normal at the mode."""
    names = pick(result.names, parameters)
    prior = prior_of(result)
    x = _grids(result, prior)
    densities = _prior_densities(prior, x)
    if (unsigned := _unsigned(result)).any():
        mirrored = _prior_densities(prior, np.where(unsigned, -x, x))
        densities = densities + np.where(unsigned, mirrored, 0.0)
    figure, panels = grid(names, columns=6, height=1.45, fit=False)
    figure.subplots_adjust(left=0.02, wspace=0.2)  # there are no vertical axes
    label = "posterior" if result.draws.size else "normal approximation"
    entries: dict[str, Artist] = {}
    for name, panel in zip(names, panels, strict=True):
        index = result.names.index(name)
        if np.isfinite(densities[:, index]).any():
            (entries["prior"],) = panel.plot(x[:, index], densities[:, index], color=GREY, lw=1.2)
        points, density = _posterior_density(result, index, prior)
        entries[label] = panel.fill_between(points, density, fc=f"{BLUE}55", ec=BLUE, lw=1)
        if result.modes:
            entries["mode"] = panel.axvline(result.mode.theta[index], color=INK, lw=0.7, ls=":")
        _hide_height(panel, density, densities[:, index])
    legend(figure, entries)
    return figure


def _unsigned(result: Result) -> Bool[np.ndarray, " parameter"]:
    """Return which draws are absolute values, as a selection of shocks stores its scales."""
    existence = result.extras.get("existence")
    return np.isin(result.names, [] if existence is None else existence["scale"].values.tolist())


def _lower_bounds(result: Result, prior: Prior) -> Float[np.ndarray, " parameter"]:
    return np.maximum(np.asarray(prior.lower), np.where(_unsigned(result), 0.0, -np.inf))


def _hide_height(panel: Axes, posterior: Vector, prior: Vector) -> None:
    # A prior may be unbounded at an edge, so its very highest values do not set the scale.
    finite = prior[np.isfinite(prior)]
    top = max(posterior.max(initial=0), np.quantile(finite, 0.97) if finite.size else 0)
    panel.set_ylim(0, 1.1 * top or 1)
    panel.yaxis.set_visible(False)
    panel.spines["left"].set_visible(False)
    panel.locator_params("x", nbins=4)


def _grids(result: Result, prior: Prior) -> Float[np.ndarray, "point parameter"]:
    """Return points that cover each posterior and, as far as that stays visible, its prior."""
    summary = result.summary()
    centre, sd = summary["median"].to_numpy(), summary["sd"].to_numpy()
    sd = np.where(sd > 0, sd, 0.05 * np.abs(centre) + 1e-3)
    mean, spread = np.asarray(prior.mean), np.asarray(prior.sd)
    spread = np.where(np.isfinite(spread), spread, np.abs(mean))
    # With a heavy tail, the sd says little of where the mass is.
    spread = np.where(np.asarray(prior.lower) >= 0, np.fmin(spread, np.abs(mean)), spread)
    low = np.fmin(centre - 4 * sd, np.maximum(mean - 3 * spread, centre - 25 * sd))
    high = np.fmax(centre + 4 * sd, np.minimum(mean + 3 * spread, centre + 25 * sd))
    limits = (
        np.maximum(low, _lower_bounds(result, prior)),
        np.minimum(high, np.asarray(prior.upper)),
    )
    return np.linspace(*limits, _POINTS + 2)[1:-1]


def _prior_densities(
    prior: Prior, x: Float[np.ndarray, "point parameter"]
) -> Float[np.ndarray, "point parameter"]:
    """Return each marginal density; NaN for a flat prior."""
    if prior.is_independent:
        flat = np.isin(prior.names, prior.flat)
        return np.where(flat, np.nan, np.exp(np.asarray(prior.log_probs(x))))
    draws = np.asarray(prior.sample(jax.random.key(0), _PRIOR_DRAWS))
    columns = zip(x.T, draws.T, np.asarray(prior.lower), np.asarray(prior.upper), strict=True)
    return np.transpose([np.interp(points, *smooth_density(*rest)) for points, *rest in columns])


def _posterior_density(result: Result, index: int, prior: Prior) -> tuple[Vector, Vector]:
    lower, upper = float(_lower_bounds(result, prior)[index]), float(np.asarray(prior.upper)[index])
    if result.draws.size:
        return smooth_density(result.draws[:, :, index].ravel(), lower, upper)
    centre, sd = result.summary().iloc[index][["mean", "sd"]]
    if not sd > 0:
        return np.zeros(0), np.zeros(0)
    points = np.linspace(max(centre - 4 * sd, lower), min(centre + 4 * sd, upper), _POINTS)
    return points, stats.norm.pdf(points, centre, sd)


def smooth_density(
    draws: Vector, lower: float = -math.inf, upper: float = math.inf
) -> tuple[Vector, Vector]:
    """Return points and a Gaussian kernel density at them, reflected at the bounds."""
    first, left, right, last = np.quantile(draws, [0.001, 0.25, 0.75, 0.999])
    width = 1.06 * (min(draws.std(), (right - left) / 1.34) or draws.std()) * len(draws) ** -0.2
    if not (width > 0 and last > first):
        return np.zeros(0), np.zeros(0)
    edges = np.linspace(max(first - 3 * width, lower), min(last + 3 * width, upper), _POINTS + 1)
    step = edges[1] - edges[0]
    heights = np.histogram(draws, edges)[0] / (len(draws) * step)
    return edges[:-1] + step / 2, ndimage.gaussian_filter1d(heights, width / step, mode="reflect")


def traces(result: Result, *, parameters: Names = None) -> Figure:
    """The first chains' draws in order, thinned for the eye, with each parameter's R-hat."""
    if not result.draws.size:
        raise DsgeError("This result has no draws to trace.", "Sample the posterior first.")
    names = pick(result.names, parameters)
    r_hat: Mapping[str, Any] = result.summary()["r_hat"].to_dict()
    figure, panels = grid(
        [f"{name}, R-hat {r_hat[name]:.3f}" for name in names], height=1.5, xlabel="draw", fit=False
    )
    count = result.draws.shape[1]
    kept = np.arange(0, count, math.ceil(count / _TRACE_POINTS))
    for name, panel in zip(names, panels, strict=True):
        for chain, colour in zip(result[name][:_MOST_CHAINS], itertools.cycle(PALETTE)):
            panel.plot(kept, chain[kept], color=colour, lw=0.5, alpha=0.75)
        panel.margins(x=0)
    legend(figure, {f"chain {i}": line for i, line in enumerate(panels[0].lines, 1)})
    return figure
