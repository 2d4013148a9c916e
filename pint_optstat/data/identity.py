"""Whether two data sets are of one star."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from .sky import directions

if TYPE_CHECKING:
    from .pulsar import Pulsar

_CATALOGUE_NAME = re.compile(
    r"[BJ]?(?P<hours>\d\d)(?P<minutes>\d\d)(?P<degrees>[+-]\d\d)(?P<arcminutes>\d{0,2})(?P<letters>[A-Za-z]{0,2})"
)
_PRECESSION_DEGREES = 0.8  # from B1950 to J2000


def same_pulsar(first: Pulsar, second: Pulsar) -> bool:
    """Whether two data sets are of one star, by their names or their positions."""
    return canonical_name(first.name) == canonical_name(second.name) or _aliases(first, second)


def canonical_name(name: str) -> str:
    """The name without its B or J."""
    return name[1:] if name[:1] in "BJ" and name[1:2].isdigit() else name


def _aliases(first: Pulsar, second: Pulsar) -> bool:
    """Whether two names belong to one pulsar: a B and a J name, or names from an older and a newer position."""
    degrees = np.degrees(np.linalg.norm(first.position - second.position))
    spins = first.origin.spin_frequency, second.origin.spin_frequency
    if degrees > _PRECESSION_DEGREES:
        return False
    if spins[0] and spins[1]:
        return bool(abs(spins[0] / spins[1] - 1) < 1e-6 and degrees < 1 / 60)
    names = [_CATALOGUE_NAME.fullmatch(each.name) for each in (first, second)]
    if len({name["letters"] for name in names if name and name["letters"]}) > 1:  # two of one globular cluster
        return False
    # Some tools store a B1950 position under a B name, which may also be written without its B.
    equinoxes = {
        each.name[:1] if each.name[:1] in "BJ" else _equinox_of(name)
        for each, name in zip((first, second), names, strict=True)
    }
    if equinoxes == {"B", "J"}:
        return True
    return bool(degrees < 1 / 60) and all(map(_is_named_for_its_place, (first, second), names))


def _equinox_of(name: re.Match[str] | None) -> str:
    if name is None:
        return ""
    return "J" if name["arcminutes"] else "B"


def _is_named_for_its_place(pulsar: Pulsar, name: re.Match[str] | None) -> bool:
    """Made-up pulsars may share a position, but their names then seldom point there."""
    if name is None:
        return False
    ra = np.radians(15 * (int(name["hours"]) + int(name["minutes"]) / 60))
    dec = np.radians(int(name["degrees"]))
    return bool(np.degrees(np.linalg.norm(directions(ra, dec) - pulsar.position)) < 1.5 + _PRECESSION_DEGREES)
