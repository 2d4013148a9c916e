"""What a par file says of itself, whichever package then computes its model."""

import os
import re
from typing import Literal

from ...data.pulsar import NoiseLine
from ...data.units import DAY
from ...support.errors import Note, require
from ...support.types import Array
from ..resources import is_kernel_path
from ..text_files.lines import is_number, with_e_exponent
from .par import ParFile, is_noise_key

Program = Literal["pint", "tempo", "tempo2"]
_MARKS_OF_TEMPO2 = {("UNITS", "TCB"), ("UNITS", "SI"), ("BINARY", "T2")}


class ParTraits:
    """The pulsar's name, the program that the file was written for, its range of dates and its noise statements."""

    def __init__(self, par: ParFile) -> None:
        self.par, self.last = par, {statement.key: statement for statement in par.statements}
        version = self.last.get("EPHVER")
        marked = bool(version) or any((each.key, each.word) in _MARKS_OF_TEMPO2 for each in par.statements)
        self.tempo2 = marked or par.dialect == "tempo2"
        self.tempo = not self.tempo2 and (par.dialect == "tempo" if par.dialect else self._has_marks_of_tempo())
        self.program: Program = "tempo2" if self.tempo2 else "tempo" if self.tempo else "pint"
        self.imitates_tempo = version is not None and (
            version.word == "TEMPO1" or (version.word != "TEMPO2" and par.number(version) < 5)
        )
        self.name = self._name()
        self._limits = limits = self.last.get("START"), self.last.get("FINISH")
        self.start, self.finish = (par.number(limit) if limit and limit.fitted else None for limit in limits)
        self.noise_lines = [
            NoiseLine(each.key, each.fields, f"{par.file.path.name} line {each.line}")
            for each in par.statements
            if is_noise_key(each.key) and not each.key.startswith("TNSUBTRACT")
        ]

    def _has_marks_of_tempo(self) -> bool:
        """tempo writes T2CMETHOD TEMPO, and SOLARN0 for the solar wind. PINT may copy both, but signs its files."""
        method, wind = self.last.get("T2CMETHOD"), self.last.get("NE_SW")
        return (
            method is not None
            and method.word == "TEMPO"
            and (wind is None or wind.written_key.upper() == "SOLARN0")
            and not any(line.startswith("# PINT_version") for line in self.par.file.lines)
        )

    def _name(self) -> str:
        names = {statement.key: statement.fields[0] for statement in self.par.statements if statement.fields}
        name = names.get("PSR") or names.get("PSRJ") or names.get("PSRB")
        require(name, f"{self.par.file.path} names no pulsar; add a PSRJ line, or check that it is a par file")
        return re.sub(r"^[bj](?=\d{4})", lambda letter: letter[0].upper(), str(name))

    def number_of(self, key: str) -> float | None:
        return self.par.number(self.last[key]) if key in self.last else None

    def ephemeris_notes(self, ephem: str) -> list[Note]:
        """Say so if the ephemeris in use, a name or a path, is not the one that the file names."""
        label = os.path.basename(ephem) if is_kernel_path(ephem) else ephem.upper()
        written = self.last["EPHEM"].word if "EPHEM" in self.last else None
        given = f"the par file's {written}" if written else "a missing EPHEM"
        return [] if label == written else [Note("mend", self.name, f"ephemeris {label} used in place of {given}")]

    def fit_span(self, mjds: Array, *, as_written: bool) -> float | None:
        """The period of tempo2's noise processes, in seconds: FINISH less START. tempo2 moves one without a fit flag
        to the end of the data, unless it is taken `as_written`. None if that leaves both there.
        """
        start, finish = (
            self.par.number(each) if each and (each.fitted or as_written) else None for each in self._limits
        )
        if not self.tempo2 or (start, finish) == (None, None):
            return None
        return float((finish or mjds.max()) - (start or mjds.min())) * DAY

    def distance(self) -> tuple[float | None, float | None]:
        """In kpc, with its error: from a parallax of three sigmas or more, or else from a catalogue's DIST."""
        fields = self.last["PX"].fields if "PX" in self.last else ()
        numbers = [float(with_e_exponent(word)) for word in fields if is_number(word)]
        if numbers and numbers[0] > 0:
            # A second field is the fit flag, or the error if it is not 0 or 1.
            error = numbers[-1] if len(numbers) > 2 or numbers[-1] not in (0, 1, numbers[0]) else 0.0
            if numbers[0] >= 3 * error:
                return 1 / numbers[0], error / numbers[0] ** 2
        for statement in self.par.statements:
            if statement.key in ("DIST", "DIST_A") and is_number(statement.word) and self.par.number(statement) > 0:
                return self.par.number(statement), 0.0
        return None, None
