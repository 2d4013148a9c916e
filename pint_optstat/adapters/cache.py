"""Loaded pulsars, kept by the content of everything that they were made from."""

import hashlib
import os
import re
import time
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..data.flags import FlagColumn, Flags
from ..data.pulsar import Corrections, DMMeasurements, NoiseLine, Observations, Origin, Pulsar, SunGeometry
from ..support.errors import InputError, Note
from ..support.storage import check_stamp, read_arrays, stamp, write_arrays
from .lookups import Downloaded, Lookups, same_answers
from .options import LoadOptions
from .pint.sites import sites_registered_by_user
from .resources import cache_folder
from .text_files.lines import MAX_FILE_BYTES, check_file, file_hash, parse_number
from .timing_files.tim import Include, TimData, same_includes

_ARRAYS = ("position", "times", "residuals", "errors", "frequencies", "design_matrix")
_LIBRARIES = ("pint-pulsar", "astropy", "astropy-iers-data", "pyerfa", "numpy", "jplephem")
_ENTRY_NAME = re.compile(r"[0-9a-f]{40}\.npz")
_DEFAULT_GB = 5.0
# They say where the timing packages' own files, and earlier downloads, are.
_FOLDER_VARIABLES = ("TEMPO", "TEMPO2", "HOME", "XDG_CACHE_HOME", "ASTROPY_CACHE_DIR")


@cache
def _software() -> str:
    """The libraries' versions and our own source, which changes between releases too."""
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return repr([*map(version, _LIBRARIES), *map(file_hash, sources)])


class CacheEntry:
    """The name covers what is known before reading. What the load then looked up is looked up again on the way out."""

    def __init__(self, par: Path, tim: Path, options: LoadOptions) -> None:
        self.par, self.tim, self.options = par, tim, options
        for path in (par, tim):
            check_file(path, MAX_FILE_BYTES)
        self.hashes = {str(path): file_hash(path) for path in (par, tim)}
        sites = os.environ.get("PINT_OBS_OVERRIDE", "")
        identity = [
            _software(),
            *(f"{path.name} {self.hashes[str(path)]}" for path in (par, tim)),
            options.ephem,
            *map(os.environ.get, _FOLDER_VARIABLES),
            sorted(options.waive),
            options.refit,
            options.dialect,
            options.clock,
            os.path.isfile(sites) and file_hash(sites),
            sites_registered_by_user(),
        ]
        self.path = cache_folder() / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:40]}.npz"

    def read(self, downloaded: Downloaded) -> Pulsar | None:
        """None if there is no entry, or it is stale or damaged."""
        try:
            header, arrays = read_arrays(self.path)
            check_stamp(header, "cache", self.path)
            includes = {str(self.tim.parent / key): digest for key, digest in header["includes"].items()}
            if not (
                header["entry"] == self.path.name
                and same_includes(self.tim, [Include(*each.values()) for each in header["include_lines"]])
                and all(file_hash(path) == digest for path, digest in includes.items())
                and same_answers(header["lookups"], self.options, downloaded)
            ):
                return None
            pulsar = _unpack(header, arrays)
        except (InputError, OSError, KeyError, TypeError, IndexError, ValueError, AttributeError):
            return None
        with suppress(OSError):
            os.utime(self.path, ns=(time.time_ns(),) * 2)  # when it was last used, by a finer clock than the kernel's
        return replace(pulsar, origin=replace(pulsar.origin, files=self.hashes | includes))

    def write(self, pulsar: Pulsar, tim: TimData, lookups: Lookups) -> None:
        if not self.hashes.items() <= pulsar.origin.files.items():  # a file changed after the entry was named
            return
        header, arrays = _pack(pulsar)
        header |= {
            "entry": self.path.name,
            "includes": {key: file.sha256 for key, file in list(tim.files.items())[1:]},
            "include_lines": tim.includes,
            "lookups": lookups.stored(),
            **stamp("cache"),
        }
        with suppress(OSError):  # a full or read-only cache costs time, not the run
            write_arrays(self.path, header, arrays)


def prune_cache() -> None:
    """Drop the entries that were used longest ago, until the rest fit the limit."""
    limit = os.environ.get("PINT_OPTSTAT_CACHE_GB") or str(_DEFAULT_GB)
    room, entries = 1e9 * parse_number(limit, "PINT_OPTSTAT_CACHE_GB"), []
    with suppress(OSError):
        entries = [(each.stat(), each.path) for each in os.scandir(cache_folder()) if _ENTRY_NAME.fullmatch(each.name)]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        if (room := room - status.st_size) < 0:
            with suppress(OSError):  # another run may have been first
                os.unlink(path)


def _pack(pulsar: Pulsar) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays = {name: getattr(pulsar, name) for name in _ARRAYS}
    for prefix, record in (("observations", pulsar.observations), ("dm", pulsar.dm), ("sun", pulsar.sun)):
        arrays |= {f"{prefix}_{index}": values for index, values in enumerate(record or ())}
    arrays["flag_codes"] = [column.codes for column in pulsar.flags.columns]
    flags = [(column.name, "\n".join(column.values.tolist())) for column in pulsar.flags.columns]
    assert pulsar.corrections is not None
    days, seconds, *groups = pulsar.corrections
    arrays["corrections"] = [days, seconds, *(each for files in groups for each in files.values())]
    return {
        "name": pulsar.name,
        "clock_files": list(map(list, groups)),
        "parameters": pulsar.parameters,
        "origin": pulsar.origin,
        "flags": flags,
    }, arrays


def _unpack(header: dict[str, Any], arrays: dict[str, Any]) -> Pulsar:
    flags = zip(header["flags"], arrays["flag_codes"], strict=True)
    days, seconds, *added = arrays["corrections"]
    site_clocks, standard = ({name: added.pop(0) for name in names} for names in header["clock_files"])
    return Pulsar(
        corrections=Corrections(days, seconds, site_clocks, standard),
        name=header["name"],
        parameters=tuple(header["parameters"]),
        flags=Flags(FlagColumn(name, np.array(values.split("\n")), codes) for (name, values), codes in flags),
        observations=Observations(*(arrays[f"observations_{index}"] for index in range(3))),
        dm=DMMeasurements(*(arrays[f"dm_{index}"] for index in range(4))) if "dm_0" in arrays else None,
        sun=SunGeometry(*(arrays[f"sun_{index}"] for index in range(3))),
        origin=_unpack_origin(header["origin"]),
        **{name: arrays[name] for name in _ARRAYS},
    )


def _unpack_origin(stored: dict[str, Any]) -> Origin:
    rebuilt: dict[str, Any] = {
        **dict.fromkeys(("parts", "cuts", "cut_toas"), ()),
        "added_columns": tuple(stored["added_columns"]),
        "noise_lines": tuple(
            NoiseLine(line["key"], tuple(line["fields"]), line["where"]) for line in stored["noise_lines"]
        ),
        "notes": tuple(Note.from_stored(note) for note in stored["notes"]),
    }
    return Origin(**(stored | rebuilt))
