"""Draw a list of signals, once or many times, and write each data set with its record."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...adapters.copies import laid_out, write_tree
from ...adapters.loading import Loaded
from ...adapters.releases.array_file import ArrayFile
from ...adapters.shifted_copies import CopyMaker, ShiftedCopy
from ...data.pulsar import Pulsar, at_toas, origins_of
from ...inference.identity import identity_of
from ...noise.model import NoiseModel
from ...simulation.background import Background
from ...simulation.synthesis import noise_data
from ...support.errors import Note
from ...support.parallel import parallel_map, parallel_stream, single_threaded
from ...support.phrases import some_of
from ...support.progress import with_progress
from ...support.storage import INJECTION_RECORD, atomic_folder, plain, read_json, resumable_folder, stamp
from ...support.types import Array
from ..notes import cut_entries, loading_notes
from ..signals.kind import Scene
from ..signals.listing import Realised, Seeds, SignalList
from ..signals.noise import NoiseSignal, common_process_notes
from .record import SERIES_NAME, write_record


@dataclass(frozen=True, repr=False)
class Injection:
    """What `inject` or `simulate` wrote. Of many realisations it holds no series: each has them in its own record."""

    folder: Path
    """Where the files are."""
    signal: dict[str, Array]
    """The sum of the signals in each pulsar, in seconds and in the order of its tim file."""
    shift: dict[str, Array]
    """All that was added to its TOAs, likewise."""
    record: dict[str, Any]
    """What injection.json holds."""
    signals: dict[str, dict[str, Array]] = field(default_factory=dict)
    """Each signal's own series, by its name and then by pulsar."""

    def __repr__(self) -> str:
        many = f"{self.record['realisations']:,} realisations of " if "realisations" in self.record else ""
        return f"<Injection into {many}{len(self.record['pulsars'])} pulsars, in {self.folder}>"


class Target(NamedTuple):
    """A pulsar's files, and the name and rows that it has in the array once releases are merged."""

    loaded: Loaded
    name: str
    rows: slice


class Folders(NamedTuple):
    """Where the data go, and the record if that is kept apart."""

    data: Path
    truth: Path | None = None

    def of_realisation(self, number: int) -> "Folders":
        name = f"realisation-{number:04d}"
        return Folders(self.data / name, self.truth and self.truth / name)


@dataclass
class InjectionPlan:
    """All that the realisations share. `noise` is drawn in place of the residuals, and `record` is its fixed part."""

    targets: Sequence[Target]
    pulsars: Sequence[Pulsar]
    signals: SignalList
    noise: NoiseModel | None
    record: dict[str, Any]
    notes: list[Note] = field(default_factory=list)
    refit: bool = False
    given: Sequence[Path] = ()
    array: ArrayFile | None = None
    keeps_each_series: bool = True
    uncorrected: bool = False
    """Whether it repeats a record from before version 4, and so must have the faults that that version mended."""
    expected_outputs: Mapping[str, str] = field(default_factory=dict)
    """Of a repeat, the SHA-256 that each file had the first time."""

    def write(self, seeds: Seeds, folders: Folders, jobs: int | None, realisations: int | None = None) -> Injection:
        """The whole set appears, or none of it. An interrupted run of many realisations resumes."""
        makers = [CopyMaker(target.loaded, refit=self.refit, uncorrected=self.uncorrected) for target in self.targets]
        with ExitStack() as stack:
            opened = (
                atomic_folder
                if realisations is None
                else partial(resumable_folder, work=self._identity(seeds, realisations))
            )
            scratch = Folders(*(stack.enter_context(opened(each)) for each in folders if each))
            if realisations is None:
                return self._write_one(makers, seeds, folders, scratch, jobs)
            job = partial(self._write_realisation, makers, seeds, folders, scratch)
            first = job(1)  # here, so that the workers inherit what is the same in all
            notes = dict.fromkeys(Note.from_stored(note) for note in first["notes"])
            others = parallel_stream(partial(_notes_of, job), range(2, realisations + 1), jobs)
            for own in with_progress(others, "Writing realisations", realisations - 1, 1):
                notes |= dict.fromkeys(own)
            record = _overview(first, realisations, list(notes))
            write_record(scratch.truth or scratch.data, record, None)
        return Injection(folders.data, {}, {}, record)

    def _identity(self, *settings: object) -> str:
        """Of all that the files depend on."""
        made_with = {key: value for key, value in self.record["provenance"].items() if key != "created"}
        drawn = self.signals.realise(Scene(self.pulsars, 1, self.uncorrected), Seeds(0)).records
        return identity_of(self.pulsars, settings, made_with, drawn, self.noise and self.noise.pulsars)

    def _write_realisation(
        self, makers: Sequence[CopyMaker], seeds: Seeds, folders: Folders, scratch: Folders, number: int
    ) -> dict[str, Any]:
        places = folders.of_realisation(number), scratch.of_realisation(number)
        record = (places[1].truth or places[1].data) / INJECTION_RECORD
        if record.is_file():  # which is written last
            return read_json(record, "injection")
        return self._write_one(makers, seeds._replace(realisation=number), *places, 1).record

    def _write_one(
        self, makers: Sequence[CopyMaker], seeds: Seeds, folders: Folders, scratch: Folders, jobs: int | None
    ) -> Injection:
        scene = Scene(self.pulsars, jobs, self.uncorrected)
        with single_threaded():
            realised = self.signals.realise(scene, seeds)
            signal = realised.total(scene)
            data = realised.with_dms(signal)
            shifts = {pulsar.name: self._shifts(pulsar, data[pulsar.name], seeds) for pulsar in self.pulsars}
        work = [
            (maker, shifts[target.name][:, target.rows]) for maker, target in zip(makers, self.targets, strict=True)
        ]
        copies = parallel_map(partial(_copy, work), range(len(work)), jobs if self.refit else 1, "Writing TOAs")
        written = list(zip(self.targets, copies, strict=True))
        contents = laid_out(
            [(target.loaded.release, copy.files) for target, copy in written], self.given, self.array, folders.data
        )
        applied = {pulsar.name: np.empty(len(pulsar.times)) for pulsar in self.pulsars}
        for target, copy in written:
            applied[target.name][target.rows] = copy.shift
        signal = applied if self.noise is None else signal
        notes = [note for copy in copies for note in copy.notes]
        notes += self._difference_notes(contents)
        record = self._record(seeds, realised, signal, contents, notes, kept_apart=bool(folders.truth))
        series = signal | {f"times/{pulsar.name}": pulsar.times for pulsar in self.pulsars}
        series |= {f"shift/{name}": shift for name, shift in applied.items()}
        for name, own in realised.series.items() if self.keeps_each_series else ():
            series |= {f"signals/{name}/{pulsar}": seconds for pulsar, seconds in own.items()}
        write_tree(scratch.data, contents)
        write_record(scratch.truth or scratch.data, record, series)
        return Injection(folders.data, signal, applied, record, realised.series)

    def _shifts(self, pulsar: Pulsar, signal: Array, seeds: Seeds) -> Array:
        """From the signal in the whole data, a row of seconds for the TOAs and a row of pc/cm³ for their DMs."""
        if self.noise is not None:
            noise = self.noise if self.uncorrected else self.noise.with_marks_as_outliers()
            signal = signal + noise_data(pulsar, noise[pulsar.name], seed=seeds.of_noise()) - pulsar.data
        seconds, dms = np.split(signal, [len(pulsar.times)])
        return np.array([seconds, at_toas(pulsar, dms * (not self.uncorrected))])

    def _noise_notes(self) -> list[Note]:
        if self.noise is None:
            return []
        text = "the TOAs that the noise model lists as outliers get new noise like the rest, and are outliers no more"
        listed = () if self.uncorrected else self.noise.with_marks_as_outliers().outliers
        return [*self.noise.notes, *common_process_notes(self.noise), *(Note("info", name, text) for name in listed)]

    def _difference_notes(self, contents: Mapping[str, bytes]) -> list[Note]:
        found = {name: hashlib.sha256(contents.get(name, b"")).hexdigest() for name in self.expected_outputs}
        differing = [name for name, digest in self.expected_outputs.items() if found[name] != digest]
        text = (
            f"the repeat differs from the record in {some_of(differing)}; look for a clock file, an ephemeris or a "
            "version of the software that has changed since. Another processor changes a refitted value's last digits"
        )
        return [Note("warning", "", text, "result")] if differing else []

    def _needs_version_4(self) -> bool:
        """Whether a release that knows only the earlier versions might write other bytes from this record."""
        has_noise = self.noise is not None or any(
            isinstance(each, NoiseSignal) for each in self.signals.signals.values()
        )
        is_read_anew = any(origin.tempo_dialect for origin in origins_of(self.pulsars))
        has_pulse_counts = any("pnadd" in pulsar.flags or pulsar.origin.cut_toas for pulsar in self.pulsars)
        is_stated = "dialect" in self.record["provenance"]["options"]
        return not self.uncorrected and (has_noise or self.refit or is_read_anew or has_pulse_counts or is_stated)

    def _record(
        self,
        seeds: Seeds,
        realised: Realised,
        signal: Mapping[str, Array],
        contents: Mapping[str, bytes],
        notes: Sequence[Note],
        *,
        kept_apart: bool,
    ) -> dict[str, Any]:
        """`background` and `binaries` are the first of each, for programs that know no list."""
        firsts = {
            key: each[key] for each in reversed(realised.records) for key in ("background", "binaries") if key in each
        }
        from_flags = [each["name"] for each in realised.records if not each["stated"] and each["name"] in firsts]
        is_plain = len(from_flags) == len(realised.records) and seeds[1:] == (1, 0) and not cut_entries(self.pulsars)
        is_plain = is_plain and bool(from_flags) and not firsts.get("background", {}).get("bins")
        version = 4 if self._needs_version_4() else 3 if not is_plain else 2 if "binaries" in firsts else 1
        own_notes = loading_notes(self.pulsars)
        provenance = self.record["provenance"]
        return plain(
            {
                **stamp("injection", version),
                **seeds._asdict(),
                "background": Background.power_law(0.0).describe(),
                **firsts,
                "signals": realised.records,
                "pulsars": sorted(signal),
                "signal_rms": {name: signal[name].std() for name in sorted(signal)},
                "files": sorted(contents),
                "outputs": {name: hashlib.sha256(content).hexdigest() for name, content in self._moved(contents)},
                "kept_apart": kept_apart,
                "series": SERIES_NAME,
                **cut_entries(self.pulsars),
                "notes": list(dict.fromkeys([*own_notes, *self._noise_notes(), *realised.notes, *self.notes, *notes])),
                **self.record,
                "provenance": provenance | {"inputs": provenance["inputs"] | self.signals.files},
            }
        )

    def _moved(self, contents: Mapping[str, bytes]) -> list[tuple[str, bytes]]:
        """The files that differ from every input, and so can be known by their content."""
        inputs = {digest for pulsar in self.pulsars for digest in pulsar.origin.files.values()}
        return [each for each in sorted(contents.items()) if hashlib.sha256(each[1]).hexdigest() not in inputs]


def _copy(work: Sequence[tuple[CopyMaker, Array]], index: int) -> ShiftedCopy:
    return work[index][0].copy(*work[index][1])


def _notes_of(job: Any, number: int) -> list[Note]:
    return [Note.from_stored(note) for note in job(number)["notes"]]


def _overview(first: Mapping[str, Any], realisations: int, notes: Sequence[Note]) -> dict[str, Any]:
    """The record of the whole set: what was stated, and nothing that was drawn."""
    drawn = ("realisation", "background", "binaries", "signal_rms", "files", "outputs", "series")
    stated = [
        {key: each[key] for key in (("name", "kind", "stated") if each["stated"] else each) if key != "rms"}
        for each in first["signals"]
    ]
    shared = {key: value for key, value in first.items() if key not in drawn}
    return plain(
        shared
        | stamp("injection", max(3, first["format_version"]))
        | {"realisations": realisations, "signals": stated, "notes": notes}
    )
