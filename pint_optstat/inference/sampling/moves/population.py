"""A population's means and widths, with its members following.

Each pulsar's red noise is held as two quantiles of its grid posterior. So one that the data hardly constrain moves with
the population, and a well measured one stays. Each step is accepted on the true posterior.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Self

import numpy as np

from ....engine.batched.compiled import host_shape
from ....engine.batched.gram import stack_log_ratios
from ....noise.population import cell_weights, member_log_prior
from ....support.types import Array
from ...posterior.blocks import without_first
from ...posterior.earth_term import EarthTerm
from ...posterior.grid import CellMasses, Grid
from ...posterior.posterior import Posterior
from ..proposals import Proposal
from .base import Move, register
from .grid import GridMove

_CELLS = (45, 14)
_ROUNDS, _JUMPS = 2, 3


@register
class PopulationMove(Move):
    every = 3

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior)
        assert posterior.population
        self.block, self.members = posterior.population, posterior.members
        self.owners = [index for index, own in enumerate(posterior.own) if own and own[-1] in self.members]
        self.grids = [Grid(block.term, _CELLS) for block in self.members]
        self.centres = [np.array([grid.centres(axis) for grid in self.grids]) for axis in (0, 1)]
        kinds = [block.term.at(()) for block in self.members]
        self.alike = [np.flatnonzero([each == kind for each in kinds]) for kind in dict.fromkeys(kinds)]
        """Members on one basis, whose likelihoods are worked out at once."""
        self.bounds = np.array([block.bounds for block in self.members])
        self.places = np.array([block.free_places for block in self.members])
        self.earth = EarthTerm(posterior.common, posterior.correlations)
        free = self.block.free_places
        self.proposal = Proposal(free, posterior.bounds[free], posterior.steps[free])

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        is_free = posterior.population and len(posterior.population.free)
        is_taken = any(isinstance(each, GridMove) for each in earlier)
        return cls(posterior) if is_free and posterior.members and not is_taken else None

    @property
    def takes(self) -> Array:
        return self.block.free_places

    def learn(self, history: Array) -> None:
        self.proposal = self.proposal.learnt(history.reshape(-1, history.shape[-1]))

    def _spin_grams(self, state: Array, rng: np.random.Generator) -> list[Array]:
        """Of each member's columns and data, with all else as noise and at a fresh Earth term."""
        posterior, values = self.posterior, state[self.posterior.common.place]
        self.earth.condition_on(posterior, state)
        if self.earth.exists:
            self.earth.redraw(posterior.common_grams(state), values, rng)
        inner = (without_first(posterior.gram_at(state, each), posterior.own[each][:-1], state) for each in self.owners)
        return [self.earth.absorbed(gram, values, index) for (gram, _), index in zip(inner, self.owners, strict=True)]

    def _masses(self, likelihoods: CellMasses, population: Array) -> CellMasses:
        return likelihoods.under_prior(
            cell_weights(self.centres[0], *population[:2]), cell_weights(self.centres[1], *population[2:])
        )

    def _weights(self, grams: list[Array], masses: CellMasses, population: Array, quantiles: Array) -> Array:
        """Each member's ln posterior at these quantiles, over the density with which they offer its values.

        `grams` has a stack for each group of members that are `alike`.
        """
        values, log_densities = masses.values(quantiles)
        log_likelihoods = np.empty(len(values))
        for alike, stack in zip(self.alike, grams, strict=True):
            variances = self.members[alike[0]].variances(values[alike])
            log_likelihoods[alike] = np.nan_to_num(stack_log_ratios(stack, variances, host_shape()), nan=-np.inf)
        return log_likelihoods + member_log_prior(values, population, self.bounds) - log_densities

    def _log_posteriors(self, grams: list[Array], likelihoods: CellMasses, quantiles: Array, trials: Array) -> Array:
        trials = trials[:, self.block.place]
        totals = [self._weights(grams, self._masses(likelihoods, each), each, quantiles).sum() for each in trials]
        return np.array(totals) + self.block.log_prior(trials)

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        while True:
            grams = self._spin_grams(state, rng)
            tables = np.array([grid.log_ratios(gram) for grid, gram in zip(self.grids, grams, strict=True)])
            relative = np.exp((tables - tables.max(axis=(1, 2), keepdims=True)).clip(-200))
            likelihoods = CellMasses(self.bounds[..., 0], np.array([grid.cell for grid in self.grids]), relative)
            grams = [np.array([grams[index] for index in alike]) for alike in self.alike]
            masses = self._masses(likelihoods, state[self.block.place])
            quantiles = masses.quantiles(state[self.places])
            for _ in range(_ROUNDS):
                population, fresh = state[self.block.place], rng.random(quantiles.shape)
                offered, present = (self._weights(grams, masses, population, each) for each in (fresh, quantiles))
                is_taken = offered > present - rng.exponential(size=len(fresh))
                quantiles[is_taken] = fresh[is_taken]
                state[:] = self.proposal(
                    state, partial(self._log_posteriors, grams, likelihoods, quantiles), _JUMPS, rng
                )
                masses = self._masses(likelihoods, state[self.block.place])
            state[self.places] = masses.values(quantiles)[0]
            yield
