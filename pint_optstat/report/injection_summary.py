"""What an injection's record holds, as text for a terminal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..support.errors import Note
from ..support.phrases import counted, signal_text
from ..support.storage import INJECTION_RECORD
from .note_lines import notes_text


def injection_summary(record: Mapping[str, Any], folder: Path, truth: str | None) -> str:
    pulsars, many = counted(len(record["pulsars"]), "pulsar"), record.get("realisations")
    what = f"{counted(many, 'realisation')} of {pulsars}" if many else pulsars
    kept = "a record for each" if many else f"{INJECTION_RECORD} and {record['series']}"
    rows = [(each["name"], signal_text(each)) for each in record["signals"]]
    if "replaced_noise" in record:
        rows.append(("noise", f"the real residuals are replaced by a draw from {record['replaced_noise']}"))
    which = f", realisation {record['realisation']}" if record.get("realisation", 1) > 1 else ""
    rows.append(("seed", f"{record['seed']}{which}"))
    if record["signals"] and not many:
        sizes = [1e9 * value for value in record["signal_rms"].values()]
        rows.append(("signal rms", f"{min(sizes):.1f} to {max(sizes):.1f} ns"))
    width = max(10, *(len(label) for label, _ in rows))
    lines = [f"Wrote {what} to {folder}, with {kept}{f' apart in {truth}' if truth else ''}"]
    lines += [f"  {label:{width}}  {text}" for label, text in rows]
    return "\n".join(lines) + notes_text(Note.from_stored(note) for note in record["notes"])
