"""Notes as few lines: those of one kind said once, the gravest first."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import get_args

from ..errors import Note, Topic

NOTE_HEADINGS = {"warning": "Warnings", "mend": "Mended", "ignored": "Ignored", "info": "Notes"}
_NAMED_AT_MOST = 4
_VARIANTS_AT_MOST = 24
_DETAILS = re.compile(r"(?<![^ ])\d+ (?=TOAs|lines|fitted)| \(first: .*\)$|, from .* rms.*$|(?<=on a bound) in .*")
# What differs between warnings of one kind: a key, a list after a colon or in brackets, or a count.
_VARIABLE = re.compile(
    r"(?<=noise key )\S+|(?<=matches no TOA: ).*|(?<=epochs: ).*|(?<=on a bound in ).*|(?<=cannot hold "
    r").*(?=;)|(?<=TOAs \()[^)]*|(?<![^ ])\d+(?= TOAs| lines)"
)


def grouped_notes(notes: Iterable[Note], kind: str, *, in_full: bool = False) -> list[str]:
    """A warning names every pulsar. `in_full` joins only notes of the same words."""
    groups = defaultdict(list)
    for note in sorted((note for note in notes if note.kind == kind), key=_gravity):
        general = _VARIABLE.sub("...", note.text) if kind == "warning" else _DETAILS.sub("", note.text)
        groups[note.text if in_full else general].append(note)
    return [str(members[0]) if len(members) == 1 else _line(text, members) for text, members in groups.items()]


def _gravity(note: Note) -> int:
    topics = get_args(Topic)
    return topics.index(note.topic if note.topic in topics else "")


def _line(general: str, members: Sequence[Note]) -> str:
    names, warning = list(dict.fromkeys(filter(None, (note.subject for note in members)))), members[0].kind == "warning"
    who = (
        f" ({', '.join(names) if warning or len(names) <= _NAMED_AT_MOST else f'{len(names)} pulsars'})"
        if names
        else ""
    )
    if len({note.text for note in members}) == 1:
        return members[0].text + who
    if not warning:
        return general + who
    found = (each.removeprefix(f"{note.subject}_") for note in members for each in _VARIABLE.findall(note.text)[-1:])
    variants = list(dict.fromkeys(found))
    if sum(map(len, variants)) > 60 * len(variants) or variants[0].isdigit() or "MJD" in variants[0]:
        return f"{members[0]}; and the like in {', '.join(names[1:]) or 'others'}"
    more = f" and {len(variants) - _VARIANTS_AT_MOST} more" * (len(variants) > _VARIANTS_AT_MOST)
    return f"{general}, {len(members)} times: {', '.join(variants[:_VARIANTS_AT_MOST])}{more}{who}"


def notes_text(notes: Iterable[Note], each: Collection[str] = ()) -> str:
    """`each` names the kinds whose notes are listed one by one, details and all."""
    notes = list(notes)
    blocks = ((heading, grouped_notes(notes, kind, in_full=kind in each)) for kind, heading in NOTE_HEADINGS.items())
    return "".join(f"\n\n{heading}" + "".join(f"\n  {line}" for line in lines) for heading, lines in blocks if lines)
