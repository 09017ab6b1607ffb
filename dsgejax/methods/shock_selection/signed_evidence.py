"""The marginal likelihood of a posterior that has a mirror image for each signed parameter."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy.special

from dsgejax.inference import evidence
from dsgejax.inference.evidence import Evidence
from dsgejax.inference.posterior import Posterior
from dsgejax.priors import Prior
from dsgejax.sampling.search.modes import Mode
from dsgejax.sampling.target import constrain_draws, unconstrain
from dsgejax.types import Draws, Mask


def laplace(mode: Mode, prior: Prior, signed: Mask) -> dict[str, Evidence]:
    """Add the mode's mirror images, less what its own normal already holds beyond zero."""
    if (single := evidence.laplace(mode)) is None:
        return {}
    theta = np.where(signed, -mode.theta, mode.theta)
    ratios = np.exp(prior.log_probs(theta) - prior.log_probs(mode.theta))
    own_side = scipy.special.ndtr(np.abs(mode.theta) / mode.standard_errors)
    images = float(np.log(own_side * (1 + ratios))[signed].sum())
    parts = {**single.parts, "mirror_images": images}
    return {"laplace": Evidence(single.value + images, parts=parts)}


def from_draws(
    posterior: Posterior, draws: Draws, log_posterior: np.ndarray, signed: Mask, seed: int
) -> dict[str, Evidence]:
    """Integrate where all `signed` parameters are positive, and divide by that region's share."""
    prior, sizes = posterior.prior, draws * np.where(signed & (draws < 0), -1, 1)
    drawn, plus, minus = (
        np.asarray(prior.log_probs(x))[..., signed] for x in (draws, sizes, -sizes)
    )
    weights = np.exp((plus - np.logaddexp(plus, minus)).sum(axis=-1))
    # Systematic resampling keeps the draws in order. Under symmetric priors it changes nothing.
    marks = (np.arange(weights.size) + 0.5) * weights.mean()
    chosen = np.searchsorted(weights.cumsum(), marks).reshape(weights.shape)
    values = (log_posterior + (plus - drawn).sum(axis=-1)).ravel()[chosen]

    positive = prior.with_bounds(dict.fromkeys(compress(prior.names, signed), (0.0, math.inf)))
    positions = np.asarray(unconstrain(positive, sizes.reshape(weights.size, -1)[chosen]))
    values = values + constrain_draws(positive, positions)[1]
    found = evidence.from_draws(replace(posterior.target, prior=positive), positions, values, seed)
    shift = math.log(weights.mean())
    return {method: each._replace(value=each.value - shift) for method, each in found.items()}
