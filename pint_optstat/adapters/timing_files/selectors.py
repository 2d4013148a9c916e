"""The TOA selections of JUMP, EFAC and the like."""

from collections.abc import Sequence

from ...noise.selection import Selection
from ...support.errors import InputError, require
from ..text_files.lines import parse_number


def parse_selection(fields: Sequence[str], where: str, *, tempo2: bool) -> tuple[Selection, int]:
    """The selection that `fields` start with, and how many of them it takes. tempo2 leaves out a range's upper end."""
    kind = fields[0].upper() if fields else ""
    used = 3 if kind in ("MJD", "FREQ") else 2
    require(
        len(fields) >= used, f"{where}: the selection is incomplete; write -flag value, MJD a b, FREQ a b or TEL site"
    )
    if used == 3:
        low, high = sorted(parse_number(word, f"{where}: the {kind} range") for word in fields[1:3])
        return Selection("mjd" if kind == "MJD" else "freq", (low, high), open_end=tempo2), used
    if kind in ("TEL", "NAME"):
        return Selection("site" if kind == "TEL" else "name", (fields[1],)), used
    if kind.startswith("-") and not kind[1:2].isdigit():
        return Selection("flag", (fields[0][1:], fields[1])), used
    raise InputError(
        f"{where}: {fields[0]!r} selects no TOAs; write -flag value, MJD a b, FREQ a b, TEL site or NAME text"
    )
