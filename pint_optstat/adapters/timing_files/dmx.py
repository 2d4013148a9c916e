"""DMX bins: the TOAs that each holds, and those that the original tempo makes for TOAs in none."""

from typing import NamedTuple

import numpy as np

from ...support.errors import require
from ...support.phrases import counted
from ...support.types import Array
from .par import Handle, Statement
from .par_dialect import Dialect

_TOAS_AT_ONCE = 64
_ROUNDING_DAYS = 1e-3  # a par file rounds a bin's edges, so that its own first or last TOA may lie just outside


class DmxBin(NamedTuple):
    name: str
    edges: tuple[float, float]  # as MJDs
    mask: Array
    value: float = 0.0
    fitted: bool = True
    handle: Handle | None = None


def dmx_bins(dialect: Dialect, mjds: Array) -> list[DmxBin]:
    """`mjds` are the TOAs' dates at the site."""
    lines = [each for each in dialect.linear if each.key.startswith("DMX")]
    if dialect.tempo and "DMX" not in dialect.last:
        if lines:
            dialect.warn(
                f"tempo makes no use of {lines[0].written_key} or any bin without a line such as DMX 6.5, and so "
                "neither do we; add it"
            )
        return []
    bins = _stated_bins(dialect, lines, mjds)
    if dialect.tempo:
        bins = _as_tempo_fills_them(dialect, bins, mjds)
    empty = {each.handle.line for each in bins if each.handle and not each.mask.any()}
    dialect.note_idle([each for each in lines if each.line in empty], "select no TOA")
    return bins


def _stated_bins(dialect: Dialect, lines: list[Statement], mjds: Array) -> list[DmxBin]:
    table: dict[tuple[str, int], Statement] = {}
    for statement in lines:
        prefix, index = statement.key.split("_")
        earlier = table.setdefault((prefix, int(index)), statement)
        require(
            earlier.fields == statement.fields,
            f"{dialect.par.where(statement)}: {statement.key} contradicts line {earlier.line}; keep one",
        )
    bins = []
    for (prefix, number), statement in table.items():
        if prefix != "DMX":
            continue
        require(
            ("DMXR1", number) in table and ("DMXR2", number) in table,
            f"{dialect.par.where(statement)}: {statement.key} has no range; add its DMXR1 and DMXR2",
        )
        low, high = (dialect.par.number(table[edge, number]) for edge in ("DMXR1", "DMXR2"))
        mask, value = (mjds >= low) & (mjds <= high), dialect.par.number(statement)
        bins.append(DmxBin(statement.key, (low, high), mask, value, statement.fitted, Handle(statement.line)))
    lone_edges = [each for (_, number), each in table.items() if ("DMX", number) not in table]
    dialect.note_idle(lone_edges, "are edges of a bin that has no value")
    return bins


def _number_of(dmx_bin: DmxBin) -> int:
    return int(dmx_bin.name.removeprefix("DMX_"))


def _as_tempo_fills_them(dialect: Dialect, stated: list[DmxBin], mjds: Array) -> list[DmxBin]:
    """Each TOA in turn goes to the first bin that holds it, else to the first that can widen to it, else to a new one.

    No bin is widened beyond the days of the par file's DMX line.
    """
    widest, stated = dialect.par.number(dialect.last["DMX"]), sorted(stated, key=_number_of)
    lows, highs = np.array([each.edges for each in stated]).reshape(-1, 2).T.copy()
    owners, outside, row = np.empty(len(mjds), dtype=int), 0, 0
    while row < len(mjds):
        ahead = mjds[row : row + _TOAS_AT_ONCE, None]
        holds = (lows <= ahead) & (ahead <= highs)
        if held := int(np.append(holds.any(axis=1), False).argmin()):  # these change no bin, so they go at once
            owners[row : row + held] = holds[:held].argmax(axis=1)
            row += held
            continue
        mjd = mjds[row]
        outside += not np.any((lows - _ROUNDING_DAYS <= mjd) & (mjd <= highs + _ROUNDING_DAYS))
        widening = np.flatnonzero((highs - widest <= mjd) & (mjd <= lows + widest))
        if not len(widening):
            lows, highs, widening = np.append(lows, mjd), np.append(highs, mjd), np.array([len(lows)])
        owners[row] = owner = widening[0]
        lows[owner], highs[owner] = min(lows[owner], mjd), max(highs[owner], mjd)
        row += 1
    last_number = max(map(_number_of, stated), default=0)
    made = [DmxBin(f"DMX_{last_number + n:04d}", (0, 0), owners) for n in range(1, len(lows) - len(stated) + 1)]
    if outside:
        dialect.mend(
            f"{counted(outside, 'TOA')} in no DMX bin: as in tempo, bins are widened up to {widest:g} days, and "
            f"{len(made)} new ones are fitted"
        )
    return [
        each._replace(edges=(lows[index], highs[index]), mask=owners == index)
        for index, each in enumerate([*stated, *made])
    ]
