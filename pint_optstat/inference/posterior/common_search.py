"""The common process, with every pulsar's own spin noise integrated out.

Given the common parameters the pulsars are independent, so the integral is one small grid for each.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ...data.units import DEFAULT_GAMMA, YEAR
from ...noise.bases import FourierBasis
from ...noise.model import COMMON_PRIORS, common_power_law
from ...noise.process import Process, bounds_of
from ...support.parallel import parallel_map
from ...support.types import Array
from .grid import Grid
from .posterior import Posterior

_COARSE_CELLS = (60, 7)


def searched_power_law(basis: FourierBasis, gamma: float | None) -> Process:
    """The common power law under its priors. `gamma` None leaves its index free."""
    process = common_power_law(basis, 1e-15, DEFAULT_GAMMA if gamma is None else gamma)
    return process if gamma is None else replace(process, priors=(*COMMON_PRIORS, ("gamma", (gamma, gamma))))


def amplitude_tilt(common: Process) -> float:
    """By how much log10 A falls for each unit of γ, since the data fix the power near two cycles a span."""
    return float(np.log10(common.fourier.span / (2 * YEAR)) / 2)


class CommonSearch:
    """A table of a posterior in which each pulsar varies one process that has a grid, or none.

    A point is (log10 A, γ) of the common power law, and `grids` keeps every point's grids of ln L.

    Args:
        posterior: whose reductions are used, and whose `tables` keep the grids for its other models.
        cells: of each pulsar's grid, in amplitude and in shape.
    """

    def __init__(self, posterior: Posterior, cells: tuple[int, int] = Grid.cells) -> None:
        self.common = common = posterior.common.term
        self.own = [Grid(blocks[0].term, cells) if blocks else None for blocks in posterior.own]
        self.reduced, self.jobs, self._known = posterior.reduced, posterior.jobs, posterior.tables
        self.grids: dict[tuple[float, float], list[Array]] = {}
        self._marginals: dict[tuple[float, float], float] = {}
        self.lower, self.upper = np.transpose(bounds_of([common]))
        self.tilt = amplitude_tilt(common)

    def _grids_at(self, point: tuple[float, float]) -> tuple[list[Array], float]:
        common = self.common.at(point)
        absorbed = (each.absorb([common]) for each in self.reduced)
        grids = [
            grid.log_likelihoods(reduced) if grid else np.array([reduced.log_likelihood])
            for reduced, grid in zip(absorbed, self.own, strict=True)
        ]
        return grids, float(sum(map(logsumexp, grids)))

    def tabulate(self, points: Iterable[Sequence[float] | Array]) -> list[float]:
        """Make the grids at these points, and give the log of the marginal likelihood at each."""
        keys = [(float(point[0]), float(point[1])) for point in points]
        fresh = [key for key in dict.fromkeys(keys) if key not in self.grids]
        kind_of_table = self.common.spectrum.name, *(grid and grid.cells for grid in self.own)
        known = self._known.setdefault(kind_of_table, {})
        unknown = [key for key in fresh if key not in known]
        known.update(zip(unknown, parallel_map(self._grids_at, unknown, self.jobs, "Common process"), strict=True))
        for key in fresh:
            self.grids[key], self._marginals[key] = known[key]
        return [self._marginals[key] for key in keys]

    def log_marginal(self, point: Sequence[float] | Array) -> float:
        """The log-likelihood at this point, integrated over each pulsar's own process."""
        return self.tabulate([point])[0]

    def near_best(self) -> Array:
        """A point close enough to the peak to start a chain from, found from a few points and on coarse grids."""
        coarse = copy(self)
        coarse.own = [grid and replace(grid, cells=_COARSE_CELLS) for grid in self.own]
        coarse.grids, coarse._marginals = {}, {}

        def highest(points: Array) -> Array:
            coarse.tabulate(points.clip(self.lower, self.upper))
            return np.array(max(coarse.grids, key=coarse.log_marginal))

        scan = np.linspace(self.lower[0], self.upper[0], 8)
        point = highest(np.column_stack([scan, np.full(len(scan), self.common.values[1])]))
        for step in np.diff(scan)[0] * np.array([1 / 3, 1 / 9]):
            point = highest(point + [[-step, 0], [step, 0]])
        if self.lower[1] < self.upper[1]:
            point = highest(point + np.outer([-2.5, -1.5, -0.7, 1], [-self.tilt, 1]))
            point = highest(point + [[-0.15, 0], [0.15, 0]])
        return point
