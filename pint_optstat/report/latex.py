"""Tables and macros for a paper. They need no package, and users' text stays text in them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from ..statistics.part import Table

TABLES_NAME, MACROS_NAME = "tables.tex", "macros.tex"
_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"{{{character}}}" for character in "[]*"},  # which a row may not start with
    **{
        letter: f"$\\{name}$"
        for letter, name in zip("γσχρµμ±", ["gamma", "sigma", "chi", "rho", "mu", "mu", "pm"], strict=True)
    },
}
_DIGITS = ["Zero", "One", "Two", "Three", "Four", "Five", "Six", "Seven", "Eight", "Nine"]
_ROWS_A_TABLE = 45  # which fill a page
_MOST_ROWS = 500
_NOT_QUOTED = ("provenance", "notes", "pairs", "priors", "format_version", "sampler")


class Typeset(str):
    """LaTeX of our own, which is not escaped."""


def cell(value: Any) -> str:
    if isinstance(value, Typeset):
        return value
    if value is None or isinstance(value, bool):
        return "--" if value is None else "yes" if value else "no"
    if isinstance(value, int | float):
        mantissa, _, exponent = (str(value) if isinstance(value, int) else f"{value:.4g}").partition("e")
        return rf"\ensuremath{{{mantissa}" + (rf"\times 10^{{{int(exponent)}}}" if exponent else "") + "}"
    return "".join(_ESCAPES.get(each) or _in_ascii(each) for each in " ".join(str(value).split()))


def _in_ascii(character: str) -> str:
    letters = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return "".join(_ESCAPES.get(each, each) for each in letters) if letters.isprintable() and letters else "?"


def with_error(text: str, error: float) -> Typeset:
    """A value to two digits of its error, which follow in brackets. `text` has all its digits."""
    head, colon, last = text.upper().replace("D", "E").rpartition(":")
    value, place = Decimal(last), math.floor(math.log10(error)) - 1
    exponent = max(value.adjusted(), place + 1) if value and not colon and not -4 < value.adjusted() < 7 else 0
    exponent = max(exponent, place) if place > 0 else exponent
    digits = f"{value.scaleb(-exponent):.{exponent - place}f}".zfill((exponent - place + 3) * bool(colon))
    power = rf"\times 10^{{{exponent}}}" if exponent else ""
    return Typeset(rf"\ensuremath{{{(head + colon).replace(':', '{:}')}{digits}({error / 10.0**place:.0f}){power}}}")


def tables_text(tables: Mapping[str, Table], doubt: str = "") -> str:
    lines = [f"% {cell(doubt)}"] if doubt else []
    for title, (header, rows) in tables.items():
        for start in range(0, len(rows), _ROWS_A_TABLE):
            body = [" & ".join(map(cell, row)) + r" \\" for row in (header, *rows[start : start + _ROWS_A_TABLE])]
            caption = cell(title + (", continued" if start else "") + (f". {doubt}" if doubt else ""))
            lines += [r"\begin{table}", rf"\caption{{{caption}}}", r"\centering"]
            lines += [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline", body[0], r"\hline", *body[1:]]
            lines += [r"\hline", r"\end{tabular}", r"\end{table}", r"\clearpage" if len(tables) > 9 else "", ""]
    return "\n".join(lines) + "\n"


def macros_text(prefix: str, values: Mapping[str, Any], doubt: str = "") -> str:
    """A macro's name is the prefix and the key's words. Where a result is in doubt, each prints that it is."""
    lines, taken = [f"% {cell(doubt)}"] if doubt else [], set()
    for key, value in values.items():
        words = re.findall(r"[A-Za-z]+|\d", key.replace("log10", "log").replace("chi2", "chi_squared"))
        name = prefix + "".join(_DIGITS[int(each)] if each.isdigit() else each[0].upper() + each[1:] for each in words)
        if name not in taken:
            taken.add(name)
            lines.append(rf"\newcommand{{\{name}}}{{{cell(value)}{' (not to be quoted)' * bool(doubt)}}}")
    return "\n".join(lines) + "\n"


def single_numbers(entries: Mapping[str, Any], path: str = "", depth: int = 3) -> Iterator[tuple[str, float]]:
    """Those of a document and of its parts, by their keys."""
    for key, value in entries.items():
        if key not in _NOT_QUOTED and type(value) in (int, float):
            yield path + key, value
        elif key not in _NOT_QUOTED and isinstance(value, dict) and depth > 1:
            yield from single_numbers(value, f"{path}{key}_", depth - 1)


def record_tables(entries: Mapping[str, Any], path: str = "") -> Iterator[tuple[str, Table]]:
    """Each list of records in a document and its parts, with the fields that are single values."""
    for key, value in entries.items():
        if key not in _NOT_QUOTED and isinstance(value, dict) and not path:
            yield from record_tables(value, f"{key}: ")
        elif key not in _NOT_QUOTED and _are_records(value) and (names := _single_fields(value)):
            table = Table(
                [name.replace("_", " ") for name in names], [[row.get(name) for name in names] for row in value]
            )
            yield (path + key).replace("_", " ").capitalize(), table


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and len(value) <= _MOST_ROWS and all(isinstance(row, dict) for row in value)


def _single_fields(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    nested = {name for row in rows for name, value in row.items() if isinstance(value, list | dict)}
    return [name for name in dict.fromkeys(name for row in rows for name in row) if name not in nested]
