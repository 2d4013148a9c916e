"""The questions that a load puts to the file system, kept with their answers.

The cache puts them again, and so knows whether a load would now read other files, or the same files changed.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .options import LoadOptions
from .resources import clock_files_in, file_status, local_clock, local_kernel, resource_hash

_SLOW_TO_HASH_BYTES = 4 * 2**20
Downloaded = Callable[[str], Path | None]  # from a clock file's name to the downloaded copy in force


def clock_folders(options: LoadOptions) -> list[Path]:
    """Those that the user gave, or else PINT's override folder."""
    return list(options.clock_dirs) or [Path(each) for each in [os.environ.get("PINT_CLOCK_OVERRIDE")] if each]


class Lookups:
    """Finds clock files and ephemerides for one pulsar. A file that is not there is an answer too."""

    def __init__(self, options: LoadOptions) -> None:
        self._options, self._used_folders = options, False
        self.answers: dict[tuple[str, ...], list[Any]] = {}

    def clock_folders(self) -> list[Path]:
        self._used_folders = True
        return clock_folders(self._options)

    def clock(self, name: str, folders: Iterable[Path]) -> Path | None:
        return self._ask("clock", name, *map(str, folders))[0]

    def clock_files(self, folders: Sequence[Path]) -> list[tuple[Path, int]]:
        """All those in tempo2's format, each with the place of its folder."""
        self._ask("clock files", *map(str, folders))
        return list(clock_files_in(folders).values())

    def kernel(self, ephem: str) -> Path | None:
        return self._ask("kernel", ephem)[0]

    def downloaded_clock(self, name: str, path: Path | None) -> None:
        self.answers["downloaded clock", name] = [_described(path)]

    def downloaded_kernel(self, path: Path) -> None:
        """An ephemeris never changes under its name, so it is enough that the download is still there."""
        self.answers["file", str(path)] = [_described(path)]

    def _ask(self, *question: str) -> Sequence[Path | None]:
        paths = _answer(question, lambda name: None)
        self.answers[question] = list(map(_described, paths))
        return paths

    def stored(self) -> dict[str, Any]:
        folders = _folder_choice(self._options) if self._used_folders else None
        return {"folders": folders, "answers": list(self.answers.items())}


def _folder_choice(options: LoadOptions) -> list[Any]:
    """Only folders that the user gave forbid a download."""
    return [bool(options.clock_dirs), *map(str, clock_folders(options))]


def same_answers(stored: dict[str, Any], options: LoadOptions, downloaded: Downloaded) -> bool:
    """Whether each question of `Lookups.stored` leads to the same files, with the same content."""
    return stored["folders"] in (None, _folder_choice(options)) and all(
        len(paths := _answer(question, downloaded)) == len(before) and all(map(_is_unchanged, paths, before))
        for question, before in stored["answers"]
    )


def _answer(question: Sequence[str], downloaded: Downloaded) -> Sequence[Path | None]:
    match question:
        case ("clock", name, *folders):
            return [local_clock(name, list(map(Path, folders)))]
        case ("clock files", *folders):
            return [path for path, _ in clock_files_in(list(map(Path, folders))).values()]
        case ("downloaded clock", name):
            return [downloaded(name)]
        case ("kernel", ephem):
            return [local_kernel(ephem)]
        case ("file", path):
            return [Path(path) if os.path.isfile(path) else None]
    raise ValueError(question)


def _described(path: Path | None) -> Any:
    return path and {"path": str(path), "status": file_status(path), "hash": resource_hash(path)}


def _is_unchanged(path: Path | None, before: Any) -> bool:
    if path is None or before is None or str(path) != before["path"]:
        return path is None and before is None
    untouched = path.stat().st_size > _SLOW_TO_HASH_BYTES and file_status(path) == before["status"]
    return untouched or resource_hash(path) == before["hash"]
