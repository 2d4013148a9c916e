"""A par file as numbered statements, and new values written back into its text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...support.errors import require
from ..text_files.lines import TextFile, parse_number, read_text, visible, with_e_exponent

MAX_PAR_BYTES = 16 * 2**20

_SYNONYMS = {
    "RA": "RAJ",
    "DEC": "DECJ",
    "LAMBDA": "ELONG",
    "BETA": "ELAT",
    "PMLAMBDA": "PMELONG",
    "PMBETA": "PMELAT",
    "E": "ECC",
    "CLOCK": "CLK",
    "SOLARN0": "NE_SW",
    "NE1AU": "NE_SW",
    "XDOT": "A1DOT",
    "ECCDOT": "EDOT",
    "STIG": "STIGMA",
    "VARSIGMA": "STIGMA",
    "NHARM": "NHARMS",
}
_NOISE_KEY = re.compile(r"(T2|DM)?(EFAC|EQUAD)|GLOBAL_EFAC|ECORR|GWB(AMP|GAM|MODES)|(TN|RN|ESCORR|PLRED).*")
# TempoNest keys that are fitted events or coefficients, and so belong to the timing model.
_DETERMINISTIC = re.compile(r"TN(DMEVENT|SHAPELETEVENT|.*COEFFS?)")
SEXAGESIMAL = re.compile(r"[+-]?[0-9]+(?::[0-9]+){0,2}(?:\.[0-9]*)?")


class Statement(NamedTuple):
    """`key` is upper case and in PINT's spelling. `line` is 0 for a statement that a mend added."""

    key: str
    fields: tuple[str, ...]
    line: int = 0
    written_key: str = ""

    @property
    def word(self) -> str:
        return self.fields[0].upper() if self.fields else ""

    @property
    def fitted(self) -> bool:
        return self.fields[1:2] in (("1",), ("2",), ("Y",), ("y",))


class Handle(NamedTuple):
    """The field of a line that a design column moves, and by how much for one unit of the column."""

    line: int
    field: int = 0
    slope: float = 1.0


@dataclass(frozen=True)
class ParFile:
    """`dialect` is the program that the user has said it is for, if any."""

    file: TextFile
    dialect: str | None = None

    @cached_property
    def statements(self) -> list[Statement]:
        statements = []
        for number, line in enumerate(self.file.lines, 1):
            words = re.split(r"(?:^|\s)#", visible(line), maxsplit=1)[0].split()
            if words and words[0] not in ("C", "c"):
                key = words[0].upper()
                statements.append(Statement(_SYNONYMS.get(key, key), tuple(words[1:]), number, words[0]))
        return statements

    def where(self, statement: Statement) -> str:
        return f"{self.file.path} line {statement.line}" if statement.line else str(self.file.path)

    def number(self, statement: Statement, field: int = 0) -> float:
        what = f"{self.where(statement)}: {statement.written_key or statement.key}"
        require(len(statement.fields) > field, f"{what} lacks a value; add it or remove the line")
        return parse_number(statement.fields[field], what)

    def stepped(self, steps: Mapping[Handle, float]) -> ParFile:
        """The file with these values moved and every other character as it was."""
        lines = list(self.file.lines)
        for handle, step in steps.items():
            line = lines[handle.line - 1]
            word = list(re.finditer(r"\S+", visible(line)))[handle.field + 1]
            lines[handle.line - 1] = line[: word.start()] + _add(word[0], handle.slope * step) + line[word.end() :]
        return replace(self, file=replace(self.file, lines=tuple(lines)))

    def with_right_ascension_in_range(self) -> ParFile:
        """A step may take RAJ below 0 hours or past 24, and tempo2 misreads a negative one."""
        steps = {}
        for each in self.statements:
            if each.key == "RAJ" and ":" in each.word and not 0 <= (hours := _seconds_of(each.word) / 3600) < 24:
                steps[Handle(each.line)] = -24.0 * math.floor(hours / 24)
        return self.stepped(steps)


def is_noise_key(key: str) -> bool:
    return bool(_NOISE_KEY.fullmatch(key) and not _DETERMINISTIC.fullmatch(key))


def read_par(path: Path, dialect: str | None = None) -> ParFile:
    par = ParFile(read_text(path, MAX_PAR_BYTES), dialect)
    require(par.statements, f"{path} is empty; give a par file with a timing model")
    return par


def exact_value(word: str) -> Decimal:
    """With all its digits. An angle with colons is in seconds, as its error is."""
    return _seconds_of(word) if ":" in word else Decimal(with_e_exponent(word))


def _seconds_of(angle: str) -> Decimal:
    parts = enumerate(angle.lstrip("+-").split(":"))
    magnitude = sum((Decimal(part) * 60 ** (2 - place) for place, part in parts), Decimal(0))
    return -magnitude if angle[0] == "-" else magnitude


def _add(word: str, step: float) -> str:
    if ":" not in word:
        return f"{Decimal(with_e_exponent(word)) + Decimal(step):.21g}"
    seconds = round(_seconds_of(word) + Decimal(step) * 3600, 12)
    minutes, rest = divmod(abs(seconds), 60)
    sign = "-" if seconds < 0 else "+" if word[0] == "+" else ""
    return f"{sign}{int(minutes) // 60:02d}:{int(minutes) % 60:02d}:{rest:015.12f}"
