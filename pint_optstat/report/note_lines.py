"""Notes as few lines: those of one kind said once, the gravest first."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import get_args

from ..support.errors import Note, Topic
from ..support.phrases import some_of

NOTE_HEADINGS = {"warning": "Warnings", "mend": "Mended", "ignored": "Ignored", "info": "Notes"}
_NAMED_AT_MOST = 4
_VARIANTS_AT_MOST = 24
# For grouping alone: what differs between notes that say the same thing of different pulsars.
_DETAILS = re.compile(r"(?<![^ ])\d+ (?=TOAs|lines|fitted)| \(first: .*\)$|, from .* rms.*$|(?<=on a bound) in .*")
# The same for warnings. These are names, which the group's line lists,
_NAMES = re.compile(
    r"(?<=noise key )\S+|(?<=matches no TOA: ).*|(?<=on a bound in ).*|(?<=^the written par file lacks ).*?(?=, as )"
    r"|(?<=changes the meaning of ).*?(?=: )|(?<=outside clock file )\S+"
)
# and these are figures, which it leaves to the JSON and the page.
_FIGURES = re.compile(
    r"(?<=epochs: ).*|(?<=TOAs \()[^)]*|(?<![^ ])\d+(?= TOAs| lines| epochs)| \(MJD \d+ to \d+\);.*| \(first: .*\)$"
)
_STATED_ERROR = re.compile(r"off by about (\S+) (ns|us|ms|s)\b")
_SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}


def grouped_notes(notes: Iterable[Note], kind: str, *, in_full: bool = False) -> list[str]:
    """A warning names every pulsar. `in_full` joins only notes of the same words."""
    groups = defaultdict(list)
    for note in sorted((note for note in notes if note.kind == kind), key=_gravity):
        general = _NAMES.sub("", _FIGURES.sub("", note.text)) if kind == "warning" else _DETAILS.sub("", note.text)
        groups[note.text if in_full else general].append(note)
    return [str(members[0]) if len(members) == 1 else _line(text, members) for text, members in groups.items()]


def _gravity(note: Note) -> int:
    topics = get_args(Topic)
    return topics.index(note.topic if note.topic in topics else "")


def _stated_error(note: Note) -> float:
    found = _STATED_ERROR.search(note.text)
    return float(found[1]) * _SECONDS[found[2]] if found else 0.0


def _line(general: str, members: Sequence[Note]) -> str:
    """Several notes of one kind as one line, which quotes the worst where they state an error, else the first."""
    first = max(members, key=_stated_error)
    subjects = list(dict.fromkeys(note.subject for note in members if note.subject))
    if first.kind != "warning" and len(subjects) > _NAMED_AT_MOST:
        who = f" ({len(subjects)} {'files' if first.topic == 'file' else 'pulsars'})"
    else:
        who = f" ({', '.join(subjects)})" if subjects else ""
    if len({note.text for note in members}) == 1:
        return first.text + who
    if first.kind != "warning":
        return general + who
    found = (name.removeprefix(f"{note.subject}_") for note in members for name in _NAMES.findall(note.text))
    names = list(dict.fromkeys(found))
    listed = f", of {some_of(names, _VARIANTS_AT_MOST)}" if len(names) > 1 else ""
    return f"{first}; there are {len(members)} such warnings{listed}{who}"


def notes_text(notes: Iterable[Note], each: Collection[str] = ()) -> str:
    """`each` names the kinds whose notes are listed one by one, details and all."""
    notes = list(notes)
    blocks = ((heading, grouped_notes(notes, kind, in_full=kind in each)) for kind, heading in NOTE_HEADINGS.items())
    return "".join(f"\n\n{heading}" + "".join(f"\n  {line}" for line in lines) for heading, lines in blocks if lines)
