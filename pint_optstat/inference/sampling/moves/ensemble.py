"""The move for any list of processes: one process at a time, with all the others integrated out.

Eliminating half of a pulsar's processes from its Gram matrix, and then half of the rest, reaches every one for the
cost of two or three factorisations. Spin noise trades against the common process, so the two move together: each pulsar
offers a few values of its spin noise, the common process moves on the likelihood summed over those, and then each
pulsar picks one (Neal's ensemble method, arXiv:1101.0387). The pulsars that sway the common process most offer most.
With correlations, all of that happens at an Earth term that each sweep draws afresh.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Self

import numpy as np

from ....engine.batched.compiled import can_compile, host_shape
from ....support.parallel import parallel_map
from ....support.seeds import stream
from ....support.types import Array
from ...chain import spread_rows
from ...posterior.blocks import without_first
from ...posterior.earth_term import LEAST_SHARE, EarthTerm
from ...posterior.posterior import Posterior
from .base import Move, register
from .frequencies import move_frequencies
from .grid import GridMove
from .pulsar_blocks import Conditioned, Ensemble, Member, MovingBlock, PulsarBlocks, share_effort, side_by_side

# The sweeps between turns of the processes that are in no ensemble: in each pilot run, and from then on.
_OTHERS_EVERY = (1, 1, 2, 4)
_IN_TURN_EVERY = 3  # of those turns; in the rest a pulsar's processes move together, if they are few
_STATES_FOR_INFLUENCE = 48


@register
class EnsembleMove(Move):
    pilots = (16, 24, 36)

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior)
        self.common, self.others_every = MovingBlock(posterior.common), _OTHERS_EVERY[0]
        self.earth = EarthTerm(posterior.common, posterior.correlations)
        self._first_share = self.earth.share
        self.pulsars = [
            PulsarBlocks(gram, posterior.own[index], self.common, self.earth, index)
            for index, gram in enumerate(posterior.grams)
        ]
        can_compile(host_shape(), shared=True)
        can_compile(host_shape(), shared=False)
        self.by_frequency = self.common.is_free_common and posterior.has_one_fixed_pattern
        self.first = posterior.stated.copy()
        if self.common.term.is_power_law:
            self.first[0] = self._likely_amplitude()

    @classmethod
    def offered(cls, posterior: Posterior, earlier: list[Move]) -> Self | None:
        return None if any(isinstance(each, GridMove) for each in earlier) else cls(posterior)

    @property
    def takes(self) -> Array:
        """A pattern of low rank beside other terms is left to the plain move, as its Earth term pins the spectrum."""
        is_pinned = self._first_share < LEAST_SHARE and not self.posterior.has_one_fixed_pattern
        of_pulsars = [each.places for each in self.pulsars]
        return np.concatenate(of_pulsars if is_pinned else [self.common.free_places, *of_pulsars])

    def _likely_amplitude(self) -> float:
        """Noise that was fitted one pulsar at a time hides the common process, so let each pulsar drop its own."""
        trials = np.repeat(self.first[None, self.common.place], 57, axis=0)
        trials[:, 0] = np.linspace(self.common.bounds[0, 0], self.common.bounds[0, 1], len(trials))
        total, size = self.common.log_prior(trials) + np.zeros(len(trials)), self.common.size + 1
        for pulsar in self.pulsars:
            others = [block for block in pulsar.blocks if not block.term.intrinsic]
            inner = without_first(pulsar.gram, others, self.first)[0]
            with_spin, gain = without_first(inner, pulsar.blocks[len(others) :], self.first)
            without_spin = inner[-size:, -size:]
            curves = self.common.log_ratios(np.array([with_spin, without_spin]), trials) + [gain, 0]
            total += curves.max(axis=1).clip(-1e30)
        return float(trials[np.argmax(total), 0])

    def start(self, rng: np.random.Generator) -> Array:
        return self.scattered(self.first, rng)

    def after_pilot(self, pilots: list[Array]) -> None:
        history, self.others_every = np.concatenate(pilots, axis=1), _OTHERS_EVERY[len(pilots)]
        settled = history[:, history.shape[1] // 3 :]
        if len(pilots) == len(self.pilots) and not self.posterior.varies_grams:  # a table holds for one Gram matrix
            for pulsar in self.pulsars:
                pulsar.tabulate(settled.reshape(-1, len(self.first)))
        self.learn(settled)

    def learn(self, history: Array) -> None:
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
        if self.posterior.varies_grams or self.posterior.population or self.earth.exists:
            return super().refreshed(kept, slow, seed, jobs)
        pulsars, moved = [each for each in self.pulsars if slow[each.places].any()], np.zeros_like(slow)
        for pulsar in pulsars:
            pulsar.learn(kept.reshape(-1, len(slow)))
            moved[pulsar.places] = True

        def refresh(chain: int) -> Array:
            states, rng = kept[chain].copy(), stream(seed, "refresh", chain)
            for pulsar in pulsars:
                pulsar.refresh(states, rng)
            return states

        if not pulsars:
            return kept, moved
        return np.array(parallel_map(refresh, range(len(kept)), jobs, "Mixing slow pulsars")), moved

    def sweeps(self, state: Array, rng: np.random.Generator, first: int) -> Iterator[None]:
        pulsars, others_every = self.pulsars, self.others_every
        self.earth.condition_on(self.posterior, state)
        if self.posterior.varies_grams:
            pulsars = [each.with_gram(self.posterior.gram_at(state, index)) for index, each in enumerate(pulsars)]
        jumps = [pulsar.jumps(state, rng) for pulsar in pulsars]
        now: dict[int, Conditioned] = {index: each.conditioned(state) for index, each in enumerate(pulsars) if first}
        for sweep in itertools.count(first):
            ensembles = []
            if self.earth.exists and (sweep == first or not self.by_frequency):
                now = now or {index: each.conditioned(state) for index, each in enumerate(pulsars)}
                grams = np.array([each.present.gram for each in now.values()])
                # Without a pulsar term the data pin the Earth term, and that would pin the spectrum if it were held.
                if self.earth.share < LEAST_SHARE and self.posterior.has_one_fixed_pattern and not self.by_frequency:
                    self.common.update(state, partial(self.earth.integrated_out, grams), rng)
                self.earth.redraw(grams, state[self.common.place], rng)
            for index, pulsar in enumerate(pulsars):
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
            if self.by_frequency:
                grams = np.array([each.present.gram for each in now.values()])
                move_frequencies(self.common, self.earth, grams, state, rng)
            yield

    def _settle_pairs(self, ensembles: list[Ensemble], state: Array, rng: np.random.Generator) -> None:
        """Where a pulsar sways the common process little, a Metropolis choice moves it more often than an ensemble."""
        pairs = [
            index for index, each in enumerate(ensembles) if len(each.members) == 2 and self.pulsars[index].rate <= 1
        ]
        if pairs:
            weights = self._log_weights([ensembles[index] for index in pairs], np.repeat(pairs, 2), state)
            present, offered = weights.reshape(-1, 2).T
            taken = offered > present - rng.exponential(size=len(pairs))
            for index, choice in zip(pairs, taken.tolist(), strict=True):
                ensembles[index] = Ensemble([ensembles[index].members[choice]], [0.0])

    def _log_weights(self, ensembles: Sequence[Ensemble], owners: Array, state: Array) -> Array:
        """Of all their members in a row, with the common process as it is."""
        grams, weights = side_by_side(ensembles)
        return weights + self.earth.log_ratios(grams, state[None, self.common.place], owners)[0]

    def _move_common(self, ensembles: Sequence[Ensemble], state: Array, rng: np.random.Generator) -> list[Member]:
        """Update the common process on the sum over each ensemble, and give the member that each pulsar then takes."""
        grams, weights = side_by_side(ensembles)
        starts = np.cumsum([0, *(len(each.members) for each in ensembles[:-1])])
        owners = np.repeat(np.arange(len(ensembles)), [len(each.members) for each in ensembles])

        def log_likelihoods(trials: Array) -> Array:
            by_member = weights + self.earth.log_ratios(grams, trials, owners)
            by_pulsar = np.logaddexp.reduceat(by_member, starts, axis=1)
            return by_pulsar.sum(axis=1)

        if not self.by_frequency:
            self.common.update(state, log_likelihoods, rng)
        if len(weights) == len(ensembles):
            return [each.members[0] for each in ensembles]
        # As `drawn_by_weight`, for all the ensembles at once.
        scores = (self._log_weights(ensembles, owners, state) + rng.gumbel(size=len(weights))).tolist()
        return [
            members[max(range(len(members)), key=lambda place: scores[start + place])]
            for (members, _), start in zip(ensembles, starts.tolist(), strict=True)
        ]
