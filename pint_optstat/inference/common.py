"""The common process, with every pulsar's own spin noise integrated out.

Given the common parameters the pulsars are independent, so the integral is one small grid for each.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from ..data.pulsar import Pulsar
from ..data.units import DEFAULT_GAMMA, YEAR
from ..engine.array import Reducer
from ..engine.batched.gram import augmented_gram, factor_stack
from ..engine.reduction import ReducedPulsar
from ..noise.bases import FourierBasis
from ..noise.model import COMMON_PRIORS, NoiseModel, common_power_law
from ..noise.process import Process, bounds_of
from ..support.parallel import parallel_map, threaded_map
from ..support.types import Array
from .grid import Grid

_COARSE_CELLS = (60, 7)


def searched_power_law(basis: FourierBasis, gamma: float | None) -> Process:
    """The common power law under its priors. `gamma` None leaves its index free."""
    process = common_power_law(basis, 1e-15, DEFAULT_GAMMA if gamma is None else gamma)
    return process if gamma is None else replace(process, priors=(*COMMON_PRIORS, ("gamma", (gamma, gamma))))


def reduce_for_common(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    varied: Sequence[Sequence[Process]],
    common: Process,
    jobs: int | None,
    reducer: Reducer | None = None,
) -> list[ReducedPulsar]:
    """Each pulsar with all its noise absorbed but the varied processes, whose columns are kept."""

    def reduce(index: int) -> ReducedPulsar:
        own = noise[pulsars[index].name].without(*(process.name for process in varied[index]))
        return (reducer or Reducer())(
            pulsars[index], own, own.processes, [each.resolved_basis for each in (common, *varied[index])]
        )

    return threaded_map(reduce, range(len(pulsars)), jobs, "Reducing")


class CommonSearch:
    """A point is (log10 A, γ) of the common power law. `own` has each pulsar's process to integrate over, if any,
    and `grids` keeps every point's grids.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseModel,
        own: Sequence[Process | None],
        common: Process,
        jobs: int | None,
        reducer: Reducer | None = None,
    ) -> None:
        self.common, self.jobs, self.own = common, jobs, [Grid(process) if process else None for process in own]
        varied = [[each] if each else [] for each in own]
        self.reduced = reduce_for_common(pulsars, noise, varied, common, jobs, reducer)
        self.grids: dict[tuple[float, float], list[Array]] = {}
        self._marginals: dict[tuple[float, float], float] = {}
        self.lower, self.upper = np.transpose(bounds_of([common]))
        # The data fix the power near two cycles a span, so log10 A falls by this much for each unit of γ.
        self.tilt = float(np.log10(common.fourier.span / (2 * YEAR)) / 2)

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
        for key, found in zip(fresh, parallel_map(self._grids_at, fresh, self.jobs, "Common process"), strict=True):
            self.grids[key], self._marginals[key] = found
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

    def best(self) -> Array:
        """The point of highest marginal likelihood."""
        from scipy.optimize import minimize, minimize_scalar

        gamma = self.common.values[1]
        scan = np.linspace(self.lower[0], self.upper[0], 15)
        top = int(np.argmax(self.tabulate((value, gamma) for value in scan)))
        bracket = scan[max(top - 1, 0)], scan[min(top + 1, len(scan) - 1)]
        minimize_scalar(lambda value: -self.log_marginal((value, gamma)), bounds=bracket, options={"xatol": 2e-3})
        if self.lower[1] < self.upper[1]:
            level = max(self.grids, key=self.log_marginal)[0]
            for other in (1.5, 2.5, 3.5, 5.5, 6.5):
                self.log_marginal((np.clip(level - self.tilt * (other - gamma), self.lower[0], self.upper[0]), other))
            start = np.array(max(self.grids, key=self.log_marginal))
            simplex = start + np.array([[0, 0], [0.1 if start[0] < -15 else -0.1, 0], [0.4 * self.tilt, -0.4]])
            minimize(
                lambda point: -self.log_marginal(point),
                start,
                method="Nelder-Mead",
                bounds=np.transpose([self.lower, self.upper]),
                options={
                    "initial_simplex": simplex.clip(self.lower, self.upper),
                    "xatol": 0.02,
                    "fatol": 0.02,
                    "maxfev": 80,
                },
            )
        return np.array(max(self.grids, key=self.log_marginal))


def best_shape(pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process, jobs: int | None) -> Process:
    """The most likely values of a common process of any spectrum, at fixed noise."""
    from scipy.optimize import minimize

    reduced = reduce_for_common(pulsars, noise, [[]] * len(pulsars), common, jobs)
    grams = np.array([augmented_gram(each.columns(common.resolved_basis), each.data) for each in reduced])

    def depth(values: Array) -> float:
        return float(np.nan_to_num(-factor_stack(grams.copy(), common.variances(values)[None]).sum(), nan=1e30))

    return common.at(minimize(depth, common.values, bounds=bounds_of([common]), options={"eps": 1e-5}).x)
