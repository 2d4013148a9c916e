"""The grid move under a population prior. The population and the common process can stand in for each other, so they
move together, and every pulsar follows both.
"""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np

from ....noise.population import cell_weights, member_log_prior
from ....support.types import Array
from ...posterior.grid import CellMasses
from ...posterior.posterior import Posterior
from ..proposals import Proposal
from .base import Move, register
from .grid import GridMove


@register
class GridPopulationMove(GridMove):
    pilots = (80, 80, 120, 40)
    cells: ClassVar = (90, 28)  # no wider than the narrowest population
    step_share: ClassVar = 0.4
    deepest_node: ClassVar = np.inf  # the nodes' heights are under uniform priors, which favour a common process

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior)
        assert posterior.population
        self.population, self.centres = posterior.population, [self.grid.centres(axis) for axis in (0, 1)]
        self.places = np.r_[self.common.place, self.population.place]
        bounds, steps = posterior.bounds[self.places], posterior.steps[self.places]
        common, population = self.common.free, 2 + self.population.free
        alone, together = (
            Proposal(each, bounds[each], steps[each]) for each in (population, np.append(common, population))
        )
        self.proposals = [self.proposals[0], alone, together, together]

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        is_free = posterior.population and len(posterior.population.free)
        return cls(posterior) if is_free and posterior.members and cls.suits(posterior) else None

    def masses_at(self, point: Array) -> CellMasses:
        of_amplitudes, of_gammas = cell_weights(self.centres[0], *point[2:4]), cell_weights(self.centres[1], *point[4:])
        return super().masses_at(point).under_prior(of_amplitudes, of_gammas)

    def own_log_priors(self, point: Array, values: Array) -> Array:
        return member_log_prior(values, point[2:], self.own.bounds)

    def log_prior(self, point: Array) -> float:
        return super().log_prior(point) + float(self.population.log_prior(point[2:]))

    def starting_point(self, rng: np.random.Generator) -> Array:
        """Some chains start with the power in the common process, and others with it in the population."""
        log_amplitude, gamma = super().starting_point(rng)
        lower = rng.permutation([0.0, rng.uniform(0.2, 1.0)])
        return np.array([log_amplitude - lower[0], gamma, log_amplitude - lower[1], 0.6, gamma, 1.0])
