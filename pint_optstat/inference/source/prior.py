"""The prior of one binary. A *point* lies in the unit cube, where the prior is uniform."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.units import KILOPARSEC, SOLAR_MASS
from ...support.errors import require
from ...support.types import Array

# The first four fix the waveform's shape in each pulsar, and the rest only its complex amplitude.
FREQUENCY, RA, DEC, MASS, SIZE, INCLINATION, POLARISATION, PHASE = range(8)
SHAPE, AMPLITUDE = slice(0, 4), slice(4, 8)
_USUAL = {
    "ra": (0.0, 2 * np.pi),
    "dec": (-np.pi / 2, np.pi / 2),
    "log10_mc": (7.0, 10.0),
    "log10_h": (-18.0, -11.0),
    "cos_inclination": (-1.0, 1.0),
}
_ALLOWED = _USUAL | {"log10_mc": (5, 11), "log10_h": (-25, -9), "log10_frequency": (-10, -6), "log10_distance": (-3, 6)}


class Source(NamedTuple):
    """In Hz and radians. The frequency and the wave's phase are those at the middle of the array's span."""

    frequency: Array
    ra: Array
    dec: Array
    log10_mc: Array
    log10_h: Array
    cos_inclination: Array
    polarisation: Array
    phase: Array

    @property
    def chirp(self) -> Array:
        """One over the time to the merger."""
        return 256 / 5 * (SOLAR_MASS * 10**self.log10_mc) ** (5 / 3) * (np.pi * self.frequency) ** (8 / 3)

    def take(self, rows: Array) -> Source:
        return Source(*(each[rows] for each in self))


def strain_at_one_mpc(log10_mc: Array | float, frequency: Array) -> Array:
    """h = 2 (G M)^(5/3) (πf)^(2/3) / (c⁴ d), for a chirp mass in solar masses and a frequency in Hz."""
    return 2 * (SOLAR_MASS * 10**log10_mc) ** (5 / 3) * (np.pi * frequency) ** (2 / 3) / (1e3 * KILOPARSEC)


@dataclass(frozen=True)
class SourcePrior:
    """With `frequencies`, the binary has one of those. A prior on its distance replaces that on its strain."""

    ranges: Mapping[str, tuple[float, float]]
    frequencies: tuple[float, ...]
    span: float

    @classmethod
    def of(
        cls,
        stated: Mapping[str, tuple[float, float]],
        band: tuple[float, float],
        frequencies: tuple[float, ...],
        span: float,
    ) -> SourcePrior:
        """The usual prior, with what the user has stated in its place.

        Args:
            stated: lowest and highest values, by a name such as "log10_mc", "frequency" or "distance".
            band: the usual range of frequency, in Hz.
            frequencies: if there are any, the binary has one of these.
            span: of the array, in seconds.
        """
        ranges = _USUAL | {"log10_frequency": (float(np.log10(band[0])), float(np.log10(band[1])))}
        for given, ends in stated.items():
            name, (low, high) = given, ends
            if given in ("frequency", "distance"):
                name, (low, high) = f"log10_{given}", np.log10(np.clip(ends, 1e-300, None)).tolist()
            require(
                name in _ALLOWED,
                f"`prior` for source_{given} matches no parameter; those are source_ and frequency, distance, "
                f"{', '.join(_ALLOWED)}",
            )
            require(
                _ALLOWED[name][0] <= low <= high <= _ALLOWED[name][1],
                f"`prior` for source_{given} is out of range; frequencies are in Hz, distances in Mpc and angles in "
                "radians",
            )
            ranges[name] = low, high
        require(
            not ("log10_distance" in ranges and "log10_h" in stated),
            "give a `prior` for the source's distance or for its strain, not both",
        )
        return cls(ranges, frequencies, span)

    @property
    def highest_frequency(self) -> float:
        """That which the basis holds."""
        return 1.25 * max(self.frequencies or [10 ** self.ranges["log10_frequency"][1]]) + 1 / self.span

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """Where each axis of the cube starts, and its length, in the quantity that is uniform along it."""
        ranges, size = self.ranges, "log10_distance" if "log10_distance" in self.ranges else "log10_h"
        shape = ranges["log10_frequency"], ranges["ra"], np.sin(ranges["dec"]), ranges["log10_mc"]
        amplitude = ranges[size], ranges["cos_inclination"], (0, np.pi / 2), (0, 2 * np.pi)
        low, high = np.transpose([*shape, *amplitude])
        return low, high - low

    def source(self, points: Array) -> Source:
        """Of one point, or of each row."""
        low, lengths = self._axes
        log10_frequency, ra, sin_dec, mass, size, *angles = np.moveaxis(low + lengths * points.clip(0, 1), -1, 0)
        frequency = 10**log10_frequency
        if count := len(self.frequencies):
            frequency = np.array(self.frequencies)[(points[..., FREQUENCY] * count).astype(int).clip(0, count - 1)]
        strain = np.log10(strain_at_one_mpc(mass, frequency)) - size if "log10_distance" in self.ranges else size
        return Source(frequency, ra, np.arcsin(sin_dec), mass, strain, *angles)

    def keeps(self, source: Source) -> Array:
        """Whether it neither merges nor leaves the basis within the span."""
        time_left_at_the_end = 1 - source.chirp * self.span / 2  # as a share of that in mid-span
        return time_left_at_the_end > (source.frequency / self.highest_frequency) ** (8 / 3)

    def allows(self, points: Array) -> Array:
        """Whether each point lies in the cube, and its binary is kept."""
        return np.all((points >= 0) & (points <= 1), axis=-1) & self.keeps(self.source(points))

    @property
    def goes_round_the_sky(self) -> bool:
        return self.ranges["ra"] == _USUAL["ra"]

    @property
    def decades_of_strain(self) -> float:
        """By which the strain grows along the cube's axis for it. It is negative if that holds the distance."""
        return float(self._axes[1][SIZE]) * (-1 if "log10_distance" in self.ranges else 1)

    def wrapped(self, points: Array) -> Array:
        """A quarter turn of the polarisation is half a turn of the phase."""
        points = points.copy()
        points[..., PHASE] += np.floor(points[..., POLARISATION]) / 2
        points[..., [POLARISATION, PHASE, *[RA] * self.goes_round_the_sky]] %= 1
        return points
