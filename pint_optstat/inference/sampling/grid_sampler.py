"""The sampler for an array whose pulsars all vary one and the same process of two parameters.

A pulsar's values are held as two quantiles of its grid posterior at the nearest tabulated common point. When the
common process moves the quantiles stay, so every pulsar follows it at once, and the chain mixes as though its own
noise were integrated out. Each move is accepted on the true likelihood: the grids set the speed, not the answer.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...engine.batched.compiled import can_compile, host_shape
from ...engine.batched.gram import augmented_gram, stack_log_ratios
from ...support.types import Array
from ..common import CommonSearch
from ..grid import Grid
from .proposals import Move
from .walkers import Walker, Walkers

_WARM_UP_SWEEPS = (40, 40, 60)
_LEG_SWEEPS = 250
_STEP_SHARE = 0.2
_NODES_A_PILOT = (0, 2, 6)  # by the number of free common parameters
_DEEPEST_NODE = 20.0  # in ln L below the best; no chain goes near a deeper one


class _Weighed(NamedTuple):
    """A common point, each pulsar's values there, and the log of its likelihood over the proposal's density."""

    point: Array
    values: Array
    weights: Array


class _Tables:
    """Each pulsar's grid posterior at each tabulated common point."""

    def __init__(self, search: CommonSearch, grid: Grid) -> None:
        self.search, self.grid, self.metric = search, grid, np.array([[1.0, 0.0], [search.tilt, 0.15]])
        self.cells: dict[tuple[float, float], tuple[Array, Array]] = {}  # their masses, and those summed over shape
        self.update()

    def update(self) -> None:
        """Take in the points that the search has tabulated since."""
        from scipy.ndimage import uniform_filter

        heights = np.array(self.search.tabulate(self.search.grids))
        self.points = [
            point
            for point, height in zip(self.search.grids, heights, strict=True)
            if height > heights.max() - _DEEPEST_NODE
        ]
        self.nodes = np.array(self.points) @ self.metric
        for point in self.points - self.cells.keys():
            grids = np.array(self.search.grids[point])
            masses = np.exp((grids - grids.max(axis=(1, 2), keepdims=True)).clip(-50))
            # A blur and a floor keep the proposal wider than the posterior, so that no chain gets stuck in a corner.
            masses = 0.85 * masses + 0.15 * uniform_filter(masses, (1, 3, 3), mode="nearest").clip(0) + 1e-8
            masses /= masses.sum(axis=(1, 2), keepdims=True)
            self.cells[point] = masses, masses.sum(axis=2)

    def values(self, point: Array, quantiles: Array) -> tuple[Array, Array]:
        """Each pulsar's two values at these quantiles, and the log of the proposal's density there."""
        masses, by_amplitude = self.cells[self.points[np.sum((self.nodes - point @ self.metric) ** 2, axis=1).argmin()]]
        pulsars = np.arange(len(quantiles))
        rows, along = _invert(by_amplitude, quantiles[:, 0])
        columns, across = _invert(masses[pulsars, rows], quantiles[:, 1])
        values = self.grid.lower + self.grid.cell * np.column_stack([rows + along, columns + across])
        return values, np.log(masses[pulsars, rows, columns])


def _invert(masses: Array, quantiles: Array) -> tuple[Array, Array]:
    """For each row of masses, the cell that holds the quantile, and how far into it that lies."""
    cumulative = masses.cumsum(axis=1)
    targets, rows = quantiles * cumulative[:, -1], np.arange(len(masses))
    cells = np.sum(cumulative[:, :-1] < targets[:, None], axis=1)
    return cells, (1 - (cumulative[rows, cells] - targets) / masses[rows, cells]).clip(0, 1)


class GridSampler:
    """A walker's state is the common point and then each pulsar's quantiles."""

    def __init__(self, search: CommonSearch) -> None:
        assert search.own[0] is not None
        self.search, self.grid = search, search.own[0]
        widest = max(self.grid.process.resolved_basis, search.common.resolved_basis, key=lambda basis: basis.size)
        self.grams = np.array([augmented_gram(each.columns(widest), each.data) for each in search.reduced])
        self.start_near = search.near_best()
        along_ridge = self.start_near + np.outer([-0.3, 0.3], [-search.tilt, 1])
        search.tabulate(along_ridge.clip(search.lower, search.upper))
        self.tables = _Tables(search, self.grid)
        free = np.flatnonzero(search.upper > search.lower)
        self.move = Move(free, np.column_stack([search.lower, search.upper])[free], np.array([0.1, 0.2])[free])
        can_compile(host_shape(), shared=False)

    def start(self, rng: np.random.Generator) -> Array:
        """A walker's first state, scattered along the ridge on which the amplitude trades against γ."""
        offset = np.array([[0.2, -0.6 * self.search.tilt], [0.0, 0.6]])[:, self.move.places]
        point = self.start_near + offset @ rng.standard_normal(len(self.move.places))
        return np.append(point.clip(self.search.lower, self.search.upper), rng.random((len(self.grams), 2)))

    def round_length(self, target: int) -> int:
        """The sweeps between one test of convergence and the next, for so many effective draws."""
        return target // 4

    def run(self, walkers: Walkers, sweeps: int, label: str = "Sampling") -> Array:
        """Rows of parameters, by chain and sweep."""
        return walkers.advance(self._walk, sweeps, _LEG_SWEEPS, label)

    def warm_up(self, walkers: Walkers) -> None:
        """Learn the move from pilot runs, and tabulate where they went."""
        for sweeps in _WARM_UP_SWEEPS:
            pilot = self.run(walkers, sweeps, "Warming up")[:, sweeps // 5 :]
            self.learn(pilot)
            self.search.tabulate(self._farthest_from_nodes(pilot[..., :2].reshape(-1, 2)))
            self.tables.update()
        self.run(walkers, _WARM_UP_SWEEPS[0] // 2, "Warming up")

    def learn(self, history: Array) -> None:
        """Fit the common process's move to these rows, which are by chain and sweep."""
        self.move = self.move.learnt(history[..., :2].reshape(-1, 2))

    def _farthest_from_nodes(self, points: Array) -> list[Array]:
        places, chosen = points @ self.tables.metric, []
        gaps = np.linalg.norm(places[:, None] - self.tables.nodes, axis=2).min(axis=1)
        for _ in range(_NODES_A_PILOT[len(self.move.places)]):
            farthest = np.argmax(gaps)
            chosen.append(points[farthest])
            gaps = np.minimum(gaps, np.linalg.norm(places - places[farthest], axis=1))
        return chosen

    def _weigh(self, point: Array, quantiles: Array) -> _Weighed:
        values, log_density = self.tables.values(point, quantiles)
        variances = np.full((len(values), self.grams.shape[1] - 1), 1e-120)
        variances[:, : self.grid.process.resolved_basis.size] = self.grid.process.variances(values)
        variances[:, : self.search.common.resolved_basis.size] += self.search.common.variances(point)
        log_likelihoods = stack_log_ratios(self.grams, variances, host_shape())
        return _Weighed(point, values, np.where(np.isnan(log_likelihoods), -np.inf, log_likelihoods) - log_density)

    def _with_new_quantiles(self, now: _Weighed, quantiles: Array, rng: np.random.Generator) -> _Weighed:
        """Offer each pulsar a fresh draw from its grid. `quantiles` are updated in place."""
        fresh = rng.random(quantiles.shape)
        offered = self._weigh(now.point, fresh)
        taken = offered.weights - now.weights > -rng.exponential(size=len(fresh))
        quantiles[taken] = fresh[taken]
        values = np.where(taken[:, None], offered.values, now.values)
        return _Weighed(now.point, values, np.where(taken, offered.weights, now.weights))

    def _with_new_common(self, now: _Weighed, quantiles: Array, rng: np.random.Generator) -> _Weighed:
        """Offer the common process a jump to anywhere in its learnt posterior or, now and then, a step."""
        free, point, correction = self.move.places, now.point.copy(), 0.0
        if self.move.is_learnt and rng.random() > _STEP_SHARE:
            point[free] = self.move.jump(rng)
            correction = np.subtract(*self.move.log_densities(np.array([now.point[free], point[free]])))
        else:
            point[free] += self.move.step(rng)
        if np.any((point < self.search.lower) | (point > self.search.upper)):
            return now
        offered = self._weigh(point, quantiles)
        return offered if offered.weights.sum() - now.weights.sum() + correction > -rng.exponential() else now

    def _walk(self, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        quantiles, rng = walker.state[2:].reshape(-1, 2).copy(), walker.rng
        now, rows = self._weigh(walker.state[:2], quantiles), np.empty((sweeps, len(walker.state)))
        with np.errstate(invalid="ignore"):
            for row in rows:
                now = self._with_new_quantiles(now, quantiles, rng)
                for _ in range(2):
                    now = self._with_new_common(now, quantiles, rng)
                row[:2], row[2:] = now.point, now.values.ravel()
        return Walker(np.append(now.point, quantiles), rng), rows
