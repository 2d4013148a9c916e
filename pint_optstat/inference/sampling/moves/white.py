"""White noise, which spoils a pulsar's whole reduction and so moves seldom.

Given a draw of the timing model and of every process, what is left of the data is white, and each trial of an EFAC,
EQUAD or ECORR is one pass over the TOAs (van Haasteren and Vallisneri, arXiv:1407.1838).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ....support.types import Array
from ...posterior.earth_term import EarthTerm
from ...posterior.posterior import Posterior
from ..proposals import Proposal
from .base import Move, register

_JUMPS = 3


@register
class WhiteMove(Move):
    every = 2

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior)
        self.proposals = []
        for blocks in posterior.white:
            groups = defaultdict[object, list[int]](list)  # an EFAC trades against the EQUAD of the same TOAs
            for block in blocks:
                term = block.term
                groups[term.selection, term.kind == "ecorr", term.kind.startswith("dm")].extend(block.free_places)
            places = [np.array(group) for group in groups.values() if group]
            self.proposals.append([Proposal(each, posterior.bounds[each], posterior.steps[each]) for each in places])

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        suits = posterior.varies_white and posterior.has_one_fixed_pattern and not posterior.waveforms
        return cls(posterior) if suits else None

    @property
    def takes(self) -> Array:
        return np.concatenate([block.free_places for own in self.posterior.white for block in own])

    def learn(self, history: Array) -> None:
        rows = history.reshape(-1, history.shape[-1])
        self.proposals = [[each.learnt(rows) for each in own] for own in self.proposals]

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        posterior, earth = self.posterior, EarthTerm(self.posterior.common, self.posterior.correlations)
        while True:
            values = state[posterior.common.place]
            if earth.exists:
                earth.redraw(posterior.common_grams(state), values, rng)
            for index, proposals in enumerate(self.proposals):
                if proposals:
                    noise, common = posterior.noise_at(state, index), posterior.common_at(state)
                    known = earth.coefficients(values, index) if earth.exists else None
                    common = replace(common, unit=common.unit * earth.share**0.5)
                    residuals = posterior.likelihood(index).draw_white_residuals(noise, common, rng, known)
                    for proposal in proposals:
                        state[:] = proposal(state, partial(self._log_posteriors, index, residuals), _JUMPS, rng)
            yield

    def _log_posteriors(self, index: int, residuals: Array, trials: Array) -> Array:
        blocks, white = self.posterior.white[index], self.posterior.likelihood(index).white
        own = trials[:, blocks[0].place.start : blocks[-1].place.stop]
        log_likelihoods = np.array([white.log_likelihood(white.parameters_of(values), residuals) for values in own])
        return log_likelihoods + sum(block.log_prior(trials[:, block.place]) for block in blocks)
