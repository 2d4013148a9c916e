"""What every kind of signal has: its keys, values that may be drawn from ranges, and a series at each TOA."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...adapters.text_files.toml_files import TEXT, Check, check_table, is_number
from ...data.identity import canonical_name
from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...support.errors import InputError, Note, require
from ...support.seeds import stream
from ...support.types import Array

SWITCH: Check = (lambda value: isinstance(value, bool), "true or false")
PARAMETERS: Check = (
    lambda value: isinstance(value, Mapping) and all(map(is_number, value.values())),
    "a table of numbers by name",
)
SPECTRUM_CYCLES = np.arange(1, 101)
"""A record states a spectrum at these multiples of 1/T."""


def _is_range(value: Any) -> bool:
    return isinstance(value, Mapping) and value.keys() == {"low", "high"}


def number(low: float, high: float, unit: str = "") -> Check:
    """A number, or a range to draw one from."""

    def passes(value: Any) -> bool:
        ends = [value["low"], value["high"]] if _is_range(value) else [value, value]
        return all(map(is_number, ends)) and low <= ends[0] <= ends[1] <= high

    return passes, f"a number from {low:g} to {high:g}{' ' + unit if unit else ''}, or {{ low = ..., high = ... }}"


ANGLE, DECLINATION, DATE = number(-720, 720, "degrees"), number(-90, 90, "degrees"), number(30000, 100000, "as an MJD")


class Scene(NamedTuple):
    """What signals are drawn on."""

    pulsars: Sequence[Pulsar]
    jobs: int | None = None
    uncorrected: bool = False  # for the repeat of a record from before version 4


class Drawn(NamedTuple):
    """One realisation of a signal."""

    series: dict[str, Array]  # seconds at each TOA, for the pulsars that it touches
    details: Mapping[str, Any] = {}  # for the record
    notes: Sequence[Note] = ()
    dms: Mapping[str, Array] = {}  # what it adds to each wideband DM measurement, in pc/cm³


class Signal:
    """One entry of a list of signals. A kind reads its files once, in `read`, and is then drawn many times."""

    kind: ClassVar[str]
    keys: ClassVar[Mapping[str, Check]]
    needed: ClassVar[tuple[str, ...]] = ()
    amplitudes: ClassVar[tuple[str, ...]] = ()  # the keys that are drawn evenly in the logarithm
    paths: ClassVar[tuple[str, ...]] = ()  # the keys that name files
    gravitational: ClassVar[bool] = True

    def __init__(self, table: Mapping[str, Any], where: str, folder: Path) -> None:
        """Paths count from `folder`."""
        check_table(table, {"kind": TEXT, "name": TEXT, **self.keys}, self.needed, where)
        self.where, self.files = where, dict[str, str]()
        self.stated = {
            key: os.path.abspath(folder / os.path.expanduser(value)) if key in self.paths else value
            for key, value in table.items()
        }
        for key in self.amplitudes:
            if _is_range(ends := table.get(key, ())):
                require(
                    ends["low"] * ends["high"] > 0 or ends["low"] == ends["high"],
                    f"{where}: {key} is drawn evenly in its logarithm, so its range must not reach zero; narrow it",
                )
        self.read()

    def read(self) -> None:
        """Read the files that `stated` names, and put their hashes in `files`."""

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        raise NotImplementedError

    def without_correlations(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn | None:
        """What stands for it in a campaign's null run, or None if that has the signal as it is."""
        return None

    def strain(self, values: Mapping[str, Any], scene: Scene) -> tuple[Array, Array] | None:
        """Frequencies and the h_c that is expected there, if it has a spectrum."""
        return None

    @property
    def is_random(self) -> bool:
        return any(map(_is_range, self.stated.values()))

    def values(self, seed: int) -> dict[str, Any]:
        """The stated values, with a draw for each range. One key's draw does not depend on the others."""
        return {
            key: self._from_range(key, value, stream(seed, "range", key).random()) if _is_range(value) else value
            for key, value in self.stated.items()
            if key not in ("kind", "name")
        }

    def _from_range(self, key: str, ends: Mapping[str, float], share: float) -> float:
        low, high = ends["low"], ends["high"]
        if low == high:
            return float(low)
        if key in self.amplitudes:
            return float(low * (high / low) ** share)
        if key == "dec":  # evenly over the sky
            return float(np.degrees(np.arcsin(np.interp(share, [0, 1], np.sin(np.radians([low, high]))))))
        return float(low + share * (high - low))

    def pulsar_named(self, name: str, scene: Scene) -> Pulsar:
        for pulsar in scene.pulsars:
            if canonical_name(name) in map(canonical_name, [pulsar.name, *(part.name for part in pulsar.origin.parts)]):
                return pulsar
        names = ", ".join(pulsar.name for pulsar in scene.pulsars)
        raise InputError(f"{self.where}: pulsar {name} is not in the data; choose from {names}")

    def date_notes(self, mjd: float, pulsars: Sequence[Pulsar]) -> list[Note]:
        """An event outside the data leaves nothing, or only what the timing fit absorbs."""
        first = min(pulsar.times.min() for pulsar in pulsars) / DAY
        last = max(pulsar.times.max() for pulsar in pulsars) / DAY
        text = f"the {self.kind} at MJD {mjd:.1f} cannot be seen, as the TOAs run from {first:.1f} to {last:.1f}"
        return [] if first < mjd < last else [Note("warning", "", text, "option")]
