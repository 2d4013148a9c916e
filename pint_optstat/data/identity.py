"""Whether two data sets are of one star: by position and spin, or without a spin by position and name."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..support.types import Array
from .sky import directions

if TYPE_CHECKING:
    from .pulsar import Origin, Pulsar

_CATALOGUE_NAME = re.compile(
    r"[BJ]?(?P<hours>\d\d)(?P<minutes>\d\d)(?P<degrees>[+-]\d\d)(?P<arcminutes>\d{0,2})(?P<letters>[A-Za-z]{0,2})"
)
_ARCSECOND = np.radians(1 / 3600)
_SAME_PLACE = 60 * _ARCSECOND  # far more than a proper motion moves a pulsar in a century
_SAME_PLACE_IN_A_CLUSTER = 0.5 * _ARCSECOND
_MOST_PRECESSION = np.radians(0.8)  # from B1950 to J2000
_REACH_OF_A_NAME = np.radians(1.5) + _MOST_PRECESSION
_B1950 = 2433282.4235  # as a Julian date
_SAME_SPIN = 1e-6  # as a share of the frequency
_DOUBT_OF_SPIN_DOWN = 0.1  # the share of it that F2, timing noise and small glitches may change
_SPIN_AFTER_GLITCHES = 1e-3  # more than the largest glitches, or decades of a young pulsar's spin-down, change


def canonical_name(name: str) -> str:
    """The name without its B or J."""
    return name[1:] if name[:1] in "BJ" and name[1:2].isdigit() else name


def same_pulsar(first: Pulsar, second: Pulsar) -> bool:
    """Whether two data sets go by one name, or are of one star under two."""
    return canonical_name(first.name) == canonical_name(second.name) or _are_aliases(first, second)


def difference_of_stars(first: Pulsar, second: Pulsar) -> str | None:
    """What shows that two data sets are not of one star, whatever their names say; or None if nothing does."""
    if _separation(first, second) > _SAME_PLACE:
        return f"they are {np.degrees(_angle(first.position, second.position)):.3g} degrees apart"
    gap = _spin_gap(first.origin, second.origin)
    if gap is not None and gap > _SPIN_AFTER_GLITCHES:
        return f"they spin at {first.origin.spin_frequency:.6g} and {second.origin.spin_frequency:.6g} Hz"
    return None


def _are_aliases(first: Pulsar, second: Pulsar) -> bool:
    """A B and a J name, or names from an older and a newer position."""
    if np.linalg.norm(first.position - second.position) > _MOST_PRECESSION or difference_of_stars(first, second):
        return False
    gap = _spin_gap(first.origin, second.origin)
    if gap is not None and gap < _SAME_SPIN:
        return True
    names = [_CATALOGUE_NAME.fullmatch(each.name) for each in (first, second)]
    letters = {name["letters"].upper() if name else "" for name in names}
    if len(letters - {""}) > 1:  # two of one globular cluster
        return False
    # A cluster's first pulsar may lack its letter A. Spins that differ a little may be either side of a glitch.
    in_doubt = gap is not None or (len(letters) > 1 and "A" not in letters)
    if in_doubt and _separation(first, second) > _SAME_PLACE_IN_A_CLUSTER:
        return False
    if {_equinox_of(first.name), _equinox_of(second.name)} == {"B", "J"}:
        return True
    return all(map(_is_named_for_its_place, (first, second), names))


def _angle(first: Array, second: Array) -> float:
    return float(2 * np.arcsin(min(np.linalg.norm(first - second) / 2, 1)))


def _separation(first: Pulsar, second: Pulsar) -> float:
    """In radians. Some tools store a position for B1950 under a B name, so that is tried too."""
    return min(_angle(one, other) for one in _possible_positions(first) for other in _possible_positions(second))


def _possible_positions(pulsar: Pulsar) -> list[Array]:
    if _equinox_of(pulsar.name) != "B":
        return [pulsar.position]
    return [pulsar.position, _precession_to_b1950().T @ pulsar.position, _precession_to_b1950() @ pulsar.position]


@cache
def _precession_to_b1950() -> Array:
    import erfa

    return erfa.pmat76(_B1950, 0.0)


def _spin_gap(first: Origin, second: Origin) -> float | None:
    """How far the spin frequencies differ at a common epoch, as a share of them; None if one is not known."""
    if not (first.spin_frequency and second.spin_frequency):
        return None
    change = 0.0
    if first.spin_epoch and second.spin_epoch:
        rates = [each.spin_derivative for each in (first, second) if each.spin_derivative] or [0.0]
        change = float(np.mean(rates)) * (second.spin_epoch - first.spin_epoch)
    gap = abs(second.spin_frequency - first.spin_frequency - change) - _DOUBT_OF_SPIN_DOWN * abs(change)
    return max(gap, 0.0) / first.spin_frequency


def _equinox_of(name: str) -> str:
    """B or J. A name without either letter is a B name if it has no minutes of arc."""
    if name[:1] in ("B", "J"):
        return name[0]
    match = _CATALOGUE_NAME.fullmatch(name)
    return "" if match is None else "J" if match["arcminutes"] else "B"


def _is_named_for_its_place(pulsar: Pulsar, name: re.Match[str] | None) -> bool:
    """Made-up pulsars may share a position, but their names then seldom point there."""
    if name is None:
        return False
    ra = np.radians(15 * (int(name["hours"]) + int(name["minutes"]) / 60))
    dec = np.radians(int(name["degrees"]))
    return _angle(directions(ra, dec), pulsar.position) < _REACH_OF_A_NAME
