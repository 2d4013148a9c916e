"""A comparison in words and tables, for the terminal and the page alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..statistics.part import Table
from ..statistics.rivals.releases import agreement_line
from ..support.phrases import counted, duration_text, number, some_of
from .note_lines import notes_text
from .tables import text_table

_KIND_NAMES = {"time_standard": "time standard", "clock_file": "clock file", "toas": "TOAs"}
_SWAPS_SHOWN = 5
_PARAMETERS_SHOWN = 8


class CauseLine(NamedTuple):
    """One cause, over all the pulsars that it touches."""

    title: str
    what: str
    where: str
    size: str


def _size(rows: Sequence[Any]) -> str:
    sized = [row for row in rows if row.size is not None]
    if not sized:
        return ""
    largest = max(sized, key=lambda row: abs(row.size))
    if largest.unit == "TOAs":
        return counted(sum(row.toas for row in rows), "TOA")
    if largest.post_fit_rms is None:
        return ""
    left = max(row.post_fit_rms or 0 for row in sized)
    after = f"{duration_text(left)} rms" if left > 1e-10 else "nothing"
    return f"up to {duration_text(abs(largest.size))}, of which the timing fit leaves {after}"


def _line(rows: Sequence[Any], name: str) -> CauseLine:
    texts, pulsars = (list(dict.fromkeys(row[key] for row in rows)) for key in ("text", "pulsar"))
    backends = sorted({backend for row in rows for backend in row.backends})
    dates = f"MJD {min(row.mjd[0] for row in rows):.1f} to {max(row.mjd[1] for row in rows):.1f}"
    kind = _KIND_NAMES.get(rows[0].kind, rows[0].kind)
    return CauseLine(
        f"{kind}: {name}{' (inferred)' if any(row.inferred for row in rows) else ''}",
        texts[0] if len(texts) == 1 else f"for example, {rows[0].name} of {rows[0].pulsar}: {texts[0]}",
        "; ".join(filter(None, [some_of(pulsars, 6), dates, some_of(backends, 4) if backends else ""])),
        _size(rows),
    )


def cause_lines(result: Any) -> list[CauseLine]:
    """A refit changes every parameter, and those then share a line."""
    groups = defaultdict(list)
    for row in result.causes if "causes" in result else ():
        groups[row.kind, row.name].append(row)
    names = [name for kind, name in groups if kind == "parameter"]
    lines = [
        _line(rows, name)
        for (kind, name), rows in groups.items()
        if kind != "parameter" or len(names) <= _PARAMETERS_SHOWN
    ]
    if len(names) > _PARAMETERS_SHOWN:
        lines.append(
            _line([row for name in names for row in groups["parameter", name]], some_of(names, _PARAMETERS_SHOWN))
        )
    return lines


def opening(result: Any) -> list[str]:
    """A doubt comes first, and then how many causes there are."""
    doubted = [side.upper() for side, values in result.statistics.items() if values and not values.get("trusted", True)]
    lines = [f"Side {' and '.join(doubted)} gets no verdict, so do not quote its statistic; `run` on it says why."]
    lines = lines if doubted else []
    if "causes" not in result:
        return lines
    named = [row for row in result.causes if row.kind != "unexplained"]
    kinds = ", ".join(dict.fromkeys(_KIND_NAMES.get(row.kind, row.kind) for row in named))
    found = [f"A and B differ in: {kinds}."] if named else []
    if left := [row.pulsar for row in result.causes if row.kind == "unexplained"]:
        found.append(f"A difference in the residuals of {some_of(left)} is unexplained.")
    return [*lines, " ".join(found) or "A and B agree: no input differs, and their residuals match to 5 ns rms."]


def side_rows(result: Any) -> list[list[str]]:
    """A label, and its value for A and for B."""
    if "sides" not in result:
        return []
    labels = {"place": "files", "pulsars": "pulsars", "toas": "TOAs", "software": "timed by", "ephemeris": "ephemeris"}
    labels |= {"clock": "time standard", "noise": "noise"}

    def shown(value: Any) -> str:
        return ", ".join(value) or "not recorded" if isinstance(value, list) else str(value)

    return [[label, *(shown(result.sides[side][key]) for side in "ab")] for key, label in labels.items()]


def residual_table(result: Any) -> Table:
    rows = [
        [
            row["a"] if row["a"] == row["b"] else f"{row['a']} = {row['b']}",
            *(row[key] for key in ("toas_a", "toas_b", "matched")),
            *(number(row[key], ".3f", 1e9) for key in ("rms_difference", "max_difference")),
            f"{math.degrees(row['position_offset']):.3f}",
        ]
        for row in result.pulsars
    ]
    return Table(["pulsar", "TOAs A", "TOAs B", "matched", "rms diff/ns", "max diff/ns", "position/deg"], rows)


def statistic_table(result: Any) -> Table:
    keys = ("amplitude_squared", "sigma", "snr", "p_value", "common_amplitude")
    rows = [
        [side.upper(), *(number(own[key], ".4g") for key in keys)] for side, own in result.statistics.items() if own
    ]
    return Table(["side", "A^2", "sigma", "S/N", "p-value", "common A"], rows)


def lone_pulsar_lines(result: Any) -> list[str]:
    return [f"Only in {side.upper()}: {', '.join(result[f'only_{side}'])}" for side in "ab" if result[f"only_{side}"]]


def comparison_summary(result: Any) -> str:
    parts = ["\n".join(opening(result))]
    for column, side in enumerate("AB", 1):
        parts.append(
            "\n".join(
                f"{'' if place else side:3}{row[0]:15}{row[column]}" for place, row in enumerate(side_rows(result))
            )
        )
    if lines := cause_lines(result):
        parts.append("Causes\n" + "\n".join("  " + "\n      ".join(filter(None, line)) for line in lines))
    parts += [text_table(*residual_table(result)), *lone_pulsar_lines(result)]
    if "shared" in result:
        tests = text_table(["pulsar", "p-value"], [[row.pulsar, number(row.p_value, ".2g")] for row in result.shared])
        parts.append(f"Of the pulsars that share no TOA, {agreement_line(result.shared)}:\n{tests}")
    if (sides := statistic_table(result)).rows:
        parts.append(text_table(*sides))
    if result.swaps:
        gap = result.statistics["b"]["snr"] - result.statistics["a"]["snr"]
        swaps = [[swap["pulsar"], number(swap["snr_change"], "+.3g")] for swap in result.swaps[:_SWAPS_SHOWN]]
        parts.append(
            f"The S/N changes by {gap:+.3g} from A to B. With one pulsar alone as it is in B:\n"
            + text_table(["pulsar", "change"], swaps)
        )
    return "\n\n".join(filter(None, parts)) + notes_text(result.notes)
