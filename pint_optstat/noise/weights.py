"""How strongly each TOA feels a process or a waveform."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import DISPERSION_CONSTANT, REFERENCE_FREQUENCY
from ..support.errors import InputError
from ..support.types import Array
from .selection import ALL_TOAS, Selection

_WIND_CONSTANT = 4148.808  # s MHz² cm³/pc, unrounded, as the solar-wind models have it
AU_IN_LIGHT_SECONDS = 499.00478383615643
_AU_PER_PARSEC = np.pi / 648000


def solar_wind_delays(pulsar: Pulsar, power: float = 2.0) -> Array:
    """Seconds at 1400 MHz, for one electron a cm³ at 1 AU and a density that falls as this `power` of the distance."""
    if pulsar.sun is None:
        raise InputError(
            f"{pulsar.name}: the noise model has a solar wind, but the data do not say where the Sun was; load par "
            "and tim files, or write the feather file again"
        )
    angle, distance = pulsar.sun.elongation()
    if power == 2:
        column = AU_IN_LIGHT_SECONDS / distance / np.sinc(1 - angle / np.pi)
    else:  # the integral of sin^(power - 2) from the elongation to π, by way of the incomplete beta function
        from scipy.special import beta, betainc

        half = betainc((power - 1) / 2, 0.5, np.sin(angle) ** 2) / 2
        integral = beta((power - 1) / 2, 0.5) * np.where(angle > np.pi / 2, half, 1 - half)
        column = integral * (distance * np.sin(angle) / AU_IN_LIGHT_SECONDS) ** (1 - power)
    delays = _WIND_CONSTANT / REFERENCE_FREQUENCY**2 * _AU_PER_PARSEC * column
    return np.nan_to_num(delays)  # a merged pulsar may lack the Sun in a release that has no wind


def data_times(pulsar: Pulsar) -> Array:
    """Of the TOAs, then of any wideband DMs."""
    return pulsar.times if pulsar.dm is None else np.append(pulsar.times, pulsar.times[pulsar.dm.rows])


def weighted(columns: Array, pulsar: Pulsar, chromatic_index: Array | float) -> Array:
    """Delays at 1400 MHz as they appear in the data: in the TOAs, then in any wideband DMs. May change `columns`."""
    dm_per_delay = REFERENCE_FREQUENCY**2 / DISPERSION_CONSTANT * (np.asarray(chromatic_index) == 2)
    dm_rows = None if pulsar.dm is None else dm_per_delay * columns[pulsar.dm.rows]
    if np.any(chromatic_index):
        columns *= (REFERENCE_FREQUENCY / pulsar.frequencies)[:, None] ** chromatic_index
    return columns if dm_rows is None else np.vstack([columns, dm_rows])


@dataclass(frozen=True)
class Weight:
    """(1400 MHz / ν) ** chromatic_index on the selected TOAs, times the solar wind's geometry if that is asked for."""

    chromatic_index: float = 0.0
    selection: Selection = ALL_TOAS
    solar_wind: bool = False
    wind_power: float = 2.0  # the wind's density falls as this power of the distance from the Sun

    @property
    def achromatic(self) -> bool:
        """Whether every TOA feels it alike, as it does a gravitational wave."""
        return not self.chromatic_index and not self.solar_wind and self.selection == ALL_TOAS

    def applied_to(self, columns: Array, pulsar: Pulsar) -> Array:
        """From columns over the TOAs, those over the data."""
        weights = self.selection.mask(pulsar) * (solar_wind_delays(pulsar, self.wind_power) if self.solar_wind else 1.0)
        return weighted(columns * weights[:, None], pulsar, self.chromatic_index)
