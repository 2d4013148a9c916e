"""Repeat an injection from its record, wherever its inputs have been moved to."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..adapters.text_files.binary_tables import load_binaries
from ..adapters.text_files.lines import file_hash
from ..simulation.background import Background
from ..support.errors import InputError, damaged_if_failing, require
from ..support.storage import read_json
from ..support.types import PathLike
from .injection import IN_MEMORY, RECORD_NAME, Injection, inject

_LEVELS = 4
_MOST_NEIGHBOURS = 500


def repeat_injection(
    record: PathLike, *, out: PathLike, jobs: int | None = None, near: Sequence[PathLike] = ()
) -> Injection:
    """Run the injection of a record, or of the folder that holds one, again. Its inputs must be unchanged.

    Inputs that have moved are found by their content: in the folders `near`, around the record, or from here.
    """
    path = Path(record) / RECORD_NAME if os.path.isdir(record) else Path(record)
    stored = read_json(path, "injection")
    require(
        "simulation" not in stored, f"{path} records a simulation; repeat it with the simulate command and its options"
    )
    with damaged_if_failing(path, "restore the record"):
        options, inputs = dict(stored["provenance"]["options"]), dict(stored["provenance"]["inputs"])
        require(
            options["replace_noise"] != IN_MEMORY, f"{path}: the noise model was not a file; repeat this from Python"
        )
        background, seed = Background.from_description(stored["background"]), int(stored["seed"])
        places = [*map(Path, near), *path.absolute().parents[:_LEVELS], Path.cwd()]
        finder = _Finder(inputs, [place.absolute() for place in places])
        options |= {
            key: finder(options[key])
            for key in ("paths", "replace_noise", "noise_model", "clock_dir", "ephem")
            if key in options
        }
        binaries = dict(stored.get("binaries", {}))
        if binaries:
            require(binaries["file"], f"{path}: the binaries were not from a file; repeat this from Python")
            binaries["file"] = finder(binaries["file"])
        for name, digest in inputs.items():
            moved = (_moved(name, *move) for move in finder.moves)
            if not any(_has(each, digest) for each in (*moved, Path(name))):
                raise InputError(f"{name} has changed since the injection, or is gone; restore it to repeat the run")
        paths, known = (
            options.pop("paths"),
            {
                "replace_noise",
                "refit",
                "ephem",
                "clock_dir",
                "offline",
                "timing",
                "waive",
                "fix_positions",
                "noise_model",
            },
        )
        require(
            options.keys() <= known,
            f"{path} is damaged, as it has the options {', '.join(options.keys() - known)}; restore it",
        )
        if binaries:
            options["binaries"] = load_binaries(
                binaries["file"],
                epoch=binaries["epoch"],
                pulsar_distance=binaries["pulsar_distances"],
                pulsar_term=binaries["pulsar_term"],
            )
    return inject(paths, background, seed=seed, out=out, jobs=jobs, **options)


def _has(path: Path, digest: str) -> bool:
    return path.is_file() and file_hash(path) == digest


def _moved(name: str, old: Path, new: Path) -> Path:
    """Where a file is now, if it kept its place beside or within `old` as that became `new`."""
    return Path(os.path.normpath(new / os.path.relpath(name, old)))


class _Finder:
    def __init__(self, inputs: Mapping[str, str], places: Sequence[Path]) -> None:
        self.inputs, self.places, self.moves = inputs, places, list[tuple[Path, Path]]()

    def __call__(self, value: Any) -> Any:
        """An option's value, with each absolute path in it where that is now."""
        if isinstance(value, list):
            return list(map(self, value))
        if not (isinstance(value, str) and os.path.isabs(value)):
            return value
        old = Path(value)
        held = {name: digest for name, digest in self.inputs.items() if Path(name).is_relative_to(old)}

        def fits(new: Path) -> bool:
            return new.exists() and all(_has(_moved(name, old, new), digest) for name, digest in held.items())

        if old.exists() or not (new := next(filter(fits, self._candidates(old, renamed=bool(held))), None)):
            return value
        self.moves.append((old, new))
        return str(new)

    def _candidates(self, old: Path, *, renamed: bool) -> Iterator[Path]:
        yield from (_moved(str(old), *move) for move in self.moves)
        yield from (place.joinpath(*old.parts[-depth:]) for place in self.places for depth in range(1, _LEVELS))
        for place in self.places if renamed else ():
            with suppress(OSError):
                for other in [place, *sorted(place.iterdir())[:_MOST_NEIGHBOURS]]:
                    yield from (other, other / old.name)
