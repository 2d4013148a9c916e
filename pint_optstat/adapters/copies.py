"""Where the files of a data set go in a copy of it."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..data.pulsar import Release
from ..support.errors import require
from ..support.storage import safe_file_name
from .releases.array_file import ArrayFile, array_file_text
from .timing_files.tim import TimData


def check_relative_includes(tim: TimData) -> None:
    for key in tim.files:
        require(
            not os.path.isabs(key),
            f"{next(iter(tim.files.values())).path}: {key} is included by an absolute path or through a link, so the "
            "copy would read the original; make the INCLUDE relative",
        )


def relative_names(contents: dict[str, bytes], folders: Sequence[Path] = ()) -> dict[str, bytes]:
    """Paths from the deepest folder that holds them all, so that an INCLUDE of ../ stays inside the output."""
    root = os.path.commonpath([*map(os.path.dirname, contents), *map(os.path.abspath, folders)])
    return {os.path.relpath(path, root): content for path, content in contents.items()}


def write_tree(folder: Path, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def laid_out(
    files: Iterable[tuple[Release | None, Mapping[str, bytes]]],
    given: Sequence[Path],
    array: ArrayFile | None,
    out: Path,
) -> dict[str, bytes]:
    """From contents by the original's absolute path, contents by the path within the copy.

    Each release gets a folder, and the array file a copy that names those. Its noise and clocks stay where they are.
    """
    by_release: dict[str, dict[str, bytes]] = defaultdict(dict)
    for release, own in files:
        for path, content in own.items():
            known = by_release[release.name if release else ""].setdefault(path, content)
            require(known == content, f"{path} holds TOAs of two pulsars; give each its own")
    if array is None and "" in by_release:
        return relative_names(by_release[""], [path for path in given if path.is_dir()])
    contents = {
        os.path.join(safe_file_name(name), path): content
        for name, own in by_release.items()
        for path, content in relative_names(own).items()
    }
    if array:
        entries = [replace(entry, paths=(Path(safe_file_name(entry.release.name)),)) for entry in array.entries]
        contents[array.path.name] = array_file_text(entries, array.prefer, out).encode()
    return contents
