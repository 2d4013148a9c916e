"""Where the pulsars lie, and the times at which a binary's waveform is worked out.

A waveform is never worked out at the TOAs, but at a few nodes, from which a polynomial interpolates it. Chebyshev's
nodes crowd at the ends of the span, and so need π of them a cycle. Spread more evenly (Kosloff and Tal-Ezer 1993),
they need little more than 2.
"""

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
NEAREST_PULSAR = 0.01  # kpc
_SPARE_NODES = 24
_INTERPOLATED_TO = 1e-7  # of a waveform's size; it rises to 1e-4 at the highest frequency, which a chirp only touches
_REACH = 3.0  # errors of a distance
_DISTANCE_COUNTS = np.array([3, 5, 8, 12, 18, 27, 40, 64, 200])
_NO_SLIP = 0.05  # steps of phase, within which one distance stands for all


class Geometry:
    """The array's nodes in time, and its pulsars' places and distances.

    Args:
        pulsars: the array.
        highest_frequency: in Hz, up to which the nodes hold any waveform.
    """

    def __init__(self, pulsars: Sequence[Pulsar], highest_frequency: float) -> None:
        start, self.span = time_range(pulsars)
        self.middle = start + self.span / 2
        self.positions = np.array([each.position for each in pulsars])
        count, self._evenness = _node_count(cycles=highest_frequency * self.span)
        self._points = chebyshev.chebpts1(count)
        self.nodes = np.arcsin(self._evenness * self._points) / np.arcsin(self._evenness) * self.span / 2
        """In seconds from the middle of the span."""
        self.distances = np.array([each.origin.distance or USUAL_DISTANCE for each in pulsars])
        stated_errors = np.array([each.origin.distance_error or 0.0 for each in pulsars])
        self.distance_errors = np.where(stated_errors > 0, stated_errors, USUAL_DISTANCE_ERROR * self.distances)
        self.phase_step = 1.0
        """From one distance to the next, the pulsar term slips by so many radians at the ends of the span."""
        self.most_distances = 24

    def interpolation(self, times: Array) -> Array:
        """The matrix from values at the nodes to those at these times."""
        shares_of_span = 2 * (times - self.middle) / self.span
        points = np.sin(shares_of_span * np.arcsin(self._evenness)) / self._evenness
        degree = len(self.nodes) - 1
        coefficients = np.linalg.inv(chebyshev.chebvander(self._points, degree))
        return chebyshev.chebvander(points, degree) @ coefficients

    def distances_at(self, sigmas: Array) -> Array:
        """Each pulsar's in kpc, so many of its errors from the stated one: (pulsars, sigmas)."""
        distances = self.distances[:, None] + self.distance_errors[:, None] * sigmas
        return distances.clip(NEAREST_PULSAR)

    def lags(self, sources: Source, distances: Array) -> Array:
        """The seconds by which a pulsar term is older than the Earth term: (sources, pulsars, distances)."""
        cosines = sky.directions(sources.ra, sources.dec) @ self.positions.T
        return KILOPARSEC * distances * (1 - cosines)[..., None]

    def distance_counts(self, sources: Source) -> Array:
        """How many distances each source's pulsar terms need. The counts are few, so that sources can go in batches."""
        lags = self.lags(sources, self.distances_at(np.array([-_REACH, _REACH])))
        frequency_ratios = (1 + sources.chirp[:, None, None] * lags) ** -0.375
        widest_range = (frequency_ratios[..., 0] - frequency_ratios[..., 1]).max(axis=1)
        steps = np.pi * sources.frequency * widest_range * self.span / self.phase_step
        enough = _DISTANCE_COUNTS[np.searchsorted(_DISTANCE_COUNTS[:-1], steps)]
        return np.where(steps < _NO_SLIP, 1, np.minimum(enough, self.most_distances))

    def chirps(self, sources: Source, distances: Array) -> Array:
        """The Earth's chirp E, and then the pulsar's chirp P at each of these distances, which are by pulsar.

        A chirp is the wave's complex residual, with a phase of zero in mid-span and a size of one for E there. It is in
        single precision, whose sines are ten times as fast, and is good to 10⁻⁵.

        Returns:
            Its real and imaginary parts at the nodes: (pulsars, sources, 1 + distances, 2, nodes).
        """
        lags = np.pad(self.lags(sources, distances).swapaxes(0, 1), ((0, 0), (0, 0), (1, 0)))
        frequency, chirp = sources.frequency[:, None], sources.chirp[:, None]
        # The frequency goes as the time left to the merger to the power -3/8, the phase as 5/8, and the size as 1/8.
        time_left = 1 + chirp * lags  # in units of the Earth term's, in mid-span
        radians_left = 16 / 5 * np.pi * frequency * time_left**0.625 / chirp
        rate, radians_left, size = (
            each.astype(np.float32)[..., None] for each in (chirp / time_left, radians_left, time_left**0.125)
        )
        log_share_left = np.log1p(-rate * self.nodes.astype(np.float32))
        phases = np.expm1(0.625 * log_share_left)
        phases *= -radians_left
        sizes = np.exp(log_share_left / 8)
        sizes *= size
        parts = np.empty((*lags.shape, 2, len(self.nodes)), np.float32)
        np.multiply(np.cos(phases), sizes, out=parts[..., 0, :])
        np.multiply(np.sin(phases), sizes, out=parts[..., 1, :])
        return parts

    def responses(self, sources: Source) -> Array:
        """F+ and F×, by source and pulsar."""
        return sky.wave_responses(self.positions, sources.ra, sources.dec).swapaxes(1, 2)

    def amplitudes(self, sources: Source, responses: Array) -> Array:
        """The complex amplitude c in seconds, with the pulsars along a last axis. `responses` are their F+ and F×."""
        cos_inclination = np.asarray(sources.cos_inclination)[..., None]
        angle = 2 * np.asarray(sources.polarisation)[..., None]
        plus, cross = responses
        along = plus * np.cos(angle) - cross * np.sin(angle)
        across = plus * np.sin(angle) + cross * np.cos(angle)
        residual = 10**sources.log10_h / (2 * np.pi * sources.frequency) * np.exp(1j * sources.phase)
        return np.asarray(residual)[..., None] * (2 * cos_inclination * across - 1j * (1 + cos_inclination**2) * along)


def _node_count(cycles: float) -> tuple[int, float]:
    """The fewest nodes that hold so many cycles, and their evenness: 0 would give Chebyshev's, and 1 equal steps."""
    count = _SPARE_NODES + int(2 * cycles)
    while True:
        evenness = 1 / np.cosh(np.log(_INTERPOLATED_TO) / count)
        if count >= _SPARE_NODES + np.pi * cycles * evenness / np.arcsin(evenness):
            return count, float(evenness)
        count += 1


@cache
def distance_grid(count: int) -> tuple[Array, Array]:
    """So many distances, in errors from the stated one; and ln of each one's weight over their mean."""
    sigmas = _REACH * (2 * (np.arange(count) + 0.5) / count - 1)
    log_weights = -(sigmas**2) / 2
    return sigmas, log_weights - np.log(np.exp(log_weights).mean())
