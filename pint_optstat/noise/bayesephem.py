"""BayesEphem's correction to the Earth's orbit (Vallisneri et al., arXiv:2001.00595), as a delay in every pulsar."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import DAY, YEAR
from ..support.types import Array
from .parameters import Parameter
from .solar_system import GIANT_PLANETS, PLANET_MASSES, REFERENCE_MJD, barycentric_position
from .waveforms import Waveform
from .weights import weighted

NAME = "bayesephem"
MASS_AND_FRAME_PARAMETERS = ("frame_drift_rate", *(f"d_{planet}_mass" for planet in GIANT_PLANETS))
ORBIT_PARAMETERS = tuple(f"{planet}_orb_elements_{index}" for planet in ("jup", "sat") for index in range(6))

_OBLIQUITY = np.radians(23.43704)  # the value with which enterprise defines the frame's drift
_ECLIPTIC_POLE = np.array([0.0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)])


class OrbitTables(NamedTuple):
    """What one unit of each orbital coefficient does to a planet's position, in light seconds."""

    mjds: Array  # (dates,)
    jupiter: Array  # (6, dates, 3)
    saturn: Array  # (6, dates, 3)


@dataclass(frozen=True)
class EphemerisCorrection(Waveform):
    """A waveform that is linear in its parameters. Without `tables` it has no orbital ones."""

    tables: OrbitTables | None = field(default=None, compare=False, repr=False)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        names = MASS_AND_FRAME_PARAMETERS + (ORBIT_PARAMETERS if self.tables else ())
        return tuple(Parameter(name, (0.0, 0.0), (-1e3, 1e3)) for name in names)

    def linear_columns(self, pulsar: Pulsar) -> Array:
        """The delay in seconds for one unit of each parameter: (data, parameters)."""
        years = (pulsar.times - REFERENCE_MJD * DAY) / YEAR
        earth_shifts = [years[:, None] * np.cross(_ECLIPTIC_POLE, barycentric_position("earth", pulsar.times))]
        earth_shifts += [barycentric_position(planet, pulsar.times) for planet in GIANT_PLANETS]
        if self.tables:
            for planet, mass in PLANET_MASSES.items():
                for shift in mass * getattr(self.tables, planet):
                    on_axes = [np.interp(pulsar.times / DAY, self.tables.mjds, axis) for axis in shift.T]
                    earth_shifts.append(np.column_stack(on_axes))
        # Moving the Earth towards the pulsar makes its pulses early.
        return weighted(-np.einsum("pta,ta->tp", earth_shifts, pulsar.lines_of_sight), pulsar, 0.0)

    def delays(self, pulsar: Pulsar, values: Array) -> Array:
        return self.linear_columns(pulsar) @ values.T
