"""The causes that the two sides' inputs show: TOAs, times, errors, flags, clocks and the ephemeris."""

from typing import Any

import numpy as np

from ...adapters.telescopes import telescopes_of
from ...data.pulsar import Pulsar, origins_of
from ...data.units import DAY
from ...support.phrases import counted, some_of
from ...support.types import Array
from .matched import LEAST_SECONDS, MatchedPulsar, cause_row

_SAME_ERROR = 1e-4
_SAME_FREQUENCY = 1e-9
_OFFSET_FLAGS = ("to", "addsat")  # their effect is in the times


def lone_toas(pulsar: Pulsar, shared_rows: Array, side: str, name: str) -> list[dict[str, Any]]:
    """`name` is the pulsar's on side A, where that has it."""
    lone = np.ones(len(pulsar.times), dtype=bool)
    lone[shared_rows] = False
    if not lone.any():
        return []
    size = int(lone.sum()) * (1 if side == "B" else -1)
    return [
        cause_row(
            pulsar, "toas", f"only in {side}", f"TOAs that only {side} has", lone, pulsar=name, size=size, unit="TOAs"
        )
    ]


def _stated(pulsar: Pulsar, what: str) -> str | None:
    """The ephemeris or the time standard, if the files of every release record it."""
    names = [getattr(origin, what) for origin in origins_of([pulsar])]
    return " + ".join(dict.fromkeys(name.upper().removesuffix(".BSP") for name in names)) if all(names) else None


def add_stated_causes(pair: MatchedPulsar) -> None:
    _errors(pair)
    _flags(pair)
    _ephemeris(pair)
    a, b = pair.a.corrections, pair.b.corrections
    standards = _stated(pair.a, "clock"), _stated(pair.b, "clock")
    other_standard = all(standards) and standards[0] != standards[1]
    text = "{} in A, {} in B".format(*standards)
    if not (a and b):
        if other_standard:
            pair.add("time_standard", "CLK", text)
        return
    if np.abs(moved := (b.days - a.days) * DAY + (b.seconds - a.seconds)).max() > LEAST_SECONDS:
        pair.explain("times", "MJD", "the tim files state other arrival times", moved)
    files_a, files_b = dict(a.site_clocks), dict(b.site_clocks)
    if other_standard:
        change = sum(b.standard.values(), 0 * moved) - sum(a.standard.values(), 0 * moved)
        pair.explain("time_standard", "CLK", text, change - change.mean())
    else:
        files_a, files_b = files_a | a.standard, files_b | b.standard
    _clock_files(pair, files_a, files_b)


def _clock_files(pair: MatchedPulsar, a: dict[str, Array], b: dict[str, Array]) -> None:
    """Each file's corrections. Those that do not serve the same TOAs on both sides are parts of another chain."""
    none = np.zeros(len(pair.rows_a))
    changes = {name: b.get(name, none) - a.get(name, none) for name in sorted(a.keys() | b.keys())}
    changes = {name: change for name, change in changes.items() if np.abs(change).max() > LEAST_SECONDS}
    if np.abs(sum(changes.values(), none)).max() <= LEAST_SECONDS:
        return
    for name in [name for name in changes if name in a and name in b]:
        pair.explain("clock_file", name, "the two copies of this file give other corrections", changes.pop(name))
    if np.abs(rest := sum(changes.values(), none)).max() > LEAST_SECONDS:
        only_a, only_b = (", ".join(name for name in changes if name in side) or "none" for side in (a, b))
        pair.explain("clock_file", " / ".join(changes), f"other clock files: {only_a} in A, {only_b} in B", rest)


def _ephemeris(pair: MatchedPulsar) -> None:
    """A residual moves with the Earth's place along the line of sight."""
    a, b = pair.a, pair.b
    names = _stated(a, "ephemeris"), _stated(b, "ephemeris")
    if not all(names):
        return
    text, exact = "{} in A, {} in B".format(*names), bool(a.corrections and b.corrections)
    if names[0] == names[1]:
        kernels = [[origin.resources.get(origin.ephemeris or "") for origin in origins_of([each])] for each in (a, b)]
        if not exact or kernels[0] == kernels[1]:
            return
        text = f"the two files of {names[0]} differ"
    effect = earth_difference(pair)
    if effect is None or not exact:
        pair.add("ephemeris", "EPHEM", text)
    elif names[0] != names[1] or np.abs(effect).max() > LEAST_SECONDS:
        pair.explain("ephemeris", "EPHEM", text, effect - effect.mean())


def earth_difference(pair: MatchedPulsar) -> Array | None:
    if not (pair.a.sun and pair.b.sun):
        return None
    effect = np.sum((pair.b.sun.earth - pair.a.sun.earth) * pair.a.lines_of_sight, axis=1)
    return effect if np.isfinite(effect).all() else None


def _errors(pair: MatchedPulsar) -> None:
    ratios = pair.b.errors / pair.a.errors
    if (touched := np.abs(ratios - 1) > _SAME_ERROR).any():
        low, high = (format(each(ratios[touched]), ".3g") for each in (np.min, np.max))
        text = f"B's TOA errors are {low if low == high else f'{low} to {high}'} times A's"
        pair.add("errors", "error", text, touched, size=float(np.median(ratios[touched])), unit="times A's")


def _flags(pair: MatchedPulsar) -> None:
    """A package adds and drops flags as it stores a pulsar, so one that a side lacks counts only between tim files."""
    a, b, blank = pair.a, pair.b, np.full(len(pair.rows_a), "")
    from_tim_files = all(origin.timing in ("pint", "tempo2") for origin in origins_of([a, b]))
    names = (a.flags.keys() | b.flags.keys()) if from_tim_files else (a.flags.keys() & b.flags.keys())
    names = set(names) - {"name", "backend_flags", *(_OFFSET_FLAGS if a.corrections and b.corrections else ())}
    found = [_add_if_changed(pair, name, a.flags.get(name, blank), b.flags.get(name, blank)) for name in sorted(names)]
    if not any(found):
        _add_if_changed(pair, "backend", *(each.backends.values[each.backends.codes] for each in (a, b)))
    if a.observations and b.observations:
        sites = [
            each.sites if from_tim_files and a.origin.timing == b.origin.timing else telescopes_of(each.sites)
            for each in (a.observations, b.observations)
        ]
        _add_if_changed(pair, "site", *(np.where((sites[0] == "") | (sites[1] == ""), "", each) for each in sites))
    if a.corrections and b.corrections and a.observations and b.observations:
        touched = ~np.isclose(a.observations.frequencies, b.observations.frequencies, rtol=_SAME_FREQUENCY, atol=0)
        if touched.any():
            pair.add("flags", "frequency", "the tim files state other radio frequencies", touched)


def _add_if_changed(pair: MatchedPulsar, name: str, a: Array, b: Array) -> bool:
    if not (touched := a != b).any():
        return False
    changes = dict.fromkeys(zip(a[touched].tolist(), b[touched].tolist(), strict=True))
    text = some_of([f"{old or 'none'} in A is {new or 'none'} in B" for old, new in changes])
    pair.add("flags", name, text if len(changes) < 20 else counted(len(changes), "other value"), touched)
    return True
