"""What the author of a par file meant, restated for PINT. Every change is recorded."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Literal

from ...support.errors import InputError, Note, require, waived_note
from ...support.phrases import some_of
from ..text_files.lines import is_number, is_zero, with_e_exponent
from .par import Handle, ParFile, Statement, is_noise_key
from .par_traits import ParTraits
from .tempo_par import restate_tempo_settings

# Bookkeeping and catalogue entries, which move no residual. The phase origin goes with the fitted offset.
WITHOUT_EFFECT = re.compile(
    r"EPHVER|MODE|NITS|NTOA|TRES|CHI2R?|DMRES|DMDATA|INFO|NPRNT|IBOOT|NDDM|TZR(MJD|FRQ|SITE)|PHOFF|DMX|DMX(EP|F1|F2)_\d+"
    r"|RM|S\d{3,4}|W[15]0|DIST(_\w+)?|ASSOC|SURVEY|TYPE|SPINDX|TAU_SC|BINCOMP|G[LB]|PLANET_SHAPIRO2|TNSUBTRACT\w+"
)
# Linear in the residuals, and applied as whole arrays by `linear_terms`.
_LINEAR = re.compile(r"JUMP(_?\d+)?|DMJUMP|DMX(R[12])?_\d+|DMMODEL|DMOFF|_DM|_CM|CONSTRAIN")
ORBIT_KEY = re.compile(
    r"PB|PB2?DOT|XPBDOT|FB\d+|A1|A1DOT|T0|TASC|ECC|EDOT|OM|X?OMDOT|EPS[12](DOT)?|GAMMA|M2|MTOT|SINI|SHAPMAX|KIN|KOM"
    r"|H[34]|STIGMA|NHARMS|DR|DTH(ETA)?|[AB]0|K96"
)
# In a file for tempo2, these and the orbit's keys are computed by `timing_terms`.
_TRANSIENT_KEY = re.compile(r"CM\d?|FD[1-9]|EXP(EP|PH|TAU|INDEX)_\d+|WAVE(\d+|_OM|EPOCH)|SIFUNC|IFUNC\d+")
_PROFILE_KEY = re.compile(r"FD[1-9]")
_ORBIT_OF_PINT_ALONE = re.compile(r"ORBWAVE.*|LNEDOT|BINARY2|(T0X|A1X|XR[12])_\d+")
_UNKNOWN_TO_TEMPO2 = re.compile(
    r"CMX.*|(CM|DM)?WX.*|SWX.*|SWP|NE_SW\d+|EXPDIP.*|CHROMGAUSS.*|VARSIGMA|STIGMA|NHARMS|PW.*_\d+"
)
_UNKNOWN_TO_TEMPO = re.compile(r"CM.*|(DM)?WX.*|SW.*|NE_SW\d+|EXPDIP.*|CHROMGAUSS.*|PW.*_\d+|WAVE.*|S?IFUNC.*|GLF2_\d+")
MASKED_IN_PINT = re.compile(r"FD\d+JUMP|FDJUMP\d+|FDJUMPDM")
_TEMPO2_DEFAULTS = {"UNITS": "TCB", "NE_SW": "4", "PLANET_SHAPIRO": "Y", "CORRECT_TROPOSPHERE": "Y"}
_AS_TEMPO = {"UNITS": "TDB", "NE_SW": "9.961", "PLANET_SHAPIRO": "N", "CORRECT_TROPOSPHERE": "N"}
_FIXED_IN_PINT = {"TIMEEPH": "FB90", "T2CMETHOD": "IAU2000B"}
_MAY_BE_NEGATIVE = ("H3", "H4", "STIGMA", "M2", "SINI")


class Dialect(ParTraits):
    """A par file split into PINT's share (`model`, `masked`), ours (`linear`), and its noise statements.

    `own_keys` are those of `model` that PINT would not compute as the file's program does; `timing_terms` has them.
    `late_values` are what PINT computes with but refuses to read, to be set once the model is built.
    """

    def __init__(self, par: ParFile, waived: Collection[str] = (), *, cm_as_in_pint: bool = False) -> None:
        super().__init__(par)
        self.cm_as_in_pint = cm_as_in_pint
        self.waived = {name.upper() for name in waived}
        self.model: dict[str, Statement] = {}
        self.masked: list[Statement] = []
        self.linear: list[Statement] = []
        self.late_values: dict[str, float] = {}
        self.handles: dict[str, Handle] = {}
        self.notes: list[Note] = []
        self.added_defaults: dict[str, str] = {}
        for statement in par.statements:
            self._sort(statement)
        self._take_settings()
        if self.tempo:
            restate_tempo_settings(self)
        self._mend_switches()
        self._mend_dm_series()
        self._hold_glitch_epochs()
        self._share_out()
        if not self.own_orbit:
            self._mend_binary()
            self._mend_orbital_frequency()
            self._defer_negative_values()

    def mend(self, text: str) -> None:
        self.notes.append(Note("mend", self.name, text))

    def warn(self, text: str) -> None:
        self.notes.append(Note("warning", self.name, text, "timing"))

    def note_idle(self, statements: Sequence[Statement], reason: str) -> None:
        """Name lines that have no effect. `reason` completes "lines that ..."."""
        if statements:
            keys = some_of(list(dict.fromkeys(each.written_key for each in statements)))
            text = f"par-file lines that {reason}: {keys} (first: line {statements[0].line})"
            self.notes.append(Note("ignored", self.name, text, "", f"par-file lines that {reason}"))

    def note_unused_in_orbit(self, unused: Collection[str]) -> None:
        """Name the orbit's keys that have no effect. A frozen zero could have none."""
        statements = [each for key, each in self.model.items() if key in unused]
        names = [each.written_key for each in statements if each.fitted or not is_zero(each.word)]
        if names:
            model = f"{self.program if self.own_orbit else 'PINT'}'s {self.model['BINARY'].word} model"
            text = f"{model} makes no use of {', '.join(names)} in this par file, and so neither do we"
            kind: Literal["warning", "mend"] = "warning" if any(each.fitted for each in statements) else "mend"
            self.notes.append(Note(kind, self.name, text, "timing"))

    def is_waived(self, statement: Statement) -> bool:
        return bool({statement.key, statement.written_key.upper()} & self.waived)

    def refuse(self, statement: Statement, reason: str = "is not a term that we can model") -> None:
        """Stop at a term that would be dropped, unless the user has waived it by name."""
        written = statement.written_key or statement.key
        if not self.is_waived(statement):
            raise InputError(
                f"{self.par.where(statement)}: {written} {reason}; remove it, pass `waive='{written}'`, or use "
                "`timing='tempo2'`"
            )
        note = waived_note(self.name, written)
        if note not in self.notes:
            self.notes.append(note)

    def place_of(self, parameter: str) -> str:
        """The file and, where it is known, the line of a parameter as the design matrix names it."""
        return self.par.where(Statement(parameter, (), self.handles.get(parameter, Handle(0)).line))

    def check_fields(self, statement: Statement) -> None:
        """Refuse a value that is followed by anything but a fit flag and an uncertainty."""
        where = f"{self.par.where(statement)}: {statement.written_key or statement.key}"
        for word in statement.fields[1:2]:
            require(
                is_number(word) or word.upper() in ("Y", "N", "NAN"),
                f"{where} has {word[:20]!r} where a fit flag belongs; write 0 or 1",
            )
        require(
            len(statement.fields) < 3 or statement.fields[1].upper() in ("0", "1", "2", "Y", "N"),
            f"{where} has too many fields; write the value, a fit flag of 0 or 1, and the uncertainty",
        )

    def _sort(self, statement: Statement) -> None:
        key = statement.key
        if key in ("PSR", "PSRJ", "PSRB") or WITHOUT_EFFECT.fullmatch(key):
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
            self.tempo2 or self.tempo,
            f"{self.par.where(second)}: {second.key} contradicts line {first.line}; keep one of the two",
        )
        self.warn(f"{second.key} has two values; the last holds, as in {self.program}")

    def set_value(self, key: str, value: object) -> None:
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
        dilate = self._take_word("DILATEFREQ") or ("Y" if self.tempo2 else "N")
        self.dilates_frequencies = self.tempo2 and not self.imitates_tempo and dilate.startswith(("Y", "1"))
        others = [
            f"{key} {word}"
            for key, fixed in _FIXED_IN_PINT.items()
            if (word := self._take_word(key)) not in (None, fixed)
        ]
        others += ["DILATEFREQ Y"] if dilate.startswith(("Y", "1")) and not self.tempo2 else []
        if others:
            self.mend(f"{', '.join(others)}: PINT's own conventions used in their place")
        if self.imitates_tempo or (self.tempo2 and "T2CMETHOD TEMPO" in others):
            self.mend(
                "the Earth is turned by the IAU's model, where tempo2 would take tempo's: up to 40 ns of difference"
            )

    def _mend_switches(self) -> None:
        self._mend_fd_jumps()
        if self.imitates_tempo:  # whatever the file says of them
            for key, value in _AS_TEMPO.items():
                self.set_value(key, value)
            self.mend("EPHVER below 5 makes tempo2 imitate tempo: " + ", ".join(map(" ".join, _AS_TEMPO.items())))
        if self.tempo2:
            self.added_defaults = missing = {
                key: each for key, each in _TEMPO2_DEFAULTS.items() if key not in self.model
            }
            for key, value in missing.items():
                self.set_value(key, value)
            if missing:
                self.mend("tempo2's defaults added: " + ", ".join(map(" ".join, missing.items())))
            if "ELONG" in self.model and "ECL" not in self.model:
                self.set_value("ECL", "IERS1992" if self.imitates_tempo else "IERS2003")
        units = self.model.get("UNITS", Statement("UNITS", ("TDB",)))
        require(units.word in ("TDB", "TCB", "SI"), f"{self.par.where(units)}: UNITS must be TDB, TCB or SI")
        self.tcb = units.word != "TDB"
        self.set_value("UNITS", "TCB" if self.tcb else "TDB")
        if self.tcb:
            self.mend("converted from TCB to TDB")
        for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE"):
            if (word := self.model[key].word if key in self.model else None) not in (None, "Y", "N"):
                self.set_value(key, "Y" if word.startswith(("1", "Y", "T")) else "N")
                self.mend(f"{key} {word} read as {self.model[key].word}")
        if "DM" not in self.model:
            self.set_value("DM", 0)
        if self.tempo2 or self.tempo:
            self._complete_series()

    def _complete_series(self) -> None:
        """tempo and tempo2 take a missing derivative for 0 and a missing epoch for PEPOCH, where PINT may refuse."""
        for series in ("F", "DM"):
            orders = [int(key[len(series) :]) for key in self.model if re.fullmatch(rf"{series}\d\d?", key)]
            for key in (f"{series}{order}" for order in range(1, max(orders, default=0))):
                self.model.setdefault(key, Statement(key, ("0",)))
        if "PEPOCH" in self.model and "DM1" in self.model:
            self.model.setdefault("DMEPOCH", Statement("DMEPOCH", self.model["PEPOCH"].fields[:1]))

    def _mend_fd_jumps(self) -> None:
        stated = self.model.get("FDJUMP_SCALE")
        scale, used = self._take_word("FDJUMP_SCALE"), any(each.key != "FDJUMPDM" for each in self.masked)
        if stated and scale:
            require(scale in ("LOG", "LIN", "LINEAR"), f"{self.par.where(stated)}: FDJUMP_SCALE must be LOG or LINEAR")
        if scale and used:
            self.set_value("FDJUMPLOG", "Y" if scale == "LOG" else "N")
            self.mend(f"FDJUMP_SCALE {scale} read as FDJUMPLOG {self.model['FDJUMPLOG'].word}")
        elif used and self.tempo2 and "FDJUMPLOG" not in self.model:
            self.set_value("FDJUMPLOG", "Y")
            text = (
                "FDJUMP is taken as a polynomial in the frequency's logarithm, as in tempo2 2025.02; tempo2 2023.05 "
                "took the frequency itself, so state FDJUMP_SCALE LOG or LINEAR"
            )
            self.warn(text)

    def scale_value(self, key: str, factor: int | Decimal) -> None:
        self.set_value(key, self._exact(key) * factor)
        if key in self.handles:
            self.handles[key] = self.handles[key]._replace(slope=1 / float(factor))

    def _mend_dm_series(self) -> None:
        self.taylor_series = not (self._take_word("DM_SERIES") or "").startswith("POLY")
        if not self.taylor_series:
            for key in [key for key in self.model if re.fullmatch(r"DM[2-9]", key)]:
                self.scale_value(key, math.factorial(int(key[2])))
            self.mend("DM_SERIES POLY converted to a Taylor series")

    def _hold_glitch_epochs(self) -> None:
        """A small move of a glitch's epoch is a step in phase, so only one of the two can be fitted."""
        for key, epoch in self.model.items():
            phase = self.model.get(key.replace("GLEP_", "GLPH_"))
            if key.startswith("GLEP_") and epoch.fitted and phase and phase.fitted:
                self.model[key] = epoch._replace(fields=epoch.fields[:1])
                self.mend(
                    f"{epoch.written_key} is held fixed, as {phase.written_key} is fitted and has the same effect"
                )

    def _share_out(self) -> None:
        """A file for tempo or tempo2 with a term that only PINT has was last fitted in PINT, and keeps its meaning."""
        if self.program == "pint":
            self.own_orbit, self.own_keys = False, set[str]()
            return
        stated = [key for key, each in self.model.items() if not self.is_waived(each)]
        pints_orbit = [key for key in stated if _ORBIT_OF_PINT_ALONE.fullmatch(key) or (key == "K96" and self.tempo2)]
        self.own_orbit = "BINARY" in self.model and not pints_orbit
        self.own_keys = set(filter((_TRANSIENT_KEY if self.tempo2 else _PROFILE_KEY).fullmatch, self.model))
        if self.own_orbit:
            self.own_keys |= {"BINARY", *filter(ORBIT_KEY.fullmatch, self.model)}
        if self.cm_as_in_pint:
            self.own_keys -= {key for key in self.model if re.fullmatch(r"CM\d?", key)}
        elif self.tempo2 and not any(key.startswith(("CMX", "CMWX")) for key in stated):
            self.own_keys |= self.model.keys() & {"TNCHROMIDX", "CMEPOCH"}
        written = [self.model[key].written_key.upper() for key in stated]
        foreign = _UNKNOWN_TO_TEMPO2 if self.tempo2 else _UNKNOWN_TO_TEMPO
        if unknown := [*pints_orbit, *filter(foreign.fullmatch, written)]:
            self.warn(
                f"{unknown[0]} is computed as in PINT, though the par file is marked as {self.program}'s, which "
                "lacks that key"
            )

    def _mend_binary(self) -> None:
        if "BINARY" not in self.model:
            return
        written = self.model["BINARY"].word
        require(
            written != "T2", f"{self.par.where(self.model['BINARY'])}: PINT's keys need one of PINT's models; name it"
        )
        if "SINI" in self.model and self.model["SINI"].word == "KIN":
            del self.model["SINI"]
        chosen = {"ELL1K": "ELL1k", "BT_PIECEWISE": "BT_piecewise"}.get(written, written)
        if chosen in ("ELL1", "DD") and "H3" in self.model:
            chosen += "H"
        self.set_value("BINARY", chosen)
        if chosen.upper() != written:
            self.mend(f"BINARY {written} read as {chosen}")

    def _mend_orbital_frequency(self) -> None:
        if {"PB", "FB1"} <= self.model.keys() and "FB0" not in self.model:
            days = self._exact("PB")
            require(days > 0, f"{self.par.where(self.model['PB'])}: PB must be positive")
            period = self.model.pop("PB")
            self.model["FB0"] = period._replace(key="FB0", fields=(str(1 / (86400 * days)), str(int(period.fitted))))
            self.handles["FB0"] = Handle(period.line, slope=-86400 * float(days) ** 2)
            self.mend("PB converted to FB0, to go with FB1")

    def _defer_negative_values(self) -> None:
        for key in _MAY_BE_NEGATIVE:
            if key in self.model and not self.is_waived(self.model[key]) and (value := self._exact(key)) < 0:
                self.late_values[key] = float(value)
                self.set_value(key, -value)
                self.mend(f"negative {key} kept, which PINT alone would refuse")
