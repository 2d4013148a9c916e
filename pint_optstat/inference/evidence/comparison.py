"""Several models of the shared signal, each sampled, and each linked to the uncorrelated one by way of its nearest."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ...noise.patterns.base import FreePattern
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
    """`sampled` and `evidence` take a model's shared processes, and work each model out once.

    Args:
        models: the pulsars under the uncorrelated power law, which is the `base` of every Bayes factor.
    """

    def __init__(self, models: CommonModels) -> None:
        self.models, self.base = models, (models.posterior.common.term,)
        self.sampled, self.evidence = cache(self._sampled), cache(self._evidence)
        self._share = cache(self._allowed_share)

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
        step, parent = self._best_link(shared)
        # A parent's own evidence has its prior's share taken off already, and the link does not.
        own_share, parents_share = self._share(shared), self._share(parent)
        renormalising = Link(parents_share.log_factor - own_share.log_factor, own_share.error)
        return self.evidence(parent).then(step).then(renormalising)

    def _best_link(self, shared: Shared) -> tuple[Link, Shared]:
        """The model's evidence over that of a simpler one whose posterior overlaps its own; and that parent."""
        links: dict[Shared, Link] = {}
        for parent in self._parents(shared):
            links[parent] = link(self.sampled(parent), self.sampled(shared), self.models.seed)
            if links[parent].overlap >= _GOOD_OVERLAP:
                break
        parent = max(links, key=lambda each: links[each].overlap)
        step = links[parent]
        is_ruled_out = any(each.bound == "upper" and each.log_factor < _RULED_OUT for each in links.values())
        can_be_weakened = len(shared) == 1 and self.sampled(shared).posterior.is_correlated
        if step.bound and can_be_weakened and not is_ruled_out:
            start = self._uncorrelated(shared)
            ladder = self._ladder(shared, self.sampled(start), (0.0, 1.0), _MOST_HALVINGS)
            if ladder.overlap > step.overlap:
                step, parent = ladder, start
        if step.bound and self.base in links and links[self.base].bound:  # of the links that failed, this says most
            return links[self.base], self.base
        return step, parent

    def _uncorrelated(self, shared: Shared) -> Shared:
        return (replace(shared[0], pattern="uncorrelated"),)

    def _parents(self, shared: Shared) -> list[Shared]:
        """The simpler models that it may be near, the likeliest first."""
        pattern, parents = shared[0].pattern, list[Shared]()
        if len(shared) > 1:
            parents.append(shared[:-1])
        if pattern == "hd":
            parents.append((replace(self.base[0], pattern="hd"),))
        parents += [self._uncorrelated(shared), self.base]
        if not isinstance(pattern, str):  # a free curve, or the user's own
            parents.append((replace(shared[0], pattern="hd"),))
        parents.append(())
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

    def _allowed_share(self, shared: Shared) -> Link:
        """Of a free pattern's prior, in which Γ is positive definite. The rest is cut off."""
        if not any(isinstance(each.pattern, FreePattern) for each in shared):
            return Link(0.0, 0.0)
        sampled = self.sampled(shared)
        posterior, state = sampled.posterior, sampled.states[0].copy()
        places = np.concatenate([block.free_places for block in posterior.patterns.values()])

        def allows(values: np.ndarray) -> bool:
            state[places] = values
            return bool(np.isfinite(posterior.log_prior(state)))

        return log_share_allowed(sampled.states[:, places], posterior.bounds[places], allows, self.models.seed)
