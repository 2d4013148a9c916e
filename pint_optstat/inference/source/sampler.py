"""Draws of a binary and of the noise beside it, and its Bayes factor."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...support.errors import require
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.storage import read_arrays, stamp, write_arrays
from ...support.types import Array
from ..chain import spread_rows
from ..evidence.copula import Copula
from ..evidence.links import Link, bridged
from ..identity import identity_of
from ..sampling.diagnostics import GOOD_R_HAT, convergence
from .fe_map import FeMap
from .noise import SourceNoise
from .prior import AMPLITUDE, DEC, FREQUENCY, MASS, SHAPE, SIZE, SourcePrior
from .waveform import Geometry, Shaped

CHAINS = 4
WATCHED = {"frequency": FREQUENCY, "dec": DEC, "log10_mc": MASS, "log10_h": SIZE}
_TRIES, _STARTS, _CLIMBED = 24, 200, 12
_SWEEPS_A_ROUND, _ROUNDS_THAT_TEACH, _MOST_ROWS_A_DRAW = 40, 3, 16
_SWEEPS_A_NOISE_MOVE = 2  # which costs as much as two of them
_SHARES_OF_A_DIFFERENCE = (1.0, 0.6, 0.3, 0.1)
_CUBE = np.tile([0.0, 1.0], (8, 1))


class SourceDraws(NamedTuple):
    points: Array
    states: Array  # of the noise
    gains: Array  # in ln L, by draw and pulsar
    sizes: Array  # the effective sample size of each that is `WATCHED`
    r_hats: Array
    resumed: bool


class _Walker:
    """The binary's moves under one noise."""

    def __init__(self, search: SourceSearch, grams: Array, point: Array, rng: np.random.Generator) -> None:
        self.search, self.prior, self.grams, self.point, self.rng = search, search.prior, grams, point, rng
        self.shaped = self._shaped(point)
        self.gains = self.shaped.gains(self.prior.source(point[None]), -np.inf)[0]

    def _shaped(self, point: Array) -> Shaped:
        return Shaped(self.search.geometry, self.grams, self.prior.source(point))

    def _gains(self, shaped: Shaped, points: Array) -> Array:
        return shaped.gains(self.prior.source(points), self.gains.sum() - 30)

    def offer(self, point: Array, log_odds: float = 0.0) -> None:
        keeps_shape = (point[SHAPE] == self.point[SHAPE]).all()
        if 0 <= point.min() <= point.max() <= 1 and (keeps_shape or self.prior.allows(point)):
            shaped = self.shaped if keeps_shape else self._shaped(point)
            gains = self._gains(shaped, point[None])[0]
            if np.log(self.rng.random()) < gains.sum() - self.gains.sum() + log_odds:
                self.point, self.shaped, self.gains = point, shaped, gains

    def _tries(self, shaped: Shaped, point: Array) -> tuple[Array, Array]:
        """This point, and others of its shape with amplitudes from the prior."""
        points = np.tile(point, (_TRIES, 1))
        points[1:, AMPLITUDE] = self.rng.random((_TRIES - 1, 4))
        return points, self._gains(shaped, points)

    def _chosen(self, points: Array, gains: Array) -> tuple[Array, Array]:
        row = np.argmax(gains.sum(axis=1) + self.rng.gumbel(size=len(points)))
        return points[row], gains[row]

    def jump(self) -> None:
        """To a shape from the Fe map, weighed by many amplitudes at once."""
        fe, here = self.search.fe, self._tries(self.shaped, self.point)
        if self.prior.allows(point := fe.draw(self.rng)):
            there = self._tries(shaped := self._shaped(point), point)
            odds = logsumexp(there[1].sum(axis=1)) - logsumexp(here[1].sum(axis=1))
            if np.log(self.rng.random()) < odds + fe.log_density(self.point) - fe.log_density(point):
                here, self.shaped = there, shaped
        self.point, self.gains = self._chosen(*here)

    def step(self, history: Array, axes: Array) -> None:
        """By a share of the difference of two earlier points, or at random on any scale."""
        first, second = history[self.rng.integers(len(history), size=2)]
        change = (first - second) * _SHARES_OF_A_DIFFERENCE[self.rng.integers(4)]
        if self.rng.random() < 0.25:
            change = 10 ** self.rng.uniform(-3.5, -0.5) * self.rng.standard_normal(8) * (self.rng.random(8) < 0.4)
        self.offer(self.prior.wrapped(self.point + change * axes))

    def sweep(self, history: Array, learnt: Copula | None) -> None:
        self.jump()
        if learnt:
            both = np.vstack([self.point, learnt.draw(1, self.rng)])
            self.offer(both[1], -np.diff(learnt.log_density(both))[0])
        for _ in range(3):
            self.step(history, np.ones(8))
            for _ in range(2):
                self.step(history, np.arange(8) >= SIZE)


class SourceSearch:
    """`quiet` are draws of the noise without a binary."""

    def __init__(self, noise: SourceNoise, geometry: Geometry, prior: SourcePrior, quiet: Array, seed: int) -> None:
        self.noise, self.geometry, self.prior, self.quiet, self.seed = noise, geometry, prior, quiet, seed
        self.jobs, rng = noise.posterior.jobs, stream(seed, "source")
        self.share = float(prior.allows(rng.random((20_000, 8))).mean())
        require(
            self.share > 0.01,
            "nearly every binary of these priors merges within the data; lower the chirp mass or the frequency",
        )
        self.first_grams = noise.node_grams(quiet[0], None, rng)
        self.fe = FeMap(geometry, self.first_grams, prior)
        geometry.phase_step = float(np.clip(5 / self.fe.loudest, 0.15, 1.2))
        geometry.most_distances = int(np.clip(20 / geometry.phase_step, 16, 64))

    def grams_at(self, state: Array, waveforms: Array | None, rng: np.random.Generator) -> Array:
        return self.first_grams if self.noise.is_fixed else self.noise.node_grams(state, waveforms, rng)

    def _climbed(self, job: tuple[int, Array | None]) -> Array:
        """A point and its gain: from the Fe map, or from some way uphill of a given one."""
        (number, point), rng = job, stream(self.seed, "start", job[0], int(job[1] is None))
        while (start := point) is None or not self.prior.allows(start):
            point = self.fe.draw(rng)
        walker = _Walker(self, self.first_grams, start, rng)
        walker.point, walker.gains = walker._chosen(*walker._tries(walker.shaped, start))
        for step in range(12 if job[1] is None else 450):
            steps = 0.1 * rng.standard_normal((2, 8)) * 10 ** rng.uniform(-1.5, 0)
            walker.step(steps, np.ones(8) if job[1] is not None and step % 3 == number % 3 else np.arange(8) >= SIZE)
        return np.append(walker.point, walker.gains.sum())

    def _starts(self) -> Array:
        found = np.array(parallel_map(self._climbed, [(at, None) for at in range(_STARTS)], self.jobs, "Searching"))
        best = found[np.argsort(-found[:, -1])[:_CLIMBED], :8]
        found = np.array(parallel_map(self._climbed, list(enumerate(best)), self.jobs, "Climbing"))
        return found[np.argsort(-found[:, -1])[:CHAINS], :8]

    def _walk(self, history: Array, is_taught: bool, job: tuple[int, int, Array]) -> Array:
        """Rows of the point, the noise's state and each pulsar's gain; and after them, where the next round starts."""
        rng, point, state = stream(self.seed, "walk", *job[:2]), job[2][:8], job[2][8 : 8 + self.quiet.shape[1]]
        learnt, rows = Copula(history, _CUBE) if is_taught else None, []
        waveforms = job[2][-self.noise.nodes * len(self.first_grams) :].reshape(len(self.first_grams), -1)
        for _ in range(_SWEEPS_A_ROUND // _SWEEPS_A_NOISE_MOVE):
            walker = _Walker(self, self.grams_at(state, waveforms, rng), point, rng)
            for _ in range(_SWEEPS_A_NOISE_MOVE):
                walker.sweep(history, learnt)
                rows.append(np.concatenate([walker.point, state, walker.gains]))
            point = walker.point
            if not self.noise.is_fixed:
                waveforms = walker.shaped.drawn(self.prior.source(point), rng)
                state = self.noise.moved(state, waveforms, rng)
        return np.concatenate([*rows, point, state, waveforms.ravel()])

    def sample(self, draws: int, checkpoints: Path | None) -> SourceDraws:
        """The first rounds teach the moves, and are dropped. Each round is kept in `checkpoints` until the end."""
        posterior, nodes = self.noise.posterior, self.noise.nodes * len(self.first_grams)
        name = identity_of(
            posterior.pulsars,
            self.prior,
            self.seed,
            self.first_grams.sum(),
            self.quiet.sum(),
            posterior.bounds.tolist(),
        )
        path = checkpoints and checkpoints / f"source-{name}.npz"
        kept = read_arrays(path)[1] if path and path.exists() else {}
        resumed, rounds = bool(kept), list[Array]()
        starts = kept["starts"] = kept["starts"] if kept else self._starts()
        ends = np.hstack(
            [
                starts,
                self.quiet[spread_rows(len(self.quiet), CHAINS)][np.arange(CHAINS) % len(self.quiet)],
                np.zeros((CHAINS, nodes)),
            ]
        )
        history, label = starts[0] + 0.01 * stream(self.seed, "spread").standard_normal((20, 8)), "Warming up"
        while True:
            if (key := f"round{len(rounds)}") not in kept:
                jobs = [(len(rounds), chain, end) for chain, end in enumerate(ends)]
                kept[key] = np.array(parallel_map(partial(self._walk, history, bool(rounds)), jobs, self.jobs, label))
                if path:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_arrays(path, stamp("source_journal"), kept)
            rows, ends = np.split(kept[key], [-ends.shape[1]], axis=1)
            rounds.append(rows.reshape(CHAINS, _SWEEPS_A_ROUND, -1))
            if len(rounds) <= _ROUNDS_THAT_TEACH:
                ends, history = _without_stragglers(ends, rounds[-1], len(self.first_grams))
                continue
            rows = np.concatenate(rounds[_ROUNDS_THAT_TEACH:], axis=1)
            sizes, r_hats = np.transpose([convergence(rows[:, :, place]) for place in WATCHED.values()])
            count = CHAINS * rows.shape[1]
            if count >= draws and (
                (sizes.min() >= min(draws, 2000) and r_hats.max() < GOOD_R_HAT) or count >= _MOST_ROWS_A_DRAW * draws
            ):
                break
            label = f"Sampling, with {sizes.min():.0f} of {draws} effective draws"
        rows = rows.reshape(count, -1)[spread_rows(count, draws)]
        points, states, gains = np.split(rows, [8, 8 + self.quiet.shape[1]], axis=1)
        return SourceDraws(points, states, gains, sizes, r_hats, resumed)

    def _gain_when_quiet(self, job: tuple[int, Array]) -> float:
        (number, point), rng = job, stream(self.seed, "quiet", job[0])
        if not self.prior.allows(point):
            return -np.inf
        shaped = Shaped(
            self.geometry, self.grams_at(self.quiet[number % len(self.quiet)], None, rng), self.prior.source(point)
        )
        return float(shaped.gains(self.prior.source(point[None])).sum())

    def evidence(self, draws: SourceDraws) -> Link:
        """A bridge to the model without a binary, where its parameters have a density learnt from the other half."""
        halves, rng = np.array_split(draws.points, 2), stream(self.seed, "evidence")
        learnt = [Copula(each, _CUBE) for each in reversed(halves)]
        drawn = [each.draw(len(own), rng) for each, own in zip(learnt, halves, strict=True)]
        below, above = (
            np.concatenate([each.log_density(own) for each, own in zip(learnt, points, strict=True)])
            for points in (drawn, halves)
        )
        quiet = np.array(parallel_map(self._gain_when_quiet, list(enumerate(np.vstack(drawn))), self.jobs, "Bridging"))
        return bridged(quiet - below - np.log(self.share), draws.gains.sum(axis=1) - above - np.log(self.share))


def _without_stragglers(ends: Array, rows: Array, pulsars: int) -> tuple[Array, Array]:
    """A chain on a hill far below the best starts again from that one. Also gives the others' points to learn from."""
    heights = rows[:, rows.shape[1] // 2 :, -pulsars:].sum(axis=2).mean(axis=1)
    is_high = heights > heights.max() - 25
    return np.where(is_high[:, None], ends, ends[heights.argmax()]), rows[is_high, rows.shape[1] // 4 :, :8].reshape(
        -1, 8
    )
