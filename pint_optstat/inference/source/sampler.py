"""Draws of a binary and of the noise beside it, and its Bayes factor."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support.errors import require
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.storage import read_arrays, stamp, write_arrays
from ...support.types import Array
from .. import thresholds
from ..chain import spread_rows
from ..evidence.copula import Copula
from ..evidence.links import Link, bridged
from ..identity import identity_of
from ..sampling.diagnostics import GOOD_R_HAT, convergence
from .exploring import Explorer
from .fe_map import FeMap
from .geometry import Geometry
from .mixture import Mixture
from .noise import SourceNoise
from .prior import DEC, FREQUENCY, MASS, SIZE, SourcePrior
from .walker import Walker
from .waveform import Shapes, drawn_waveforms

CHAINS = 4
WATCHED = {"frequency": FREQUENCY, "dec": DEC, "log10_mc": MASS, "log10_h": SIZE}
_SWEEPS_A_ROUND, _ROUNDS_THAT_TEACH, _MOST_ROWS_A_DRAW = 40, 2, 16
_SWEEPS_A_NOISE_MOVE = 2  # which costs as much as two of them
_PRIORS_SHARE_BESIDE_A_FAINT_SOURCE = 0.5
_CUBE = np.tile([0.0, 1.0], (8, 1))


class Cloud(NamedTuple):
    """The points with which a source's modes were found; none if nothing stands out."""

    points: Array
    is_loud: bool  # or else the rest of the prior counts too


class SourceDraws(NamedTuple):
    points: Array
    states: Array  # of the noise
    gains: Array  # in ln L, by draw and pulsar
    sizes: Array  # the effective sample size of each that is `WATCHED`
    r_hats: Array
    resumed: bool
    cloud: Cloud


class _Lessons(NamedTuple):
    """What the moves go by."""

    history: Array
    learnt: Copula | Mixture | None


class SourceSearch:
    """Chains that move the binary at fixed noise, and then the noise at a drawn waveform.

    Args:
        noise: each pulsar reduced on the nodes, and the moves of the noise.
        geometry: the nodes, and the pulsars' places and distances.
        prior: of the binary.
        quiet: draws of the noise without a binary.
        seed: of every random number.
    """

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

    def _explored(self) -> tuple[Array, Cloud]:
        """A start for each chain, and a cloud."""
        grams, state, rng = self.first_grams, self.quiet[0], stream(self.seed, "explore")
        tops, heights = Explorer(self.geometry, grams, self.prior, rng, self.jobs).climbs(self.fe)
        nothing, is_loud = Cloud(np.empty((0, 8)), False), bool(heights[0] > thresholds.LOUD_SOURCE)
        if heights[0] < thresholds.FAINT_SOURCE:
            return tops[:CHAINS], nothing
        # Noise that was drawn without the source has taken up some of it.
        for _ in range(0 if self.noise.is_fixed else _SWEEPS_A_ROUND // 2):
            waveforms = drawn_waveforms(self.geometry, grams, self.prior.source(tops[:1]), rng)
            state = self.noise.moved(state, waveforms, rng)
            grams = self.grams_at(state, waveforms, rng)
        explorer = Explorer(self.geometry, grams, self.prior, rng, self.jobs)
        cloud, gains = explorer.cooled(tops[heights > heights[0] / 2] if is_loud else tops[:1])
        if (
            explorer.gains(tops[:1])[0] > gains.max() + thresholds.FAR_BELOW
        ):  # the cloud has missed what the climb found
            return np.repeat(tops[:1], CHAINS, axis=0), nothing
        return cloud[rng.integers(len(cloud), size=CHAINS)], Cloud(cloud, is_loud)

    def _learnt(self, points: Array, cloud: Cloud) -> Copula | Mixture:
        """From the cloud, and from these draws of the chains."""
        if not len(cloud.points):
            return Copula(points, _CUBE)
        if cloud.is_loud:
            return Mixture(self.prior, np.vstack([cloud.points, points]))
        return Mixture(self.prior, cloud.points, _PRIORS_SHARE_BESIDE_A_FAINT_SOURCE)

    def _walk(self, lessons: _Lessons, job: tuple[int, int, Array]) -> Array:
        """One round of one chain, from and to a row of the point, the noise's state and each pulsar's waveform.

        It gives rows of the point, the state and each pulsar's gain, and after them the row at which it ends.
        """
        (point, state, waveforms), rows = np.split(job[2], [8, 8 + self.quiet.shape[1]]), []
        rng, waveforms = stream(self.seed, "walk", *job[:2]), waveforms.reshape(len(self.first_grams), -1)
        for _ in range(_SWEEPS_A_ROUND // _SWEEPS_A_NOISE_MOVE):
            grams = self.grams_at(state, waveforms, rng)
            walker = Walker(self.geometry, grams, self.prior, point, rng)
            for _ in range(_SWEEPS_A_NOISE_MOVE):
                walker.sweep(self.fe, *lessons)
                rows.append(np.concatenate([walker.point, state, walker.gains]))
            point = walker.point
            if not self.noise.is_fixed:
                waveforms = drawn_waveforms(self.geometry, grams, self.prior.source(point[None]), rng)
                state = self.noise.moved(state, waveforms, rng)
        return np.concatenate([*rows, point, state, waveforms.ravel()])

    def _journal(self, checkpoints: Path | None) -> Path | None:
        posterior = self.noise.posterior
        model = self.prior, self.seed, self.first_grams.sum(), self.quiet.sum(), posterior.bounds.tolist()
        return checkpoints and checkpoints / f"source-{identity_of(posterior.pulsars, *model)}.npz"

    def sample(self, draws: int, checkpoints: Path | None) -> SourceDraws:
        """The first rounds teach the moves, and are dropped. Each round is kept in `checkpoints` until the end."""
        path = self._journal(checkpoints)
        kept = read_arrays(path)[1] if path and path.exists() else {}
        if not (resumed := bool(kept)):
            starts, found = self._explored()
            kept = {"starts": starts, "cloud": found.points, "is_loud": np.array(found.is_loud)}
        cloud, rounds, label = Cloud(kept["cloud"], bool(kept["is_loud"])), list[Array](), "Warming up"
        states = self.quiet[np.resize(spread_rows(len(self.quiet), CHAINS), CHAINS)]
        ends = np.hstack([kept["starts"], states, np.zeros((CHAINS, self.noise.nodes * len(self.first_grams)))])
        nearby = kept["starts"][0] + 0.01 * stream(self.seed, "spread").standard_normal((20, 8))
        lessons = _Lessons(nearby, self._learnt(kept["starts"], cloud) if len(cloud.points) else None)
        while True:
            if (key := f"round{len(rounds)}") not in kept:
                jobs = [(len(rounds), chain, end) for chain, end in enumerate(ends)]
                kept[key] = np.array(parallel_map(partial(self._walk, lessons), jobs, self.jobs, label))
                if path:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_arrays(path, stamp("source_journal"), kept)
            rows, ends = np.split(kept[key], [-ends.shape[1]], axis=1)
            rounds.append(rows.reshape(CHAINS, _SWEEPS_A_ROUND, -1))
            if len(rounds) <= _ROUNDS_THAT_TEACH:
                ends, history = _without_stragglers(ends, rounds[-1], len(self.first_grams))
                lessons = _Lessons(history, self._learnt(history, cloud))
                continue
            rows = np.concatenate(rounds[_ROUNDS_THAT_TEACH:], axis=1)
            sizes, r_hats = np.transpose([convergence(rows[:, :, place]) for place in WATCHED.values()])
            count, has_mixed = CHAINS * rows.shape[1], sizes.min() >= min(draws, 2000) and r_hats.max() < GOOD_R_HAT
            if count >= draws and (has_mixed or count >= _MOST_ROWS_A_DRAW * draws):
                break
            if (len(rounds) - _ROUNDS_THAT_TEACH).bit_count() == 1:  # ever more seldom, so that the chains stay true
                history = rows[..., :8].reshape(-1, 8)
                lessons = _Lessons(history, self._learnt(history, cloud))
            label = f"Sampling, with {sizes.min():.0f} of {draws} effective draws"
        rows = rows.reshape(count, -1)[spread_rows(count, draws)]
        points, states, gains = np.split(rows, [8, 8 + self.quiet.shape[1]], axis=1)
        return SourceDraws(points, states, gains, sizes, r_hats, resumed, cloud)

    def _gain_when_quiet(self, job: tuple[int, Array]) -> float:
        (number, point), rng = job, stream(self.seed, "quiet", job[0])
        if not self.prior.allows(point):
            return -np.inf
        grams, source = self.grams_at(self.quiet[number % len(self.quiet)], None, rng), self.prior.source(point[None])
        return float(Shapes(self.geometry, grams, source).gains(source, -60.0).sum())

    def evidence(self, draws: SourceDraws) -> Link:
        """A bridge to the model without a binary, where its parameters have a density learnt from the other half."""
        halves, rng = np.array_split(draws.points, 2), stream(self.seed, "evidence")
        learnt = [self._learnt(each, draws.cloud) for each in reversed(halves)]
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
    is_high = heights > heights.max() - thresholds.FAR_BELOW
    history = rows[is_high, rows.shape[1] // 4 :, :8].reshape(-1, 8)
    return np.where(is_high[:, None], ends, ends[heights.argmax()]), history
