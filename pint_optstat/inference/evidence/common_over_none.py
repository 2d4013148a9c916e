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
from ..posterior.blocks import without_first
from ..posterior.grid import Grid
from ..posterior.posterior import Posterior, spin_noise_of
from .copula import Copula
from .links import Link, Sampled

_POINTS, _POINTS_WITH_OTHER_NOISE, _DRAWS_OF_OTHER_NOISE = 128, 96, 16
_NODES = (120, 10, 28, 6)  # of the population's mean and width of log10 A, and of those of γ


def common_over_none(common: Sampled, none: Callable[[], Sampled], seed: int) -> Link:
    """By importance sampling of the common parameters, from a density that is learnt from their chain.

    Args:
        common: the model with the common process.
        none: gives the model without. It is called only if a pulsar varies more than its spin noise, and that rest is
            then averaged over its draws.
        seed: of the common parameters' draws.
    """
    posterior, block = common.posterior, common.posterior.common
    has_other_noise = posterior.varies_grams or any(len(own) > bool(spin_noise_of(own)) for own in posterior.own)
    if has_other_noise:
        states = none().states
        states = states[spread_rows(len(states), _DRAWS_OF_OTHER_NOISE)]
        halves = [states[::2], states[1::2]]  # whose difference shows the error of so few draws
    else:
        halves = [posterior.stated[None]]
    integrals = [_Integrals(posterior, each) for each in halves]

    density = Copula(common.states[:, block.free_places], block.bounds[block.free])
    drawn = density.draw(_POINTS_WITH_OTHER_NOISE if has_other_noise else _POINTS, stream(seed, "over none"))
    values = np.tile(posterior.stated[block.place], (len(drawn), 1))
    values[:, block.free] = drawn
    variances = [np.full(block.size, 1e-120), *block.variances(values)]
    marginals = np.array(parallel_map(partial(_marginals, integrals), variances, posterior.jobs, "Common process"))

    prior_over_density = block.log_prior(values) - density.log_density(drawn)
    log_weights = marginals[1:] - marginals[0] + prior_over_density[:, None]  # (points, halves)
    estimates = logsumexp(log_weights, axis=0) - np.log(len(drawn))
    sampling_error = np.exp(log_weights - estimates).std() / np.sqrt(len(drawn))
    error = np.hypot(sampling_error, np.ptp(estimates) / 2)
    return Link(float(logsumexp(estimates) - np.log(len(estimates))), float(error))


def _marginals(integrals: list[_Integrals], variances: Array) -> list[float]:
    return [each.log_marginal(variances) for each in integrals]


class _Integrals:
    """Each pulsar's Gram matrices of the common columns, the spin noise's and the data, at some draws of the rest."""

    def __init__(self, posterior: Posterior, states: Array) -> None:
        self.posterior = posterior
        self.spins = [spin_noise_of(own) for own in posterior.own]
        self.grids = [Grid(spin.term) if spin else None for spin in self.spins]
        self.grams = [self._grams_of(index, states) for index in range(len(self.spins))]
        self._weights: dict[bytes, list[Array]] = {}
        self.log_priors = [
            spin.log_prior(grid.points) if spin and grid and spin not in posterior.members else 0.0
            for spin, grid in zip(self.spins, self.grids, strict=True)
        ]
        self.norms = [self._norms_of(index, states) for index in range(len(self.spins))]

    def _grams_of(self, index: int, states: Array) -> list[Array]:
        """One for each state, or one for all if the pulsar has no other noise that varies."""
        posterior, spin = self.posterior, self.spins[index]
        rest = [block for block in posterior.own[index] if block is not spin]
        size = spin.size if spin else 0
        common_first = np.r_[size : size + posterior.common.size, :size, -1]
        needed = states if rest or posterior.varies_grams else states[:1]
        grams = (without_first(posterior.gram_at(state, index), rest, state)[0] for state in needed)
        return [gram[np.ix_(common_first, common_first)] for gram in grams]

    def _norms_of(self, index: int, states: Array) -> list[float]:
        """What makes each draw of the pulsar's other noise count once, under no common process."""
        if len(self.grams[index]) == 1:
            return [0.0]
        spin, grid, norms = self.spins[index], self.grids[index], []
        silent = np.full(self.posterior.common.size, 1e-120)
        for gram, state in zip(self.grams[index], states, strict=True):
            self.posterior.condition_on(state)
            log_priors = spin.log_prior(grid.points) if spin and grid else 0.0
            norms.append(logsumexp(self._table(index, gram, silent) + log_priors))
        return norms

    def _table(self, index: int, gram: Array, variances: Array) -> Array:
        """What ln L gains by a common process of these variances and the spin noise, at each cell of its grid."""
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
            top = table.max()
            if grid and spin in self.posterior.members:
                of_amplitudes, of_gammas = self._population_weights(grid)
                sums = of_amplitudes @ (np.exp(table - top) @ of_gammas.T)
                by_population = by_population + np.log(sums + 1e-300)
                total += top
            else:
                total += top + np.log(np.exp(table - top + self.log_priors[index]).sum() + 1e-300)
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
        of_amplitudes, of_gammas = np.add.outer(*shares[:2]), np.add.outer(*shares[2:])
        return np.add.outer(of_amplitudes.ravel(), of_gammas.ravel())
