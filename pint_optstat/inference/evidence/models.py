"""One noise model under its common process without correlations, with them, and in between."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ...data.patterns import Pattern
from ...support.seeds import stream
from ...support.types import Array
from ..chain import Chain
from ..posterior.posterior import Posterior
from ..sampling.sampler import sample


@dataclass(frozen=True)
class CommonModels:
    """`posterior` is the uncorrelated model. Each chain is sampled when it is first asked for."""

    posterior: Posterior
    pattern: Pattern
    draws: int
    seed: int
    checkpoints: Path | None = None
    red_modes: int | None = None  # for the chains' records

    @cached_property
    def uncorrelated(self) -> Chain:
        return self._sampled(self.posterior, self.draws, self.seed)

    @cached_property
    def correlated(self) -> Chain:
        return self.between(1.0, self.draws)

    @cached_property
    def correlations(self) -> Array:
        return self.posterior.with_pattern(self.pattern).correlations

    def between(self, strength: float, draws: int, effective: int | None = None) -> Chain:
        """Under Γ(λ) = I + λ (Γ − I), with random numbers of its own."""
        seed = int(stream(self.seed, "correlated", repr(strength)).integers(2**31))
        return self._sampled(self.posterior.with_pattern(self.pattern).weakened(strength), draws, seed, effective)

    def _sampled(self, posterior: Posterior, draws: int, seed: int, effective: int | None = None) -> Chain:
        chain = sample(posterior, draws, seed=seed, checkpoints=self.checkpoints, effective=effective)
        return chain.with_details(red_modes=self.red_modes, seed=self.seed)

    def states(self, chain: Chain) -> Array:
        return np.column_stack([chain[column] for column in self.posterior.columns])
