"""What a move is, and the list of those that a sampler may use."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Self, TypeVar

import numpy as np

from ....support.types import Array
from ...posterior.posterior import Posterior


class Move:
    """One way to step through a posterior. It may propose from anything, but accepts on ln L and ln prior.

    The first of a sampler's moves also sets where the walkers start, and the lengths of the runs.
    """

    every: int = 1  # sweeps
    pilots: ClassVar[tuple[int, ...]] = (40, 40, 60)  # the sweeps of each run that it learns from
    leg_sweeps: ClassVar[int] = 48

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        """The move for this posterior, or None if it has nothing to add to the earlier ones."""
        return cls(posterior)

    @property
    def takes(self) -> Array:
        """The places in a state that it moves well. What no move takes is left to the plain one."""
        return np.empty(0, int)

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        """Change `state` in place, and yield after each sweep. If another move changes it, this is started anew.

        `first` is the number of the first sweep within its leg.
        """
        raise NotImplementedError

    def learn(self, history: Array) -> None:
        """Fit the proposals to these states, which are by chain and sweep."""

    def after_pilot(self, pilots: list[Array]) -> None:
        history = np.concatenate(pilots, axis=1)
        self.learn(history[:, history.shape[1] // 3 :])

    def start(self, rng: np.random.Generator) -> Array:
        return self.scattered(self.posterior.stated, rng)

    def scattered(self, state: Array, rng: np.random.Generator) -> Array:
        moved = (state + 0.3 * self.posterior.steps * rng.standard_normal(len(state))).clip(*self.posterior.bounds.T)
        return moved if self.posterior.log_prior(moved) > -np.inf else state.copy()

    def round_length(self, target: int) -> int:
        """The sweeps between one test of convergence and the next, for so many effective draws."""
        return self.leg_sweeps * max(target // 800, 1)

    def refreshed(self, kept: Array, slow: Array, seed: int, jobs: int | None) -> tuple[Array, Array]:
        """The kept rows, by chain, after any more moves of the `slow` parameters; and which parameters moved."""
        return kept, np.zeros_like(slow)


MOVES: list[type[Move]] = []
Kind = TypeVar("Kind", bound=type[Move])


def register(kind: Kind) -> Kind:
    MOVES.append(kind)
    return kind
