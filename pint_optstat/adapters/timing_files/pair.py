"""A par file and its tim file, read together; and the tim file's text with its TOAs moved."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...data.flags import LineFlags
from ...data.pulsar import Origin
from ...data.units import DAY
from ...support.errors import InputError, Note, require
from ...support.types import Array
from ..options import LoadOptions
from .par import ParFile, read_par
from .par_traits import ParTraits
from .tempo_errors import with_overridden_commands
from .tim import Ignored, TimData, read_tim
from .tim_lines import add_to_flag, shift_mjd

_DM_PLACES = 11  # 0.004 ns at 100 MHz
_START_FINISH_MARGIN = 1e-5  # days
_TO_THE_BARYCENTRE = 0.007  # days, at most


def read_pair(par_path: Path, tim_path: Path, options: LoadOptions) -> tuple[ParFile, TimData]:
    """Both files, less the TOAs outside a START or FINISH that has its fit flag set."""
    par = read_par(par_path, options.dialect)
    traits = ParTraits(par)
    tim = read_tim(tim_path, "tempo2" if options.timing == "tempo2" else traits.program)
    if tim.program == "tempo":
        tim = with_overridden_commands(tim, traits)
    if traits.start or traits.finish:
        mjds = tim.column("day") + tim.column("fraction")
        if options.timing == "pint":
            _check_barycentric_limits(traits, mjds)
        inside = (mjds >= (traits.start or 0) - _START_FINISH_MARGIN) & (
            mjds <= (traits.finish or np.inf) + _START_FINISH_MARGIN
        )
        require(
            inside.any(), f"{par_path}: no TOA lies between START and FINISH; correct them or clear their fit flags"
        )
        entries = list(zip(tim.entries, inside, strict=True))
        cut = [Ignored(entry.file, entry.line, "TOAs outside START and FINISH") for entry, kept in entries if not kept]
        tim = replace(tim, entries=[entry for entry, kept in entries if kept], ignored=tim.ignored + cut)
    return par, tim


def _check_barycentric_limits(traits: ParTraits, mjds: Array) -> None:
    """With a fit flag of 2, tempo2 compares a limit with the times at the barycentre, which are not yet known."""
    for limit in filter(None, map(traits.last.get, ("START", "FINISH"))):
        require(
            limit.fields[1:2] != ("2",) or np.abs(mjds - traits.par.number(limit)).min() > _TO_THE_BARYCENTRE,
            f"{traits.par.where(limit)}: {limit.key} counts at the barycentre, and a TOA is within minutes of it; "
            "give it a fit flag of 1, or use `timing='tempo2'`",
        )


def stated_origin(traits: ParTraits, tim: TimData, mjds: Array) -> Origin:
    """As much of a pulsar's origin as its files state, before any package has timed it."""
    relative = any(line.key in ("TNREDFLOW", "TNREDCORNER") for line in traits.noise_lines)
    fit_span, notes = traits.fit_span(mjds, as_written=relative), []
    in_tempo2 = traits.fit_span(mjds, as_written=False) or np.ptp(mjds) * DAY
    if fit_span and not math.isclose(fit_span, in_tempo2, rel_tol=1e-3):
        text = (
            "TNRedFLow and TNRedCorner count from START and FINISH as written; without fit flags tempo2 would move "
            "those to the data's ends"
        )
        notes.append(Note("warning", traits.name, text, "noise"))
    distance, distance_error = traits.distance()
    return Origin(
        files={str(file.path): file.sha256 for file in (traits.par.file, *tim.files.values())},
        ignored_lines=len(tim.ignored),
        noise_lines=(*traits.noise_lines, *tim.noise_lines),
        notes=tuple(notes),
        fit_span=fit_span,
        spin_derivative=traits.number_of("F1"),
        spin_epoch=DAY * (traits.number_of("PEPOCH") or 0) or None,
        tempo_dialect=traits.tempo,
        distance=distance,
        distance_error=distance_error,
    )


class TimShifter:
    """Gives the content of tim files with their TOAs moved. Entries that are not among `rows` become comments,
    each with its entry of `reasons` under the flag -cut.
    """

    def __init__(
        self,
        tim: TimData,
        rows: Array | None = None,
        *,
        carry_pulse_counts: bool = True,
        reasons: Mapping[int, str] | None = None,
    ) -> None:
        self._files = tim.files
        self._lines = {key: list(file.lines) for key, file in tim.files.items()}
        real, seen = {key: os.path.realpath(file.path) for key, file in tim.files.items()}, set()
        for index, entry in enumerate(tim.entries):
            if (real[entry.file], entry.line) in seen:
                raise InputError(f"{tim.where(index)} is included twice, so it cannot take two shifts; include it once")
            seen.add((real[entry.file], entry.line))
        kept = range(len(tim.entries)) if rows is None else rows.tolist()
        for index in set(range(len(tim.entries))) - set(kept):
            entry = tim.entries[index]
            line = self._lines[entry.file][entry.line - 1]
            text, flag = line.rstrip("\r\n"), f" -cut {reasons[index]}" if reasons else ""
            self._lines[entry.file][entry.line - 1] = f"C {text}{flag}{line[len(text) :]}"
        if carry_pulse_counts and rows is not None and "pnadd" in tim.flags:
            self._carry_pulse_counts(tim, rows)
        entries = (tim.entries[index] for index in kept)
        self._toas = [(entry.file, entry.line - 1, entry.toa._replace(flags=LineFlags())) for entry in entries]

    def _carry_pulse_counts(self, tim: TimData, rows: Array) -> None:
        """A -pnadd counts for every later TOA too, so that of a TOA which is left out goes to the next one."""
        added = tim.flag_sum("pnadd")
        lost = np.diff(np.cumsum(added)[rows], prepend=0) - added[rows]
        for index, turns in zip(rows[lost != 0].tolist(), lost[lost != 0].tolist(), strict=True):
            entry = tim.entries[index]
            require(
                not entry.toa.fixed,
                f"{tim.where(index)} can take no flag, but must take the -pnadd of a TOA that is cut; keep that TOA",
            )
            lines = self._lines[entry.file]
            lines[entry.line - 1] = add_to_flag(lines[entry.line - 1], "pnadd", Decimal(round(turns)))

    def unshifted(self) -> dict[str, bytes]:
        """Each file's content, with the TOAs where they were."""
        return {key: file.encode(self._lines[key]) for key, file in self._files.items()}

    def shifted(self, shifts: Array, dm_shifts: Array | None = None) -> tuple[dict[str, bytes], Array]:
        """Each file's content, and the shifts as the digits hold them. `dm_shifts` go into each TOA's -pp_dm."""
        lines, applied = {key: list(each) for key, each in self._lines.items()}, np.empty(len(shifts))
        for index, ((key, line, toa), shift) in enumerate(zip(self._toas, shifts.tolist(), strict=True)):
            lines[key][line], applied[index] = shift_mjd(lines[key][line], toa, shift)
            if dm_shifts is not None and (step := round(Decimal(dm_shifts[index]), _DM_PLACES)):
                lines[key][line] = add_to_flag(lines[key][line], "pp_dm", step)
        return {key: file.encode(lines[key]) for key, file in self._files.items()}, applied
