"""`split`: the same analysis of each part of the data, as `only` would select it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ...adapters.cuts import apply_cuts, cut_pulsars, parse_cuts
from ...data.pulsar import Pulsar
from ...statistics.rivals.splits import SplitPart, SplitsPart
from ...support.errors import InputError, Note, one_line, require
from ...support.types import Array

_MOST_PARTS = 20


def split_by(
    given: Sequence[Pulsar], analysed: Sequence[Pulsar], result_of: Callable[[Sequence[Pulsar]], Any], split: str
) -> tuple[SplitsPart, list[dict[str, Array]], list[Note]]:
    """With the rows of each part that could be analysed, among the `analysed` pulsars, which lack any outliers."""
    key, _, stated = split.partition("=")
    cuts, notes = sorted({each.strip() for each in stated.split(",") if each}, key=float), list[Note]()
    ranges = {_range_name(*ends): f"{key}={ends[0] or 0},{ends[1] or 1e9:}" for ends in pairwise(["", *cuts, ""])}
    selections = ranges if cuts else {value: f"{key}={value}" for value in _values(given, key)}
    require(
        1 < len(selections) <= _MOST_PARTS,
        f"`split` by {key} gives {len(selections)} parts; choose a key with 2 to {_MOST_PARTS} values",
    )
    results: dict[str, Any] = {}

    def part(name: str, only: str) -> SplitPart:
        try:
            results[only] = result = results.get(only) or result_of(cut_pulsars(given, parse_cuts(only, None)))
        except InputError as error:
            notes.append(Note("warning", "", f"the part {name} is left out: {one_line(error)}", "option"))
            return SplitPart(name=name, only=only, pulsars=0, snr=None, p_value=None, log10_A=None)
        notes.extend(
            Note("warning", "", f"the part {name} is in doubt, as {each}", "option")
            for each in result.verdict.noise_faults[:1]
        )
        return SplitPart(
            name=name, only=only, pulsars=len(result.pulsars), p_value=result.p_value, **_estimates(result)
        )

    found = SplitsPart(key=key, parts=[part(*each) for each in selections.items()], p_value=None)
    if key == "mjd" and any("draws" in each for each in results.values()):
        found["growth"] = [part(_range_name("", end), f"mjd=0,{end or 1e9}") for end in (*cuts, "")]
    kept = (apply_cuts(analysed, parse_cuts(each.only, None)) for each in found.parts if each.pulsars)
    return found, [{each.pulsar.name: each.rows for each in own if each} for own in kept], notes


def _range_name(low: str, high: str) -> str:
    return f"{low} to {high}" if low and high else f"from {low}" if low else f"up to {high}" if high else "all"


def _values(pulsars: Sequence[Pulsar], key: str) -> list[str]:
    def own(pulsar: Pulsar) -> Any:
        if key == "site":
            return pulsar.observations.sites if pulsar.observations else ()
        return pulsar.backends.values if key == "backend" else pulsar.flags.get(key, ())

    return sorted({str(value) for pulsar in pulsars for value in np.unique(own(pulsar))} - {""})


def _estimates(result: Any) -> dict[str, Any]:
    if "draws" not in result:
        return {
            "snr": result.snr,
            "log10_A": float(np.log10(result.common_amplitude)) if result.common_amplitude else None,
        }
    if "posterior" not in result or "log10_A" not in result.posterior:  # as for a free spectrum
        return {"snr": float(np.median(result.draws.snr)), "log10_A": None}
    low, median, high = np.quantile(result.posterior.log10_A, [0.05, 0.5, 0.95]).tolist()
    return {"snr": float(np.median(result.draws.snr)), "log10_A": median, "log10_A_range": [low, high]}
