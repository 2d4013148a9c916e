"""The clock chain from a site to TT, on whole arrays, with a record of what it did not cover."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError, Note
from ...support.phrases import duration_text
from ...support.types import Array
from ..lookups import Lookups
from ..options import LoadOptions
from ..resources import resource_hash
from ..timing_files.par_dialect import Dialect
from .clock_files import read_clock
from .downloads import downloaded_clock

_TT_MINUS_TAI = 32.184
_NEGLIGIBLE_SECONDS = 1e-8


class Clocks:
    def __init__(self, dialect: Dialect, options: LoadOptions, lookups: Lookups) -> None:
        from pint.observatory import bipm_default

        self.pulsar, self.options, self.tempo2 = dialect.name, options, dialect.tempo2
        self.files: dict[str, str] = {}
        self.lookups = lookups
        self.notes: list[Note] = []
        self.outdated = False
        written = dialect.clock or ("TT(TAI)" if dialect.tempo2 else "TT(BIPM)")
        if dialect.tempo2 and written not in ("TT(TAI)", "UNCORR") and not written.startswith("TT(BIPM"):
            self.notes.append(
                Note("warning", self.pulsar, f"CLK {written}: TT(TAI) used, as tempo2 falls back to it", "clock")
            )
            written = "TT(TAI)"
        self.site_clocks = not (written == "UNCORR" and dialect.tempo2)
        self.bipm: str | None = None
        if written not in ("TT(TAI)", "UNCORR"):
            match = re.fullmatch(r"TT\((BIPM\d+)\)", written)
            self.bipm = match[1] if match else bipm_default
            if not match:
                given = f"CLK {written}" if dialect.clock else "no CLK"
                text = f"{given}: TT({self.bipm}) used, as PINT does"
                self.notes.append(Note("mend" if written == "TT(BIPM)" else "warning", self.pulsar, text, "clock"))
        self.name = f"TT({self.bipm})" if self.bipm else written

    def corrections(self, site: Any, times: Any) -> tuple[Array, Array]:
        """Seconds to add to the site's times, and which of them lie beyond the end of a clock file."""
        chain: list[tuple[str, str, dict[str, Any]]] = []
        if self.site_clocks:
            for entry in getattr(site, "clock_files", []):
                details = dict(entry) if isinstance(entry, dict) else {"name": entry}
                details.setdefault("bogus_last_correction", site.bogus_last_correction)
                chain.append((details.pop("name"), site.clock_fmt, details))
            if site.apply_gps2utc:
                chain.append(("gps2utc.clk", "tempo2", {}))
        total = np.zeros(len(times))
        if self.bipm and site.timescale != "tdb":
            version = self.bipm.lower()
            chain.append((f"tai2tt_{version}.clk", "tempo2", {"bogus_last_correction": version <= "bipm2019"}))
            total -= _TT_MINUS_TAI
        mjds, beyond = times.mjd, np.zeros(len(times), dtype=bool)
        for name, layout, details in chain:
            path = self._find(name, site, layout)
            self.files[name] = resource_hash(path)
            epochs, offsets = read_clock(path, self.files[name], layout)
            # Some files end in a placeholder far in the future. PINT drops that row, and tempo2 interpolates to it.
            measured = slice(-1 if details.get("bogus_last_correction") and len(epochs) > 1 else None)
            used = slice(None) if self.tempo2 else measured
            total += np.interp(mjds, epochs[used], offsets[used])
            outside = (mjds < epochs[0]) | (mjds > epochs[measured][-1])
            if not outside.any() or details.get("valid_beyond_ends"):
                continue
            to_placeholder = bool(np.all((mjds >= epochs[0]) & (mjds <= epochs[used][-1])))
            if to_placeholder and abs(offsets[-1] - offsets[-2]) < _NEGLIGIBLE_SECONDS:
                continue
            beyond |= outside
            drift = _likely_drift(epochs[measured], offsets[measured], mjds[outside])
            if to_placeholder:
                drift = max(drift, float(np.abs(np.interp(mjds[outside], epochs, offsets) - offsets[-2]).max()))
            treatment = (
                "it is interpolated to its last row, as in tempo2" if to_placeholder else "its nearest value is used"
            )
            text = (
                f"{outside.sum()} TOAs lie outside clock file {name} (MJD {epochs[0]:.0f} to "
                f"{epochs[measured][-1]:.0f}); {treatment}, so they may be off by about {duration_text(drift)}"
            )
            self.notes.append(Note("warning", self.pulsar, text, "clock"))
        return total, beyond

    def _find(self, name: str, site: Any, layout: str) -> Path:
        if path := self.lookups.clock(name, [*self.lookups.clock_folders(), *filter(None, [_site_folder(site)])]):
            return path
        need = f"{self.pulsar} needs clock file {name}"
        if self.options.clock_dirs:
            raise InputError(f"{need}, which is not in {' or '.join(map(str, self.options.clock_dirs))}; add it there")
        found = downloaded_clock(name, offline=self.options.offline, layout=layout)
        if found is None:
            reason = "`offline=True` forbids a download"
            if not self.options.offline:
                reason = "it could not be downloaded, or the server sent a web page or a broken file for it"
            raise InputError(f"{need}, and {reason}; give `clock_dir` a checkout of ipta/pulsar-clock-corrections")
        if found[1]:
            self.outdated = True
            text = f"clock file {name} could not be refreshed, so an earlier download is used"
            self.notes.append(Note("warning", self.pulsar, text, "clock"))
        self.lookups.downloaded_clock(name, found[0])
        return found[0]


def _likely_drift(epochs: Array, offsets: Array, mjds: Array) -> float:
    """How far the clock wandered, in seconds, in as long a time within the file as these dates lie beyond its ends."""
    early, late = epochs[0] - mjds.min(), mjds.max() - epochs[-1]
    drifts = [0.0]
    for reach, end, inwards in ((early, 0, 1), (late, -1, -1)):
        if reach > 0:
            dates = epochs[end] + inwards * np.linspace(0, reach, 200)
            drifts.append(float(np.abs(np.interp(dates, epochs, offsets) - offsets[end]).max()))
    return max(drifts)


def _site_folder(site: Any) -> Path | None:
    """A site may name a folder, or one of the timing packages for that package's own."""
    named = str(getattr(site, "clock_dir", None) or "PINT")
    if named.upper() in ("TEMPO", "TEMPO2"):
        return Path(root, "clock") if (root := os.environ.get(named.upper())) else None
    return None if named.upper() == "PINT" else Path(named).expanduser()
