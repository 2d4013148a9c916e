"""An array file: one TOML file that names each release with its paths, noise, clocks and ephemeris."""

import glob
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...data.pulsar import Release
from ...support.errors import require
from ...support.storage import check_version
from ..noise_files.key_conventions import shipped
from ..options import LoadOptions
from ..resources import is_kernel_path
from ..text_files.toml_files import TABLES, TEXT, TEXTS, Check, as_list, check_table, is_number, is_text, read_toml

_NAME: Check = (
    lambda value: is_text(value) and bool(re.fullmatch(r"\w[\w.+ -]{0,39}", value)),
    "up to 40 letters, digits, blanks and . + - _",
)
_DM: Check = (lambda value: value in ("shared", "separate"), '"shared" or "separate"')
_FILE = {"release": TABLES, "prefer": TEXTS, "reference": TEXT, "dm": _DM, "format_version": (is_number, "1")}
_RELEASE = {
    "name": _NAME,
    "paths": TEXTS,
    "noise": TEXTS,
    "noise_model": TEXT,
    "ephem": TEXT,
    "clock_dir": TEXTS,
    "waive": TEXTS,
    "jump": (lambda value: isinstance(value, bool), "true or false"),
}


@dataclass(frozen=True)
class ReleaseEntry:
    release: Release
    paths: tuple[Path, ...]
    ephem: str | None = None
    clock_dirs: tuple[Path, ...] = ()
    waive: tuple[str, ...] = ()
    jump: bool = True  # against the reference, once they are joined

    def options(self, given: LoadOptions) -> LoadOptions:
        """The caller's ephemeris holds, as it does over a par file's. The release's own clocks are searched first."""
        return replace(
            given,
            ephem=given.ephem or self.ephem,
            clock_dirs=self.clock_dirs + given.clock_dirs,
            waive=given.waive + self.waive,
        )


@dataclass(frozen=True)
class ArrayFile:
    """`prefer` says whose copy of an observation is kept. `reference` and `shares_dm` are for joining the releases."""

    path: Path
    sha256: str
    entries: tuple[ReleaseEntry, ...]
    prefer: tuple[str, ...]
    reference: str | None = None
    shares_dm: bool = True


def array_file_among(paths: Sequence[Any]) -> ArrayFile | None:
    if not any(isinstance(path, Path) and path.suffix.lower() == ".toml" for path in paths):
        return None
    require(len(paths) == 1, "an array file names all the data; give it alone, and list the other paths in it")
    return read_array_file(paths[0])


def read_array_file(path: Path) -> ArrayFile:
    document, digest = read_toml(path)
    check_table(document, _FILE, ("release",), str(path))
    check_version(document.get("format_version", 1), "array", path)
    entries = tuple(
        _entry(table, path.parent, f"{path}: [[release]] number {number}")
        for number, table in enumerate(document["release"], 1)
    )
    names, prefer = [entry.release.name for entry in entries], tuple(as_list(document.get("prefer", [])))
    require(
        names and len(set(map(str.lower, names))) == len(names),
        f"{path}: give one [[release]] or more, each with a name of its own",
    )
    reference = document.get("reference")
    for key, name in [*(("prefer", name) for name in prefer), *[("reference", reference)] * bool(reference)]:
        require(name in names, f"{path}: {key} names {name!r}, which is no release; choose from {', '.join(names)}")
    return ArrayFile(path, digest, entries, prefer, reference, document.get("dm") != "separate")


def _entry(table: dict[str, Any], folder: Path, where: str) -> ReleaseEntry:
    check_table(table, _RELEASE, ("name", "paths"), where)

    def found(key: str, text: str) -> list[str]:
        path = os.path.normpath(folder / os.path.expanduser(text))
        matches = [path] if os.path.exists(path) else sorted(glob.glob(os.path.expanduser(text), root_dir=folder))
        require(
            matches,
            f"{where} ({table['name']}): {key} has {text!r}, and {path} does not exist; paths count "
            "from the file's folder",
        )
        return [os.path.normpath(folder / each) if each != path else each for each in matches]

    def listed(key: str, words: Sequence[str] = ()) -> list[str]:
        return [
            each
            for text in as_list(table.get(key, []))
            for each in ([text] if text.lower() in words else found(key, text))
        ]

    ephem = table.get("ephem")
    return ReleaseEntry(
        Release(
            table["name"],
            tuple(listed("noise", ("par", "none", "fit", "auto"))) or ("par",),
            next(iter(listed("noise_model", list(shipped()))), None),
        ),
        tuple(map(Path, listed("paths"))),
        os.path.abspath(found("ephem", ephem)[0]) if ephem and is_kernel_path(ephem) else ephem,
        tuple(Path(each).absolute() for each in listed("clock_dir")),
        tuple(as_list(table.get("waive", []))),
        table.get("jump", True),
    )


def array_file_text(entries: Sequence[ReleaseEntry], prefer: Sequence[str], folder: Path) -> str:
    """The file that, kept in `folder`, names these releases. Their `paths` are from there already."""

    def relative(text: Any) -> Any:
        return (
            os.path.relpath(text, folder.resolve())
            if text and os.path.exists(text) and text not in ("par", "none", "fit", "auto")
            else text
        )

    lines = ["format_version = 1", *([f"prefer = {json.dumps(list(prefer))}"] if prefer else [])]
    for entry in entries:
        values: Mapping[str, Any] = {
            "name": entry.release.name,
            "paths": [path.as_posix() for path in entry.paths],
            "noise": list(map(relative, entry.release.noise)),
            "noise_model": relative(entry.release.noise_model),
            "ephem": relative(entry.ephem),
            "clock_dir": list(map(relative, entry.clock_dirs)),
            "waive": list(entry.waive),
        }
        lines += [
            "",
            "[[release]]",
            *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items() if value),
        ]
    return "\n".join(lines) + "\n"
