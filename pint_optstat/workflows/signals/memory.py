"""A burst with memory at the Earth: a ramp in every pulsar, from one date."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data.sky import wave_responses
from ...data.units import DAY
from .kind import ANGLE, DATE, DECLINATION, Drawn, Scene, Signal, number


class MemorySignal(Signal):
    """strain · (F+ cos 2ψ + F× sin 2ψ) · (t − t₀) after t₀."""

    kind = "memory"
    keys = {"ra": ANGLE, "dec": DECLINATION, "polarisation": ANGLE, "mjd": DATE, "strain": number(-1e-6, 1e-6)}
    needed = tuple(keys)
    amplitudes = ("strain",)

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        ra, dec, polarisation = np.radians([[values[key]] for key in ("ra", "dec", "polarisation")])
        plus, cross = wave_responses(np.array([pulsar.position for pulsar in scene.pulsars]), ra, dec)[:, :, 0]
        slopes = values["strain"] * (plus * np.cos(2 * polarisation) + cross * np.sin(2 * polarisation))
        series = {
            pulsar.name: slope * (pulsar.times - values["mjd"] * DAY).clip(0)
            for pulsar, slope in zip(scene.pulsars, slopes, strict=True)
        }
        return Drawn(series, notes=self.date_notes(values["mjd"], scene.pulsars))
