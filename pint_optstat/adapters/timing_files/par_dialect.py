"""What the author of a par file meant, restated for PINT. Every change is recorded."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from decimal import Decimal

from ...support.errors import InputError, Note, require
from ..text_files.lines import is_number, with_e_exponent
from .par import Handle, ParFile, Statement, is_noise_key
from .par_traits import ParTraits

# Bookkeeping and catalogue entries, which move no residual. The phase origin goes with the fitted offset.
_WITHOUT_EFFECT = re.compile(
    r"EPHVER|MODE|NITS|NTOA|TRES|CHI2R?|DMRES|DMDATA|INFO|NPRNT|IBOOT|NDDM|TZR(MJD|FRQ|SITE)|PHOFF|DMX|DMX(EP|F1|F2)_\d+"
    r"|RM|S\d{3,4}|W[15]0|DIST(_\w+)?|ASSOC|SURVEY|TYPE|SPINDX|TAU_SC|BINCOMP|G[LB]|PLANET_SHAPIRO2|TNSUBTRACT\w+"
)
# Linear in the residuals, and applied as whole arrays by `linear_terms`.
_LINEAR = re.compile(r"JUMP(_?\d+)?|DMJUMP|DMX(R[12])?_\d+|DMMODEL|DMOFF|_DM|_CM|CONSTRAIN")
MASKED_IN_PINT = re.compile(r"FD\d+JUMP|FDJUMP\d+|FDJUMPDM")
_TEMPO2_DEFAULTS = {"UNITS": "TCB", "NE_SW": "4", "PLANET_SHAPIRO": "Y", "CORRECT_TROPOSPHERE": "Y"}
_AS_TEMPO = {"UNITS": "TDB", "NE_SW": "9.961", "PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N"}
_FIXED_IN_PINT = {"TIMEEPH": "FB90", "T2CMETHOD": "IAU2000B", "DILATEFREQ": "N"}
_MAY_BE_NEGATIVE = ("H3", "H4", "STIGMA", "M2", "SINI")


class Dialect(ParTraits):
    """A par file split into PINT's share (`model`, `masked`), ours (`linear`), and its noise statements.

    `late_values` are what PINT computes with but refuses to read, to be set once the model is built.
    """

    def __init__(self, par: ParFile, waived: Collection[str] = ()) -> None:
        super().__init__(par)
        self.waived = {name.upper() for name in waived}
        self.model: dict[str, Statement] = {}
        self.masked: list[Statement] = []
        self.linear: list[Statement] = []
        self.late_values: dict[str, float] = {}
        self.handles: dict[str, Handle] = {}
        self.notes: list[Note] = []
        for statement in par.statements:
            self._sort(statement)
        self._take_settings()
        self._mend_switches()
        self._mend_dm_series()
        self._mend_chromatic_series()
        self._mend_dip_indices()
        self._mend_binary()
        self._mend_orbital_frequency()
        self._defer_negative_values()

    def mend(self, text: str) -> None:
        self.notes.append(Note("mend", self.name, text))

    def refuse(self, statement: Statement, reason: str = "is not a term that we can model") -> None:
        """Stop at a term that would be dropped, unless the user has waived it by name."""
        written = statement.written_key or statement.key
        if not {statement.key, written.upper()} & self.waived:
            raise InputError(f"{self.par.where(statement)}: {written} {reason}; remove it, or pass `waive='{written}'`")
        note = Note("warning", self.name, f"{written} is waived and left out of the model", "left out")
        if note not in self.notes:
            self.notes.append(note)

    def _sort(self, statement: Statement) -> None:
        key = statement.key
        if key in ("PSR", "PSRJ", "PSRB") or _WITHOUT_EFFECT.fullmatch(key):
            return
        if is_noise_key(key):
            if key == "TNCHROMIDX" and any(re.match(r"CM(\d*$|X|WX)", other.key) for other in self.par.statements):
                self.model[key] = statement  # the index of chromatic delays too
        elif _LINEAR.fullmatch(key):
            self.linear.append(statement)
        elif MASKED_IN_PINT.fullmatch(key):
            self.masked.append(statement)
        else:
            if key in self.model:
                self._repeated(self.model[key], statement)
            self.model[key] = statement
            self.handles[key] = Handle(statement.line)

    def _repeated(self, first: Statement, second: Statement) -> None:
        values = {Decimal(with_e_exponent(s.word)) if is_number(s.word) else s.word for s in (first, second)}
        if len(values) == 1:
            self.mend(f"{second.key} is given twice; read once")
            return
        require(
            self.tempo2,
            f"{self.par.where(second)}: {second.key} contradicts line {first.line}; keep one of the two",
        )
        self.notes.append(
            Note("warning", self.name, f"{second.key} has two values; the last holds, as in tempo2", "timing")
        )

    def _set(self, key: str, value: object) -> None:
        old = self.model.get(key, Statement(key, ()))
        self.model[key] = old._replace(fields=(str(value), *old.fields[1:]))

    def _take_word(self, key: str) -> str | None:
        statement = self.model.pop(key, None)
        if statement is not None:
            require(statement.fields, f"{self.par.where(statement)}: {key} lacks a value; add it or remove the line")
        return None if statement is None else statement.word

    def _exact(self, key: str) -> Decimal:
        self.par.number(self.model[key])
        return Decimal(with_e_exponent(self.model[key].fields[0]))

    def _take_settings(self) -> None:
        """Settings of the TOAs, not of the model."""
        self.ephemeris, self.clock = self._take_word("EPHEM"), self._take_word("CLK")
        track = self.model.pop("TRACK", None)
        self.track = None if track is None else self.par.number(track)
        for key in ("START", "FINISH"):
            self.model.pop(key, None)
        others = [
            f"{key} {word}"
            for key, fixed in _FIXED_IN_PINT.items()
            if (word := self._take_word(key)) not in (None, fixed)
        ]
        if others:
            self.mend(f"{', '.join(others)}: PINT's own conventions used in their place")

    def _mend_switches(self) -> None:
        self._mend_fd_jumps()
        if self.imitates_tempo:  # whatever the file says of them
            for key, value in _AS_TEMPO.items():
                self._set(key, value)
            self.mend("EPHVER below 5 makes tempo2 imitate tempo: " + ", ".join(map(" ".join, _AS_TEMPO.items())))
        if self.tempo2:
            missing = {key: value for key, value in _TEMPO2_DEFAULTS.items() if key not in self.model}
            for key, value in missing.items():
                self._set(key, value)
            if missing:
                self.mend("tempo2's defaults added: " + ", ".join(map(" ".join, missing.items())))
            if "ELONG" in self.model and "ECL" not in self.model:
                self._set("ECL", "IERS1992" if self.imitates_tempo else "IERS2003")
        units = self.model.get("UNITS", Statement("UNITS", ("TDB",)))
        require(units.word in ("TDB", "TCB", "SI"), f"{self.par.where(units)}: UNITS must be TDB, TCB or SI")
        self.tcb = units.word != "TDB"
        self._set("UNITS", "TCB" if self.tcb else "TDB")
        if self.tcb:
            self.mend("converted from TCB to TDB")
        for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"):
            if (word := self.model[key].word if key in self.model else None) not in (None, "Y", "N"):
                self._set(key, "Y" if word.startswith(("1", "Y", "T")) else "N")
                self.mend(f"{key} {word} read as {self.model[key].word}")
        if "DM" not in self.model:
            self._set("DM", 0)

    def _mend_fd_jumps(self) -> None:
        stated = self.model.get("FDJUMP_SCALE")
        scale, used = self._take_word("FDJUMP_SCALE"), any(each.key != "FDJUMPDM" for each in self.masked)
        if stated and scale:
            require(scale in ("LOG", "LIN", "LINEAR"), f"{self.par.where(stated)}: FDJUMP_SCALE must be LOG or LINEAR")
        if scale and used:
            self._set("FDJUMPLOG", "Y" if scale == "LOG" else "N")
            self.mend(f"FDJUMP_SCALE {scale} read as FDJUMPLOG {self.model['FDJUMPLOG'].word}")
        elif used and self.tempo2 and "FDJUMPLOG" not in self.model:
            self._set("FDJUMPLOG", "N")
            text = (
                "FDJUMP is taken as a polynomial in frequency, as in tempo2 2023.05; newer ones take its logarithm, so "
                "state FDJUMP_SCALE LOG or LINEAR"
            )
            self.notes.append(Note("warning", self.name, text, "timing"))

    def _scale(self, key: str, factor: int) -> None:
        self._set(key, self._exact(key) * factor)
        self.handles[key] = self.handles[key]._replace(slope=1 / factor)

    def _mend_dm_series(self) -> None:
        if (self._take_word("DM_SERIES") or "").startswith("POLY"):
            for key in [key for key in self.model if re.fullmatch(r"DM[2-9]", key)]:
                self._scale(key, math.factorial(int(key[2])))
            self.mend("DM_SERIES POLY converted to a Taylor series")

    def _mend_chromatic_series(self) -> None:
        """tempo2 sums CMk (t − DMEPOCH)^k, where PINT has a Taylor series about CMEPOCH."""
        terms = [key for key in self.model if re.fullmatch(r"CM[1-9]?", key)]
        if not (self.tempo2 and terms):
            return
        self._set("CM", self.model["CM"].fields[0] if "CM" in self.model and self.model["CM"].fields else 0)
        if epoch := self.model.get("DMEPOCH") or self.model.get("PEPOCH"):
            self.model["CMEPOCH"] = epoch._replace(key="CMEPOCH", fields=epoch.fields[:1])
        for key in terms:
            if key not in ("CM", "CM1"):
                self._scale(key, math.factorial(int(key[2])))
        if terms != ["CM"]:
            self.mend("tempo2's CM polynomial about DMEPOCH converted to a Taylor series")
        if "TNCHROMIDX" not in self.model:
            text = "CM has no TNChromIdx: 4 is used, as in PINT, but tempo2 then applies no delay; state the index"
            self.notes.append(Note("warning", self.name, text, "timing"))

    def _mend_dip_indices(self) -> None:
        for number in [key.removeprefix("EXPEP_") for key in self.model if key.startswith("EXPEP_")]:
            if f"EXPINDEX_{number}" not in self.model and f"EXPDIPIDX_{number}" not in self.model:
                self._set(f"EXPINDEX_{number}", -2)
                self.mend(f"EXPINDEX_{number} -2 added, which is tempo2's default")

    def _mend_binary(self) -> None:
        if "BINARY" not in self.model:
            return
        written = self.model["BINARY"].word
        if "SINI" in self.model and self.model["SINI"].word == "KIN":
            del self.model["SINI"]
        chosen = {"ELL1K": "ELL1k", "BT_PIECEWISE": "BT_piecewise"}.get(written, written)
        if written == "T2":
            marks = {"TASC": "ELL1", "KIN": "DDK", "SHAPMAX": "DDS", "MTOT": "DDGR"}
            chosen = next((model for key, model in marks.items() if key in self.model), "DD")
        if chosen in ("ELL1", "DD") and "H3" in self.model:
            chosen += "H"
        self._set("BINARY", chosen)
        if chosen.upper() != written:
            self.mend(f"BINARY {written} read as {chosen}")
        if self.tempo2 and chosen == "ELL1H" and "H4" in self.model:  # PINT would raise the count to 7
            self.late_values["NHARMS"] = int(self._exact("NHARMS")) if "NHARMS" in self.model else 4
        if written == "T2" and chosen == "DDK":
            self.model.pop("SINI", None)
            for key, origin in (("KIN", 180), ("KOM", 90)):
                if key in self.model:
                    self._set(key, origin - self._exact(key))
                    self.handles[key] = self.handles[key]._replace(slope=-1.0)
            self.mend("KIN and KOM converted from the IAU convention")
        for key in ("EPS1DOT", "EPS2DOT"):
            # tempo2 takes small values as 1/s, where PINT always reads 1e-12/s.
            if self.tempo2 and key in self.model and abs(self._exact(key)) <= Decimal("1e-7"):
                self._scale(key, 10**12)
                self.mend(f"{key} converted to units of 1e-12/s")

    def _mend_orbital_frequency(self) -> None:
        if {"PB", "FB1"} <= self.model.keys() and "FB0" not in self.model:
            days = self._exact("PB")
            require(days > 0, f"{self.par.where(self.model['PB'])}: PB must be positive")
            period = self.model.pop("PB")
            self.model["FB0"] = period._replace(key="FB0", fields=(str(1 / (86400 * days)), str(int(period.fitted))))
            self.handles["FB0"] = Handle(period.line, slope=-86400 * float(days) ** 2)
            self.mend("PB converted to FB0, to go with FB1")

    def _defer_negative_values(self) -> None:
        if self.tempo2 and "SINI" in self.model and is_number(self.model["SINI"].word) and self._exact("SINI") > 1:
            self._set("SINI", 1)
            self.notes.append(Note("warning", self.name, "SINI above 1 is taken as 1, as in tempo2", "timing"))
        for key in _MAY_BE_NEGATIVE:
            if (
                key in self.model
                and not {key, self.model[key].written_key.upper()} & self.waived
                and (value := self._exact(key)) < 0
            ):
                self.late_values[key] = float(value)
                self._set(key, -value)
                self.mend(f"negative {key} kept, which PINT alone would refuse")
