"""Where a binary's posterior lies, under one noise. This only starts the chains and teaches their moves.

Climbs from the Fe map find a source. A loud one has several narrow modes on the sky, which no chain would cross
between, so clouds of points are then cooled onto them (sequential Monte Carlo; Del Moral, Doucet and Jasra 2006).
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from ...support.progress import with_progress
from ...support.types import Array
from .. import thresholds
from .fe_map import FeMap
from .geometry import Geometry
from .mixture import Mixture
from .prior import AMPLITUDE, FREQUENCY, SIZE, SourcePrior
from .waveform import Shapes, Whitening

_STARTS, _TRIES, _AMPLITUDE_STEPS = 200, 24, 12
_CLIMBED, _CLIMBING_STEPS = 12, 60
_MOST_POINTS, _FEWEST_POINTS, _POINTS_TIMES_PULSARS = 500, 150, 6000  # more pulsars leave fewer modes
_MOST_CLOUDS, _CLOUDS_TIMES_PULSARS, _MOST_KEPT = 4, 60, 4000
_MOVES_A_TEMPERATURE, _MOVES_REMEMBERED, _MOST_TEMPERATURES = 8, 4, 60
_SHARE_SURVIVING = 0.5  # of the points, at each cooling
_DECADES_OF_STRAIN = 0.6  # to either side of the best climb


class Explorer:
    """Climbs and clouds, under one noise.

    Args:
        geometry: the nodes, and the pulsars' places and distances.
        whitening: the noise and the data.
        prior: of the binary.
        rng: its random numbers.
        jobs: threads.
    """

    def __init__(
        self, geometry: Geometry, whitening: Whitening, prior: SourcePrior, rng: np.random.Generator, jobs: int | None
    ) -> None:
        self.geometry, self.whitening, self.prior, self.rng, self.jobs = geometry, whitening, prior, rng, jobs

    def _shapes(self, points: Array) -> Shapes:
        return Shapes(self.geometry, self.whitening, self.prior.source(points), self.jobs)

    def gains(self, points: Array) -> Array:
        """In the whole array. It is minus infinity for a point that the prior does not allow."""
        gains, allowed = np.full(len(points), -np.inf), self.prior.allows(points)
        if allowed.any():
            gains[allowed] = self._shapes(points[allowed]).gains(self.prior.source(points[allowed])).sum(axis=1)
        return gains

    def _nudged(self, points: Array, tries: int, axes: Array) -> Array:
        """So many trials about each point, on any scale: (tries, points, 8)."""
        scales = 10 ** self.rng.uniform(-2.7, -0.7, (tries, len(points), 1))
        steps = scales * axes * self.rng.standard_normal((tries, *points.shape))
        return self.prior.wrapped(points + steps).clip(0, 1)

    def _best_amplitudes(self, points: Array, steps: int, *, from_anywhere: bool) -> tuple[Array, Array]:
        """The points with better amplitudes, and their gains."""
        shapes, columns = self._shapes(points), np.arange(len(points))
        for step in range(steps):
            if from_anywhere and not step:
                trials = np.tile(points, (_TRIES, 1, 1))
                trials[..., AMPLITUDE] = self.rng.random((_TRIES, len(points), 4))
            else:
                trials = self._nudged(points, 4, np.arange(8) >= SIZE)
            trials[0] = points
            gains = shapes.gains(self.prior.source(trials), -60.0).sum(axis=-1)
            points = trials[gains.argmax(axis=0), columns]
        return points, gains.max(axis=0)

    def climbs(self, fe: FeMap) -> tuple[Array, Array]:
        """The tops of the best few, the highest first, and their gains."""
        starts = np.array([fe.draw(self.rng) for _ in range(_STARTS)])
        while not (allowed := self.prior.allows(starts)).all():
            starts[~allowed] = [fe.draw(self.rng) for _ in range(np.sum(~allowed))]
        points, gains = self._best_amplitudes(starts, _AMPLITUDE_STEPS, from_anywhere=True)
        best = np.argsort(-gains)[:_CLIMBED]
        points, gains = points[best], gains[best]
        for _ in with_progress(range(_CLIMBING_STEPS), "Searching", None):
            trials = self._nudged(points, 1, self.rng.random((len(points), 8)) < 0.6)[0]
            trials = np.where(self.prior.allows(trials)[:, None], trials, points)
            trials, heights = self._best_amplitudes(trials, 2, from_anywhere=False)
            points, gains = np.where((heights > gains)[:, None], trials, points), np.maximum(heights, gains)
        order = np.argsort(-gains)
        return points[order], gains[order]

    def _about(self, tops: Array, count: int) -> Array:
        """Draws from the prior, but near the frequencies and the strain of these points.

        From the whole prior the cloud would settle on faint sources long before it found the loud one.
        """
        low, high = np.zeros(8), np.ones(8)
        if not self.prior.frequencies:
            frequencies, cycle = self.prior.source(tops).frequency, 1 / self.geometry.span
            ends = np.log10([max(frequencies.min() - cycle, 1e-12), frequencies.max() + cycle])
            low[FREQUENCY], high[FREQUENCY] = np.interp(ends, self.prior.ranges["log10_frequency"], (0, 1))
        reach = _DECADES_OF_STRAIN / (abs(self.prior.decades_of_strain) or _DECADES_OF_STRAIN)
        low[SIZE], high[SIZE] = np.clip(tops[0, SIZE] + np.array([-reach, reach]), 0, 1)
        points = self.rng.uniform(low, high, (50 * count, 8))
        return np.vstack([points[self.prior.allows(points)], np.repeat(tops[:1], count, axis=0)])[:count]

    def cooled(self, tops: Array) -> tuple[Array, Array]:
        """Points on all the posterior's modes, and their gains. `tops` are climbs that found the source.

        One cloud may lose a mode, so a small array has several. The chains then find each mode's true weight.
        """
        count = int(np.clip(_CLOUDS_TIMES_PULSARS // len(self.geometry.positions), 1, _MOST_CLOUDS))
        points, gains = map(np.concatenate, zip(*(self._cloud(tops) for _ in range(count)), strict=True))
        high = np.flatnonzero(gains > np.quantile(gains, 0.9) - thresholds.FAR_BELOW)
        kept = high[:: 1 + len(high) // _MOST_KEPT]
        return points[kept], gains[kept]

    def _cloud(self, tops: Array) -> tuple[Array, Array]:
        """Points and their gains. They follow the prior times the likelihood to a power β, which rises from 0 to 1."""
        count = int(np.clip(_POINTS_TIMES_PULSARS // len(self.geometry.positions), _FEWEST_POINTS, _MOST_POINTS))
        points, beta = self._about(tops, count), 0.0
        gains = self.gains(points)
        recent = [(points, gains)]
        for _ in with_progress(range(_MOST_TEMPERATURES), "Finding the posterior's modes", None):
            change = _cooling(gains, 1 - beta)
            beta += change
            seen, seen_gains = (np.concatenate(each) for each in zip(*recent, strict=True))
            weights = softmax(change * seen_gains)
            mixture, chosen = Mixture(self.prior, seen[_resampled(weights, len(seen))]), _resampled(weights, count)
            points, gains, recent = seen[chosen], seen_gains[chosen], []
            for move in range(_MOVES_A_TEMPERATURE):
                points, gains = self._moved(points, gains, beta, mixture, jumps=move % 2 == 0)
                recent = [*recent, (points, gains)][-_MOVES_REMEMBERED:]
            if not change:  # a last round at the true posterior
                break
        return np.concatenate([each for each, _ in recent]), np.concatenate([each for _, each in recent])

    def _moved(self, points: Array, gains: Array, beta: float, mixture: Mixture, *, jumps: bool) -> tuple[Array, Array]:
        if jumps:
            trials = mixture.draw(len(points), self.rng)
            log_odds = mixture.log_density(points) - mixture.log_density(trials)
        else:
            trials, log_odds = mixture.stepped(points, self.rng)
        heights = self.gains(trials)
        is_taken = beta * (heights - gains) + log_odds > -self.rng.exponential(size=len(points))
        return np.where(is_taken[:, None], trials, points), np.where(is_taken, heights, gains)


def _cooling(gains: Array, most: float) -> float:
    """The rise in the likelihood's power that leaves a set share of the points effective."""

    def surplus(change: float) -> float:
        return float(1 / np.sum(softmax(change * gains) ** 2) - _SHARE_SURVIVING * len(gains))

    return max(most, 0.0) if surplus(most) >= 0 else brentq(surplus, 0, most)


def _resampled(weights: Array, count: int) -> Array:
    """Rows in proportion to their weights, as evenly as can be."""
    return weights.cumsum().searchsorted((np.arange(count) + 0.5) / count).clip(max=len(weights) - 1)
