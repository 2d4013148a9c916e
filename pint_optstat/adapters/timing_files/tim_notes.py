"""What a user should know of how a tim file was read."""

from collections import defaultdict

from ...support.errors import Note
from .tim import NAMED_WITH_C, ORPHAN_FLAGS, TimData

_OFFSET_FLAGS = ("addsat", "radd", "dmo")


def tim_notes(tim: TimData, name: str) -> list[Note]:
    by_reason = defaultdict(list)
    for ignored in tim.ignored:
        by_reason[ignored.reason].append(ignored)
    notes = [
        Note(
            "warning" if reason in (ORPHAN_FLAGS, NAMED_WITH_C) else "ignored",
            name,
            f"{len(lines)} {reason} (first: {lines[0].file} line {lines[0].line})",
            "timing",
            reason,
            {"lines": len(lines)},
        )
        for reason, lines in by_reason.items()
    ]
    applied = [f"-{flag}" for flag in _OFFSET_FLAGS if flag in tim.flags]
    commands = [command for command in ("TIME", "EFAC", "EQUAD", "PHASE", "END") if tim.commands[command]]
    meanings = {"tempo2": applied + commands}
    if tim.program == "tempo":
        meanings = {"tempo2": [flag for flag in applied if flag != "-dmo"], "tempo": commands}
        meanings["tempo"] += ["EMIN"] * bool(tim.commands["EMIN"])
    notes += [
        Note("mend", name, f"{program}'s meaning given to the tim file's {', '.join(words)}")
        for program, words in meanings.items()
        if words
    ]
    repeats = len(tim.entries) - len({entry.toa[:6] for entry in tim.entries})
    if repeats:
        notes.append(
            Note(
                "warning",
                name,
                f"{repeats} TOAs repeat an earlier line; each copy is counted",
                "timing",
                "repeated TOAs",
                {"toas": repeats},
            )
        )
    if "cut" in tim.flags and (excised := int((tim.flags["cut"] != "").sum())):
        text = (
            f"{excised} TOAs have the flag -cut, and are used as in PINT and tempo2, but NANOGrav's pipeline excises "
            "such TOAs; leave them out with `drop='cut=*'`"
        )
        notes.append(Note("warning", name, text, "timing", "TOAs flagged -cut", {"toas": excised}))
    if "clkcorr" in tim.flags:
        notes.append(
            Note("warning", name, "flag -clkcorr is ignored, as in tempo2: clock corrections are applied anew", "clock")
        )
    return notes
