"""The strain that an array can hear, by frequency and direction (Hazboun, Romano and Smith, arXiv:1907.04341).

Each S here is a spectral density of strain, and a characteristic strain is √(f S).
"""

from collections.abc import Sequence

import numpy as np

from ..data.patterns import cross_pattern
from ..data.pulsar import Pulsar, time_range
from ..data.sky import pixel_centres, wave_responses
from ..data.units import DAY, YEAR
from ..engine.whitener import Whitener
from ..noise.model import PulsarNoise
from ..noise.process import Process
from ..support.types import Array

_USUAL_FREQUENCIES = 200
_ENTRIES_AT_ONCE = 2**20  # of the sines and cosines
_STRAIN_SLOPES = np.linspace(-7 / 4, 5 / 4, 31)


def usual_frequencies(pulsars: Sequence[Pulsar]) -> Array:
    """From a fifth of 1/T to the median cadence, evenly in the logarithm, with more where the timing fit bites."""
    span = time_range(pulsars)[1]
    cadence = np.median([len(np.unique(each.times // DAY)) / max(each.span, DAY) for each in pulsars])
    even = np.geomspace(0.2 / span, max(cadence, 10 / span), _USUAL_FREQUENCIES)
    yearly = np.add.outer([1 / YEAR, 2 / YEAR], np.linspace(-0.55, 0.55, 6) / span).ravel()
    return np.unique(np.append(even, yearly[(yearly > even[0]) & (yearly < even[-1])]))


def inverse_density(pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], frequencies: Array) -> Array:
    """One pulsar's 1 / S = eᴴ G P⁻¹ Gᵀ e / (24 π² f² T), with e = exp(2πi f t); 0 where the timing fit takes all."""
    whitener, heard, times = Whitener(pulsar, noise, processes), [], pulsar.times - pulsar.times.mean()
    step = max(_ENTRIES_AT_ONCE // (2 * len(pulsar.data)), 8)
    for part in np.split(frequencies, range(step, len(frequencies), step)):
        waves, phases = np.zeros((len(pulsar.data), 2, len(part))), 2 * np.pi * np.outer(times, part)
        np.sin(phases, out=waves[: len(times), 0]), np.cos(phases, out=waves[: len(times), 1])
        whitened = whitener(waves.reshape(len(waves), -1))
        heard.append(np.einsum("ij,ij->j", whitened, whitened).reshape(2, -1).sum(axis=0))
    return np.concatenate(heard) / (24 * np.pi**2 * frequencies**2 * max(pulsar.span, DAY))


class ArraySensitivity:
    """From each pulsar's `inverse_density`: (pulsars, frequencies)."""

    def __init__(self, pulsars: Sequence[Pulsar], frequencies: Array, inverse: Array) -> None:
        self.frequencies, self.inverse, self.span = frequencies, inverse, time_range(pulsars)[1]
        self.positions = np.array([pulsar.position for pulsar in pulsars])
        firsts, lasts = np.transpose([(pulsar.times.min(), pulsar.times.max()) for pulsar in pulsars])
        self.overlaps = (np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)).clip(0) / self.span
        # Each pulsar's half of its pairs' terms in 1 / S² of the background.
        self._by_pulsar = inverse * ((self.overlaps * cross_pattern("hd", self.positions) ** 2) @ inverse) / 2

    def _strain(self, inverse: Array, frequencies: Array | float | None = None) -> Array:
        with np.errstate(divide="ignore"):
            return np.sqrt((self.frequencies if frequencies is None else frequencies) / inverse)

    @property
    def by_pulsar(self) -> Array:
        return self._strain(self.inverse)

    @property
    def background(self) -> Array:
        return self._strain(np.sqrt(self._by_pulsar.sum(axis=0)))

    @property
    def single_source(self) -> Array:
        return self._strain(4 / 5 * self.overlaps.diagonal() @ self.inverse)

    def sky(self, index: int, nside: int) -> Array:
        """For one source at the frequency of this index, by HEALPix pixel."""
        response = np.sum(wave_responses(self.positions, *pixel_centres(nside)) ** 2, axis=0)
        return self._strain(
            12 / 5 * (self.overlaps.diagonal() * self.inverse[:, index]) @ response, self.frequencies[index]
        )

    def _snr_squared(self, slope: float) -> Array:
        """By pulsar, of a background whose strain is (f yr)^slope: (S/N)² = 2T ∫ (S_h / S)² df."""
        density = (self.frequencies * YEAR) ** (2 * slope) / self.frequencies
        return 2 * self.span * np.trapezoid(density**2 * self._by_pulsar, self.frequencies)

    def shares(self, gamma: float) -> Array:
        """Each pulsar's part in (S/N)² for a background of this spectral index."""
        parts = self._snr_squared((3 - gamma) / 2)
        return parts / (parts.sum() or 1)

    def power_law_integrated(self, snr: float) -> Array:
        """The envelope of the power laws that give this S/N."""
        with np.errstate(divide="ignore"):
            amplitudes = (snr**2 / np.array([self._snr_squared(slope).sum() for slope in _STRAIN_SLOPES])) ** 0.25
        return np.max(amplitudes * (self.frequencies[:, None] * YEAR) ** _STRAIN_SLOPES, axis=1)
