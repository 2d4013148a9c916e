"""Which clock files take a site's TOAs to TT: those that PINT names for it, or a chain as tempo2 would find it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...support.errors import InputError, Note
from ...support.types import Array
from ..clock_chains import Link, chains_to_utc, read_link
from ..lookups import Lookups
from ..options import LoadOptions
from ..resources import tempo2_runtime
from .downloads import downloaded_clock

_ONLY_IN_TEMPO2S_FOLDER = "utc2tai.clk"
_GPS = "gps2utc.clk"
# The IPTA's repository has these, though PINT lists none for their sites.
_UNLISTED = {"srt": "srt2gps.clk", "gmrt": "gmrt2gps.clk", "chime": "chime2gps.clk"}
_IDEAL_SITES = ("barycenter", "geocenter", "axis")


class ClockFile(NamedTuple):
    """`placeholder` is whether its last row is one, far in the future; `timeless`, whether its ends hold for ever."""

    name: str
    path: Path
    layout: str = "tempo2"
    sign: int = 1
    placeholder: bool = False
    timeless: bool = False


class _Wanted(NamedTuple):
    name: str
    layout: str = "tempo2"
    placeholder: bool = False
    timeless: bool = False

    def at(self, path: Path) -> ClockFile:
        return ClockFile(self.name, path, self.layout, 1, self.placeholder, self.timeless)


Chains = list[tuple[Array, list[ClockFile]]]
"""Rows of TOAs, each with the files that correct them: none, where no file covers their dates."""


class ClockSearch:
    """Looks in `clock_dir` alone if that is given. Else in PINT's override folder, among downloads, and in $TEMPO2."""

    def __init__(self, pulsar: str, options: LoadOptions, lookups: Lookups, *, tempo2: bool) -> None:
        self.pulsar, self.options, self.lookups, self.tempo2 = pulsar, options, lookups, tempo2
        self.notes: list[Note] = []
        self.outdated = False

    def to_utc(self, site: Any, mjds: Array) -> Chains:
        wanted, everywhere = _listed_files(site), np.arange(len(mjds))
        if site.name in _IDEAL_SITES and not wanted:
            return []
        if not getattr(site, "clock_files", None) and site.name not in _IDEAL_SITES:
            if chains := self._unlisted(site, mjds):
                return chains
            if self.tempo2 and wanted:
                text = f"no clock file is known for site {site.name}, so its clock is taken for UTC, as in tempo2"
                self.notes.append(Note("warning", self.pulsar, text, "clock"))
                return []
        folders = self.lookups.clock_folders()
        is_tempo2s = [bool(self.lookups.clock(_ONLY_IN_TEMPO2S_FOLDER, [folder])) for folder in folders]
        ahead = folders[: is_tempo2s.index(True)] if any(is_tempo2s) else folders
        paths = [self.lookups.clock(each.name, [*ahead, *_site_folders(site)]) for each in wanted]
        if not all(paths) and (any(is_tempo2s) or self.options.clock_dirs):
            if chains := self._chains(site, mjds, folders):
                return chains
            paths = [path or self.lookups.clock(each.name, folders) for each, path in zip(wanted, paths, strict=True)]
        files = []
        for each, path in zip(wanted, paths, strict=True):
            if (path := path or self._download(each)) is None:
                return self._chains_in_tempo2(site, mjds) or self._refuse(each.name)
            files.append(each.at(path))
        return [(everywhere, files)] if files else []

    def from_tai(self, standard: str) -> ClockFile:
        """The file for a time standard such as BIPM2021."""
        wanted = _Wanted(f"tai2tt_{standard.lower()}.clk", placeholder=standard <= "BIPM2019")
        folders = self.lookups.clock_folders()
        path = self.lookups.clock(wanted.name, folders) or self._of_standard(standard, folders)
        if (path := path or self._download(wanted)) is None and (in_tempo2 := self._tempo2_folders()):
            path = self.lookups.clock(wanted.name, in_tempo2) or self._of_standard(standard, in_tempo2)
            self._note_tempo2()
        return wanted.at(path or self._refuse(wanted.name))

    def _of_standard(self, standard: str, folders: Sequence[Path]) -> Path | None:
        """Some years have two digits in their file's name."""
        return next((each.path for each in self._links(folders) if each.target == f"TT({standard})"), None)

    def _unlisted(self, site: Any, mjds: Array) -> Chains:
        """For a site that has no clock file in PINT's list, which does not mean that it has a perfect clock."""
        if chains := self._chains(site, mjds, self.lookups.clock_folders()):
            return chains
        if site.name in _UNLISTED and not self.options.clock_dirs:
            paths = [self._download(_Wanted(name)) for name in (_UNLISTED[site.name], _GPS)]
            links = [link for path in paths if path and (link := read_link(path, 0))]
            names = dict(zip(paths, (_UNLISTED[site.name], _GPS), strict=True))
            if chains := _as_files(chains_to_utc(links, _clock_names(site), mjds, extend=not self.tempo2), names):
                return chains
        chains = self._chains_in_tempo2(site, mjds)
        if not chains and site.name == "srt" and not self.tempo2:
            text = "clock file srt2gps.clk is not at hand, and the SRT's clock is off by microseconds; see `clock_dir`"
            self.notes.append(Note("warning", self.pulsar, text, "clock"))
        return chains

    def _links(self, folders: Sequence[Path]) -> list[Link]:
        return [link for path, rank in self.lookups.clock_files(folders) if (link := read_link(path, rank))]

    def _chains(self, site: Any, mjds: Array, folders: Sequence[Path]) -> Chains:
        return _as_files(chains_to_utc(self._links(folders), _clock_names(site), mjds, extend=not self.tempo2), {})

    def _tempo2_folders(self) -> list[Path]:
        runtime = tempo2_runtime()
        return [*self.lookups.clock_folders(), runtime / "clock"] if runtime and not self.options.clock_dirs else []

    def _chains_in_tempo2(self, site: Any, mjds: Array) -> Chains:
        if chains := self._chains(site, mjds, self._tempo2_folders()):
            self._note_tempo2()
        return chains

    def _note_tempo2(self) -> None:
        self.notes.append(Note("info", self.pulsar, f"clock files are tempo2's, from {self._tempo2_folders()[-1]}"))

    def _download(self, wanted: _Wanted) -> Path | None:
        if self.options.clock_dirs:
            return None
        found = downloaded_clock(wanted.name, offline=self.options.offline, layout=wanted.layout)
        self.lookups.downloaded_clock(wanted.name, found[0] if found else None)
        if found and found[1]:
            self.outdated = True
            text = f"clock file {wanted.name} could not be refreshed, so an earlier download is used"
            self.notes.append(Note("warning", self.pulsar, text, "clock"))
        return found[0] if found else None

    def _refuse(self, name: str) -> Any:
        need = f"{self.pulsar} needs clock file {name}"
        if self.options.clock_dirs:
            raise InputError(f"{need}, which is not in {' or '.join(map(str, self.options.clock_dirs))}; add it there")
        reason = "`offline=True` forbids a download"
        if not self.options.offline:
            reason = "it could not be downloaded, or the server sent a web page or a broken file for it"
        raise InputError(
            f"{need}, and {reason}; give `clock_dir` a checkout of ipta/pulsar-clock-corrections, or tempo2's clock "
            "folder, or use `timing='tempo2'`"
        )


def _listed_files(site: Any) -> list[_Wanted]:
    wanted = []
    for entry in getattr(site, "clock_files", []):
        details = dict(entry) if isinstance(entry, dict) else {"name": entry}
        placeholder = details.get("bogus_last_correction", site.bogus_last_correction)
        wanted.append(_Wanted(details["name"], site.clock_fmt, placeholder, details.get("valid_beyond_ends", False)))
    return [*wanted, _Wanted(_GPS)] if site.apply_gps2utc else wanted


def _clock_names(site: Any) -> set[str]:
    return {f"UTC({name.upper()})" for name in (site.name, *site.aliases)}


def _as_files(chains: list[Any], names: dict[Any, str]) -> Chains:
    """`names` are for downloads, whose paths do not tell."""
    return [
        (rows, [ClockFile(names.get(link.path, link.path.name), link.path, sign=sign) for link, sign in steps])
        for rows, steps in chains
    ]


def _site_folders(site: Any) -> list[Path]:
    """A site may name a folder, or one of the timing packages for that package's own."""
    named = str(getattr(site, "clock_dir", None) or "PINT")
    if named.upper() in ("TEMPO", "TEMPO2"):
        return [Path(root, "clock")] if (root := os.environ.get(named.upper())) else []
    return [] if named.upper() == "PINT" else [Path(named).expanduser()]
