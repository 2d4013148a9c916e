"""Made-up arrays: a sky, an observing schedule, and pulsars with a quadratic timing model."""

from dataclasses import dataclass

import numpy as np

from ..data.patterns import random_positions
from ..data.pulsar import Pulsar
from ..data.quantities import in_unit
from ..data.units import DAY, REFERENCE_FREQUENCY, YEAR
from ..engine.design import quadratic
from ..support.errors import require
from ..support.memory import check_memory
from ..support.seeds import stream
from ..support.types import Array

_GAP_COUNT = 3
_SMALLEST_ERROR = 0.999e-12


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """When and how well a simulated array is observed."""

    years: float = 10.0
    """The span."""
    cadence: float = 20.0
    """Epochs a year."""
    error: float = 1e-7
    """Of each TOA, in seconds."""
    most_error: float | None = None
    """If given, each pulsar's error is drawn log-uniformly from `error` up to this."""
    gaps: float = 0.0
    """The share of epochs that are lost, in up to three blocks."""
    jitter: float = 0.0
    """Moves each epoch at random by up to this share of their spacing."""
    frequencies: tuple[float, ...] = (REFERENCE_FREQUENCY,)
    """Each epoch has a TOA at each of these, in MHz."""
    start_mjd: float = 53000.0
    """The first date."""

    def __post_init__(self) -> None:
        for name, unit in (("years", "yr"), ("cadence", "1/yr"), ("error", "s"), ("most_error", "s")):
            object.__setattr__(self, name, in_unit(getattr(self, name), unit, name))
        frequencies = np.atleast_1d(in_unit(self.frequencies, "MHz", "frequencies")).tolist()
        object.__setattr__(self, "frequencies", tuple(frequencies))
        require(
            0 < self.years <= 1000, f"the span is {self.years:g} years; give a positive number of years, up to 1000"
        )
        require(
            4 <= self.years * self.cadence <= 1e6,
            "span times cadence must give from 4 to a million epochs; change either",
        )
        require(
            0 < self.error <= (self.most_error or self.error) < 1,
            "the TOA error must be positive and below a second, with the lower end of a range first",
        )
        require(
            self.error >= _SMALLEST_ERROR,
            f"`error` comes to {self.error:g} s, below a picosecond; its unit is ns on the command "
            "line, and seconds or "
            "an astropy quantity in Python",
        )
        require(30000 <= self.start_mjd < 100000, f"the start is {self.start_mjd:g}; give an MJD, such as 53000")
        require(0 <= self.gaps < 0.9, f"the share of epochs in gaps is {self.gaps:g}; give from 0 to below 0.9")
        require(0 <= self.jitter <= 1, f"the jitter is {self.jitter:g}; give a share of the spacing from 0 to 1")
        require(
            all(10 <= value <= 1e6 for value in self.frequencies), "`frequencies` are in MHz; give from 10 to a million"
        )

    def observe(self, seed: int, name: str) -> tuple[Array, Array, float]:
        """One pulsar's TOAs as MJDs and frequencies, and their error."""
        rng = stream(seed, "schedule", name)
        count = round(self.years * self.cadence)
        epochs = np.arange(count) + self.jitter * (rng.random(count) - 0.5)
        lengths = rng.multinomial(int(self.gaps * count), np.full(_GAP_COUNT, 1 / _GAP_COUNT))
        for length in lengths:  # the first and last epochs stay, and with them the span
            first = rng.integers(1, max(len(epochs) - length, 2))
            epochs = np.delete(epochs, slice(first, first + length))
        error = self.error * ((self.most_error or self.error) / self.error) ** rng.random()
        mjds = self.start_mjd + epochs * YEAR / DAY / self.cadence
        return np.repeat(mjds, len(self.frequencies)), np.tile(self.frequencies, len(mjds)), error


def random_sky(count: int, seed: int) -> dict[str, Array]:
    """Isotropic positions under the J names that they would have."""
    require(1 <= count <= 5000, f"{count} pulsars; give from 1 to 5000")
    rng, sky = stream(seed, "sky"), dict[str, Array]()
    while len(sky) < count:
        x, y, z = position = random_positions(rng)
        minutes, arcminutes = int(np.arctan2(y, x) % (2 * np.pi) * 720 / np.pi), int(np.degrees(np.arcsin(abs(z))) * 60)
        sky[
            f"J{minutes // 60:02d}{minutes % 60:02d}{'-' if z < 0 else '+'}{arcminutes // 60:02d}{arcminutes % 60:02d}"
        ] = position
    return dict(sorted(sky.items()))


def simulate_array(count: int, schedule: Schedule, *, seed: int = 0) -> list[Pulsar]:
    """Isotropic pulsars in memory, with white residuals and a quadratic for a timing model, as in the paper.

    Args:
        count: the number of pulsars.
        schedule: when and how well they are observed.
        seed: of the sky, the schedule and the noise.

    Returns:
        A `Pulsar` for each.
    """
    check_memory(
        "so many TOAs",
        100.0 * count * schedule.years * schedule.cadence * len(schedule.frequencies),
        "give fewer pulsars or epochs",
    )
    pulsars = []
    for name, position in random_sky(count, seed).items():
        mjds, frequencies, error = schedule.observe(seed, name)
        pulsars.append(
            Pulsar(
                name=name,
                position=position,
                times=mjds * DAY,
                residuals=error * stream(seed, "white residuals", name).standard_normal(len(mjds)),
                errors=np.full(len(mjds), error),
                frequencies=frequencies,
                design_matrix=quadratic(mjds),
                parameters=("Offset", "F0", "F1"),
            )
        )
    return pulsars
