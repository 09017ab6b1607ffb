"""Linear Gaussian state-space systems: likelihoods, smoothers and moments. No economics."""

from dsgejax.statespace.system import Gaussian, StateSpace

__all__ = ["Gaussian", "StateSpace"]
