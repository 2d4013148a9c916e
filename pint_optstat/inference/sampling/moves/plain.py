"""Metropolis steps on the posterior's own ln L and ln prior, so that any new term is sampled at once, if slowly."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

import numpy as np

from ....support.types import Array
from ...posterior.posterior import Posterior
from ..proposals import Proposal
from .base import Move

_JUMPS = 3
_EVERY_BESIDE_FASTER = 4  # sweeps, of which one costs about as much as one likelihood


class PlainMove(Move):
    """Moves each term in turn. `taken` are the places in a state that faster moves cover."""

    def __init__(self, posterior: Posterior, taken: Array | None = None) -> None:
        super().__init__(posterior)
        taken = np.empty(0, int) if taken is None else taken
        groups = [np.setdiff1d(block.free_places, taken) for block in posterior.blocks]
        self.proposals = [Proposal(each, posterior.bounds[each], posterior.steps[each]) for each in groups if len(each)]
        self.turns = [1 + len(each) // 3 for each in groups if len(each)]  # a walk slows with its dimensions
        shared = np.concatenate([block.free_places for block in posterior.processes])
        self.together: Proposal | None = None
        """For all the shared processes at once. Either of two may hold the power, and singly they cannot swap."""
        if len(posterior.processes) > 1 and len(shared):
            self.together = Proposal(shared, posterior.bounds[shared], posterior.steps[shared])
        self.every = _EVERY_BESIDE_FASTER if len(taken) else 1

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        move = cls(posterior, np.concatenate([np.empty(0, int), *(each.takes for each in earlier)]))
        return move if move.proposals else None

    def learn(self, history: Array) -> None:
        rows = history.reshape(-1, history.shape[-1])
        self.proposals = [each.learnt(rows) for each in self.proposals]
        self.together = self.together and self.together.learnt(rows)

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        while True:
            for proposal, turns in zip(self.proposals, self.turns, strict=True):
                for _ in range(turns):
                    is_shared = self.together and proposal.places[0] in self.together.places
                    chosen = self.together if self.together and is_shared and rng.random() < 0.5 else proposal
                    state[:] = chosen(state, self._log_posteriors, _JUMPS, rng)
            yield

    def _log_posteriors(self, trials: Array) -> Array:
        heights = np.array([self.posterior.log_prior(each) for each in trials])
        allowed = np.isfinite(heights)
        heights[allowed] += self.posterior.batch_log_likelihoods(trials[allowed])
        return np.where(np.isnan(heights), -np.inf, heights)
