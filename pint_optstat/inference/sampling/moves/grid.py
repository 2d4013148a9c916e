"""The quick move for an array whose pulsars all vary one and the same process of two parameters.

A pulsar's values are held as two quantiles of its grid posterior at the nearest tabulated common point. When the
common process moves the quantiles stay, so every pulsar follows it at once, and the chain mixes as though its own
noise were integrated out. Each move is accepted on the true posterior: the grids set the speed, not the answer.
With correlations the grids stay those of the uncorrelated model, and each sweep starts with a fresh Earth term.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, repeat
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ....engine.batched.compiled import can_compile, host_shape
from ....engine.batched.gram import Packing, augmented_gram, filter_stack, stack_log_ratios
from ....support.types import Array
from ...posterior.common_search import CommonSearch
from ...posterior.earth_term import LEAST_SHARE, EarthTerm, less_coefficients, with_rows
from ...posterior.grid import CellMasses, Grid, has_grid
from ...posterior.posterior import Posterior
from ..proposals import Proposal
from .base import Move, register

_OVERRELAXATION = 0.7  # of the Earth term. On NANOGrav's 15 years it saves a quarter of the sweeps
_NODES_A_PILOT = (0, 2, 6)  # by the number of free common parameters


class _Weighed(NamedTuple):
    """A point, each pulsar's values there, and the log of its posterior over the proposal's density."""

    point: Array
    values: Array
    weights: Array


class _Tables:
    """Each pulsar's grid posterior at each tabulated common point."""

    def __init__(self, search: CommonSearch, grid: Grid, log_prior: Array | float, depth: float) -> None:
        self.log_prior, self.depth = log_prior, depth
        self.search, self.grid = search, grid
        self.metric = np.array([[1.0, 0.0], [search.tilt, 0.15]])
        """Takes (log10 A, γ) to coordinates in which the posterior is about as wide in every direction."""
        self.cells: dict[tuple[float, float], CellMasses] = {}
        self.update()

    def update(self) -> None:
        """Take in the points that the search has tabulated since."""
        heights = np.array(self.search.tabulate(self.search.grids))
        self.points = [
            point
            for point, height in zip(self.search.grids, heights, strict=True)
            if height > heights.max() - self.depth
        ]
        self.nodes = np.array(self.points) @ self.metric
        for point in self.points - self.cells.keys():
            grids = np.array(self.search.grids[point]) + self.log_prior
            below_the_peaks = grids - grids.max(axis=(1, 2), keepdims=True)
            masses = np.exp(below_the_peaks.clip(-50))
            self.cells[point] = CellMasses(self.grid.lower, self.grid.cell, masses)

    def nearest(self, point: Array) -> CellMasses:
        distances = np.sum((self.nodes - point @ self.metric) ** 2, axis=1)
        return self.cells[self.points[distances.argmin()]]


@register
class GridMove(Move):
    """A *point* holds the common process's log10 A and γ, and after them whatever else a subclass moves with those."""

    leg_sweeps = 250
    pilots: ClassVar[tuple[int, ...]] = (40, 40, 60, 20)
    cells: ClassVar = (72, 16)  # finer grids cost more to tabulate than they save in sweeps
    step_share: ClassVar = 0.2  # of the offers; the rest are jumps
    deepest_node: ClassVar = 20.0  # in ln L below the best; no chain goes near a deeper one

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior)
        self.search = search = CommonSearch(posterior, self.cells)
        self.own_places = np.array([own[0].free_places for own in posterior.own])
        self.common, self.own = posterior.common, posterior.own[0][0]
        self.grid = Grid(self.own.term, self.cells)
        widest = max(self.own.term.resolved_basis, self.common.term.resolved_basis, key=lambda basis: basis.size)
        self.grams = np.array([augmented_gram(each.columns(widest), each.data) for each in posterior.reduced])
        self.earth, self._moved = EarthTerm(self.common, posterior.correlations), self.grams.copy()
        self.start_near = search.near_best()
        along_ridge = self.start_near + np.outer([-0.3, 0.3], [-search.tilt, 1])
        search.tabulate(along_ridge.clip(search.lower, search.upper))
        in_the_tables = 0.0 if posterior.population else self.own.log_prior(self.grid.points)
        self.tables = _Tables(search, self.grid, in_the_tables, self.deepest_node)
        self.places = np.r_[self.common.place]
        """Of a point, in a state."""
        free = self.common.free
        self.proposals = [Proposal(free, self.common.bounds[free], np.array([0.1, 0.2])[free])] * 2
        """Each has a turn in a sweep."""
        can_compile(host_shape(), shared=False)

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        return cls(posterior) if not posterior.population and cls.suits(posterior) else None

    @staticmethod
    def suits(posterior: Posterior) -> bool:
        """Whether all pulsars vary one process of one kind, on the modes of a common power law."""
        common = posterior.common
        kinds = {tuple(block.term.at(()) for block in own) for own in posterior.own}  # without their values
        if len(kinds) > 1 or len(posterior.own[0]) != 1 or posterior.varies_grams:
            return False
        own = posterior.own[0][0].term
        shares_columns = has_grid(own) and own.resolved_basis.family == common.term.resolved_basis.family
        has_points = common.term.is_power_law and len(common.free) > 0
        return shares_columns and has_points and EarthTerm(common, posterior.correlations).share > LEAST_SHARE

    @property
    def takes(self) -> Array:
        return np.append(self.places, self.own_places)

    def masses_at(self, point: Array) -> CellMasses:
        """What each pulsar's quantiles are of."""
        return self.tables.nearest(point[:2])

    def own_log_priors(self, point: Array, values: Array) -> Array | float:
        return self.own.log_prior(values)

    def log_prior(self, point: Array) -> float:
        return float(self.common.log_prior(point[:2]))

    def starting_point(self, rng: np.random.Generator) -> Array:
        """Scattered along the ridge on which the amplitude trades against γ."""
        offset = np.array([[0.2, -0.6 * self.search.tilt], [0.0, 0.6]])[:, self.common.free]
        return self.start_near + offset @ rng.standard_normal(len(self.common.free))

    def start(self, rng: np.random.Generator) -> Array:
        state = self.posterior.stated.copy()
        low, high = self.posterior.bounds[self.places].T
        state[self.places] = point = self.starting_point(rng).clip(low, high)
        quantiles = rng.random(self.own_places.shape)
        state[self.own_places] = self.masses_at(point).values(quantiles)[0]
        return state

    def round_length(self, target: int) -> int:
        return target // 4

    def after_pilot(self, pilots: list[Array]) -> None:
        """Learn the proposal, and tabulate where the pilot went. The last one only lets the walkers settle."""
        if len(pilots) < len(self.pilots):
            settled = pilots[-1][:, pilots[-1].shape[1] // 5 :]
            self.learn(settled)
            visited = settled[..., self.common.place].reshape(-1, 2)
            self.search.tabulate(self._farthest_from_nodes(visited))
            self.tables.update()

    def learn(self, history: Array) -> None:
        points = history[..., self.places].reshape(-1, len(self.places))
        learnt = {each: each.learnt(points) for each in set(self.proposals)}
        self.proposals = [learnt[each] for each in self.proposals]

    def _farthest_from_nodes(self, points: Array) -> list[Array]:
        places, chosen = points @ self.tables.metric, []
        gaps = np.linalg.norm(places[:, None] - self.tables.nodes, axis=2).min(axis=1)
        for _ in range(_NODES_A_PILOT[len(self.common.free)]):
            farthest = np.argmax(gaps)
            chosen.append(points[farthest])
            gaps = np.minimum(gaps, np.linalg.norm(places - places[farthest], axis=1))
        return chosen

    def _variances(self, point: Array, values: Array) -> Array:
        variances = np.full((len(values), self.grams.shape[1] - 1), 1e-120)
        variances[:, : self.grid.process.resolved_basis.size] = self.grid.process.variances(values)
        variances[:, : self.common.size] += self.earth.pulsar_variances(point[:2])
        return variances

    def _with_new_earth_term(
        self, now: _Weighed, quantiles: Array, rng: np.random.Generator, leaning: float
    ) -> _Weighed:
        """`leaning` is the overrelaxation of `EarthTerm.renew`."""
        size, roots = self.common.size, self.earth.unit(now.point[:2])
        variances = np.roll(self._variances(now.point, now.values), -size, axis=1)
        template = np.tile(roots, (len(variances), 1))
        packed_Z = np.empty((len(variances), len(self._packing.rows)))
        solution = filter_stack(self._common_last, variances, template, self._packing, packed_Z, host_shape())[1]
        X = solution * roots / variances[:, -size:]
        self.earth.renew(X, self._packing.unpack(packed_Z), rng, now.point[:2], leaning)
        return self._weigh(now.point, quantiles)

    @cached_property
    def _packing(self) -> Packing:
        return Packing(self.common.size)

    @cached_property
    def _common_last(self) -> Array:
        order = np.append(np.roll(np.arange(self.grams.shape[1] - 1), -self.common.size), -1)
        return np.ascontiguousarray(self.grams[:, order][:, :, order])

    def _weigh(self, point: Array, quantiles: Array) -> _Weighed:
        """Each pulsar's values at these quantiles of its grid, and their posterior over their density there."""
        values, log_density = self.masses_at(point).values(quantiles)
        grams, gains = self.grams, np.zeros(len(values))
        if self.earth.exists:
            rows, gains = less_coefficients(grams, self.earth.coefficients(point[:2], slice(None)), 0)
            grams = with_rows(self._moved, rows)
        log_likelihoods = gains + stack_log_ratios(grams, self._variances(point, values), host_shape())
        heights = np.where(np.isnan(log_likelihoods), -np.inf, log_likelihoods) + self.own_log_priors(point, values)
        return _Weighed(point, values, heights - log_density)

    def _with_new_quantiles(self, now: _Weighed, quantiles: Array, rng: np.random.Generator) -> _Weighed:
        """Offer each pulsar a fresh draw from its grid. `quantiles` are updated in place."""
        fresh = rng.random(quantiles.shape)
        offered = self._weigh(now.point, fresh)
        taken = offered.weights - now.weights > -rng.exponential(size=len(fresh))
        quantiles[taken] = fresh[taken]
        values = np.where(taken[:, None], offered.values, now.values)
        return _Weighed(now.point, values, np.where(taken, offered.weights, now.weights))

    def _with_new_point(
        self, now: _Weighed, quantiles: Array, proposal: Proposal, rng: np.random.Generator
    ) -> _Weighed:
        """Offer a jump to anywhere in the learnt posterior or, now and then, a step."""
        free, point, correction = proposal.places, now.point.copy(), 0.0
        if proposal.is_learnt and rng.random() > self.step_share:
            point[free] = proposal.jump(rng)
            correction = np.subtract(*proposal.log_densities(np.array([now.point[free], point[free]])))
        else:
            point[free] += proposal.step(rng)
        if not proposal.allows(point[None, free])[0]:
            return now
        offered = self._weigh(point, quantiles)
        correction += self.log_prior(point) - self.log_prior(now.point)
        return offered if offered.weights.sum() - now.weights.sum() + correction > -rng.exponential() else now

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        self.earth.condition_on(self.posterior, state)
        point = state[self.places]
        quantiles = self.masses_at(point).quantiles(state[self.own_places])
        now = self._weigh(point, quantiles)
        for leaning in chain([0.0], repeat(_OVERRELAXATION)):  # the first Earth term has none before it
            with np.errstate(invalid="ignore"):
                now = self._with_new_earth_term(now, quantiles, rng, leaning) if self.earth.exists else now
                now = self._with_new_quantiles(now, quantiles, rng)
                for proposal in self.proposals:
                    now = self._with_new_point(now, quantiles, proposal, rng)
            state[self.places], state[self.own_places] = now.point, now.values
            yield
