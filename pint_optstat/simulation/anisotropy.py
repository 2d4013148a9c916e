"""Where on the sky a background's power comes from."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..data import sky
from ..data.patterns import cross_pattern
from ..support.errors import require
from ..support.types import Array


@dataclass(frozen=True)
class SkyPower:
    """A source at (`ra`, `dec`) in radians, or a HEALPix map of `power` in ring order. It has this `share` of the
    background's power, and the rest is isotropic.
    """

    ra: float | None = None
    dec: float | None = None
    power: tuple[float, ...] = ()
    share: float = 1.0

    def __post_init__(self) -> None:
        require(0 <= self.share <= 1, f"the anisotropic share is {self.share:g}; give from 0 to 1")
        if self.ra is None or self.dec is None:
            nside, values = math.isqrt(len(self.power) // 12), np.array(self.power)
            require(
                self.power and len(self.power) == 12 * nside**2,
                f"a HEALPix map has 12 NSIDE² values, and this one {len(self.power)}",
            )
            sky.check_nside(nside, "the map's NSIDE")
            require(
                np.all((values >= 0) & (values < np.inf)) and values.any(),
                "a map's power must be finite, not negative, and not all zero",
            )
        else:
            require(
                abs(self.ra) <= 2 * np.pi and abs(self.dec) <= np.pi / 2 + 1e-12,
                "the source is off the sky; its angles are degrees on the command line, and radians or "
                "quantities in Python",
            )

    def correlations(self, positions: Array) -> Array:
        if self.power:
            # Each pixel is integrated over, as a coarse map of equal values must give Hellings-Downs.
            ra, dec = sky.pixel_centres(sky.MOST_NSIDE)
            weights = np.array(self.power)[sky.pixel_of(ra, dec, math.isqrt(len(self.power) // 12))]
        else:
            ra, dec, weights = np.array([self.ra]), np.array([self.dec]), np.ones(1)
        own = sky.correlations(sky.antenna_patterns(positions, ra, dec), weights / weights.sum())
        own[np.diag_indices_from(own)] *= 2  # the pulsar term
        return self.share * own + (1 - self.share) * (cross_pattern("hd", positions) + np.eye(len(positions)))

    def describe(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value not in (None, ())}
