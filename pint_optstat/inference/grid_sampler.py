"""The sampler for an array whose pulsars all vary one and the same process of two parameters.

A pulsar's values are held as two quantiles of its grid posterior at the nearest tabulated common point. When the
common process moves the quantiles stay, so every pulsar follows it at once, and the chain mixes as though its own
noise were integrated out. Each move is accepted on the true likelihood: the grids set the speed, not the answer.
"""

from __future__ import annotations

import numpy as np

from ..conventions import Array
from ..engine.gram import augmented_gram, factor_stack
from .common import CommonSearch
from .grid import Grid
from .walkers import Walker, Walkers

_WARM_UP_SWEEPS = 100
_LEG_SWEEPS = 500
_STEP_SCALES = (0.1, 0.5, 1.0, 1.0, 1.0, 3.0)


class _Tables:
    """Each pulsar's grid posterior at each tabulated common point, as cumulative distributions."""

    def __init__(self, search: CommonSearch, grid: Grid) -> None:
        from scipy.ndimage import uniform_filter

        self.grid = grid
        self.metric = np.array([[1.0, 0.0], [search.tilt, 0.15]])
        self.nodes = np.array(list(search.grids)) @ self.metric
        grids = np.array(list(search.grids.values()))
        grids = np.exp(grids - grids.max(axis=(2, 3), keepdims=True))
        # A blur and a floor keep the proposal wider than the posterior, so that no chain gets stuck in a corner.
        grids = 0.85 * grids + 0.15 * uniform_filter(grids, (1, 1, 3, 3), mode="nearest").clip(0) + 1e-8
        self.cells = grids / grids.sum(axis=(2, 3), keepdims=True)
        self.by_amplitude = self.cells.sum(axis=3)

    def values(self, point: Array, quantiles: Array) -> tuple[Array, Array]:
        """Each pulsar's two values at these quantiles, and the log of the proposal's density there."""
        node = np.argmin(np.sum((self.nodes - point @ self.metric) ** 2, axis=1))
        pulsars = np.arange(len(quantiles))
        rows, along = _invert(self.by_amplitude[node], quantiles[:, 0])
        cells = self.cells[node, pulsars, rows]
        columns, across = _invert(cells, quantiles[:, 1])
        values = self.grid.lower + self.grid.cell * np.column_stack([rows + along, columns + across])
        return values, np.log(cells[pulsars, columns])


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
        widest = max(self.grid.process.placed, search.common.placed, key=lambda basis: basis.size)
        self.grams = np.array([augmented_gram(each.columns(widest), each.data) for each in search.reduced])
        self.free, self.best = (search.upper > search.lower).astype(float), search.best()
        self.step = np.array([[0.1, -0.3 * search.tilt], [0.0, 0.3]]) * self.free
        self.tables = _Tables(search, self.grid)

    def start(self, rng: np.random.Generator) -> Array:
        point = (self.best + 2 * self.step @ rng.standard_normal(2)).clip(self.search.lower, self.search.upper)
        return np.append(point, rng.random((len(self.grams), 2)))

    def rounds(self, target: int, least: int) -> tuple[int, int]:
        """The sweeps of the first round, and of each later one."""
        return (max(target // 2, least),) * 2

    def run(self, walkers: Walkers, sweeps: int, label: str = "Sampling") -> Array:
        return walkers.advance(self._walk, sweeps, _LEG_SWEEPS, label)

    def warm_up(self, walkers: Walkers) -> None:
        """Learn the step from pilot runs, and tabulate where they went. Nothing adapts afterwards."""
        for _ in range(3):
            points = self.run(walkers, _WARM_UP_SWEEPS, "Warming up")[:, _WARM_UP_SWEEPS // 4 :, :2].reshape(-1, 2)
            spread = np.linalg.cholesky(np.cov(points.T) + 1e-6 * np.eye(2))
            self.step = 2.4 / np.sqrt(self.free.sum()) * spread * np.outer(self.free, self.free)
            places = points @ self.tables.metric
            gaps = np.linalg.norm(places[:, None] - self.tables.nodes, axis=2).min(axis=1)
            for _ in range(int(4 * self.free.sum() ** 1.6)):
                farthest = np.argmax(gaps)
                self.search.log_marginal(points[farthest])
                gaps = np.minimum(gaps, np.linalg.norm(places - places[farthest], axis=1))
            self.tables = _Tables(self.search, self.grid)
        self.run(walkers, _WARM_UP_SWEEPS // 2, "Warming up")

    def _weigh(self, point: Array, quantiles: Array) -> tuple[Array, Array]:
        """Each pulsar's values, and the log of its likelihood over the proposal's density."""
        values, log_density = self.tables.values(point, quantiles)
        variances = np.zeros((len(values), self.grams.shape[1] - 1))
        variances[:, : self.grid.process.placed.size] = self.grid.process.variances(values)
        variances[:, : self.search.common.placed.size] += self.search.common.variances(point)
        log_likelihoods = factor_stack(self.grams.copy(), variances)
        return values, np.where(np.isnan(log_likelihoods), -np.inf, log_likelihoods) - log_density

    def _walk(self, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        point, quantiles, rng = walker.state[:2], walker.state[2:].reshape(-1, 2), walker.rng
        own, weights = self._weigh(point, quantiles)
        rows = np.empty((sweeps, len(walker.state)))
        with np.errstate(invalid="ignore"):
            for row in rows:
                fresh = rng.random(quantiles.shape)
                new_own, new_weights = self._weigh(point, fresh)
                taken = new_weights - weights > -rng.exponential(size=len(weights))
                quantiles, own = np.where(taken[:, None], fresh, quantiles), np.where(taken[:, None], new_own, own)
                weights = np.where(taken, new_weights, weights)
                for _ in range(2):
                    proposal = point + _STEP_SCALES[rng.integers(len(_STEP_SCALES))] * self.step @ rng.standard_normal(
                        2
                    )
                    if np.all((proposal >= self.search.lower) & (proposal <= self.search.upper)):
                        new_own, new_weights = self._weigh(proposal, quantiles)
                        if new_weights.sum() - weights.sum() > -rng.exponential():
                            point, own, weights = proposal, new_own, new_weights
                row[:2], row[2:] = point, own.ravel()
        return Walker(np.append(point, quantiles), rng), rows
