"""Where the pulsars lie, and the times at which a binary's waveform is worked out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from ...data import sky
from ...data.pulsar import Pulsar, time_range
from ...data.units import KILOPARSEC
from ...support.types import Array
from .prior import Source

USUAL_DISTANCE, USUAL_DISTANCE_ERROR = 1.0, 0.2  # kpc, and as a share of the distance
_SPARE_NODES = 24
_REACH = 3.0  # errors of a distance
_DISTANCE_COUNTS = np.array([3, 5, 8, 12, 18, 27, 40, 64, 200])


class Geometry:
    """The array's nodes in time, and its pulsars' places."""

    def __init__(self, pulsars: Sequence[Pulsar], highest_frequency: float) -> None:
        start, self.span = time_range(pulsars)
        self.middle, self.positions = start + self.span / 2, np.array([each.position for each in pulsars])
        self._points = chebyshev.chebpts1(int(np.pi * highest_frequency * self.span) + _SPARE_NODES)
        self.nodes = self._points * self.span / 2
        self.distances = np.array([each.origin.distance or USUAL_DISTANCE for each in pulsars])
        stated = np.array([each.origin.distance_error or 0.0 for each in pulsars])
        self.distance_errors = np.where(stated > 0, stated, USUAL_DISTANCE_ERROR * self.distances)
        self.phase_step, self.most_distances = 1.0, 24
        """From one distance to the next, the pulsar term slips by so many radians at the ends of the span."""

    def interpolation(self, times: Array) -> Array:
        """From values at the nodes to those at these times."""
        degree = len(self.nodes) - 1
        at_times = chebyshev.chebvander(2 * (times - self.middle) / self.span, degree)
        return at_times @ np.linalg.inv(chebyshev.chebvander(self._points, degree))

    def lags(self, source: Source, distances: Array) -> Array:
        """Seconds, for distances in kpc that are (pulsars, any). Several sources add a leading axis."""
        return KILOPARSEC * distances * (1 - sky.directions(source.ra, source.dec) @ self.positions.T)[..., None]

    def chirps(self, frequency: Array, chirp: Array, lags: Array | float) -> Array:
        """Along a new last axis of nodes, for a binary as it was so long ago. The phase is zero in mid-span."""
        aged = np.asarray(1 + chirp * lags)
        logarithms = np.log1p((-chirp / aged)[..., None] * self.nodes)
        phases = (-16 / 5 * np.pi * frequency * aged**0.625 / chirp)[..., None] * np.expm1(0.625 * logarithms)
        return aged[..., None] ** 0.125 * np.exp(logarithms / 8 + 1j * phases)

    def distances_at(self, sigmas: Array) -> Array:
        """Each pulsar's, so many of its errors from the stated one."""
        return np.maximum(self.distances[:, None] + self.distance_errors[:, None] * sigmas, 0.01)

    def distance_counts(self, sources: Source) -> Array:
        """How many distances each source's pulsar terms need. The counts are few, so that sources can go in batches."""
        lags = self.lags(sources, self.distances_at(np.array([-_REACH, _REACH])))
        slowed = (1 + sources.chirp[:, None, None] * lags) ** -0.375
        slips = np.pi * sources.frequency * self.span * (slowed[..., 0] - slowed[..., 1]).max(axis=1) / self.phase_step
        enough = _DISTANCE_COUNTS[np.searchsorted(_DISTANCE_COUNTS[:-1], slips)]
        return np.where(slips < 0.05, 1, np.minimum(enough, self.most_distances))

    def terms(self, sources: Source, count: int) -> tuple[Array, Array]:
        """E by source, and P by source, pulsar and distance."""
        frequency, chirp = sources.frequency, sources.chirp
        lags = self.lags(sources, self.distances_at(distance_grid(count)[0]))
        return self.chirps(frequency, chirp, 0.0), self.chirps(frequency[:, None, None], chirp[:, None, None], lags)

    def amplitudes(self, source: Source, responses: Array) -> Array:
        """c, with the pulsars along a last axis. `responses` are their F+ and F×."""
        cosine, twice = (np.asarray(each)[..., None] for each in (source.cos_inclination, 2 * source.polarisation))
        plus, cross = responses
        along, across = plus * np.cos(twice) - cross * np.sin(twice), plus * np.sin(twice) + cross * np.cos(twice)
        size = np.asarray(10**source.log10_h / (2 * np.pi * source.frequency) * np.exp(1j * source.phase))[..., None]
        return size * (2 * cosine * across - 1j * (1 + cosine**2) * along)

    def responses(self, sources: Source) -> Array:
        """F+ and F×, by source and pulsar."""
        return sky.wave_responses(self.positions, sources.ra, sources.dec).swapaxes(1, 2)


@cache
def distance_grid(count: int) -> tuple[Array, Array]:
    """In errors from the stated distance; and ln of each one's weight over their mean."""
    sigmas = _REACH * (2 * (np.arange(count) + 0.5) / count - 1)
    return sigmas, -(sigmas**2) / 2 - np.log(np.exp(-(sigmas**2) / 2).mean())
