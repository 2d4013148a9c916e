"""Small text tables: a spectrum, or a map of the sky."""

from collections.abc import Sequence
from pathlib import Path

from ...data.sky import MOST_NSIDE
from ...support.errors import require
from .lines import before_comment, check_file, is_number, parse_number, read_text

_MOST_BYTES_A_LINE = 128


def _rows(path: Path, what: tuple[str, ...], lines: Sequence[str]) -> list[list[float]]:
    """Columns split by blanks or by commas, under any heading."""
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        words = before_comment(line).replace(",", " ").replace(";", " ").replace('"', " ").split()
        if words and (rows or words[0][0].isdigit() or any(map(is_number, words[:2]))):
            where = f"{path} line {number}"
            require(len(words) == len(what), f"{where}: a row is {' and '.join(what)}, with decimal points; correct it")
            rows.append(
                [parse_number(word, f"{where}: the {name.split()[-1]}") for word, name in zip(words, what, strict=True)]
            )
    return rows


def read_spectrum_table(path: Path) -> tuple[list[float], list[float]]:
    rows = _rows(path, ("a frequency", "one value"), read_text(path).lines)
    require(len(rows) > 1, f"{path} holds fewer than two rows; give a table of frequency in Hz and spectrum")
    return [row[0] for row in rows], [row[1] for row in rows]


def read_series_table(path: Path) -> tuple[list[float], list[float]]:
    """Dates and delays, in order of time."""
    rows = sorted(_rows(path, ("an MJD", "a delay in seconds"), read_text(path).lines), key=lambda row: row[0])
    require(len(rows) > 1, f"{path} holds fewer than two rows; give a table of MJD and seconds")
    require(rows[0][0] >= 30000 and rows[-1][0] < 100000, f"{path}: the first column must hold MJDs; correct it")
    return [row[0] for row in rows], [row[1] for row in rows]


def read_sky_map(path: Path) -> list[float]:
    """One value a line, in HEALPix's ring order."""
    check_file(path)
    pixels = 12 * MOST_NSIDE**2
    remedy = f"{path} is too large for a sky map; lower its NSIDE to {MOST_NSIDE} or less, which is {pixels:,} lines"
    require(path.stat().st_size <= _MOST_BYTES_A_LINE * pixels, remedy)
    lines = read_text(path, _MOST_BYTES_A_LINE * pixels).lines
    require(len(lines) < 3 * pixels, remedy)
    return [row[0] for row in _rows(path, ("one pixel's power",), lines)]
