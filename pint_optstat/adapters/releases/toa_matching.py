"""The TOAs that two versions of a pulsar share, and the observations that two releases both hold."""

import numpy as np

from ...data.pulsar import Pulsar
from ...support.types import Array
from ..telescopes import telescopes_of
from ..text_files.lines import is_number, with_e_exponent

# Packages differ over whether a site time includes TIME offsets of a second or so; TCB is 20 s from TDB.
_SITE_SECONDS, _BARYCENTRE_SECONDS = 2.5, 30.0
_FREQUENCY_SHARE = 2e-5
_NEIGHBOURS = 6
_SAME_CHANNEL = 2.5e-4  # one release may give the site's frequency and the other the barycentre's
_INSTRUMENT_FLAGS = ("f", "be", "sys", "group")
_OVERLAP = 0.4  # of the sum of two lengths or bandwidths; at 0.5 they would just touch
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
        ties = 1e-6 * np.log(pulsar.errors / np.median(pulsar.errors))
        return np.column_stack([times, np.log(pulsar.frequencies.clip(max=1e9)) / _FREQUENCY_SHARE, ties])

    distances, neighbours = cKDTree(places(second)).query(places(first), _NEIGHBOURS, distance_upper_bound=1.0)
    partner, taken = np.full(len(first.times), -1), set()
    for flat in np.argsort(distances, axis=None, kind="stable")[: np.isfinite(distances).sum()].tolist():
        row, other = flat // _NEIGHBOURS, int(neighbours.flat[flat])
        if partner[row] < 0 and other not in taken:
            partner[row] = other
            taken.add(other)
    rows = np.flatnonzero(partner >= 0)
    return rows, partner[rows]


def _flag_sizes(pulsar: Pulsar, flag: str) -> Array:
    """The absolute value of a numeric flag, and zero where a TOA has no such number."""
    if flag not in pulsar.flags:
        return np.zeros(len(pulsar.times))
    texts, codes = np.unique(pulsar.flags[flag], return_inverse=True)
    return np.array([abs(float(with_e_exponent(text))) if is_number(text) else 0.0 for text in texts])[codes]


def _pairs_within(times: Array, other_times: Array, reach: Array) -> tuple[Array, Array]:
    """Every pair of a row of `times` and a row of `other_times` that lies within that first row's `reach`."""
    order = np.argsort(other_times)
    low, high = (np.searchsorted(other_times[order], times + sign * reach) for sign in (-1, 1))
    counts = high - low
    place_in_run = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.arange(len(times)), counts), order[np.repeat(low, counts) + place_in_run]


def _instruments(first: Pulsar, second: Pulsar, rows: Array, other_rows: Array) -> tuple[Array, Array]:
    """For each pair of rows, whether both name their instrument under one flag, and whether a name agrees."""
    both_named, same_name = np.zeros((2, len(rows)), dtype=bool)
    for flag in _INSTRUMENT_FLAGS:
        if flag in first.flags and flag in second.flags:
            one, other = np.char.lower(first.flags[flag][rows]), np.char.lower(second.flags[flag][other_rows])
            both_named |= (one != "") & (other != "")
            same_name |= (one != "") & (one == other)
    return both_named, same_name


def _at_different_telescopes(first: Pulsar, second: Pulsar, rows: Array, other_rows: Array) -> Array:
    """For each pair of rows, whether that is known for certain."""
    if not (first.observations and second.observations):
        return np.zeros(len(rows), dtype=bool)
    one, other = telescopes_of(first.observations.sites[rows]), telescopes_of(second.observations.sites[other_rows])
    return (one != other) & (one != "") & (other != "")


def repeated_observations(first: Pulsar, second: Pulsar) -> tuple[Array, Array]:
    """Masks of each side's TOAs that come from an observation which the other has too.

    Two TOAs are of one observation if they are at one time and frequency, unless their instruments are known to
    differ. Since a release may have timed the data anew, so are two of one instrument whose -tobs and -bw overlap.
    TOAs from different telescopes never are.
    """
    if first.observations and second.observations:
        times, other_times, tolerance = first.observations.times, second.observations.times, _SITE_SECONDS
    else:
        times, other_times, tolerance = first.times, second.times, _BARYCENTRE_SECONDS
    lengths, other_lengths = (_flag_sizes(each, "tobs").clip(max=_LONGEST_OBSERVATION) for each in (first, second))
    reach = np.maximum((lengths + other_lengths.max()) / 2, _BARYCENTRE_SECONDS)
    rows, other_rows = _pairs_within(times, other_times, reach)

    frequencies = first.frequencies.clip(max=1e9)[rows]
    time_gap = np.abs(times[rows] - other_times[other_rows])
    frequency_gap = np.abs(frequencies - second.frequencies.clip(max=1e9)[other_rows])
    bandwidths = _flag_sizes(first, "bw")[rows] + _flag_sizes(second, "bw")[other_rows]
    coincide = (time_gap < tolerance) & (frequency_gap < _SAME_CHANNEL * frequencies)
    overlap = (time_gap < _OVERLAP * (lengths[rows] + other_lengths[other_rows])) & (
        frequency_gap < _OVERLAP * bandwidths
    )
    rows, other_rows, time_gap, coincide = (each[coincide | overlap] for each in (rows, other_rows, time_gap, coincide))

    both_named, same_instrument = _instruments(first, second, rows, other_rows)
    repeated = same_instrument | (coincide & ~both_named)
    if "name" in first.flags and "name" in second.flags:
        # A release may rename its instruments, but then a TOA of the same file name and error gives it away.
        same_file = first.flags["name"][rows] == second.flags["name"][other_rows]
        repeated |= coincide & same_file & (first.errors[rows] == second.errors[other_rows]) & (time_gap < 1e-3)
    repeated &= ~_at_different_telescopes(first, second, rows, other_rows)
    return np.isin(np.arange(len(times)), rows[repeated]), np.isin(np.arange(len(other_times)), other_rows[repeated])
