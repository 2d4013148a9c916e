"""The sampler for any list of processes: one process at a time, with all the others integrated out.

Eliminating half of a pulsar's processes from its Gram matrix, and then half of the rest, reaches every one for the
cost of two or three factorisations. Spin noise trades against the common process, so those two alternate several
times for each turn of the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..conventions import Array
from ..engine.compiled import can_compile, host_shape
from ..engine.gram import augmented_gram, eliminate, factor_stack, trial_gains
from ..engine.reduction import Reduced
from ..noise.process import Process
from .likelihood import bounds_of
from .proposals import Move
from .walkers import Walker, Walkers

_WARM_UP_SWEEPS = (25, 25, 40)
_LEG_SWEEPS = 24
_TRADES = 3
_CHEAP_SIZE = 64  # columns; a larger process is costly, and mostly at frequencies that the common one lacks
_OTHERS_EVERY = 4  # sweeps, once their moves are learnt
_MOST_AT_ONCE = 4  # parameters in one move


class _Block:
    """A process, where its values lie in the walker's state, and its moves."""

    def __init__(self, process: Process, start: int) -> None:
        self.process, self.size = process, process.placed.size
        self.place, self.bounds = slice(start, start + len(process.values)), np.array(bounds_of([process]))
        free = np.flatnonzero(np.ptp(self.bounds, axis=1))
        steps = np.array([each.step for each in process.parameters])
        groups = free[:, None] if len(free) > _MOST_AT_ONCE else [free][: len(free)]
        self.moves = [Move(group, self.bounds[group], steps[group]) for group in groups]

    def variances(self, state: Array) -> Array:
        return self.process.variances(state[self.place]).clip(1e-120)

    def log_likelihoods(self, grams: Array, trials: Array) -> Array:
        """For each trial, summed over a stack of this process's Gram matrices."""
        totals = trial_gains(grams, self.process.variances(trials).clip(1e-120), host_shape())
        return np.where(np.isnan(totals), -np.inf, totals)

    def update(self, state: Array, grams: Array, rng: np.random.Generator) -> None:
        for move in self.moves:
            jumps = 6 if not len(move.shares) else 2 if self.size > _CHEAP_SIZE else 4
            state[self.place] = move(state[self.place], partial(self.log_likelihoods, grams), jumps, rng)


def _variances(blocks: Sequence[_Block], state: Array) -> Array:
    return np.concatenate([np.empty(0), *(block.variances(state) for block in blocks)])


def _without_leading(gram: Array, blocks: Sequence[_Block], state: Array) -> Array:
    return eliminate(gram, _variances(blocks, state), leading=True) if blocks else gram


def _without_trailing(gram: Array, blocks: Sequence[_Block], state: Array) -> Array:
    return eliminate(gram, _variances(blocks, state), leading=False)


def _update_each(gram: Array, blocks: Sequence[_Block], state: Array, rng: np.random.Generator) -> None:
    if len(blocks) == 1:
        blocks[0].update(state, gram[None], rng)
        return
    sizes = np.cumsum([block.size for block in blocks])
    half = 1 + int(np.argmin(np.abs(sizes[:-1] - sizes[-1] / 2)))
    _update_each(_without_trailing(gram, blocks[half:], state), blocks[:half], state, rng)
    _update_each(_without_leading(gram, blocks[:half], state), blocks[half:], state, rng)


class GibbsSampler:
    """A walker's state is the common process's values and then those of each pulsar's processes."""

    def __init__(self, reduced: Sequence[Reduced], varied: Sequence[Sequence[Process]], common: Process) -> None:
        self.common = _Block(common, 0)
        self.blocks, self.others, self.spins, self.grams = [self.common], list[list[_Block]](), list[list[_Block]](), []
        for pulsar, processes in zip(reduced, varied, strict=True):
            own = []
            for process in processes:
                own.append(_Block(process, self.blocks[-1].place.stop))
                self.blocks.append(own[-1])
            self.others.append([block for block in own if not block.process.intrinsic])
            self.spins.append([block for block in own if block.process.intrinsic])
            ordered = (*self.others[-1], *self.spins[-1], self.common)
            self.grams.append(
                augmented_gram(np.hstack([pulsar.columns(each.process.placed) for each in ordered]), pulsar.data)
            )
        self.others_every = 1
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
        for gram, others, spins in zip(self.grams, self.others, self.spins, strict=True):
            inner, own = _without_leading(gram, others, self.first), _variances(spins, self.first)
            curves = [
                factor_stack(
                    np.tile(inner, (len(trials), 1, 1)),
                    np.hstack([np.tile(variances, (len(trials), 1)), self.common.process.variances(trials)]),
                )
                for variances in (own, np.full(len(own), 1e-120))
            ]
            total += np.nan_to_num(np.fmax(*curves), nan=-1e30)
        return float(trials[np.argmax(total), 0])

    def start(self, rng: np.random.Generator) -> Array:
        steps = np.array([each.step for block in self.blocks for each in block.process.parameters])
        return (self.first + 0.3 * steps * rng.standard_normal(len(steps))).clip(*self.bounds.T)

    def rounds(self, target: int, least: int) -> tuple[int, int]:
        """The sweeps of the first round, and of each later one."""
        return max(target // 4, least), max(target // 10, _LEG_SWEEPS)

    def run(self, walkers: Walkers, sweeps: int, label: str = "Sampling") -> Array:
        return walkers.advance(self._walk, sweeps, _LEG_SWEEPS, label)

    def warm_up(self, walkers: Walkers) -> None:
        """Learn each move from pilot runs. Nothing adapts afterwards."""
        pilots = []
        for sweeps in _WARM_UP_SWEEPS:
            pilots.append(self.run(walkers, sweeps, "Warming up"))
            history = np.concatenate(pilots, axis=1)
            pilot = history[:, history.shape[1] // 3 :].reshape(-1, len(self.first))
            for block in self.blocks:
                block.moves = [move.learnt(pilot[:, block.place]) for move in block.moves]
            self.others_every = 2
        self.others_every = _OTHERS_EVERY

    def _walk(self, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        state, rng, rows = walker.state.copy(), walker.rng, np.empty((sweeps, len(walker.state)))
        inner, shared = list[Array](), np.empty((len(self.grams), self.common.size + 1, self.common.size + 1))
        for sweep, row in enumerate(rows):
            if sweep % self.others_every == 0:
                inner = [self._update_others(index, state, rng) for index in range(len(self.grams))]
            for trade in range(_TRADES):
                for index, (gram, spins) in enumerate(zip(inner, self.spins, strict=True)):
                    if trade == 0 or 0 < sum(block.size for block in spins) <= _CHEAP_SIZE:
                        if spins:
                            _update_each(_without_trailing(gram, [self.common], state), spins, state, rng)
                        shared[index] = _without_leading(gram, spins, state)
                self.common.update(state, shared, rng)
            row[:] = state
        return Walker(state, rng), rows

    def _update_others(self, index: int, state: Array, rng: np.random.Generator) -> Array:
        """Returns the Gram matrix of the pulsar's spin noise and the common process under their new values."""
        gram, others = self.grams[index], self.others[index]
        if others:
            _update_each(_without_trailing(gram, [*self.spins[index], self.common], state), others, state, rng)
        return _without_leading(gram, others, state)
