"""The frozen record of plain arrays that every other layer takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import InputError, Note, require
from ..support.types import Array
from .flags import FlagColumn, Flags
from .identity import same_pulsar
from .quantities import in_unit
from .units import REFERENCE_FREQUENCY, YEAR

RELEASE_FLAG = "array_release"


class NoiseLine(NamedTuple):
    """A noise statement of a par or tim file, not yet interpreted."""

    key: str
    fields: tuple[str, ...]
    where: str


class Removal(NamedTuple):
    """What one `only` or `drop` took from the array."""

    option: str
    key: str
    values: tuple[str, ...]
    toas: tuple[tuple[str, int], ...]  # by pulsar
    pulsars: tuple[str, ...]  # those of which nothing is left


@dataclass(frozen=True)
class Origin:
    """Where a pulsar came from and what was done to it on the way."""

    files: Mapping[str, str] = field(default_factory=dict)  # path to SHA-256
    timing: str = "arrays"
    ephemeris: str | None = None
    clock: str | None = None
    resources: Mapping[str, str] = field(default_factory=dict)  # clock file or ephemeris name to SHA-256
    toas_beyond_clocks: int = 0
    tempo2_dialect: bool = False
    spin_frequency: float | None = None
    pulse_numbers: bool = False  # whether the files say which pulse each TOA is
    ignored_lines: int = 0
    added_columns: tuple[str, ...] = ()  # design columns that the par file has no fitted line for
    noise_lines: tuple[NoiseLine, ...] = ()
    noise_dictionary: Mapping[str, Any] | None = None
    notes: tuple[Note, ...] = ()
    fit_span: float | None = None  # FINISH less START, which tempo2 takes for the period of its noise processes
    parts: tuple[Part, ...] = ()  # where an array file named the releases
    distance: float | None = None  # in kpc, where the files give one
    distance_error: float | None = None
    wind_power: float = 2.0  # as which the par file's solar wind thins out with distance
    cuts: tuple[Removal, ...] = ()  # of the whole array
    cut_toas: tuple[Pulsar, ...] = field(default=(), compare=False)  # what they took from this pulsar
    spin_derivative: float | None = None  # F1
    spin_epoch: float | None = None  # PEPOCH, as an MJD in seconds
    tempo_dialect: bool = False  # whether its files were read as the original tempo's


class Release(NamedTuple):
    """A data release of an array file, and where its noise is."""

    name: str
    noise: tuple[str, ...] = ("par",)
    noise_model: str | None = None


class Part(NamedTuple):
    """A pulsar as one release has it."""

    release: Release
    name: str
    origin: Origin


class SunGeometry(NamedTuple):
    """For each TOA, in ICRS: the Sun and the Earth from the barycentre, in light seconds, and the way to the pulsar."""

    sun: Array
    earth: Array
    direction: Array

    def elongation(self) -> tuple[Array, Array]:
        """The angle between Sun and pulsar as the Earth sees it, and the distance to the Sun."""
        towards = self.sun - self.earth
        across, along = np.linalg.norm(np.cross(towards, self.direction), axis=1), (towards * self.direction).sum(1)
        return np.arctan2(across, along), np.linalg.norm(towards, axis=1)


class Observations(NamedTuple):
    """Each TOA as the telescope saw it."""

    sites: Array
    times: Array
    frequencies: Array


class Corrections(NamedTuple):
    """Each TOA as its tim file states it, as MJD and seconds, and the seconds that each clock file added, by name."""

    days: Array
    seconds: Array
    site_clocks: dict[str, Array]
    standard: dict[str, Array]  # from TAI to the time standard

    def take(self, rows: Array) -> Corrections:
        """Those of the TOAs at these indices."""
        site_clocks, standard = ({name: each[rows] for name, each in files.items()} for files in self[2:])
        return Corrections(self.days[rows], self.seconds[rows], site_clocks, standard)

    @classmethod
    def stacked(cls, parts: Sequence[Corrections]) -> Corrections:
        """The TOAs of each part in turn."""

        def joined(field: int) -> dict[str, Array]:
            files: list[Any] = [part[field] for part in parts]
            return {
                name: np.concatenate([own.get(name, 0 * part.days) for own, part in zip(files, parts, strict=True)])
                for name in dict.fromkeys(name for own in files for name in own)
            }

        days, seconds = np.concatenate([each.days for each in parts]), np.concatenate([each.seconds for each in parts])
        return cls(days, seconds, joined(2), joined(3))


class DMMeasurements(NamedTuple):
    """Wideband DM data in pc/cm³. `rows` are the TOAs that carry one; the columns are the timing model's."""

    rows: Array
    residuals: Array
    errors: Array
    design_matrix: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Pulsar:
    """One pulsar's timing data, in the order of its tim file."""

    name: str
    """As in the par file, such as J1909-3744."""
    position: Array
    """A unit vector in ICRS: (3,)."""
    times: Array
    """Barycentric arrival times, as MJD in seconds: (TOAs,)."""
    residuals: Array
    """In seconds: (TOAs,)."""
    errors: Array
    """The tim file's TOA errors in seconds, before any EFAC or EQUAD: (TOAs,)."""
    design_matrix: Array
    """M, the derivatives of the residuals by the timing parameters: (TOAs, parameters)."""
    frequencies: Array = field(default_factory=lambda: np.array(REFERENCE_FREQUENCY))
    """Barycentric radio frequencies in MHz: (TOAs,)."""
    flags: Flags = field(default_factory=Flags)
    """For each flag, without its dash, one string for each TOA."""
    parameters: tuple[str, ...] = ()
    """The names of the design matrix's columns."""
    observations: Observations | None = None
    """The site, time and frequency of each TOA at the telescope, where they are known."""
    dm: DMMeasurements | None = None
    """The wideband DM measurements, if there are any."""
    sun: SunGeometry | None = None
    """Where the Sun and the Earth were at each TOA, for the solar wind."""
    corrections: Corrections | None = None
    """The stated arrival times and their clock corrections, if we timed it through PINT."""
    origin: Origin = field(default_factory=Origin)
    """The files that it came from, and the notes made in reading them."""

    def __post_init__(self) -> None:
        count = np.size(self.times)
        require(count > 0, f"{self.name} has no TOAs")
        self._store("position", self.position / self._position_length())
        for name in ("times", "residuals", "errors", "frequencies"):
            values = np.asarray(in_unit(getattr(self, name), "MHz" if name == "frequencies" else "s", name), float)
            require(values.shape in ((), (count,)), f"{self.name}: {name} needs one value for each TOA")
            self._store(name, np.broadcast_to(values, (count,)))
        self._store("design_matrix", self.design_matrix)
        require(
            self.design_matrix.ndim == 2 and len(self.design_matrix) == count,
            f"{self.name}: design_matrix needs one row for each TOA",
        )
        if not isinstance(self.flags, Flags):
            object.__setattr__(self, "flags", Flags.encode(self.flags))
        for column in self.flags.columns:
            require(len(column.codes) == count, f"{self.name}: flag {column.name} needs a value for each TOA")
        self._check_values()

    def _position_length(self) -> Any:
        length = np.linalg.norm(self.position)
        require(np.shape(self.position) == (3,) and 0 < length < np.inf, f"{self.name} has no valid position")
        # Renormalising a unit vector would move its last bit at each copy.
        return np.float64(1.0) if abs(length - 1) < 1e-14 else length

    def _store(self, name: str, values: Any) -> None:
        view = np.asarray(values, dtype=float).view()
        view.flags.writeable = False
        object.__setattr__(self, name, view)

    def _check_values(self) -> None:
        require(
            not (30000 < self.times.min() <= self.times.max() < 100000),
            f"{self.name}: the times look like MJDs in days; give them in seconds",
        )
        for good, fault in (
            (np.isfinite(self.errors) & (self.errors > 0), "an error that is zero, negative or NaN"),
            (np.isfinite(self.times), "a time that is not finite"),
            (np.isfinite(self.residuals), "a residual that is not finite"),
            (self.frequencies > 0, "a frequency that is not positive"),
            (np.isfinite(self.design_matrix).all(axis=1), "a design-matrix entry that is not finite"),
        ):
            if not good.all():
                raise InputError(f"{self.name}: TOA {np.argmin(good) + 1} has {fault}; correct or remove it")

    def __repr__(self) -> str:
        return (
            f"<Pulsar {self.name}: {len(self.times)} TOAs over {self.span / YEAR:.1f} yr, "
            f"{self.design_matrix.shape[1]} parameters>"
        )

    @property
    def span(self) -> float:
        """The time from the first TOA to the last, in seconds."""
        return float(np.ptp(self.times))

    @cached_property
    def backends(self) -> FlagColumn:
        """The backend of each TOA, as enterprise assigns it."""
        return self.flags.backends(len(self.times))

    @property
    def lines_of_sight(self) -> Array:
        """The way to the pulsar at each TOA, by its timing model where that is known: (TOAs, 3)."""
        fixed = np.broadcast_to(self.position, (len(self.times), 3))
        return fixed if self.sun is None else np.where(np.isnan(self.sun.direction), fixed, self.sun.direction)

    @property
    def data(self) -> Array:
        """The residuals, followed by the DM residuals of wideband TOAs."""
        return self.residuals if self.dm is None else np.concatenate([self.residuals, self.dm.residuals])

    @property
    def data_errors(self) -> Array:
        """The errors of `data`: those of the TOAs, and then those of any wideband DMs."""
        return self.errors if self.dm is None else np.concatenate([self.errors, self.dm.errors])

    @property
    def data_design(self) -> Array:
        """The design matrix of `data`."""
        return self.design_matrix if self.dm is None else np.vstack([self.design_matrix, self.dm.design_matrix])

    def release_rows(self) -> dict[str, Array]:
        """For each release of an array file that has TOAs here, a mask of them."""
        masks = {
            part.release.name: self.flags.matches(RELEASE_FLAG, part.release.name, len(self.times))
            for part in self.origin.parts
        }
        return {name: mask for name, mask in masks.items() if mask.any()}

    def with_notes(self, *notes: Note) -> Pulsar:
        """A copy that has these notes too."""
        return replace(self, origin=replace(self.origin, notes=self.origin.notes + notes)) if notes else self

    def take(self, rows: Array) -> Pulsar:
        """The TOAs at the given indices, in that order."""
        dm = self.dm
        if dm is not None:
            measurement_of = np.full(len(self.times), -1)
            measurement_of[dm.rows] = np.arange(len(dm.rows))
            kept = np.flatnonzero(measurement_of[rows] >= 0)
            dm = DMMeasurements(kept, *(values[measurement_of[rows][kept]] for values in dm[1:]))
        seen = self.observations
        return replace(
            self,
            times=self.times[rows],
            residuals=self.residuals[rows],
            errors=self.errors[rows],
            frequencies=self.frequencies[rows],
            design_matrix=self.design_matrix[rows],
            flags=self.flags.take(rows),
            observations=None if seen is None else Observations(*(values[rows] for values in seen)),
            dm=dm,
            sun=self.sun and SunGeometry(*(values[rows] for values in self.sun)),
            corrections=self.corrections and self.corrections.take(rows),
        )


def keeping(pulsar: Pulsar, rows: Array) -> Pulsar:
    """These rows, less the design columns that are now empty. The other rows are kept aside, for the noise readers."""
    if rows.all():
        return pulsar
    rest, removed = pulsar.take(np.flatnonzero(rows)), pulsar.take(np.flatnonzero(~rows))
    used: Any = rest.data_design.any(axis=0) | ~pulsar.data_design.any(axis=0)
    names = tuple(name for name, is_used in zip(rest.parameters, used, strict=False) if is_used)
    aside = (*pulsar.origin.cut_toas, replace(removed, design_matrix=np.ones((len(removed.times), 1)), dm=None))
    origin = replace(
        rest.origin,
        cut_toas=aside,
        added_columns=tuple(name for name in rest.origin.added_columns if name in names),
        parts=tuple(part._replace(origin=replace(part.origin, cut_toas=aside)) for part in rest.origin.parts),
    )
    dm = rest.dm._replace(design_matrix=rest.dm.design_matrix[:, used]) if rest.dm and len(rest.dm.rows) else None
    return replace(rest, design_matrix=rest.design_matrix[:, used], parameters=names, dm=dm, origin=origin)


def at_toas(pulsar: Pulsar, dm_values: Array) -> Array:
    """From a value for each wideband DM measurement, one for each TOA: zero where it has no such measurement."""
    return np.bincount(pulsar.dm.rows, dm_values, len(pulsar.times)) if pulsar.dm else np.zeros(len(pulsar.times))


def origins_of(pulsars: Iterable[Pulsar]) -> list[Origin]:
    """One for each pulsar, or for each release of a merged one."""
    return [origin for each in pulsars for origin in [part.origin for part in each.origin.parts] or [each.origin]]


def removals_of(pulsars: Iterable[Pulsar]) -> list[Removal]:
    """What the cuts that made this array took from it."""
    return list(dict.fromkeys(removal for each in pulsars for removal in each.origin.cuts))


def time_range(pulsars: Sequence[Pulsar]) -> tuple[float, float]:
    """The first time of the array, and its span."""
    start = min(float(pulsar.times.min()) for pulsar in pulsars)
    return start, max(float(pulsar.times.max()) for pulsar in pulsars) - start


def sorted_by_name(pulsars: Sequence[Pulsar]) -> list[Pulsar]:
    """The pulsars in the order that every result uses. One that is there twice, by any name, is refused."""
    ordered = sorted(pulsars, key=lambda pulsar: pulsar.name)
    for index, first in enumerate(ordered):
        for second in ordered[:index]:
            if same_pulsar(first, second):
                places = " and ".join(next(iter(each.origin.files), each.name) for each in (second, first))
                raise InputError(f"pulsar {first.name} is given twice ({places}); keep one")
    return ordered
