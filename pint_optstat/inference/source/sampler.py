"""Draws of a binary and of the noise beside it, and its Bayes factor."""

from __future__ import annotations

from collections.abc import Sequence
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
from .waveform import Shapes, Whitening, drawn_waveforms

CHAINS = 4
WATCHED = {"frequency": FREQUENCY, "dec": DEC, "log10_mc": MASS, "log10_h": SIZE}
_SWEEPS_A_ROUND, _ROUNDS_THAT_TEACH = 40, 2
_MOST_ROWS_A_DRAW, _ENOUGH_EFFECTIVE = 48, 2000
_SWEEPS_A_NOISE_MOVE = 2  # which costs as much as two of them
_PRIORS_SHARE_BESIDE_A_FAINT_SOURCE = 0.4
_FEWEST_ON_A_HILL = 60  # distinct points, to learn a density from
_LOWEST_GAIN = -60.0  # in ln L; what lies below counts for nothing in a Bayes factor
_CUBE = np.tile([0.0, 1.0], (8, 1))


class Cloud(NamedTuple):
    """The points with which a source's modes were found; none if nothing stands out."""

    points: Array
    is_loud: bool  # or else the rest of the prior counts too


class Rows(NamedTuple):
    """Steps of a chain. The leading axes are the same in all three."""

    points: Array  # in the prior's unit cube
    states: Array  # of the noise
    gains: Array  # in each pulsar's ln L

    def flattened(self) -> Rows:
        """With one axis for all chains' steps."""
        return Rows(*(each.reshape(-1, each.shape[-1]) for each in self))

    def take(self, rows: Array) -> Rows:
        return Rows(*(each[rows] for each in self))


class Place(NamedTuple):
    """Where a chain is between two rounds."""

    point: Array
    state: Array
    waveforms: Array  # each pulsar's at the nodes, which a draw of the Earth term depends on


class SourceDraws(NamedTuple):
    """The rows that are kept, `every` row that they were thinned from, and how well the chains mixed."""

    rows: Rows
    every: Rows
    sizes: Array  # the effective sample size of each that is `WATCHED`
    r_hats: Array
    resumed: bool
    cloud: Cloud


class _Lessons(NamedTuple):
    """What the moves go by: earlier points, and a density that follows them."""

    history: Array
    learnt: Copula | Mixture | None


class _Journal:
    """The arrays that an interrupted run resumes from. Without a path they are not stored."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.arrays = read_arrays(path)[1] if path and path.exists() else {}

    def keep(self, arrays: dict[str, Array]) -> None:
        self.arrays |= arrays
        if self.path:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_arrays(self.path, stamp("source_journal"), self.arrays)


class SourceSearch:
    """Chains that move the binary at fixed noise, and then the noise at a drawn waveform.

    Args:
        noise: each pulsar reduced on the nodes, and the moves of the noise.
        geometry: the nodes, and the pulsars' places and distances. Its steps in distance are set here.
        prior: of the binary.
        seed: of every random number.
    """

    def __init__(self, noise: SourceNoise, geometry: Geometry, prior: SourcePrior, seed: int) -> None:
        self.noise, self.geometry, self.prior, self.seed = noise, geometry, prior, seed
        self.jobs, rng = noise.posterior.jobs, stream(seed, "source")
        self.allowed_share = float(prior.allows(rng.random((20_000, 8))).mean())
        require(
            self.allowed_share > 0.01,
            "nearly every binary of these priors merges within the data; lower the chirp mass or the frequency",
        )
        self._first_whitening = noise.whitening(noise.quiet[0], noise.no_waveforms, rng)
        self.fe = FeMap(geometry, self._first_whitening, prior)
        # A pulsar fixes its term's frequency the better, the louder that is.
        geometry.phase_step = float(np.clip(5 / self.fe.loudest, 0.15, 1.2))
        geometry.most_distances = int(np.clip(20 / geometry.phase_step, 16, 64))

    def whitening(self, state: Array, waveforms: Array, rng: np.random.Generator) -> Whitening:
        """As `SourceNoise.whitening`, which need not be asked again if the noise is fixed."""
        return self._first_whitening if self.noise.is_fixed else self.noise.whitening(state, waveforms, rng)

    def sample(self, draws: int, checkpoints: Path | None) -> SourceDraws:
        """Run rounds until so many draws are effective. The first rounds teach the moves, and are dropped.

        Args:
            draws: how many to keep.
            checkpoints: a folder in which each round is kept, so that an interrupted run resumes.
        """
        journal = _Journal(checkpoints and checkpoints / f"source-{self._identity()}.npz")
        if not (resumed := bool(journal.arrays)):
            starts, found = self._explored()
            journal.keep({"starts": starts, "cloud": found.points, "is_loud": np.array(found.is_loud)})
        starts, cloud = journal.arrays["starts"], Cloud(journal.arrays["cloud"], bool(journal.arrays["is_loud"]))
        states = self.noise.quiet[np.resize(spread_rows(len(self.noise.quiet), CHAINS), CHAINS)]
        places = [Place(*each, self.noise.no_waveforms) for each in zip(starts, states, strict=True)]
        nearby = starts[0] + 0.01 * stream(self.seed, "spread").standard_normal((20, 8))
        lessons = _Lessons(nearby, self._about_the_hills(starts, cloud) if len(cloud.points) else None)

        for number in range(_ROUNDS_THAT_TEACH):
            rows, places = self._round(number, places, lessons, journal, "Warming up")
            places, history = _without_stragglers(places, rows)
            lessons = self._lessons_of(history, cloud)

        rounds, label = list[Rows](), "Sampling"
        while True:
            rows, places = self._round(_ROUNDS_THAT_TEACH + len(rounds), places, lessons, journal, label)
            rounds.append(rows)
            by_chain = Rows(*(np.concatenate(each, axis=1) for each in zip(*rounds, strict=True)))
            sizes, r_hats = np.transpose([convergence(by_chain.points[..., axis]) for axis in WATCHED.values()])
            every, count = by_chain.flattened(), CHAINS * _SWEEPS_A_ROUND * len(rounds)
            has_mixed = sizes.min() >= min(draws, _ENOUGH_EFFECTIVE) and r_hats.max() < GOOD_R_HAT
            if count >= draws and (has_mixed or count >= _MOST_ROWS_A_DRAW * draws):
                return SourceDraws(every.take(spread_rows(count, draws)), every, sizes, r_hats, resumed, cloud)
            if len(rounds).bit_count() == 1:  # ever more seldom, so that the chains stay true
                lessons = self._lessons_of(every, cloud)
            label = f"Sampling, with {sizes.min():.0f} of {draws} effective draws"

    def evidence(self, draws: SourceDraws) -> Link:
        """The Bayes factor, by a bridge to the model without a binary.

        There the binary's parameters are given a density that is learnt from the other half of the chains. The bridge
        takes every row, since a binary that stands in for the common process meets that model in few of them.
        """
        halves = [draws.every.take(each) for each in np.array_split(np.arange(len(draws.every.points)), 2)]
        rng, offered, log_densities_offered, log_densities_found = stream(self.seed, "evidence"), [], [], []
        for own, other in (halves, halves[::-1]):
            learnt = self._learnt(other, draws.cloud)
            offered.append(learnt.draw(len(draws.rows.points) // 2, rng))
            log_densities_offered.append(learnt.log_density(offered[-1]))
            log_densities_found.append(learnt.log_density(own.points))
        when_quiet = parallel_map(self._gain_when_quiet, list(enumerate(np.vstack(offered))), self.jobs, "Bridging")
        log_prior = -np.log(self.allowed_share)
        return bridged(
            below=np.array(when_quiet) + log_prior - np.concatenate(log_densities_offered),
            above=draws.every.gains.sum(axis=1) + log_prior - np.concatenate(log_densities_found),
        )

    def _gain_when_quiet(self, job: tuple[int, Array]) -> float:
        """Of a point, under the numbered draw of the noise without a binary."""
        number, point = job
        if not self.prior.allows(point):
            return -np.inf
        state, source = self.noise.quiet[number % len(self.noise.quiet)], self.prior.source(point[None])
        whitening = self.whitening(state, self.noise.no_waveforms, stream(self.seed, "quiet", number))
        return float(Shapes(self.geometry, whitening, source).gains(source, _LOWEST_GAIN).sum())

    def _identity(self) -> str:
        posterior, sums = self.noise.posterior, (self._first_whitening.data.sum(), self.noise.quiet.sum())
        return identity_of(posterior.pulsars, self.prior, self.seed, *sums, posterior.bounds.tolist())

    def _explored(self) -> tuple[Array, Cloud]:
        """A start for each chain, and a cloud."""
        whitening, state, rng = self._first_whitening, self.noise.quiet[0], stream(self.seed, "explore")
        tops, heights = Explorer(self.geometry, whitening, self.prior, rng, self.jobs).climbs(self.fe)
        nothing, is_loud = Cloud(np.empty((0, 8)), False), bool(heights[0] > thresholds.LOUD_SOURCE)
        if heights[0] < thresholds.FAINT_SOURCE:
            return tops[:CHAINS], nothing
        # Noise that was drawn without the source has taken up some of it.
        for _ in range(0 if self.noise.is_fixed else _SWEEPS_A_ROUND // 2):
            waveforms = drawn_waveforms(self.geometry, whitening, self.prior.source(tops[:1]), rng)
            state = self.noise.moved(state, waveforms, rng)
            whitening = self.whitening(state, waveforms, rng)
        explorer = Explorer(self.geometry, whitening, self.prior, rng, self.jobs)
        cloud, gains = explorer.cooled(tops[heights > heights[0] / 2] if is_loud else tops[:1])
        has_missed_the_source = explorer.gains(tops[:1])[0] > gains.max() + thresholds.FAR_BELOW
        if has_missed_the_source:
            return np.repeat(tops[:1], CHAINS, axis=0), nothing
        return cloud[rng.integers(len(cloud), size=CHAINS)], Cloud(cloud, is_loud)

    def _lessons_of(self, rows: Rows, cloud: Cloud) -> _Lessons:
        """The noise's moves learn too, since a binary may take the place of the common process."""
        self.noise.learn(rows.states)
        return _Lessons(rows.points, self._learnt(rows, cloud))

    def _learnt(self, rows: Rows, cloud: Cloud) -> Copula | Mixture:
        """A density that follows the cloud, and these draws of the chains."""
        if cloud.is_loud:
            return self._about_the_hills(rows.points, cloud)
        is_on_a_hill = rows.gains.sum(axis=1) > thresholds.ON_A_HILL
        if len(cloud.points) or len(np.unique(rows.points[is_on_a_hill, FREQUENCY])) >= _FEWEST_ON_A_HILL:
            return self._about_the_hills(rows.points[is_on_a_hill], cloud)
        return Copula(rows.points, _CUBE)

    def _about_the_hills(self, points: Array, cloud: Cloud) -> Mixture:
        priors_share = 0.0 if cloud.is_loud else _PRIORS_SHARE_BESIDE_A_FAINT_SOURCE
        return Mixture(self.prior, np.vstack([cloud.points, points]), priors_share)

    def _round(
        self, number: int, places: Sequence[Place], lessons: _Lessons, journal: _Journal, label: str
    ) -> tuple[Rows, list[Place]]:
        """Every chain's rows in one round, by chain and sweep; and where each ends."""
        names = [f"round{number}_{field}" for field in (*Rows._fields, *Place._fields)]
        if names[0] not in journal.arrays:
            walks = parallel_map(partial(self._walk, number, lessons), list(enumerate(places)), self.jobs, label)
            by_field = zip(*((*rows, *end) for rows, end in walks), strict=True)
            journal.keep({name: np.array(values) for name, values in zip(names, by_field, strict=True)})
        points, states, gains, *ends = (journal.arrays[name] for name in names)
        return Rows(points, states, gains), [Place(*each) for each in zip(*ends, strict=True)]

    def _walk(self, number: int, lessons: _Lessons, job: tuple[int, Place]) -> tuple[Rows, Place]:
        """One round of one chain."""
        chain, (point, state, waveforms) = job
        rng, steps = stream(self.seed, "walk", number, chain), []
        for _ in range(_SWEEPS_A_ROUND // _SWEEPS_A_NOISE_MOVE):
            whitening = self.whitening(state, waveforms, rng)
            walker = Walker(self.geometry, whitening, self.prior, point, rng)
            for _ in range(_SWEEPS_A_NOISE_MOVE):
                walker.sweep(self.fe, *lessons)
                steps.append((walker.point, state, walker.gains))
            point = walker.point
            if not self.noise.is_fixed:
                waveforms = drawn_waveforms(self.geometry, whitening, self.prior.source(point[None]), rng)
                state = self.noise.moved(state, waveforms, rng)
        return Rows(*map(np.array, zip(*steps, strict=True))), Place(point, state, waveforms)


def _without_stragglers(places: Sequence[Place], rows: Rows) -> tuple[list[Place], Rows]:
    """A chain on a hill far below the best starts again from that one. Also gives the others' rows to learn from."""
    heights = rows.gains[:, _SWEEPS_A_ROUND // 2 :].sum(axis=2).mean(axis=1)
    is_high = heights > heights.max() - thresholds.FAR_BELOW
    settled = Rows(*(each[is_high, _SWEEPS_A_ROUND // 4 :] for each in rows))
    best = places[int(heights.argmax())]
    return [own if stays else best for own, stays in zip(places, is_high, strict=True)], settled.flattened()
