"""injection.json and injection.npz, and the search for such records of data that are to take a further signal."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...data.pulsar import Pulsar
from ...support.errors import InputError, Note
from ...support.storage import INJECTION_RECORD, json_text, read_json, stamp, write_arrays, write_text
from ...support.types import Array, PathLike

SERIES_NAME = "injection.npz"
_LEVELS = 4
_MOST_NEIGHBOURS = 500
_CARRIED_ON = ("seed", "realisation", "generation", "signals", "background", "binaries", "replaced_noise")


def write_record(folder: Path, record: Mapping[str, Any], series: Mapping[str, Array] | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if series is not None:
        write_arrays(folder / SERIES_NAME, stamp("series"), series)
    write_text(folder / INJECTION_RECORD, json_text(record))


def earlier_injections(pulsars: Sequence[Pulsar], seed: int, truth: PathLike | None) -> list[dict[str, Any]]:
    """The injections that these data already hold, oldest first.

    A record is found in a folder above the files; or, by the hashes of the files that it wrote, beside such a folder
    or beside the new `truth`. The values of one that was kept apart stay out of a record that is not.
    """
    files = {os.path.abspath(path): digest for each in pulsars for path, digest in each.origin.files.items()}
    above = list(dict.fromkeys(folder for path in files for folder in Path(path).parents[:_LEVELS]))
    beside = _neighbours([*above, *([Path(truth).absolute().parent] if truth else [])])
    found: list[dict[str, Any]] = []
    unexplained = set(files.values())
    for folder in dict.fromkeys([*above, *beside]):
        with suppress(InputError, OSError, KeyError, TypeError, AttributeError):  # no record, or none of ours
            stored = read_json(folder / INJECTION_RECORD, "injection")
            written = set(stored.get("outputs", {}).values())
            by_name = not stored.get("kept_apart") and any(str(folder / name) in files for name in stored["files"])
            if (by_name or written & unexplained) and _has_signal(stored):
                unexplained -= written
                own = {"record": str(folder / INJECTION_RECORD)} | {k: stored[k] for k in _CARRIED_ON if k in stored}
                history = [*stored.get("earlier", ()), own]
                found += (
                    [_veiled(each, seed) for each in history] if stored.get("kept_apart") and not truth else history
                )
    return found


def _neighbours(folders: Sequence[Path]) -> Iterator[Path]:
    """Those beside the given ones, and the one of the same realisation within each."""
    realisations = {folder.name for folder in folders if folder.name.startswith("realisation-")}
    for folder in folders:
        with suppress(OSError):
            for other in sorted(folder.iterdir())[:_MOST_NEIGHBOURS]:
                yield from (other, *(other / name for name in realisations))


def _has_signal(record: Mapping[str, Any]) -> bool:
    listed = record.get("signals") or record.get("earlier") or record.get("binaries")
    return bool(listed) or record["background"].get("amplitude") != 0


def _veiled(earlier: Mapping[str, Any], seed: int) -> dict[str, Any]:
    kept = ("record", "seed", "generation") if earlier.get("seed") == seed else ("record",)
    return {key: earlier[key] for key in kept if key in earlier}


def generation_after(earlier: Sequence[Mapping[str, Any]], seed: int) -> int:
    return max((each.get("generation", 0) + 1 for each in earlier if each.get("seed") == seed), default=0)


def earlier_notes(earlier: Sequence[Mapping[str, Any]], generation: int, *, replaced: bool) -> list[Note]:
    if not earlier:
        return []
    fate = (
        "it goes with the noise that is replaced" if replaced else "the new signals come on top, and both are recorded"
    )
    fresh = "; the seed is the same, so other random numbers are drawn from it" if generation else ""
    return [Note("info", "", f"these data already hold the injection of {earlier[-1]['record']}: {fate}{fresh}")]
