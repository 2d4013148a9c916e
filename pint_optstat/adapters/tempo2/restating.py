"""A pulsar's files, restated where tempo2 would misread them without a word."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...data.flags import Flags
from ...support.errors import InputError, Note, require
from ..copies import check_relative_includes, relative_names, write_tree
from ..text_files.lines import is_number, with_e_exponent
from ..timing_files.par import Statement
from ..timing_files.par_dialect import Dialect
from ..timing_files.par_traits import ParTraits
from ..timing_files.tim import TimData
from ..timing_terms.orbit import read_orbit

_LONGEST_FLAG = 31  # characters of a name or a value; a longer one runs on into the next
_MOST_DMX_BINS = 512  # it drops those of a higher number
_DMX_KEY = re.compile(r"(DMX(?:R[12]|EP|F[12])?)_(\d+)")
_TEMPOS_ANGLES = {"KIN": 180, "KOM": 90}  # less the IAU's angle, these give that of Damour and Taylor (1992)
TEMPO2_DEFAULTS = "tempo2's defaults"


class Restated:
    """Gives tempo2 short stand-ins for long flags, and low numbers for DMX bins; and takes those back afterwards."""

    def __init__(self, traits: ParTraits, tim: TimData) -> None:
        self.traits = traits
        texts = [text for column in tim.flags.columns if column.name != "name" for text in column.values.tolist()]
        long = dict.fromkeys(
            each for each in (*texts, *(f"-{name}" for name in tim.flags)) if len(each) > _LONGEST_FLAG
        )
        self.short = {text: _stand_in(text, number) for number, text in enumerate(long)}
        self.bins = self._bin_numbers()

    def _bin_numbers(self) -> dict[int, int]:
        par = self.traits.par
        lines = {int(match[2]): each for each in par.statements if (match := _DMX_KEY.fullmatch(each.key))}
        if max(lines, default=0) <= _MOST_DMX_BINS:
            return {}
        require(
            len(lines) <= _MOST_DMX_BINS,
            f"{par.where(lines[max(lines)])}: tempo2 holds {_MOST_DMX_BINS} DMX bins, and this file has {len(lines)}; "
            "use `timing='pint'`",
        )
        return {number: place for place, number in enumerate(sorted(lines), 1)}

    def par_line(self, statement: Statement) -> str:
        key, fields = statement.written_key, [self.short.get(word, word) for word in statement.fields]
        if self.bins and (match := _DMX_KEY.fullmatch(statement.key)):
            key = f"{match[1]}_{self.bins[int(match[2])]:04d}"
        if self.traits.tempo and statement.key in _TEMPOS_ANGLES:
            self.traits.par.number(statement)
            fields[0] = str(_TEMPOS_ANGLES[statement.key] - Decimal(with_e_exponent(fields[0])))
        return " ".join([key, *fields])

    def tim_files(self, tim: TimData, folder: Path) -> list[Path]:
        """The top file and then the included ones: as they are, or copies in `folder` that have the stand-ins."""
        if not self.short:
            return [file.path for file in tim.files.values()]
        check_relative_includes(tim)
        lines = {key: list(file.lines) for key, file in tim.files.items()}
        for entry in (each for each in tim.entries if not each.toa.fixed):
            line, end = tim.files[entry.file].lines[entry.line - 1], entry.toa.end
            flags = re.sub(r"\S{32,}", lambda word: self.short.get(word[0], word[0]), line[end:])
            lines[entry.file][entry.line - 1] = line[:end] + flags
        contents = {os.path.abspath(file.path): file.encode(lines[key]) for key, file in tim.files.items()}
        copies = relative_names(contents)
        write_tree(folder, copies)
        return [folder / name for name in copies]

    def original_flags(self, flags: Flags) -> Flags:
        long = {short: text for text, short in self.short.items()}
        return Flags(
            column._replace(
                name=long.get(f"-{column.name}", f"-{column.name}")[1:],
                values=np.array([long.get(text, text) for text in column.values.tolist()]),
            )
            for column in flags.columns
        )

    def original_columns(self, columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        names = {f"DMX_{place:04d}": f"DMX_{number:04d}" for number, place in self.bins.items()}
        return {names.get(name, name): column for name, column in columns.items()}


def _stand_in(text: str, number: int) -> str:
    if is_number(text):  # tempo2 may compute with it, as with -to
        return repr(float(with_e_exponent(text)))
    return f"{'-' * text.startswith('-')}optstat~{number}"


def reading_notes(traits: ParTraits, waived: tuple[str, ...]) -> list[Note]:
    """Where tempo2 gives the par file a meaning that its author may not have."""
    notes = []
    with suppress(InputError):  # tempo2 reads much that we do not
        as_tempo2 = Dialect(replace(traits.par, dialect="tempo2"), waived)
        if added := as_tempo2.added_defaults if not traits.tempo2 else {}:
            text = (
                "the par file is not marked as tempo2's, and takes that program's defaults: "
                f"{', '.join(map(' '.join, added.items()))}; state these keys if it is not meant to"
            )
            notes.append(Note("warning", traits.name, text, "timing", TEMPO2_DEFAULTS, added))
        if as_tempo2.own_orbit:
            as_tempo2.notes.clear()
            read_orbit(as_tempo2, higher_powers=False)
            notes += as_tempo2.notes
    if traits.tempo:
        text = (
            "the files are the original tempo's. tempo2 is given its KIN and KOM converted, but adds JUMPs to the "
            "phase, makes no DMX bins and reads tim commands its own way; `timing='pint'` follows tempo"
        )
        notes.append(Note("warning", traits.name, text, "timing", "files of the original tempo"))
    elif not traits.tempo2 and traits.noise_lines:
        text = "its noise lines take tempo2's meaning, with 100 modes for RNAMP and TempoNest's unit for TNDMAmp"
        notes.append(Note("mend", traits.name, text))
    return notes
