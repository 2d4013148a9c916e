"""A lossless tim reader, with tempo2's meaning of each command, or tempo's in a file for tempo."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.flags import FlagColumn, Flags, LineFlags
from ...data.pulsar import NoiseLine
from ...support.errors import InputError, require
from ...support.types import Array
from ..text_files.lines import TextFile, parse_number, read_text, visible
from .par_traits import Program
from .tim_lines import ToaLine, is_free_toa, looks_like_toa, parse_fixed, parse_free

MAX_INCLUDE_DEPTH = 32
MAX_INCLUDES = 10_000
MAX_INCLUDES_OF_ONE_FILE = 16
MAX_TOTAL_BYTES = 2**30

ORPHAN_FLAGS = "lines of flags that belong to no TOA, and have no effect"
NAMED_WITH_C = "TOAs whose name starts with C are left out, as tempo2 takes them for comments"

_SETTINGS = ("EFAC", "EQUAD", "SIGMA", "ESET", "EFLOOR", "EMAX", "EMIN", "FMAX", "FMIN")
_NOISE_COMMANDS = ("T2EFAC", "T2EQUAD", "GLOBAL_EFAC")
_WITHOUT_EFFECT = ("FORMAT", "MODE", "PROFILE_DIR", "TRACK", "HEAD", "TOAS")
_BEYOND_US_IN_TEMPO = ("PHA1", "PHA2", "EMAP", "ZAWGT", "SEARCH", "DITHER", "SIM", "ESET")
_FORMAT_LINE = re.compile(r"\s*FORMAT\s+1(?!\S)", re.IGNORECASE)


class Entry(NamedTuple):
    """A TOA, where it stands, and what the commands in force make of it."""

    toa: ToaLine
    file: str
    line: int
    error: float
    time_offset: float
    turns: float
    jump: int
    settings: Mapping[str, float]  # the commands in force that set its error


class Ignored(NamedTuple):
    file: str
    line: int
    reason: str


class Include(NamedTuple):
    """An INCLUDE line, by the keys of `TimData.files`. `same_as` is the first of those that is this very file."""

    parent: str
    target: str
    key: str
    same_as: str


@dataclass
class TimData:
    """`files` is keyed by path from the top file's folder, as the INCLUDE lines spell it."""

    folder: Path
    program: Program = "tempo2"
    files: dict[str, TextFile] = field(default_factory=dict)
    includes: list[Include] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    ignored: list[Ignored] = field(default_factory=list)
    noise_lines: list[NoiseLine] = field(default_factory=list)
    commands: Counter[str] = field(default_factory=Counter)

    def where(self, index: int) -> str:
        entry = self.entries[index]
        return f"{self.files[entry.file].path} line {entry.line}"

    def column(self, name: str) -> Array:
        """A field of every entry, or of its TOA."""
        return np.array(list(map(attrgetter(name if name in Entry._fields else f"toa.{name}"), self.entries)))

    @cached_property
    def flags(self) -> Flags:
        names = FlagColumn.encode("name", [entry.toa.name for entry in self.entries])
        return Flags([names, *Flags.of_lines([entry.toa.flags for entry in self.entries]).columns])

    def flag_values(self, name: str) -> Iterator[Array]:
        """A numeric flag, NaN where a TOA lacks it; once for each time that it stands on a line."""
        for column in self.flags.columns:
            if column.name == name:
                first_rows = np.unique(column.codes, return_index=True)[1]
                numbers = [
                    parse_number(text, f"{self.where(row)}: flag -{name}") if text else math.nan
                    for text, row in zip(column.values.tolist(), first_rows, strict=True)
                ]
                yield np.array(numbers)[column.codes]

    def flag_sum(self, *names: str) -> Array:
        layers = (np.nan_to_num(values) for name in names for values in self.flag_values(name))
        return sum(layers, np.zeros(len(self.entries)))

    def flag_last(self, name: str) -> Array:
        last = np.full(len(self.entries), np.nan)
        for values in self.flag_values(name):
            last = np.where(np.isnan(values), last, values)
        return last


def read_tim(path: Path, program: Program = "tempo2") -> TimData:
    """`program` is the one that the par file is for."""
    reader = _Reader(TimData(path.parent, program))
    reader.read(path.name, free=False)
    require(reader.data.entries, f"{path} holds no TOAs; check that it is the right file and is not empty")
    return reader.data


def included_name(command: str) -> str:
    """What follows INCLUDE, which may hold spaces or quotes, less any comment."""
    return re.split(r"\s+#", command.split(None, 1)[1])[0].strip().strip("\"'")


def locate_include(folder: Path, parent: str, target: str) -> str | None:
    """The key of an included file. tempo2 looks beside the including file; some releases count from the top."""
    beside_real = os.path.join(os.path.dirname(os.path.realpath(folder / parent)), target)
    for name in dict.fromkeys((target, target.replace("\\", "/"), target + ".gz", target.split()[0])):
        for key in (os.path.join(os.path.dirname(parent), name), name):
            if (folder / key).is_file():
                return key
    return beside_real if os.path.isfile(beside_real) else None


def same_includes(top: Path, includes: Sequence[Include]) -> bool:
    """Whether these INCLUDE lines would lead where they did, had this been their top file."""
    first_keys = {os.path.realpath(top): top.name}
    return all(
        locate_include(top.parent, each.parent, each.target) == each.key
        and first_keys.setdefault(os.path.realpath(top.parent / each.key), each.key) == each.same_as
        for each in includes
    )


@dataclass
class _Commands:
    """The commands in force. tempo2 keeps them for one file; in tempo they hold on, in and out of included files."""

    settings: Mapping[str, float] = field(default_factory=dict)
    time_offset: float = 0.0
    ended: bool = False


@dataclass
class _FileState:
    key: str
    free: bool
    commands: _Commands
    skipping: bool = False


def commanded_error(error: float, settings: Mapping[str, float], program: Program) -> float:
    """A TOA's error in microseconds under the tim file's commands."""
    factor, with_equad = settings.get("EFAC", 1), math.hypot(error, settings.get("EQUAD", 0))
    if program == "tempo":
        return settings.get("SIGMA") or max(factor * with_equad, settings.get("EFLOOR", 0))
    error = (settings.get("SIGMA") or with_equad) * factor
    return max(settings["ESET"] if settings.get("ESET", -1) > -1 else error, settings.get("EFLOOR", 0))


def _cutting_command(error: float, frequency: float, settings: Mapping[str, float]) -> str | None:
    for command, value in (("EMAX", error), ("EMIN", error), ("FMAX", frequency), ("FMIN", frequency)):
        limit = settings.get(command, -1)
        if limit != -1 and (value > limit if command.endswith("MAX") else value < limit):
            return command
    return None


class _Reader:
    def __init__(self, data: TimData) -> None:
        self.data, self.tempo2, self.tempo = data, data.program == "tempo2", data.program == "tempo"
        self.lasting_commands = _Commands()
        self.open_files: list[str] = []
        self.first_keys: dict[str, str] = {}  # by real path
        self.reads: Counter[str] = Counter()
        self.total_bytes = self.jumps = 0
        self.turns = 0.0
        self.info: str | None = None

    def read(self, key: str, *, free: bool) -> None:
        file = self.data.files.get(key) or read_text(self.data.folder / key)
        self.data.files[key] = file
        self.total_bytes += file.size
        require(
            self.total_bytes <= MAX_TOTAL_BYTES,
            f"{file.path}: one pulsar's tim files exceed the limit of {MAX_TOTAL_BYTES // 2**20} MiB; check the "
            "INCLUDEs",
        )
        free = free or any(_FORMAT_LINE.match(visible(line)) for line in file.lines)
        state = _FileState(key, free, self.lasting_commands if self.tempo else _Commands())
        self.open_files.append(os.path.realpath(file.path))
        self.first_keys.setdefault(self.open_files[-1], key)
        name = str(file.path)
        for number, line in enumerate(file.lines, 1):
            self._line(state, visible(line), number, f"{name} line {number}")
        self.open_files.pop()

    def _ignore(self, state: _FileState, number: int, reason: str) -> None:
        self.data.ignored.append(Ignored(state.key, number, reason))

    def _line(self, state: _FileState, line: str, number: int, where: str) -> None:
        words = line.split(None, 1)
        if not words:
            return
        word = words[0].upper()
        whole_toa = is_free_toa(line)
        princeton_c = not state.free and line.startswith("c ") and parse_fixed(line, where) is not None
        if (
            word[0] == "#"
            or (word in ("C", "CC") and not princeton_c)
            or (state.free and line[0] == "C" and (self.tempo2 or not whole_toa))
        ):
            if whole_toa and word[0] == "C" and len(word) > 1:
                self._ignore(state, number, NAMED_WITH_C)
            elif whole_toa or is_free_toa(words[-1]):
                self._ignore(state, number, "TOAs that are commented out")
        elif state.commands.ended or state.skipping:
            state.skipping = word != "NOSKIP"
            if state.skipping or state.commands.ended:
                self._ignore(state, number, "lines after END" if state.commands.ended else "lines inside SKIP")
        elif word == "I" and is_free_toa(words[-1]):
            self._ignore(state, number, "TOAs marked I, for ignored")
        elif not state.free and (toa := parse_fixed(line, where)):
            self._add(state, toa, number, where)
        elif whole_toa:
            self._add(state, parse_free(line, where), number, where)
        elif not self._command(state, word, line, number, where):
            if toa := parse_fixed(line, where):
                self._add(state, toa, number, where)
            elif re.match(r"-[A-Z]", word):
                self._ignore(state, number, ORPHAN_FLAGS)
            elif looks_like_toa(line):
                self._add(state, parse_free(line, where), number, where)
            else:
                self._ignore(state, number, "lines that are neither a TOA nor a tempo2 command")

    def _add(self, state: _FileState, toa: ToaLine, number: int, where: str) -> None:
        error, settings = toa.error, state.commands.settings
        if settings:
            error = commanded_error(error, settings, self.data.program)
            if command := _cutting_command(toa.error if self.tempo else error, toa.frequency, settings):
                self._ignore(state, number, f"TOAs cut by {command}")
                return
        if error <= 0 or toa.error < 0:
            raise InputError(f"{where}: the TOA error is zero or negative; give it in microseconds or remove the TOA")
        if self.info is not None:
            toa = toa._replace(flags=LineFlags((*toa.flags.names, "i"), (*toa.flags.values, self.info)))
        jump = (self.jumps + 1) // 2 if self.jumps % 2 else 0
        offset = state.commands.time_offset
        self.data.entries.append(Entry(toa, state.key, number, error, offset, self.turns, jump, settings))

    def _command(self, state: _FileState, word: str, line: str, number: int, where: str) -> bool:
        fields = line.split()[1:]
        require(
            not (self.tempo and word in _BEYOND_US_IN_TEMPO),
            f"{where}: we cannot follow tempo's command {word}; remove it, and cut or weight those TOAs by other means",
        )
        if word in (*_SETTINGS, "TIME", "PHASE", "INFO", "INCLUDE"):
            require(fields, f"{where}: {word} needs a value; add one or remove the line")
        if word in _SETTINGS:
            setting = "EFLOOR" if word == "EMIN" and self.tempo else word
            value = parse_number(fields[0], f"{where}: {word}")
            state.commands.settings = {**state.commands.settings, setting: value}
        elif word == "TIME":
            state.commands.time_offset += parse_number(fields[0], f"{where}: TIME")
        elif word == "PHASE":
            self.turns += parse_number(fields[0], f"{where}: PHASE")
        elif word == "INFO":
            self.info = fields[0] if fields[0].isdigit() else None
        elif word == "JUMP":
            require(not fields or fields[0][0] == "#", f"{where}: a JUMP with a selection belongs in the par file")
            self.jumps += 1
        elif word in ("SKIP", "NOSKIP", "END"):
            state.skipping, state.commands.ended = word == "SKIP", word == "END"
        elif word == "INCLUDE":
            self._include(state, included_name(line), where)
        elif word in _NOISE_COMMANDS:
            self.data.noise_lines.append(NoiseLine(word, tuple(fields), f"{state.key} line {number}"))
        elif word not in _WITHOUT_EFFECT:
            return False
        self.data.commands[word] += 1
        return True

    def _include(self, state: _FileState, target: str, where: str) -> None:
        key = locate_include(self.data.folder, state.key, target) if target else None
        if key is None:
            raise InputError(f"{where}: the included file {target} does not exist; restore it or correct the path")
        real = os.path.realpath(self.data.folder / key)
        self.reads[real] += 1
        require(real not in self.open_files, f"{where}: INCLUDE {target} makes a loop; remove it")
        for within, limit in (
            (len(self.open_files) <= MAX_INCLUDE_DEPTH, f"{MAX_INCLUDE_DEPTH} levels of nesting"),
            (self.reads.total() <= MAX_INCLUDES, f"{MAX_INCLUDES} files"),
            (self.reads[real] <= MAX_INCLUDES_OF_ONE_FILE, f"{MAX_INCLUDES_OF_ONE_FILE} uses of one file"),
        ):
            require(within, f"{where}: INCLUDE goes beyond the limit of {limit}; flatten the files")
        self.data.includes.append(Include(state.key, target, key, self.first_keys.get(real, key)))
        self.read(key, free=state.free)
