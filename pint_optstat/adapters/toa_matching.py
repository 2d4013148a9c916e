"""The TOAs that two versions of a pulsar share, and the observations that two releases both hold."""

import numpy as np

from ..conventions import Array
from ..pulsar import Pulsar

# Packages differ over whether a site time includes TIME offsets of a second or so; TCB is 20 s from TDB.
_SITE_SECONDS, _BARYCENTRE_SECONDS = 2.5, 30.0
_FREQUENCY_SHARE = 2e-5
_NEIGHBOURS = 6
_SAME_CHANNEL = 2.5e-4  # one release may give the site's frequency and the other the barycentre's
_INSTRUMENT_FLAGS = ("f", "be", "sys", "group")
_LONGEST_OBSERVATION = 4 * 3600.0


def match_toas(first: Pulsar, second: Pulsar) -> tuple[Array, Array]:
    """Rows of the TOAs that the two share, by time and frequency, each used once and the closest first."""
    from scipy.spatial import cKDTree

    at_site = first.observations is not None and second.observations is not None

    def places(pulsar: Pulsar) -> Array:
        times = (
            pulsar.observations.times / _SITE_SECONDS
            if at_site and pulsar.observations
            else pulsar.times / _BARYCENTRE_SECONDS
        )
        # The error only breaks ties, between backends that recorded the same pulse.
        return np.column_stack(
            [times, np.log(pulsar.frequencies.clip(max=1e9)) / _FREQUENCY_SHARE, 1e-3 * np.log(pulsar.errors)]
        )

    distances, neighbours = cKDTree(places(second)).query(places(first), _NEIGHBOURS, distance_upper_bound=1.0)
    partner, taken = np.full(len(first.times), -1), set()
    for flat in np.argsort(distances, axis=None, kind="stable")[: np.isfinite(distances).sum()].tolist():
        row, other = flat // _NEIGHBOURS, int(neighbours.flat[flat])
        if partner[row] < 0 and other not in taken:
            partner[row] = other
            taken.add(other)
    rows = np.flatnonzero(partner >= 0)
    return rows, partner[rows]


def _numbers(pulsar: Pulsar, flag: str) -> Array:
    """A flag's size, and zero where a TOA has no such number."""
    if flag not in pulsar.flags:
        return np.zeros(len(pulsar.times))
    texts, codes = np.unique(pulsar.flags[flag], return_inverse=True)
    return np.array([abs(float(text)) if text.lstrip("-").replace(".", "", 1).isdigit() else 0.0 for text in texts])[
        codes
    ]


def repeated_observations(first: Pulsar, second: Pulsar) -> tuple[Array, Array]:
    """Masks of each side's TOAs that come from an observation which the other has too.

    Those are TOAs at one time and frequency, unless their sites or instruments are known to differ; and, since a
    release may have timed the data anew, TOAs of one instrument whose -tobs and -bw overlap.
    """
    at_site = first.observations is not None and second.observations is not None
    times = [each.observations.times if at_site and each.observations else each.times for each in (first, second)]
    order = np.argsort(times[1])
    lengths = [_numbers(each, "tobs").clip(max=_LONGEST_OBSERVATION) for each in (first, second)]
    tolerance = _SITE_SECONDS if at_site else _BARYCENTRE_SECONDS
    reach = np.maximum((lengths[0] + lengths[1].max()) / 2, _BARYCENTRE_SECONDS)
    low, high = (np.searchsorted(times[1][order], times[0] + sign * reach) for sign in (-1, 1))
    ours = np.repeat(np.arange(len(low)), high - low)
    theirs = order[np.arange(len(ours)) - np.repeat(np.cumsum(high - low) - high, high - low)]
    frequencies = first.frequencies.clip(max=1e9)[ours], second.frequencies.clip(max=1e9)[theirs]
    lag, apart = np.abs(times[0][ours] - times[1][theirs]), np.abs(np.subtract(*frequencies))
    same = (lag < tolerance) & (apart < _SAME_CHANNEL * frequencies[0])
    overlapping = (lag < 0.4 * (lengths[0][ours] + lengths[1][theirs])) & (
        apart < 0.4 * (_numbers(first, "bw")[ours] + _numbers(second, "bw")[theirs])
    )
    ours, theirs, lag, same = (values[same | overlapping] for values in (ours, theirs, lag, same))
    known, agreed = np.zeros((2, len(ours)), dtype=bool)
    for flag in _INSTRUMENT_FLAGS:
        if flag in first.flags and flag in second.flags:
            one, other = np.char.lower(first.flags[flag][ours]), np.char.lower(second.flags[flag][theirs])
            known, agreed = known | ((one != "") & (other != "")), agreed | ((one != "") & (one == other))
    # A release may rename its instruments, but then a TOA of the same name and error gives it away.
    if "name" in first.flags and "name" in second.flags:
        agreed |= (
            same
            & (first.flags["name"][ours] == second.flags["name"][theirs])
            & (first.errors[ours] == second.errors[theirs])
            & (lag < 1e-3)
        )
    repeated = agreed | (same & ~known)
    if first.observations and second.observations:
        one, other = first.observations.sites[ours], second.observations.sites[theirs]
        repeated &= (one == other) | (one == "") | (other == "")
    return np.isin(np.arange(len(first.times)), ours[repeated]), np.isin(np.arange(len(second.times)), theirs[repeated])
