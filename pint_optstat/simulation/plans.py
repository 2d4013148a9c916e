"""What an array might do next: how long, how often and how well each pulsar is observed."""

from __future__ import annotations

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

USUAL_MINUTES = 30.0


class Band(NamedTuple):
    """One more TOA at each future epoch."""

    mhz: float
    error: float  # in seconds


class Observing(NamedTuple):
    """One pulsar's future. What is None stays as in its last year."""

    cadence: float | None = None  # epochs a year
    error: float | None = None  # of the median TOA in the tim file, in seconds
    minutes: float | None = None  # of telescope time for an epoch
    carried_on: bool | None = None  # None: if it was observed in the array's last year
    bands: tuple[Band, ...] = ()


class NewPulsar(NamedTuple):
    name: str
    ra: float  # in radians
    dec: float
    cadence: float
    error: float
    red_amplitude: float = 0.0
    red_gamma: float = 3.0
    minutes: float = USUAL_MINUTES


class Change(NamedTuple):
    """To the pulsars whose names fit one of these patterns, in which * is any text."""

    patterns: tuple[str, ...]
    observing: Observing

    def applies_to(self, name: str) -> bool:
        return any(fnmatchcase(name, each.replace("[", "[[]").replace("?", "[?]")) for each in self.patterns)


@dataclass(frozen=True)
class Plan:
    """A later change holds over an earlier one. `source` names it in a message."""

    name: str
    years: float
    changes: tuple[Change, ...] = ()
    added: tuple[NewPulsar, ...] = ()
    source: str = ""

    def observing(self, pulsar: str) -> Observing:
        merged = Observing()
        for change in self.changes:
            if change.applies_to(pulsar):
                stated: dict[str, Any] = {
                    key: value for key, value in change.observing._asdict().items() if value is not None
                }
                merged = merged._replace(**stated)._replace(bands=merged.bands + change.observing.bands)
        return merged
