"""TOA errors where a tim file for tempo has EFAC, EQUAD or EMIN, and its par file has T2EFAC or T2EQUAD too."""

import math
from dataclasses import replace

import numpy as np

from ...support.types import Array
from ..text_files.lines import parse_number
from .par_traits import ParTraits
from .tim import TimData, commanded_error


def with_overridden_commands(tim: TimData, traits: ParTraits) -> TimData:
    """tempo puts a T2EFAC in the place of the tim file's EFAC, and a T2EQUAD in that of its EQUAD.

    Our noise model scales the errors later. So each TOA gets the error that this scaling takes to tempo's.
    """
    if not any(entry.settings for entry in tim.entries):
        return tim
    factors, equads = (_stated_by_flag(tim, traits, key) for key in ("T2EFAC", "T2EQUAD"))
    entries = []
    for entry, factor, equad in zip(tim.entries, factors.tolist(), equads.tolist(), strict=True):
        overrides = {key: value for key, value in (("EFAC", factor), ("EQUAD", equad)) if value >= 0}
        if entry.settings and overrides and factor:
            in_tempo = commanded_error(entry.toa.error, {**entry.settings, **overrides}, "tempo")
            variance = (in_tempo / overrides.get("EFAC", 1)) ** 2 - overrides.get("EQUAD", 0) ** 2
            entry = entry._replace(error=math.sqrt(variance)) if variance > 0 else entry
        entries.append(entry)
    return replace(tim, entries=entries)


def _stated_by_flag(tim: TimData, traits: ParTraits, key: str) -> Array:
    """Each TOA's value of a par file's key, and NaN where it has none."""
    values = np.full(len(tim.entries), np.nan)
    for line in traits.noise_lines:
        if line.key == key and len(line.fields) > 2 and line.fields[0].startswith("-"):
            flag, text, number = line.fields[:3]
            values[tim.flags.matches(flag[1:], text, len(values))] = parse_number(number, f"{line.where}: {key}")
    return values
