"""The sampler for any list of processes: one process at a time, with all the others integrated out.

Eliminating half of a pulsar's processes from its Gram matrix, and then half of the rest, reaches every one for the
cost of two or three factorisations. Spin noise trades against the common process, so the two move together: each pulsar
offers a few values of its spin noise, the common process moves on the likelihood summed over those, and then each
pulsar picks one (Neal's ensemble method, arXiv:1101.0387).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.batched.compiled import can_compile, host_shape
from ...engine.batched.gram import augmented_gram, factor_stack, trial_log_ratios, without_leading, without_trailing
from ...engine.reduction import ReducedPulsar
from ...noise.process import Process, bounds_of
from ...support.types import Array
from .proposals import Move
from .walkers import Walker, Walkers

# The sweeps of each pilot run, and how many of them pass between turns of the processes that are in no ensemble.
_PILOTS = ((16, 1), (24, 1), (36, 2))
_OTHERS_EVERY = 4
_IN_TURN_EVERY = 3  # of those turns; in the rest a pulsar's processes move together, if they are few
_MOST_TOGETHER = 6  # parameters
_LEG_SWEEPS = 48
_CHEAP_SIZE = 64  # columns; a larger process is costly, and mostly at frequencies that the common one lacks
_MOST_AT_ONCE = 4  # parameters in one move
_STEP_SHARE = 0.15  # of the ensembles, which are a step apart instead of drawn from the learnt posterior


class _Block:
    """A process, where its values lie in the walker's state, and its moves."""

    def __init__(self, process: Process, start: int) -> None:
        self.process, self.size = process, process.resolved_basis.size
        self.place, self.bounds = slice(start, start + len(process.values)), np.array(bounds_of([process]))
        free = np.flatnonzero(np.ptp(self.bounds, axis=1))
        steps = np.array([each.step for each in process.parameters])
        groups = free[:, None] if len(free) > _MOST_AT_ONCE or not len(free) else [free]
        self.moves = [Move(group, self.bounds[group], steps[group]) for group in groups]

    def variances(self, values: Array) -> Array:
        return self.process.variances(values).clip(1e-120)

    def log_ratios(self, grams: Array, trials: Array) -> Array:
        """What ln L gains by this process, for each row of values and each of its Gram matrices."""
        log_ratios = trial_log_ratios(grams, self.variances(trials), host_shape())
        return np.where(np.isnan(log_ratios), -np.inf, log_ratios)

    def learn(self, states: Array) -> None:
        self.moves = [move.learnt(states[:, self.place]) for move in self.moves]

    def update(self, state: Array, log_likelihoods: Callable[[Array], Array], rng: np.random.Generator) -> None:
        for move in self.moves:
            jumps = 2 if self.size > _CHEAP_SIZE else 4 if move.is_learnt else 6
            state[self.place] = move(state[self.place], log_likelihoods, jumps, rng)


def _variances(blocks: Sequence[_Block], state: Array) -> Array:
    return np.concatenate([np.empty(0), *(block.variances(state[block.place]) for block in blocks)])


def _update_each(gram: Array, blocks: Sequence[_Block], state: Array, rng: np.random.Generator) -> None:
    if len(blocks) == 1:
        blocks[0].update(state, lambda trials: blocks[0].log_ratios(gram[None], trials)[:, 0], rng)
        return
    sizes = np.cumsum([block.size for block in blocks])
    half = 1 + int(np.argmin(np.abs(sizes[:-1] - sizes[-1] / 2)))
    _update_each(without_trailing(gram, _variances(blocks[half:], state)), blocks[:half], state, rng)
    _update_each(without_leading(gram, _variances(blocks[:half], state))[0], blocks[half:], state, rng)


class _Member(NamedTuple):
    """Values of a pulsar's ensemble process, the common columns' Gram matrix under them, and what ln L gains."""

    values: Array
    gram: Array
    log_ratio: float


class _Conditioned(NamedTuple):
    """A pulsar with its other processes as noise: the Gram matrix of the rest, and what ln L gains by them."""

    inner: Array
    log_ratio: float
    present: _Member


class _PulsarBlocks:
    """A pulsar's processes, in the order of its Gram matrix. The last moves in an ensemble, if one move covers it."""

    def __init__(self, reduced: ReducedPulsar, blocks: Sequence[_Block], common: _Block) -> None:
        self.blocks, self.common = sorted(blocks, key=lambda block: block.process.intrinsic), common
        self.last = self.blocks[-1] if blocks and len(self.blocks[-1].moves) == 1 else None
        self.others = self.blocks[:-1] if self.last else self.blocks
        self.together: Move | None = None
        columns = [reduced.columns(block.process.resolved_basis) for block in (*self.blocks, common)]
        self.gram = augmented_gram(np.hstack(columns), reduced.data)

    def needs_turn(self, sweep: int, every: int) -> bool:
        """Whether its other processes move in this sweep. Spin noise among them cannot wait."""
        if not self.others and (not self.last or self.last.moves[0].is_learnt):
            return sweep == 0
        return sweep % every == 0 or any(block.process.intrinsic for block in self.others)

    def conditioned(self, state: Array) -> _Conditioned:
        """The pulsar at the values that a walker's state has."""
        inner, log_ratio = without_leading(self.gram, _variances(self.others, state))
        if not self.last:
            return _Conditioned(inner, log_ratio, _Member(np.empty(0), inner, 0.0))
        values = state[self.last.place].copy()
        return _Conditioned(inner, log_ratio, _Member(values, *without_leading(inner, self.last.variances(values))))

    def move_in_turn(self, state: Array, rng: np.random.Generator) -> _Conditioned:
        """Update the other processes, one at a time."""
        # Until its move is learnt, an ensemble would be a slow way for the last process to find its posterior.
        moved = self.blocks if self.last and not self.last.moves[0].is_learnt else self.others
        if moved:
            held = _variances([*self.blocks[len(moved) :], self.common], state)
            _update_each(without_trailing(self.gram, held), moved, state, rng)
        return self.conditioned(state)

    def move_together(self, now: _Conditioned, state: Array, rng: np.random.Generator) -> _Conditioned:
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
                weights = self.common.log_ratios(
                    np.array([each.present.gram for each in both]), state[None, self.common.place]
                )[0]
                weights += [each.log_ratio + each.present.log_ratio for each in both] - self.together.log_densities(
                    points
                )
                if weights[1] - weights[0] > -rng.exponential():
                    state[:] = trial
                    return both[1]
        return now

    def learn(self, rows: Array) -> None:
        """Fit its moves to these states."""
        for block in self.blocks:
            block.learn(rows)
        moves = [(block.place.start, move) for block in self.blocks for move in block.moves]
        if len(self.blocks) > 1 and 0 < sum(len(move.places) for _, move in moves) <= _MOST_TOGETHER:
            parts = [(start + move.places, move.bounds, move.steps) for start, move in moves]
            places, bounds, steps = map(np.concatenate, zip(*parts, strict=True))
            self.together = Move(places, bounds, steps, rows)

    def ensemble(
        self, inner: Array, present: _Member, count: int, rng: np.random.Generator
    ) -> tuple[list[_Member], Array]:
        """The present member and up to `count` new ones, and the log of each one's weight before the common process."""
        assert self.last
        (move,), members = self.last.moves, [present]
        stepping = not move.is_learnt or rng.random() < _STEP_SHARE
        points = [present.values[move.places] + move.step(rng)] if stepping else [move.jump(rng) for _ in range(count)]
        trials = np.repeat(present.values[None], len(points), axis=0)
        trials[:, move.places] = points
        trials = trials[move.allows(np.array(points))]
        for values, variances in zip(trials, self.last.variances(trials), strict=True):
            with suppress(FloatingPointError):  # so loud a process has no weight
                members.append(_Member(values, *without_leading(inner, variances)))
        weights = np.array([each.log_ratio for each in members])
        if not stepping:
            weights -= move.log_densities(np.array([each.values[move.places] for each in members]))
        return members, weights

    def offer(
        self, inner: Array, present: _Member, state: Array, sweep: int, rng: np.random.Generator
    ) -> tuple[list[_Member], Array]:
        """The ensemble for this sweep's move of the common process."""
        if self.last and self.last.process.intrinsic:
            return self.ensemble(inner, present, 2 if self.last.size > _CHEAP_SIZE else 4, rng)
        if self.last and sweep % 2 == 0:
            # Chromatic noise trades less against the common process, and a Metropolis choice moves it more often.
            members, weights = self.ensemble(inner, present, 1, rng)
            weights += self.common.log_ratios(
                np.array([each.gram for each in members]), state[None, self.common.place]
            )[0]
            present = members[-1] if weights[-1] - weights[0] > -rng.exponential() else present
        return [present], np.zeros(1)


class GibbsSampler:
    """A walker's state is the common process's values and then those of each pulsar's processes."""

    def __init__(self, reduced: Sequence[ReducedPulsar], varied: Sequence[Sequence[Process]], common: Process) -> None:
        self.common = _Block(common, 0)
        self.blocks, self.pulsars = [self.common], list[_PulsarBlocks]()
        for pulsar, processes in zip(reduced, varied, strict=True):
            earlier = len(self.blocks)
            for process in processes:
                self.blocks.append(_Block(process, self.blocks[-1].place.stop))
            self.pulsars.append(_PulsarBlocks(pulsar, self.blocks[earlier:], self.common))
        can_compile(host_shape(), shared=True)
        can_compile(host_shape(), shared=False)
        self.bounds = np.vstack([block.bounds for block in self.blocks])
        self.first = np.concatenate([block.process.values for block in self.blocks]).clip(*self.bounds.T)
        if common.is_power_law:
            self.first[0] = self._likely_amplitude()

    def _likely_amplitude(self) -> float:
        """Noise that was fitted one pulsar at a time hides the common process, so let each pulsar drop its own."""
        trials = np.repeat(self.first[None, self.common.place], 57, axis=0)
        trials[:, 0], total = np.linspace(self.bounds[0, 0], self.bounds[0, 1], len(trials)), np.zeros(len(trials))
        for pulsar in self.pulsars:
            others = [block for block in pulsar.blocks if not block.process.intrinsic]
            inner = without_leading(pulsar.gram, _variances(others, self.first))[0]
            spin = _variances(pulsar.blocks[len(others) :], self.first)
            curves = [
                factor_stack(
                    np.tile(inner, (len(trials), 1, 1)),
                    np.hstack([np.tile(variances, (len(trials), 1)), self.common.variances(trials)]),
                )
                for variances in (spin, np.full(len(spin), 1e-120))
            ]
            total += np.nan_to_num(np.fmax(*curves), nan=-1e30)
        return float(trials[np.argmax(total), 0])

    def start(self, rng: np.random.Generator) -> Array:
        """A walker's first state, a little way from the noise model's values."""
        steps = np.array([each.step for block in self.blocks for each in block.process.parameters])
        return (self.first + 0.3 * steps * rng.standard_normal(len(steps))).clip(*self.bounds.T)

    def round_length(self, target: int) -> int:
        """The sweeps between one test of convergence and the next, for so many effective draws."""
        return _LEG_SWEEPS * max(target // 800, 1)

    def run(self, walkers: Walkers, sweeps: int, label: str = "Sampling", others_every: int = _OTHERS_EVERY) -> Array:
        """Rows of parameters, by chain and sweep."""
        return walkers.advance(partial(self._walk, others_every), sweeps, _LEG_SWEEPS, label)

    def warm_up(self, walkers: Walkers) -> None:
        """Learn each move from pilot runs."""
        pilots = []
        for sweeps, others_every in _PILOTS:
            pilots.append(self.run(walkers, sweeps, "Warming up", others_every))
            history = np.concatenate(pilots, axis=1)
            self.learn(history[:, history.shape[1] // 3 :])

    def learn(self, history: Array) -> None:
        """Fit each move to these rows, which are by chain and sweep."""
        rows = history.reshape(-1, len(self.first))
        self.common.learn(rows)
        for pulsar in self.pulsars:
            pulsar.learn(rows)

    def _walk(self, others_every: int, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        state, rng, rows = walker.state.copy(), walker.rng, np.empty((sweeps, len(walker.state)))
        now = dict[int, _Conditioned]()
        for sweep, row in enumerate(rows):
            ensembles = []
            for index, pulsar in enumerate(self.pulsars):
                if pulsar.needs_turn(sweep, others_every):
                    if pulsar.together and sweep % (_IN_TURN_EVERY * others_every):
                        now[index] = pulsar.move_together(now[index], state, rng)
                    else:
                        now[index] = pulsar.move_in_turn(state, rng)
                ensembles.append(pulsar.offer(now[index].inner, now[index].present, state, sweep, rng))
            for index, member in enumerate(self._move_common(ensembles, state, rng)):
                now[index] = now[index]._replace(present=member)
                if last := self.pulsars[index].last:
                    state[last.place] = member.values
            row[:] = state
        return Walker(state, rng), rows

    def _move_common(
        self, ensembles: Sequence[tuple[list[_Member], Array]], state: Array, rng: np.random.Generator
    ) -> list[_Member]:
        """Update the common process on the sum over each ensemble, and give the member that each pulsar then takes."""
        grams = np.array([member.gram for members, _ in ensembles for member in members])
        weights = np.concatenate([own for _, own in ensembles])
        starts = np.cumsum([0, *(len(own) for _, own in ensembles[:-1])])

        def log_likelihoods(trials: Array) -> Array:
            return np.logaddexp.reduceat(weights + self.common.log_ratios(grams, trials), starts, axis=1).sum(axis=1)

        self.common.update(state, log_likelihoods, rng)
        # The highest of log weight plus a Gumbel draw is a draw by weight.
        scores = (
            weights + self.common.log_ratios(grams, state[None, self.common.place])[0] + rng.gumbel(size=len(weights))
        )
        return [
            members[int(np.argmax(scores[start : start + len(members)]))]
            for (members, _), start in zip(ensembles, starts, strict=True)
        ]
