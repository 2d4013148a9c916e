"""Several models of the shared signal, each sampled, and each linked to the uncorrelated one by way of its nearest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...noise.process import Process
from ...support.seeds import stream
from ..posterior.posterior import Posterior
from ..sampling.sampler import sample
from .common_over_none import common_over_none
from .links import Link, Sampled, link, log_share_allowed
from .models import CommonModels

Shared = tuple[Process, ...]
"""A model's shared processes. None at all is the model without a common process."""
_SILENT = -30.0  # log10 A
_RULED_OUT = -14.0  # in ln B: a bound that says all that matters
_GOOD_OVERLAP, _MOST_HALVINGS = 0.04, 2


class ModelSet:
    def __init__(self, models: CommonModels) -> None:
        self.models, self.base = models, (models.posterior.common.term,)
        self.sampled, self.evidence = cache(self._sampled), cache(self._evidence)

    def _posterior(self, shared: Shared) -> Posterior:
        gamma = self.base[0].values[1]
        silent = replace(self.base[0], priors=(("log10_A", (_SILENT, _SILENT)), ("gamma", (gamma, gamma))))
        return self.models.posterior.with_shared(shared or (silent.at((_SILENT, gamma)),))

    def _sampled(self, shared: Shared, strength: float = 1.0) -> Sampled:
        if shared == self.base:
            return Sampled(self.models.posterior, self.models.uncorrelated)
        posterior, models = self._posterior(shared).weakened(strength), self.models
        purpose = repr([posterior.columns[-1], len(posterior.columns), posterior.patterns_at(posterior.stated).sum()])
        seed = int(stream(models.seed, "model", purpose).integers(2**31))
        return Sampled(posterior, sample(posterior, models.draws, seed=seed, checkpoints=models.checkpoints))

    def _evidence(self, shared: Shared) -> Link:
        """Over the uncorrelated power law."""
        if shared == self.base:
            return Link(0.0, 0.0)
        if not shared:
            found = common_over_none(self.sampled(self.base), lambda: self.sampled(()), self.models.seed)
            return found._replace(log_factor=-found.log_factor)
        tried: list[tuple[Link, Shared]] = []
        for parent in self._parents(shared):
            tried.append((link(self.sampled(parent), self.sampled(shared), self.models.seed), parent))
            if tried[-1][0].overlap >= _GOOD_OVERLAP:
                break
        step, parent = max(tried, key=lambda each: each[0].overlap)
        is_ruled_out = any(each.bound == "upper" and each.log_factor < _RULED_OUT for each, _ in tried)
        if step.bound and not is_ruled_out and self.sampled(shared).posterior.is_correlated and len(shared) == 1:
            start = self._uncorrelated(shared)
            ladder = self._ladder(shared, self.sampled(start), (0.0, 1.0), _MOST_HALVINGS)
            step, parent = (ladder, start) if ladder.overlap > step.overlap else (step, parent)
        if step.bound:  # of the links that failed, that to the reference says most
            step, parent = next((each for each in tried if each[1] == self.base and each[0].bound), (step, parent))
        # A parent's own evidence has its prior's share taken off already, and the link does not.
        share, parents = self._share(shared), self._share(parent)
        return self.evidence(parent).then(step).then(Link(parents.log_factor - share.log_factor, share.error))

    def _uncorrelated(self, shared: Shared) -> Shared:
        return (replace(shared[0], pattern="uncorrelated"),)

    def _parents(self, shared: Shared) -> list[Shared]:
        """The simpler models that it may be near, the likeliest first."""
        parents = [shared[:-1]] if len(shared) > 1 else []
        parents += [(replace(self.base[0], pattern=shared[0].pattern),)] * (shared[0].pattern == "hd")
        parents += [self._uncorrelated(shared), self.base]
        parents += [(replace(shared[0], pattern="hd"),)] * (not isinstance(shared[0].pattern, str)) + [()]
        return [each for each in dict.fromkeys(parents) if each != shared]

    def _ladder(self, shared: Shared, lower: Sampled, strengths: tuple[float, float], halvings: int) -> Link:
        """Along Γ(λ), with a chain put between any two that hardly overlap."""
        low, high = strengths
        step = link(lower, self.sampled(shared) if high == 1 else self.sampled(shared, high), self.models.seed)
        if step.overlap >= _GOOD_OVERLAP or not halvings:
            return step
        middle = (low + high) / 2
        first = self._ladder(shared, lower, (low, middle), halvings - 1)
        return first.then(self._ladder(shared, self.sampled(shared, middle), (middle, high), halvings - 1))

    def _share(self, shared: Sequence[Process]) -> Link:
        """Of a free pattern's prior, in which Γ is positive definite. The rest is cut off."""
        if not any(hasattr(each.pattern, "parameters") for each in shared):
            return Link(0.0, 0.0)
        sampled = self.sampled(tuple(shared))
        posterior, state = sampled.posterior, sampled.states[0].copy()
        places = np.concatenate([block.free_places for block in posterior.patterns.values()])

        def allows(values: np.ndarray) -> bool:
            state[places] = values
            return bool(np.isfinite(posterior.log_prior(state)))

        return log_share_allowed(sampled.states[:, places], posterior.bounds[places], allows, self.models.seed)
