"""Repeat an injection from its record, wherever its inputs have been moved to."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...adapters.text_files.binary_tables import load_binaries
from ...adapters.text_files.lines import file_hash
from ...simulation.background import Background
from ...support.errors import InputError, Note, damaged_if_failing, require
from ...support.storage import INJECTION_RECORD, read_json
from ...support.types import PathLike
from ..signals.listing import KINDS, Seeds, load_signals
from .inject import IN_MEMORY, checked_folders, plan_injection
from .writing import Injection

_PATH_OPTIONS = ("paths", "replace_noise", "noise_model", "clock_dir", "ephem")
_OTHER_OPTIONS = ("refit", "offline", "timing", "waive", "fix_positions", "only", "drop", "dialect", "clock")
_CORRECTED_VERSION = 4
_LEVELS = 4
_MOST_NEIGHBOURS = 500


def repeat_injection(
    record: PathLike,
    *,
    out: PathLike,
    jobs: int | None = None,
    near: Sequence[PathLike] = (),
    truth: PathLike | None = None,
) -> Injection:
    """Run the injection of a record, or of the folder that holds one, again. Its inputs must be unchanged.

    Inputs that have moved are found by their content: in the folders `near`, around the record, or from here.
    """
    folders = checked_folders(out, truth)
    path = Path(record) / INJECTION_RECORD if os.path.isdir(record) else Path(record)
    stored = read_json(path, "injection")
    require(
        "simulation" not in stored, f"{path} records a simulation; repeat it with the simulate command and its options"
    )
    with damaged_if_failing(path, "restore the record"):
        options, inputs = dict(stored["provenance"]["options"]), dict(stored["provenance"]["inputs"])
        require(
            options["replace_noise"] != IN_MEMORY, f"{path}: the noise model was not a file; repeat this from Python"
        )
        unknown = ", ".join(options.keys() - {*_PATH_OPTIONS, *_OTHER_OPTIONS})
        require(not unknown, f"{path} is damaged, as it has the options {unknown}; restore it")
        seeds = Seeds(int(stored["seed"]), int(stored.get("realisation", 1)), int(stored.get("generation", 0)))
        places = [*map(Path, near), *path.absolute().parents[:_LEVELS], Path.cwd()]
        finder = _Finder(inputs, [place.absolute() for place in places])
        options |= {key: finder(options[key]) for key in _PATH_OPTIONS if key in options}
        listed = [_with_files_found(each, finder, path) for each in _stored_signals(stored)]
        for name, digest in inputs.items():
            moved = (_moved(name, *move) for move in finder.moves)
            if not any(_has(each, digest) for each in (*moved, Path(name))):
                raise InputError(f"{name} has changed since the injection, or is gone; restore it to repeat the run")
        signals = load_signals([each["stated"] or _given(each) for each in listed])
    uncorrected = stored["format_version"] < _CORRECTED_VERSION
    if uncorrected:  # tempo's files were read as PINT's
        options.setdefault("dialect", "pint")
    plan = plan_injection(options.pop("paths"), signals, jobs=jobs, **options)
    for name, digest in plan.record["provenance"]["inputs"].items():
        require(digest in inputs.values(), f"{name} was no input of the injection; give the inputs' folder with `near`")
    plan.uncorrected, plan.expected_outputs = uncorrected, stored.get("outputs", {})
    if uncorrected:
        del plan.record["provenance"]["options"]["dialect"]
    plan.record |= {"earlier": stored["earlier"]} if "earlier" in stored else {}
    plan.keeps_each_series = "signals" in stored  # so that an older record's injection.npz comes out the same
    if stored.get("kept_apart") and not truth:
        text = "the record was kept apart, and this copy has it with the data; see `truth`"
        plan.notes.append(Note("warning", "", text, "option"))
    return plan.write(seeds, folders, jobs, stored.get("realisations"))


def _stored_signals(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A record without a list has one background, and may have binaries."""
    if "signals" in record:
        return list(record["signals"])
    return [{"kind": kind, "stated": {}, kind: record[kind]} for kind in ("background", "binaries") if kind in record]


def _with_files_found(signal: dict[str, Any], finder: "_Finder", record: Path) -> dict[str, Any]:
    if signal["stated"]:
        paths = KINDS[signal["kind"]].paths
        return signal | {
            "stated": {key: finder(each) if key in paths else each for key, each in signal["stated"].items()}
        }
    if signal["kind"] == "binaries":
        require(signal["binaries"]["file"], f"{record}: the binaries were not from a file; repeat this from Python")
        return signal | {"binaries": signal["binaries"] | {"file": finder(signal["binaries"]["file"])}}
    return signal


def _given(signal: Mapping[str, Any]) -> Any:
    """The background or the binaries that flags or Python gave."""
    if signal["kind"] == "background":
        return Background.from_description(signal["background"])
    stored = signal["binaries"]
    return load_binaries(
        stored["file"],
        epoch=stored["epoch"],
        pulsar_distance=stored["pulsar_distances"],
        pulsar_term=stored["pulsar_term"],
    )


def _has(path: Path, digest: str) -> bool:
    return path.is_file() and file_hash(path) == digest


def _moved(name: str, old: Path, new: Path) -> Path:
    """Where a file is now, if it kept its place beside or within `old` as that became `new`."""
    return Path(os.path.normpath(new / os.path.relpath(name, old)))


def _goes_with(file: Path, given: Path) -> bool:
    """A par file brings the tim files beside it: an injection's own output has the same par file, and other TOAs."""
    return file.is_relative_to(given) or (
        given.suffix == ".par" and file.suffix == ".tim" and file.parent == given.parent
    )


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
        held = {name: digest for name, digest in self.inputs.items() if _goes_with(Path(name), old)}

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
