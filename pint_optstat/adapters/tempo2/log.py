"""What tempo2 printed while it timed a pulsar: its warnings, its clock files, and why it stopped."""

import re
import signal
from collections.abc import Collection
from pathlib import Path

from ...support.errors import Note
from ..timing_files.par import ParFile
from ..timing_files.par_dialect import WITHOUT_EFFECT

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE_IN_SOURCE = re.compile(r"^\[[\w.]+:\d+\] *")
_WARNING = re.compile(r"(?i:warning|\W*error)\b\W*?\s*(?:\[(?P<code>\w+)\]:?)?\s*(?P<text>[\w'].*)")
_EVERY_TIME = re.compile(r"\[(?P<code>[A-Z]+\d*)\] \* (?P<text>.*)")
_CHAIN_STEP = re.compile(r"(\S+\.clk) : \S+ <-> \S+")
# Of tempo2's own printing, of a harmless habit or default, or the sequel of another warning.
_IDLE_CODES = ("DUP1", "TIM1", "CLK4", "CLK6", "CLK8", "CLK9", "MISC1", "PAR1", "PAR2")
# The geocentre and the mock challenges' site have no clock to correct.
_IDEAL_CLOCK = re.compile(r"UTC\((coe|axi)\)", re.IGNORECASE)
# tempo2 takes a line that starts with C for a comment unless it knows the key, and says nothing.
_PINT_KEYS_WITH_C = re.compile(r"CMX_\d+|CMWX(SIN|COS)_\d+|CHROMGAUSS_LOGAMP_\d+")


class Log:
    def __init__(self, path: Path) -> None:
        text = path.read_text(errors="replace") if path.is_file() else ""
        self.lines = [_PLACE_IN_SOURCE.sub("", line).strip() for line in _COLOUR.sub("", text).splitlines()]
        self.lines = list(filter(None, self.lines))
        found = (_WARNING.match(line) or _EVERY_TIME.match(line) for line in self.lines)
        self._messages = [(each["code"] or "", " ".join(each["text"].split())) for each in found if each]

    def clock_files(self) -> list[str]:
        return list(dict.fromkeys(step[1] for step in map(_CHAIN_STEP.fullmatch, self.lines) if step))

    def complaints_of(self, files: Collection[str]) -> list[str]:
        """The warnings that name one of these files, the first of each."""
        found = (next((text for _, text in self._messages if f"/{name}" in text), None) for name in files)
        return [re.sub(r"\S*/", "", text) for text in found if text]

    def included_files(self) -> set[Path]:
        return {Path(line.partition(" = ")[2]).resolve() for line in self.lines if line.startswith("Rel path = ")}

    def notes(self, name: str, par: ParFile) -> list[Note]:
        notes = [
            Note(
                "warning",
                name,
                f"tempo2 warns: {text[:300].removeprefix(f'PSR {name} ')}",
                "clock" if code.startswith(("CLK", "TAB")) else "timing",
            )
            for code, text in dict.fromkeys(self._messages)
            if code not in _IDLE_CODES and not _IDEAL_CLOCK.search(text)
        ]
        unknown = {text.split()[-1] for code, text in self._messages if code == "MISC1"}
        passed_over = dict.fromkeys(
            each.written_key
            for each in par.statements
            if (each.written_key in unknown or _PINT_KEYS_WITH_C.fullmatch(each.key))
            and not WITHOUT_EFFECT.fullmatch(each.key)
        )
        if passed_over:
            text = f"tempo2 does not know {', '.join(list(passed_over)[:8])}, and leaves them out of the model"
            notes.append(Note("warning", name, text, "timing"))
        return notes

    def cause(self, status: int) -> str:
        """Why tempo2 stopped. It prints that last, after any warnings of other things."""
        if number := status & 0x7F:
            return f"it crashed: {signal.strsignal(number)}"
        last = [line for line in self.lines[-3:] if not line.lower().startswith("warning")]
        errors = [index for index, line in enumerate(last) if re.search("error|unable", line, re.IGNORECASE)]
        return " ".join(" ".join(last[errors[0] if errors else -1 :]).split())[:300] or "it gave no reason"
