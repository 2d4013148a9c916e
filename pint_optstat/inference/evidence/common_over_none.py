"""The evidence for an uncorrelated common process over none.

Given the common process the pulsars are independent, and each one's spin noise is integrated out on a grid. What is
left is an integral over the common parameters, of a product over pulsars.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp

from ...engine.batched.gram import without_leading
from ...noise.population import truncated_normal
from ...noise.priors.base import as_prior
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.types import Array
from ..chain import spread_rows
from ..posterior.blocks import ProcessBlock, without_first
from ..posterior.grid import Grid, has_grid
from ..posterior.posterior import Posterior
from .copula import Copula
from .links import Link, Sampled

_POINTS, _POINTS_WITH_OTHER_NOISE, _DRAWS_OF_OTHER_NOISE = 128, 96, 16
_NODES = (120, 10, 28, 6)  # of the population's mean and width of log10 A, and of those of γ


def common_over_none(common: Sampled, none: Callable[[], Sampled], seed: int) -> Link:
    """`none` is sampled only if a pulsar varies more than its spin noise. That rest is averaged over its draws."""
    posterior, block = common.posterior, common.posterior.common
    has_other_noise = posterior.varies_grams or any(len(own) > (_spin_of(own) is not None) for own in posterior.own)
    others = (
        none().states[spread_rows(len(none().states), _DRAWS_OF_OTHER_NOISE)]
        if has_other_noise
        else posterior.stated[None]
    )
    density = Copula(common.states[:, block.free_places], block.bounds[block.free])
    drawn = density.draw(_POINTS_WITH_OTHER_NOISE if has_other_noise else _POINTS, stream(seed, "over none"))
    values = np.tile(posterior.stated[block.place], (len(drawn), 1))
    values[:, block.free] = drawn
    variances = np.vstack([np.full(block.size, 1e-120), block.variances(values)])
    halves = [others] if len(others) == 1 else [others[::2], others[1::2]]
    integrals = [_Integrals(posterior, each) for each in halves]
    found = np.array(parallel_map(partial(_marginals, integrals), list(variances), posterior.jobs, "Common process"))
    weights = found[1:] - found[0] + (block.log_prior(values) - density.log_density(drawn))[:, None]
    estimates = logsumexp(weights, axis=0) - np.log(len(drawn))
    error = np.hypot(np.exp(weights - estimates).std() / np.sqrt(len(drawn)), np.ptp(estimates) / 2)
    return Link(float(logsumexp(estimates) - np.log(len(estimates))), float(error))


def _marginals(integrals: list[_Integrals], variances: Array) -> list[float]:
    return [each.log_marginal(variances) for each in integrals]


def _spin_of(own: list[ProcessBlock]) -> ProcessBlock | None:
    return own[-1] if own and own[-1].term.intrinsic and has_grid(own[-1].term) else None


class _Integrals:
    """Each pulsar's Gram matrices of the common columns, the spin noise's and the data, at some draws of the rest."""

    def __init__(self, posterior: Posterior, states: Array) -> None:
        self.posterior, self.spins, self.grams = posterior, list(map(_spin_of, posterior.own)), []
        for index, (own, spin) in enumerate(zip(posterior.own, self.spins, strict=True)):
            rest, size = own[: len(own) - (spin is not None)], spin.size if spin else 0
            order = np.r_[size : size + posterior.common.size, :size, -1]
            grams = (
                without_first(posterior.gram_at(state, index), rest, state)[0]
                for state in states[: None if rest or posterior.varies_grams else 1]
            )
            self.grams.append([gram[np.ix_(order, order)] for gram in grams])
        self.grids = [Grid(spin.term) if spin else None for spin in self.spins]
        self._weights: dict[bytes, list[Array]] = {}
        silent = np.full(posterior.common.size, 1e-120)
        self.log_priors = [
            spin.log_prior(grid.points) if spin and grid and spin not in posterior.members else 0.0
            for spin, grid in zip(self.spins, self.grids, strict=True)
        ]
        # Each draw of the rest counts once under no common process.
        self.norms = [
            [
                logsumexp(self._table(index, gram, silent) + self._prior_of_draws(index, state))
                if len(own) > 1
                else 0.0
                for gram, state in zip(own, states, strict=False)
            ]
            for index, own in enumerate(self.grams)
        ]

    def _prior_of_draws(self, index: int, state: Array) -> Array | float:
        self.posterior.condition_on(state)
        spin, grid = self.spins[index], self.grids[index]
        return spin.log_prior(grid.points) if spin and grid else 0.0

    def _table(self, index: int, gram: Array, variances: Array) -> Array:
        rest, gain = without_leading(gram, variances)
        return gain + (grid.log_ratios(rest) if (grid := self.grids[index]) else np.zeros((1, 1)))

    def log_marginal(self, variances: Array) -> float:
        """Up to a constant."""
        total, by_population = 0.0, self._log_prior_of_populations
        for index, (grams, spin, grid) in enumerate(zip(self.grams, self.spins, self.grids, strict=True)):
            tables = [
                self._table(index, gram, variances) - norm for gram, norm in zip(grams, self.norms[index], strict=True)
            ]
            table = tables[0] if len(tables) == 1 else logsumexp(tables, axis=0)
            if grid and spin in self.posterior.members:
                amplitudes, gammas = self._population_weights(grid)
                sums = amplitudes @ (np.exp(table - table.max()) @ gammas.T)
                total, by_population = total + table.max(), by_population + np.log(sums + 1e-300)
            else:
                total += table.max() + np.log(np.exp(table - table.max() + self.log_priors[index]).sum() + 1e-300)
        return float(total + logsumexp(by_population))

    def _population_weights(self, grid: Grid) -> list[Array]:
        """For log10 A and for γ: the mass of each cell, under each of a grid of means and widths."""
        if (key := grid.points.tobytes()) not in self._weights:
            self._weights[key] = []
            for axis in (0, 1):
                means, widths = (nodes for nodes, _ in self._nodes[2 * axis : 2 * axis + 2])
                low, high = np.array(grid.process.parameters[axis].prior)
                masses = np.exp(truncated_normal(grid.centres(axis), means[:, None, None], widths[:, None], low, high))
                masses = masses.reshape(-1, grid.cells[axis]) + 1e-300
                self._weights[key].append(masses / masses.sum(axis=1, keepdims=True))
        return self._weights[key]

    @cached_property
    def _nodes(self) -> list[tuple[Array, Array]]:
        """For each of the population's parameters: values to sum over, and ln of each one's share of the prior."""
        assert self.posterior.population
        nodes = []
        for index, (parameter, count) in enumerate(zip(self.posterior.population.term.parameters, _NODES, strict=True)):
            edges = (np.geomspace if index % 2 else np.linspace)(*parameter.prior, count + 1)
            centres = (edges[1:] + edges[:-1]) / 2
            shares = (
                as_prior(parameter.prior).log_density(centres) + np.log(np.diff(edges))
                if parameter.free
                else 0 * centres
            )
            nodes.append((centres, shares))
        return nodes

    @cached_property
    def _log_prior_of_populations(self) -> Array:
        """By the mean and width of log10 A, and by those of γ."""
        if not self.posterior.population:
            return np.zeros((1, 1))
        shares = [each for _, each in self._nodes]
        return np.add.outer(np.add.outer(*shares[:2]).ravel(), np.add.outer(*shares[2:]).ravel())
