"""A pulsar's files, read once, and copies of them with its TOAs moved and those that were cut left out."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import Note, require
from ..support.types import Array
from .copies import check_relative_includes, relative_names, write_tree
from .loading import Loaded
from .pint.phase_offset import with_phase_offset
from .pint.refit import refit as refit_par
from .pint.session import pint_session
from .pint.timer import Timer
from .pulsar_files.reading import shifted_pulsar_file
from .timing_files.pair import TimShifter, read_pair
from .timing_files.phase import check_still_connected

_NOTABLE_ROUNDING = 1e-10


class ShiftedCopy(NamedTuple):
    files: dict[str, bytes]  # by the original's absolute path
    shift: Array  # as the files' digits hold it
    notes: list[Note]


class CopyMaker:
    """`uncorrected` leaves -pnadd, PHOFF and the range of RAJ as injections did before their record's version 4."""

    def __init__(self, loaded: Loaded, *, refit: bool, uncorrected: bool = False) -> None:
        self.loaded, self.refit, self.uncorrected, self.shifter = loaded, refit, uncorrected, None
        source, pulsar = loaded.source, loaded.pulsar
        if source.tim is None:
            require(not refit, f"{source.path}: this file holds no timing model to refit; leave out `refit=True`")
            return
        par, tim = read_pair(source.path, source.tim, loaded.options)
        for file in (par.file, *tim.files.values()):
            require(
                pulsar.origin.files.get(str(file.path)) == file.sha256,
                f"{file.path} changed while it was read; run again",
            )
        require(
            len(tim.entries) == sum(len(each.times) for each in (pulsar, *pulsar.origin.cut_toas)),
            f"{source.tim}: tempo2 reads other TOAs from it than we do; use `timing='pint'`",
        )
        check_relative_includes(tim)
        self.shifter = TimShifter(tim, loaded.rows, carry_pulse_counts=not uncorrected)
        self.folder, self.par = tim.folder, source.path.read_bytes()

    def copy(self, shift: Array, dm_shift: Array) -> ShiftedCopy:
        """Both have a value for each TOA: seconds, and pc/cm³ for its wideband DM."""
        source, pulsar = self.loaded.source, self.loaded.pulsar
        path = os.path.abspath(source.path)
        if self.shifter is None:
            return ShiftedCopy({path: shifted_pulsar_file(source.path, shift, dm_shift, self.loaded.rows)}, shift, [])
        check_still_connected(pulsar, shift)
        by_key, applied = self.shifter.shifted(shift, dm_shift)
        files = {os.path.abspath(self.folder / key): content for key, content in by_key.items()} | {path: self.par}
        notes = []
        if (rounding := np.abs(applied - shift).max()) > _NOTABLE_ROUNDING:
            text = f"fixed-width MJDs round the shifts by up to {rounding * 1e9:.1f} ns"
            notes.append(Note("warning", pulsar.name, text))
        if self.refit:
            files[path], fit_notes = self._refitted_par(files)
            notes += fit_notes
        return ShiftedCopy(files, applied, notes)

    def _refitted_par(self, files: dict[str, bytes]) -> tuple[bytes, list[Note]]:
        source, options = self.loaded.source, self.loaded.options
        assert source.tim is not None
        with tempfile.TemporaryDirectory() as scratch, pint_session(offline=options.offline, verbose=options.verbose):
            relative = relative_names(files)
            write_tree(Path(scratch), relative)
            place = {path: Path(scratch, name) for path, name in zip(files, relative, strict=True)}
            par, tim = read_pair(place[os.path.abspath(source.path)], place[os.path.abspath(source.tim)], options)
            timer = Timer(par, tim, replace(options, timing="pint"))
            par, _, notes = refit_par(timer, par)
            if not self.uncorrected:
                par = with_phase_offset(timer, par.with_right_ascension_in_range())
        return par.file.encode(par.file.lines), list(notes)
