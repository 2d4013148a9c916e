"""The clock chain from a site to TT, on whole arrays, with a record of what it did not cover."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ...conventions import Array
from ...errors import InputError, Note, one_line
from ..options import LoadOptions
from ..resources import local_clock, resource_hash
from ..timing_files.par_dialect import Dialect
from .downloads import downloaded_clock, forget

_TT_MINUS_TAI = 32.184


class Clocks:
    def __init__(self, dialect: Dialect, options: LoadOptions) -> None:
        from pint.observatory import bipm_default

        self.pulsar, self.options = dialect.name, options
        self.files: dict[str, str] = {}
        self.site_paths: dict[str, str] = {}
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
            path = self._find(name, site)
            self.files[name] = resource_hash(path)
            epochs, offsets = _read_clock(path, self.files[name], layout, details.get("bogus_last_correction", False))
            total += np.interp(mjds, epochs, offsets)
            outside = (mjds < epochs[0]) | (mjds > epochs[-1])
            if outside.any() and not details.get("valid_beyond_ends"):
                beyond |= outside
                text = (
                    f"{outside.sum()} TOAs lie outside clock file {name} (MJD {epochs[0]:.0f} to {epochs[-1]:.0f}); "
                    "its nearest value is used"
                )
                self.notes.append(Note("warning", self.pulsar, text, "clock"))
        return total, beyond

    def _find(self, name: str, site: Any) -> Path:
        if path := local_clock(name, self.options.clock_dirs):
            return path
        if (folder := _site_folder(site)) and (path := local_clock(name, [folder])):
            self.site_paths[name] = str(path)
            return path
        need = f"{self.pulsar} needs clock file {name}"
        if self.options.clock_dirs:
            raise InputError(f"{need}, which is not in {' or '.join(map(str, self.options.clock_dirs))}; add it there")
        found = downloaded_clock(name, offline=self.options.offline)
        if found is None:
            reason = "`offline=True` forbids a download" if self.options.offline else "it could not be downloaded"
            raise InputError(f"{need}, and {reason}; give `clock_dir` a checkout of ipta/pulsar-clock-corrections")
        if found[1]:
            self.outdated = True
            text = f"clock file {name} could not be refreshed, so an earlier download is used"
            self.notes.append(Note("warning", self.pulsar, text, "clock"))
        if found[0].read_bytes().lstrip().startswith(b"<"):
            forget(found[0])
            raise InputError(f"{need}, and the server sent a web page for it; check the network, or give `clock_dir`")
        return found[0]


def _site_folder(site: Any) -> Path | None:
    """A site may name a folder, or one of the timing packages for that package's own."""
    named = str(getattr(site, "clock_dir", None) or "PINT")
    if named.upper() in ("TEMPO", "TEMPO2"):
        return Path(root, "clock") if (root := os.environ.get(named.upper())) else None
    return None if named.upper() == "PINT" else Path(named).expanduser()


@lru_cache(maxsize=64)
def _read_clock(path: Path, content_hash: str, layout: str, bogus_last_correction: bool) -> tuple[Array, Array]:
    from pint.observatory.clock_file import ClockFile

    try:
        clock = ClockFile.read(path, format=layout, bogus_last_correction=bogus_last_correction)
        if len(clock.time):
            return clock.time.mjd, clock.clock.to_value("s")
        reason = "it holds no corrections"
    except (OSError, ValueError, IndexError) as error:
        reason = one_line(error)
    raise InputError(f"clock file {path} cannot be used ({reason}); restore it")
