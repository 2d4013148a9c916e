"""Small text tables: a spectrum, or a map of the sky."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...data.sky import MOST_NSIDE
from ...support.errors import require
from .lines import before_comment, check_file, is_number, parse_number, read_text, visible

_MOST_BYTES_A_LINE = 128
_FREQUENCY_HEADING = re.compile(r"^\W*(f|nu|hz|f_?(gw|obs|hz)\w*|\w*freq.*)\W*$", re.IGNORECASE)
_DATE_HEADING = re.compile(r"mjd|date|epoch|^\W*(t|time|toa|days?)\W*$", re.IGNORECASE)
_UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*?[)\]]")


def _words(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").replace('"', " ").split()


def _is_reversed(heading: str, first_column: re.Pattern[str] | None) -> bool:
    """Whether a heading of two names has the one that we expect first in its second place."""
    heading = _UNIT_IN_BRACKETS.sub("", visible(heading)).strip().lstrip("#")
    names = [name for name in re.split(r"[,;\t]", heading) if name.strip()]
    names = names if len(names) > 1 else heading.split()
    return first_column is not None and [bool(first_column.search(name)) for name in names] == [False, True]


def _rows(
    path: Path, what: tuple[str, ...], lines: Sequence[str], first_column: re.Pattern[str] | None = None
) -> list[list[float]]:
    """Columns split by blanks or by commas, under any heading. One that names them in the other order is followed."""
    rows: list[list[float]] = []
    is_reversed = False
    for number, line in enumerate(lines, 1):
        words = _words(before_comment(line))
        if words and (rows or words[0][0].isdigit() or any(map(is_number, words[:2]))):
            where, words = f"{path} line {number}", words[::-1] if is_reversed else words
            require(len(words) == len(what), f"{where}: a row is {' and '.join(what)}, with decimal points; correct it")
            rows.append(
                [parse_number(word, f"{where}: the {name.split()[-1]}") for word, name in zip(words, what, strict=True)]
            )
        elif not rows and _words(visible(line)):
            is_reversed = _is_reversed(line, first_column)
    return rows


def read_spectrum_table(path: Path) -> tuple[list[float], list[float]]:
    rows = _rows(path, ("a frequency", "one value"), read_text(path).lines, _FREQUENCY_HEADING)
    require(len(rows) > 1, f"{path} holds fewer than two rows; give a table of frequency in Hz and spectrum")
    return [row[0] for row in rows], [row[1] for row in rows]


def read_spectra_table(path: Path) -> tuple[str, list[float], list[list[float]]]:
    """A parameter's name and values, from the first row; and the other rows, each a frequency and a value for each."""
    lines = read_text(path).lines
    start, (name, *values) = next(
        (
            (at, words)
            for at, line in enumerate(lines)
            if len(words := _words(visible(line))) > 2 and all(map(is_number, words[1:]))
        ),
        (0, ["0"]),
    )
    require(not is_number(name), f"{path}: its first row must be the parameter's name and two values or more; add that")
    rows = _rows(
        path,
        ("a frequency", *(f"the value for {each}" for each in values)),
        [""] * (start + 1) + list(lines[start + 1 :]),
    )
    require(len(rows) > 1, f"{path} holds fewer than two frequencies; give a row for each, in Hz")
    return name, list(map(float, values)), rows


def read_series_table(path: Path) -> tuple[list[float], list[float]]:
    """Dates and delays, in order of time."""
    rows = _rows(path, ("an MJD", "a delay in seconds"), read_text(path).lines, _DATE_HEADING)
    rows.sort(key=lambda row: row[0])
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
