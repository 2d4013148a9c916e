"""How pairs of pulsars respond to power from one part of the sky. Directions are those of the source."""

from __future__ import annotations

import math

from ..support.errors import require
from ..support.lazy import np
from ..support.types import Array

MOST_NSIDE = 64


def check_nside(nside: int, name: str) -> None:
    require(
        nside in [2**power for power in range(MOST_NSIDE.bit_length())],
        f"{name} is {nside}; give a HEALPix NSIDE: 1, 2, 4, ... {MOST_NSIDE}",
    )


def pixel_centres(nside: int) -> tuple[Array, Array]:
    """Right ascensions and declinations, in HEALPix's ring order."""
    from astropy_healpix import healpix_to_lonlat

    ra, dec = healpix_to_lonlat(np.arange(12 * nside**2), nside, order="ring")
    return ra.rad, dec.rad


def pixel_of(ra: Array, dec: Array, nside: int) -> Array:
    from astropy import units
    from astropy_healpix import lonlat_to_healpix

    return lonlat_to_healpix(ra * units.rad, dec * units.rad, nside, order="ring")


def directions(ra: Array, dec: Array) -> Array:
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def antenna_patterns(positions: Array, ra: Array, dec: Array) -> Array:
    """√(3/2) F+ and √(3/2) F×, by pulsar and direction. The sky's mean of their products is Hellings-Downs."""
    east, north = (positions @ directions(*angles).T for angles in ((ra + np.pi / 2, 0 * dec), (ra, dec + np.pi / 2)))
    # In this form the pattern stays finite for a source right behind a pulsar.
    size, angle = math.sqrt(1.5) * (1 + positions @ directions(ra, dec).T) / 2, 2 * np.arctan2(north, east)
    return np.array([size * np.cos(angle), size * np.sin(angle)])


def wave_responses(positions: Array, ra: Array, dec: Array) -> Array:
    """F+ and F× for the polarisation axes m = (sin α, −cos α, 0) and n = m × s: (2, pulsars, directions)."""
    plus, cross = antenna_patterns(positions, ra, dec) / math.sqrt(1.5)
    return np.array([plus, -cross])  # m points west


def correlations(patterns: Array, power: Array) -> Array:
    """Σ power · R_IJ over the directions of `antenna_patterns`. The diagonal lacks the pulsar term."""
    return np.sum((patterns * power) @ patterns.transpose(0, 2, 1), axis=0)


def real_harmonic(degree: int, order: int, ra: Array, dec: Array) -> Array:
    """The orthonormal real Y_lm: cosines for m > 0 and sines for m < 0."""
    from scipy.special import lpmv

    m = abs(order)
    norm = math.sqrt((2 * degree + 1) / (4 * math.pi) * math.factorial(degree - m) / math.factorial(degree + m))
    around = math.sqrt(2) * (-1) ** m * (np.cos if order > 0 else np.sin)(m * ra) if m else 1.0
    return norm * lpmv(m, degree, np.sin(dec)) * around
