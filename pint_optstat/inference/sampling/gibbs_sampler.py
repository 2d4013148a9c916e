"""The sampler for any list of processes: one process at a time, with all the others integrated out.

Eliminating half of a pulsar's processes from its Gram matrix, and then half of the rest, reaches every one for the
cost of two or three factorisations. Spin noise trades against the common process, so the two move together: each pulsar
offers a few values of its spin noise, the common process moves on the likelihood summed over those, and then each
pulsar picks one (Neal's ensemble method, arXiv:1101.0387). The pulsars that sway the common process most offer most.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...engine.batched.compiled import can_compile, host_shape
from ...engine.batched.gram import factor_stack, without_leading
from ...engine.reduction import ReducedPulsar
from ...noise.process import Process
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.types import Array
from ..chain import spread_rows
from .pulsar_moves import Block, Conditioned, Ensemble, Member, PulsarBlocks, share_effort, side_by_side, variances_of
from .walkers import Walker, Walkers

# The sweeps of each pilot run, and how many of them pass between turns of the processes that are in no ensemble.
_PILOTS = ((16, 1), (24, 1), (36, 2))
_OTHERS_EVERY = 4
_IN_TURN_EVERY = 3  # of those turns; in the rest a pulsar's processes move together, if they are few
_LEG_SWEEPS = 48
_STATES_FOR_INFLUENCE = 48


class GibbsSampler:
    """A walker's state is the common process's values and then those of each pulsar's processes."""

    def __init__(self, reduced: Sequence[ReducedPulsar], varied: Sequence[Sequence[Process]], common: Process) -> None:
        self.common = Block(common, 0)
        self.blocks, self.pulsars = [self.common], list[PulsarBlocks]()
        for pulsar, processes in zip(reduced, varied, strict=True):
            earlier = len(self.blocks)
            for process in processes:
                self.blocks.append(Block(process, self.blocks[-1].place.stop))
            self.pulsars.append(PulsarBlocks(pulsar, self.blocks[earlier:], self.common))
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
            inner = without_leading(pulsar.gram, variances_of(others, self.first))[0]
            spin = variances_of(pulsar.blocks[len(others) :], self.first)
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
            settled = history[:, history.shape[1] // 3 :]
            if len(pilots) == len(_PILOTS):
                for pulsar in self.pulsars:
                    pulsar.tabulate(settled.reshape(-1, len(self.first)))
            self.learn(settled)

    def learn(self, history: Array) -> None:
        """Fit each move to these rows, which are by chain and sweep."""
        rows = history.reshape(-1, len(self.first))
        self.common.learn(rows)
        for pulsar in self.pulsars:
            pulsar.learn(rows)
        if len(rows) >= 4 * _STATES_FOR_INFLUENCE:
            share_effort(self.pulsars, rows[spread_rows(len(rows), _STATES_FOR_INFLUENCE)])

    def refreshed(self, kept: Array, slow: Array, seed: int, jobs: int | None) -> tuple[Array, Array]:
        """The rows, by chain, after more moves of each pulsar that has a `slow` parameter; and which parameters moved.

        Given the common process the pulsars are independent, so each row stays a draw from the posterior. The moves
        are learnt again from all the rows, which now show where a walker stuck.
        """
        pulsars, moved = [each for each in self.pulsars if slow[each.places].any()], np.zeros_like(slow)
        for pulsar in pulsars:
            pulsar.learn(kept.reshape(-1, len(slow)))
            moved[pulsar.places] = True

        def refresh(chain: int) -> Array:
            states, rng = kept[chain].copy(), stream(seed, "refresh", chain)
            for pulsar in pulsars:
                pulsar.refresh(states, rng)
            return states

        return np.array(
            parallel_map(refresh, range(len(kept)), jobs, "Mixing slow pulsars") if pulsars else kept
        ), moved

    def _walk(self, others_every: int, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        state, rng, rows = walker.state.copy(), walker.rng, np.empty((sweeps, len(walker.state)))
        now, jumps = dict[int, Conditioned](), [pulsar.jumps(state, rng) for pulsar in self.pulsars]
        for sweep, row in enumerate(rows):
            ensembles = []
            for index, pulsar in enumerate(self.pulsars):
                if pulsar.needs_turn(sweep, others_every):
                    if pulsar.together and sweep % (_IN_TURN_EVERY * others_every):
                        now[index] = pulsar.move_together(now[index], state, rng)
                    else:
                        now[index] = pulsar.move_in_turn(now.get(index), state, rng)
                ensembles.append(pulsar.offer(now[index], sweep, jumps[index], rng))
            self._settle_pairs(ensembles, state, rng)
            for index, member in enumerate(self._move_common(ensembles, state, rng)):
                now[index] = now[index]._replace(present=member)
                if last := self.pulsars[index].last:
                    state[last.place] = member.values
            row[:] = state
        return Walker(state, rng), rows

    def _settle_pairs(self, ensembles: list[Ensemble], state: Array, rng: np.random.Generator) -> None:
        """Where a pulsar sways the common process little, a Metropolis choice moves it more often than an ensemble."""
        pairs = [
            index for index, each in enumerate(ensembles) if len(each.members) == 2 and self.pulsars[index].rate <= 1
        ]
        if pairs:
            weights = self._log_weights([ensembles[index] for index in pairs], state).reshape(-1, 2)
            taken = weights[:, 1] > weights[:, 0] - rng.exponential(size=len(pairs))
            for index, choice in zip(pairs, taken.tolist(), strict=True):
                ensembles[index] = Ensemble([ensembles[index].members[choice]], [0.0])

    def _log_weights(self, ensembles: Sequence[Ensemble], state: Array) -> Array:
        """Of all their members in a row, with the common process as it is."""
        grams, weights = side_by_side(ensembles)
        return weights + self.common.log_ratios(grams, state[None, self.common.place])[0]

    def _move_common(self, ensembles: Sequence[Ensemble], state: Array, rng: np.random.Generator) -> list[Member]:
        """Update the common process on the sum over each ensemble, and give the member that each pulsar then takes."""
        grams, weights = side_by_side(ensembles)
        starts = np.cumsum([0, *(len(each.members) for each in ensembles[:-1])])

        def log_likelihoods(trials: Array) -> Array:
            return np.logaddexp.reduceat(weights + self.common.log_ratios(grams, trials), starts, axis=1).sum(axis=1)

        self.common.update(state, log_likelihoods, rng)
        if len(weights) == len(ensembles):
            return [each.members[0] for each in ensembles]
        # The highest of log weight plus a Gumbel draw is a draw by weight.
        scores = (self._log_weights(ensembles, state) + rng.gumbel(size=len(weights))).tolist()
        return [
            members[max(range(len(members)), key=lambda place: scores[start + place])]
            for (members, _), start in zip(ensembles, starts.tolist(), strict=True)
        ]
