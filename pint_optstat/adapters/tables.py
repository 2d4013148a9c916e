"""Small text tables: a spectrum, or a map of the sky."""

from pathlib import Path

from ..errors import require
from .text import before_comment, is_number, parse_number, read_text


def _rows(path: Path, what: tuple[str, ...]) -> list[list[float]]:
    """Columns split by blanks or by commas, under any heading."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).lines, 1):
        words = before_comment(line).replace(",", " ").replace(";", " ").replace('"', " ").split()
        if words and (rows or words[0][0].isdigit() or any(map(is_number, words[:2]))):
            where = f"{path} line {number}"
            require(len(words) == len(what), f"{where}: a row is {' and '.join(what)}, with decimal points; correct it")
            rows.append(
                [parse_number(word, f"{where}: the {name.split()[-1]}") for word, name in zip(words, what, strict=True)]
            )
    return rows


def read_spectrum_table(path: Path) -> tuple[list[float], list[float]]:
    rows = _rows(path, ("a frequency", "one value"))
    require(len(rows) > 1, f"{path} holds fewer than two rows; give a table of frequency in Hz and spectrum")
    return [row[0] for row in rows], [row[1] for row in rows]


def read_sky_map(path: Path) -> list[float]:
    """One value a line, in HEALPix's ring order."""
    return [row[0] for row in _rows(path, ("one pixel's power",))]
