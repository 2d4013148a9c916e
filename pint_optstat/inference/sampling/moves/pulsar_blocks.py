"""One pulsar's part in the ensemble move: its processes, their moves, and the ensembles that it offers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from ....engine.batched.gram import without_leading
from ....support.types import Array
from ...posterior.blocks import ProcessBlock, without_first, without_last
from ...posterior.common_search import amplitude_tilt
from ...posterior.earth_term import EarthTerm
from ...posterior.shortcuts import PowerLawTable, checked_table, without_audible
from ..proposals import Proposal

_MOST_TOGETHER = 6  # parameters
_CHEAP_SIZE = 64  # columns; a larger process is costly, and mostly at frequencies that the common one lacks
_MOST_AT_ONCE = 4  # parameters in one move
_STEP_SHARE = 0.08  # of the ensembles, which are a step apart instead of drawn from the learnt posterior
_JUMPS_AT_ONCE = 48
_REFRESHING_JUMPS = 2
_TABLE_MARGIN = 1.5  # standard deviations
_MOST_NODES = 1500
_INFLUENCES = (0.005, 2.0)  # so few states cannot show that one is lower, and the formula for the time fails above
_OVERHEAD_SIZE = 110  # columns whose factorisation takes as long as the rest of a member's handling
_ADDED_TIME = 0.2  # Σ influence / rate; the common process's autocorrelation time is then about two sweeps
_FEWEST_MEMBERS, _MOST_MEMBERS = 1 / 3, 6  # a sweep; with fewer, a pulsar's own noise would mix too slowly
_MOST_ON_AVERAGE = 3  # by cost; it binds where the common process has many parameters


class MovingBlock(ProcessBlock):
    """A process of the posterior, with its proposals."""

    def __init__(self, block: ProcessBlock) -> None:
        super().__init__(block.owner, block.term, block.place.start)
        self.population = block.population
        singly = len(self.free) > _MOST_AT_ONCE or not len(self.free) or self.is_free_common
        groups = self.free[:, None] if singly else [self.free]
        self.moves = [Proposal(group, self.bounds[group], self.steps[group]) for group in groups]

    @property
    def is_free_common(self) -> bool:
        return not self.owner and self.term.spectrum.is_free and len(self.free) == len(self.bounds)

    def learn(self, states: Array, rare: Array | None = None) -> None:
        """Fit its proposals to these states, and let them also reach the `rare` values."""
        self.moves = [move.learnt(states[:, self.place], rare) for move in self.moves]

    def update(self, state: Array, log_likelihoods: Callable[[Array], Array], rng: np.random.Generator) -> None:
        """Move its values in `state`. `log_likelihoods` takes rows of them, and need be right only up to a constant."""

        def log_posteriors(trials: Array) -> Array:
            return log_likelihoods(trials) + self.log_prior(trials)

        for move in self.moves:
            jumps = 2 if self.size > _CHEAP_SIZE else 4 if move.is_learnt else 6
            state[self.place] = move(state[self.place], log_posteriors, jumps, rng)


def _update_each(gram: Array, blocks: Sequence[MovingBlock], state: Array, rng: np.random.Generator) -> None:
    if len(blocks) == 1:
        blocks[0].update(state, lambda trials: blocks[0].log_ratios(gram[None], trials)[:, 0], rng)
        return
    # By halves, so that each half is counted as noise once for all the moves of the other.
    sizes = np.cumsum([block.size for block in blocks])
    half = 1 + int(np.argmin(np.abs(sizes[:-1] - sizes[-1] / 2)))
    _update_each(without_last(gram, blocks[half:], state), blocks[:half], state, rng)
    _update_each(without_first(gram, blocks[:half], state)[0], blocks[half:], state, rng)


class Member(NamedTuple):
    """Values of a pulsar's ensemble process, the common columns' Gram matrix under them, and what ln L gains
    plus their ln prior.
    """

    values: Array
    gram: Array
    log_ratio: float
    log_density: float  # with which a jump offers those values


class _Jump(NamedTuple):
    """Values that are offered for a pulsar's ensemble process."""

    allowed: bool
    values: Array
    variances: Array
    log_density: float
    log_prior: float
    tabulated: tuple[Array, float] | None  # the Gram matrix and what ln L gains


class Ensemble(NamedTuple):
    """Members, the present one first, and the log of each one's weight before the common process."""

    members: list[Member]
    weights: list[float]


def side_by_side(ensembles: Sequence[Ensemble]) -> tuple[Array, Array]:
    """The Gram matrices and the weights of all their members."""
    grams = np.array([member.gram for each in ensembles for member in each.members])
    return grams, np.array([weight for each in ensembles for weight in each.weights])


class Conditioned(NamedTuple):
    """A pulsar with its other processes as noise: the Gram matrix of the rest, and ln L's gain plus ln prior."""

    inner: Array
    log_ratio: float
    present: Member


def _posing_as(common: MovingBlock, states: Array) -> Array:
    """Values of (log10 A, γ) around which a pulsar's spin noise would stand in for the common process.

    Now and then a chain visits states where it does. Unless such values are offered often, it stays there for long.
    """
    tilt = amplitude_tilt(common.term)
    corners = [(level - tilt * slope, slope) for level in (-0.1, 0.3) for slope in (-1.0, 1.0)]
    return np.median(states[:, common.place], axis=0) + corners


class PulsarBlocks:
    """A pulsar's processes, in the order of its Gram matrix. The last moves in an ensemble, if one move covers it.

    Args:
        gram: of these processes' columns, then the common one's, and the data.
        blocks: the processes.
        common: the common process.
        earth: its Earth term, which is held while the pulsar moves.
        index: the pulsar's place in the array.
    """

    def __init__(
        self, gram: Array, blocks: Sequence[ProcessBlock], common: MovingBlock, earth: EarthTerm, index: int
    ) -> None:
        self.gram, self.blocks, self.common = gram, list(map(MovingBlock, blocks)), common
        self.earth, self.index = earth, index
        last = self.blocks[-1] if blocks else None
        self.last = last if last and len(last.moves) == 1 and last.term.is_diagonal else None
        self.others = self.blocks[:-1] if self.last else self.blocks
        self.places = np.array(sorted(place for block in blocks for place in block.place.start + block.free), int)
        """Of its free parameters in a walker's state."""
        self.together: Proposal | None = None
        self.table: PowerLawTable | None = None
        self.rate = 2.0 if self.last and self.last.term.intrinsic else 0.5
        """New members of its ensemble in a sweep, on average."""

    def with_gram(self, gram: Array) -> PulsarBlocks:
        """The pulsar under other white noise."""
        other = copy(self)
        other.gram = gram
        return other

    def needs_turn(self, sweep: int, every: int) -> bool:
        """Whether its other processes move in this sweep. Spin noise among them cannot wait."""
        if not self.others and (not self.last or self.last.moves[0].is_learnt):
            return sweep == 0
        return sweep % every == 0 or any(block.term.intrinsic for block in self.others)

    def conditioned(self, state: Array) -> Conditioned:
        """The pulsar at the values that a walker's state has."""
        inner, log_ratio = without_first(self.gram, self.others, state)
        log_ratio += float(sum(block.log_prior(state[block.place]) for block in self.others))
        if not self.last:
            return Conditioned(inner, log_ratio, Member(np.empty(0), inner, 0.0, 0.0))
        return Conditioned(inner, log_ratio, self._member(inner, state[self.last.place].copy()))

    def _member(self, inner: Array, values: Array) -> Member:
        assert self.last
        (move,) = self.last.moves
        density = float(move.log_densities(values[None, move.places])[0])
        gram, log_ratio = self._without_last(inner, self.last.variances(values))
        return Member(values, gram, log_ratio + float(self.last.log_prior(values)), density)

    def _without_last(self, inner: Array, variances: Array) -> tuple[Array, float]:
        return (without_audible if len(variances) > _CHEAP_SIZE else without_leading)(inner, variances)

    def move_in_turn(self, now: Conditioned | None, state: Array, rng: np.random.Generator) -> Conditioned:
        """Update the other processes, one at a time."""
        # Until its move is learnt, an ensemble would be a slow way for the last process to find its posterior.
        moved = self.blocks if self.last and not self.last.moves[0].is_learnt else self.others
        if moved:
            before = state.copy()
            _update_each(self._without_common(self.blocks[len(moved) :], state), moved, state, rng)
            if now and np.array_equal(state, before):
                return now
        return self.conditioned(state)

    def move_each(self, state: Array, rng: np.random.Generator) -> None:
        """Update all its processes, one at a time, at the state's common process."""
        if self.blocks:
            _update_each(self._without_common([], state), self.blocks, state, rng)

    def _without_common(self, held: Sequence[MovingBlock], state: Array) -> Array:
        """The Gram matrix of the processes before the `held` ones, with those and the common process as noise."""
        if not self.earth.exists:
            return without_last(self.gram, [*held, self.common], state)
        return without_last(self.earth.absorbed(self.gram, state[self.common.place], self.index), held, state)

    def move_together(self, now: Conditioned, state: Array, rng: np.random.Generator) -> Conditioned:
        """Offer a jump of all its processes at once. In a narrow band DM noise and spin noise can stand in for each
        other, and one at a time they would seldom change places.
        """
        assert self.together
        trial = state.copy()
        trial[self.together.places] = self.together.jump(rng)
        points = np.array([state[self.together.places], trial[self.together.places]])
        with suppress(FloatingPointError):
            if self.together.allows(points)[1]:
                both = now, self.conditioned(trial)
                grams = np.array([each.present.gram for each in both])
                of_common = self.earth.log_ratios(grams, state[None, self.common.place], np.full(2, self.index))[0]
                of_own = [each.log_ratio + each.present.log_ratio for each in both]
                weights = of_common + (of_own - self.together.log_densities(points))
                if weights[1] - weights[0] > -rng.exponential():
                    state[:] = trial
                    return both[1]
        return now

    def refresh(self, states: Array, rng: np.random.Generator) -> None:
        """Move its processes further in each of these states, at that state's common process."""
        latest: tuple[Array, Conditioned] | None = None
        for state in states:
            if not self.together:
                self.move_each(state, rng)
                continue
            if latest is None or not np.array_equal(latest[0], state[self.places]):
                latest = state[self.places], self.conditioned(state)
            now = latest[1]
            for _ in range(_REFRESHING_JUMPS):
                now = self.move_together(now, state, rng)

    def learn(self, rows: Array) -> None:
        """Fit its moves to these states."""
        for block in self.blocks:
            could_pose = block.term.intrinsic and block.term.is_power_law and self.common.term.is_power_law
            block.learn(rows, _posing_as(self.common, rows) if could_pose else None)
        if len(self.blocks) > 1 and 0 < len(self.places) <= _MOST_TOGETHER:
            in_the_states_order = sorted(self.blocks, key=lambda block: block.place.start)
            moves = [move for block in in_the_states_order for move in block.moves]
            bounds = np.vstack([move.bounds for move in moves])
            steps = np.concatenate([move.steps for move in moves])
            self.together = Proposal(self.places, bounds, steps, rows)

    def tabulate(self, rows: Array) -> None:
        """If its one process is a power law, interpolate over where these states lie, and a margin around them."""
        if self.others or not self.last or not self.last.term.is_power_law or len(self.last.moves[0].places) < 2:
            return
        values, common = rows[:, self.last.place], rows[:, self.common.place]
        margin = _TABLE_MARGIN * values.std(axis=0) + 0.1 * self.last.moves[0].steps
        box = np.column_stack([values.min(axis=0) - margin, values.max(axis=0) + margin])
        box = box.clip(self.last.bounds[:, :1], self.last.bounds[:, 1:])
        trials = np.array([common.min(axis=0), np.median(common, axis=0), common.max(axis=0)])
        most_nodes = (self.last.size**3 + _OVERHEAD_SIZE**3) / (4 * (self.common.size + 1) ** 2)
        gains = partial(self.common.log_ratios, trials=trials)
        self.table = checked_table(self.gram, self.last.term, box, min(most_nodes, _MOST_NODES), gains)

    def influence(self, rows: Array) -> float:
        """How much its noise sways the common process over these states: the variance, from state to state, of what
        its likelihood makes of a typical change in that process.
        """
        grams = np.array([self.conditioned(row).present.gram for row in rows])
        log_ratios = self.common.log_ratios(grams, rows[::4, self.common.place]).clip(-1e9)
        return float((log_ratios - log_ratios.mean(axis=0)).var(axis=1).mean())

    def jumps(self, state: Array, rng: np.random.Generator) -> Iterator[_Jump]:
        """Offers for the last process without end. They do not depend on the walker, so many are drawn at once."""
        assert self.last
        (move,) = self.last.moves
        while True:
            points = move.jumps(rng, _JUMPS_AT_ONCE)
            values = np.repeat(state[None, self.last.place], len(points), axis=0)
            values[:, move.places] = points.clip(*move.bounds.T)
            tabulated: dict[int, tuple[Array, float]] = {}
            if self.table:
                covered = np.flatnonzero(self.table.covers(points))
                tabulated = dict(zip(covered.tolist(), zip(*self.table(points[covered]), strict=True), strict=True))
            variances, densities = self.last.variances(values), move.log_densities(points)
            priors = self.last.log_prior(values) + np.zeros(len(values))
            yield from map(
                _Jump, move.allows(points), values, variances, densities, priors, map(tabulated.get, itertools.count())
            )

    def offer(self, now: Conditioned, sweep: int, jumps: Iterator[_Jump], rng: np.random.Generator) -> Ensemble:
        """The present member, and the new ones that this sweep is due."""
        members, count = [now.present], int((sweep + 1) * self.rate) - int(sweep * self.rate)
        if not self.last or not count:
            return Ensemble(members, [0.0])
        (move,) = self.last.moves
        if not move.is_learnt or rng.random() < _STEP_SHARE:
            values = now.present.values.copy()
            values[move.places] += move.step(rng)
            if move.allows(values[None, move.places])[0]:
                with suppress(FloatingPointError):  # so loud a process has no weight
                    members.append(self._member(now.inner, values))
            return Ensemble(members, [each.log_ratio for each in members])
        for jump in itertools.islice(jumps, count):
            if jump.allowed:
                with suppress(FloatingPointError):
                    gram, log_ratio = jump.tabulated or self._without_last(now.inner, jump.variances)
                    members.append(Member(jump.values, gram, log_ratio + jump.log_prior, jump.log_density))
        return Ensemble(members, [each.log_ratio - each.log_density for each in members])


def share_effort(pulsars: Sequence[PulsarBlocks], rows: Array) -> None:
    """Set each pulsar's rate of new members, from these states.

    The common process's autocorrelation time grows in proportion to Σ influence / rate, and a sweep costs
    Σ rate × cost. For a given time, a sweep costs least with each rate proportional to √(influence / cost).
    """
    moving = [pulsar for pulsar in pulsars if pulsar.last]
    sizes = np.array([0 if pulsar.table else pulsar.blocks[-1].size for pulsar in moving])
    influences = np.clip([pulsar.influence(rows) for pulsar in moving], *_INFLUENCES)
    costs = sizes**3 + _OVERHEAD_SIZE**3
    rates = np.sqrt(influences / costs) * np.sqrt(influences * costs).sum() / _ADDED_TIME
    rates *= _MOST_ON_AVERAGE / max(rates @ costs / max(costs.sum(), 1), _MOST_ON_AVERAGE)
    rates = rates.clip(np.where(sizes > _CHEAP_SIZE, _FEWEST_MEMBERS, 1), _MOST_MEMBERS)
    for pulsar, rate in zip(moving, rates, strict=True):
        pulsar.rate = float(rate)
