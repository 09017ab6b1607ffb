"""The arguments of `estimate`, checked, and the sampler that they choose."""

from dataclasses import dataclass

import numpy as np

from dsgejax.arguments import one_of, require_share, require_whole_numbers
from dsgejax.errors import DsgeError
from dsgejax.sampling.mcmc.automatic import ACCEPTANCE, AutomaticRun
from dsgejax.sampling.mcmc.kernels import SAMPLERS
from dsgejax.sampling.mcmc.unimodal import Run
from dsgejax.sampling.mixture import Mixture
from dsgejax.sampling.smc.tempering import Tempering

_PARTICLE_SAMPLERS = ("smc", "smc-modes")
_SMALLEST = {"draws": 0, "chains": 1, "warmup": 0, "thin": 1, "starts": 1, "seed": 0}


@dataclass(frozen=True)
class Settings:
    """The arguments of `estimate` that decide its result."""

    sampler: str = "auto"
    draws: int | None = None
    chains: int = 4
    warmup: int | None = None
    thin: int | None = None
    target_acceptance: float | None = None
    starts: int = 4
    seed: int = 0
    evidence: bool = True

    def __post_init__(self) -> None:
        one_of(self.sampler, ("auto", *SAMPLERS, *_PARTICLE_SAMPLERS), "sampler")
        require_whole_numbers(self, _SMALLEST)
        if self.target_acceptance is not None:
            require_share(self.target_acceptance, "The target acceptance rate")
        if self.sampler in _PARTICLE_SAMPLERS and (self.warmup, self.thin) != (None, None):
            remedy = "Leave them out. It has chains times draws particles."
            raise DsgeError("SMC has no warm-up and no thinning.", remedy)

    def method(self, size: int) -> AutomaticRun | Run | Tempering:
        """Return the sampler. Until the peaks are known, a standard normal stands in for them."""
        if self.sampler == "auto":
            lengths = self.chains, self.draws, self.warmup, self.thin
            return AutomaticRun(*lengths, self.target_acceptance or ACCEPTANCE, self.seed)
        if self.sampler in _PARTICLE_SAMPLERS:
            usual = Tempering()
            particles = self.chains * self.draws if self.draws else usual.particles
            acceptance = self.target_acceptance or usual.target_acceptance
            standard = Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None])
            peaks = standard if self.sampler == "smc-modes" else None
            return Tempering(max(particles, self.chains), self.seed, acceptance, peaks)
        sampler = SAMPLERS[self.sampler].aiming_at(self.target_acceptance)
        return Run(sampler, self.chains, self.draws, self.warmup, self.thin, self.seed)
