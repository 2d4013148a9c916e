"""The clock chain from a site to TT, on whole arrays, with a record of what it did not cover."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from ...data.units import DAY
from ...support.errors import Note
from ...support.phrases import duration_text
from ...support.types import Array
from ..lookups import Lookups
from ..options import LoadOptions
from ..resources import resource_hash
from ..timing_files.par_dialect import Dialect
from .clock_files import read_clock
from .clock_search import ClockFile, ClockSearch

_TT_MINUS_TAI = 32.184
_NEGLIGIBLE_SECONDS = 1e-8
_STANDARDS_OF_TEMPO = ("UTC", "UTC(NIST)", "PTB", "AT1")


class Clocks:
    def __init__(self, dialect: Dialect, options: LoadOptions, lookups: Lookups) -> None:
        from pint.observatory import bipm_default

        self.pulsar, self.tempo2 = dialect.name, dialect.tempo2
        self.files: dict[str, str] = {}
        self.lookups = lookups
        self.added: dict[tuple[bool, str], list[tuple[Array, Array]]] = defaultdict(list)
        self._search = ClockSearch(dialect.name, options, lookups, tempo2=dialect.tempo2)
        self.notes = self._search.notes
        self.outdated = False
        if options.clock and options.clock != dialect.clock:
            text = f"time standard {options.clock} used in place of the par file's"
            self.notes.append(Note("mend", self.pulsar, text, "clock"))
        written = options.clock or dialect.clock or ("TT(TAI)" if dialect.tempo2 else "TT(BIPM)")
        if dialect.tempo2 and written not in ("TT(TAI)", "UNCORR") and not written.startswith("TT(BIPM"):
            self.notes.append(
                Note("warning", self.pulsar, f"CLK {written}: TT(TAI) used, as tempo2 falls back to it", "clock")
            )
            written = "TT(TAI)"
        self.site_clocks = written != "UNCORR" or dialect.program == "pint"
        if written == "UNCORR" and dialect.program == "pint":
            text = "CLK UNCORR: the site's clock is corrected all the same, to TT(TAI), as in PINT"
            self.notes.append(Note("mend", self.pulsar, text, "clock"))
        if dialect.tempo and written in _STANDARDS_OF_TEMPO:
            text = f"CLK {written}: TT(TAI) used, which differs from it by tens of nanoseconds"
            self.notes += [] if written == "UTC" else [Note("warning", self.pulsar, text, "clock")]
            written = "TT(TAI)"
        elif dialect.tempo:  # it may shorten the year to two digits
            written = re.sub(r"(?<=BIPM)(?=\d\d\))", "20", written)
        self.bipm: str | None = None
        if written not in ("TT(TAI)", "UNCORR"):
            match = re.fullmatch(r"TT\((BIPM\d+)\)", written)
            self.bipm = match[1] if match else bipm_default
            if not match:
                given = f"CLK {written}" if dialect.clock else "no CLK"
                text = f"{given}: TT({self.bipm}) used, as PINT does"
                self.notes.append(Note("mend" if written == "TT(BIPM)" else "warning", self.pulsar, text, "clock"))
        self.name = f"TT({self.bipm})" if self.bipm else written

    def corrections(self, site: Any, times: Any, toas: Array) -> tuple[Array, Array]:
        """Seconds to add to the site's times, at rows `toas` of the tim file; and which lie beyond a clock file."""
        mjds, total, beyond = times.mjd, np.zeros(len(times)), np.zeros(len(times), dtype=bool)
        chains = self._search.to_utc(site, mjds) if self.site_clocks else []
        if to_bipm := self.bipm and site.timescale != "tdb":
            chains.append((np.arange(len(mjds)), [self._search.from_tai(str(self.bipm))]))
        for place, (rows, files) in enumerate(chains, 1):
            is_standard = bool(to_bipm) and place == len(chains)
            if not files:
                beyond[rows] = True
                text = (
                    f"{len(rows)} TOAs lie outside the clock files of site {site.name} (MJD {mjds[rows].min():.0f} to "
                    f"{mjds[rows].max():.0f}); its clock is taken for UTC there, as in tempo2, which may leave a step "
                    "of microseconds"
                )
                facts = {"name": site.name, "toas": len(rows)}
                self.notes.append(Note("warning", self.pulsar, text, "clock", "outside a site's clock files", facts))
            for file in files:
                # tempo2 reads each file at the time as corrected so far, which matters where a clock steps.
                offsets, outside = self._of_file(file, mjds[rows] + self.tempo2 * total[rows] / DAY)
                total[rows] += file.sign * offsets
                self.added[is_standard, file.name].append(
                    (toas[rows], file.sign * offsets - _TT_MINUS_TAI * is_standard)
                )
                beyond[rows] |= outside
        self.outdated |= self._search.outdated
        return total - _TT_MINUS_TAI * bool(to_bipm), beyond

    def by_file(self, count: int, *, standard: bool) -> dict[str, Array]:
        """What each file of the site's chains, or that of the time standard, added to each of so many TOAs."""
        return {
            name: sum((np.bincount(rows, seconds, count) for rows, seconds in parts), np.zeros(count))
            for (is_standard, name), parts in self.added.items()
            if is_standard == standard
        }

    def _of_file(self, file: ClockFile, mjds: Array) -> tuple[Array, Array]:
        self.files[file.name] = resource_hash(file.path)
        epochs, offsets = read_clock(file.path, self.files[file.name], file.layout)
        # Some files end in a placeholder far in the future. PINT drops that row, and tempo2 interpolates to it.
        measured = slice(-1 if file.placeholder and len(epochs) > 1 else None)
        used = slice(None) if self.tempo2 else measured
        values, outside = (
            np.interp(mjds, epochs[used], offsets[used]),
            (mjds < epochs[0]) | (mjds > epochs[measured][-1]),
        )
        to_placeholder = bool(np.all((mjds >= epochs[0]) & (mjds <= epochs[used][-1])))
        if (
            not outside.any()
            or file.timeless
            or (to_placeholder and abs(offsets[-1] - offsets[-2]) < _NEGLIGIBLE_SECONDS)
        ):
            return values, np.zeros(len(mjds), dtype=bool)
        drift = _likely_drift(epochs[measured], offsets[measured], mjds[outside])
        if to_placeholder:
            drift = max(drift, float(np.abs(np.interp(mjds[outside], epochs, offsets) - offsets[-2]).max()))
        treatment = (
            "it is interpolated to its last row, as in tempo2" if to_placeholder else "its nearest value is used"
        )
        text = (
            f"{outside.sum()} TOAs lie outside clock file {file.name} (MJD {epochs[0]:.0f} to "
            f"{epochs[measured][-1]:.0f}); {treatment}, so they may be off by about {duration_text(drift)}"
        )
        code, facts = (
            f"outside a clock file; {treatment}",
            {"name": file.name, "toas": int(outside.sum()), "seconds": drift},
        )
        self.notes.append(Note("warning", self.pulsar, text, "clock", code, facts))
        return values, outside


def _likely_drift(epochs: Array, offsets: Array, mjds: Array) -> float:
    """How far the clock wandered, in seconds, in as long a time within the file as these dates lie beyond its ends."""
    early, late = epochs[0] - mjds.min(), mjds.max() - epochs[-1]
    drifts = [0.0]
    for reach, end, inwards in ((early, 0, 1), (late, -1, -1)):
        if reach > 0:
            dates = epochs[end] + inwards * np.linspace(0, reach, 200)
            drifts.append(float(np.abs(np.interp(dates, epochs, offsets) - offsets[end]).max()))
    return max(drifts)
