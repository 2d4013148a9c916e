"""Notes as few lines: those of one kind said once, the gravest first."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import get_args

from ..support.errors import Note, Topic
from ..support.phrases import some_of

NOTE_HEADINGS = {"warning": "Warnings", "mend": "Mended", "ignored": "Ignored", "info": "Notes"}
_NAMED_AT_MOST = 4
_VARIANTS_AT_MOST = 24


def grouped_notes(notes: Iterable[Note], kind: str, *, in_full: bool = False) -> list[str]:
    """A warning names every pulsar. `in_full` joins only notes of the same words."""
    groups = defaultdict(list)
    for note in sorted((note for note in notes if note.kind == kind), key=_gravity):
        # A shared line says the code and who; without a subject that would leave the bare code.
        shares_a_line = note.code and not in_full and (note.subject or kind == "warning")
        groups[note.topic, note.code if shares_a_line else note.text].append(note)
    return [str(members[0]) if len(members) == 1 else _line(members) for members in groups.values()]


def _gravity(note: Note) -> int:
    topics = get_args(Topic)
    return topics.index(note.topic if note.topic in topics else "")


def _line(members: Sequence[Note]) -> str:
    """Several notes of one code as one line, which quotes the worst where they state an error, else the first."""
    first = max(members, key=lambda note: note.values.get("seconds", 0))
    subjects = list(dict.fromkeys(note.subject for note in members if note.subject))
    if first.kind != "warning" and len(subjects) > _NAMED_AT_MOST:
        who = f" ({len(subjects)} {'files' if first.topic == 'file' else 'pulsars'})"
    else:
        who = f" ({', '.join(subjects)})" if subjects else ""
    if len({note.text for note in members}) == 1:
        return first.text + who
    if first.kind != "warning":
        return first.code + who
    found = (note.values["name"].removeprefix(f"{note.subject}_") for note in members if "name" in note.values)
    names = list(dict.fromkeys(found))
    listed = f", of {some_of(names, _VARIANTS_AT_MOST)}" if len(names) > 1 else ""
    return f"{first}; there are {len(members)} such warnings{listed}{who}"


def notes_text(notes: Iterable[Note], each: Collection[str] = ()) -> str:
    """`each` names the kinds whose notes are listed one by one, details and all."""
    notes = list(notes)
    blocks = ((heading, grouped_notes(notes, kind, in_full=kind in each)) for kind, heading in NOTE_HEADINGS.items())
    return "".join(f"\n\n{heading}" + "".join(f"\n  {line}" for line in lines) for heading, lines in blocks if lines)
