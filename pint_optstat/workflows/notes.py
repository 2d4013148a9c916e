"""Everything that a result has to tell its reader."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..data.pulsar import Pulsar, origins_of, removals_of
from ..noise.model import NoiseModel
from ..statistics.noise_checks.convergence import convergence, is_in_doubt
from ..support.errors import Note


def loading_notes(pulsars: Sequence[Pulsar]) -> list[Note]:
    """Without the lines that only keep records, which every par file has. `check` lists those."""
    return [note for pulsar in pulsars for note in pulsar.origin.notes if note.topic != "records"]


def gathered_notes(pulsars: Sequence[Pulsar], noise: NoiseModel, *others: Iterable[Note]) -> list[Note]:
    """Those of the pulsars, of the noise model and of any `others`, each once."""
    # A par file may have been fitted under noise that it does not state.
    cleared = {each.name for each in filter(is_in_doubt, pulsars) if convergence(each, [noise[each.name]]).converged}
    notes = [note for note in loading_notes(pulsars) if not (note.topic == "convergence" and note.subject in cleared)]
    # A difference of ephemeris or clock between pulsars is a correlated error in itself.
    for what, remedy in (("ephemeris", "choose one with `ephem`"), ("clock", "choose one with `clock`")):
        used = sorted({getattr(origin, what) for origin in origins_of(pulsars)} - {None})
        if len(used) > 1:
            notes.append(Note("warning", "", f"the pulsars differ in {what} ({', '.join(used)}); {remedy}", "clock"))
    parts = [part for pulsar in pulsars for part in pulsar.origin.parts]
    unknown = sorted({part.release.name for part in parts if not (part.origin.ephemeris and part.origin.clock)})
    if unknown and len({part.release.name for part in parts}) > 1:
        text = (
            f"the files of {', '.join(unknown)} do not record their ephemeris or time standard; a difference from "
            "the other releases' would be a correlated error, so check that there is none"
        )
        notes.append(Note("warning", "", text, "clock"))
    return list(dict.fromkeys([*notes, *noise.notes, *(note for group in others for note in group)]))


def cut_entries(pulsars: Sequence[Pulsar]) -> dict[str, Any]:
    """The `cuts` of a document, if there were any."""
    rows = [
        {
            "option": removal.option,
            "key": removal.key,
            "value": " or ".join(removal.values),
            "toas": sum(count for _, count in removal.toas),
            "toas_by_pulsar": dict(removal.toas),
            "pulsars": removal.pulsars,
        }
        for removal in removals_of(pulsars)
    ]
    return {"cuts": rows} if rows else {}
