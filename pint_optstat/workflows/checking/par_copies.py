"""A copy of a data set whose par files state its noise, and are otherwise the same text."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...adapters.copies import check_relative_includes, laid_out, write_tree
from ...adapters.noise_files.par_writing import ParNoiseWriter
from ...adapters.noise_files.par_writing_pint import PintNoiseWriter
from ...adapters.noise_files.par_writing_tempo import TempoNoiseWriter
from ...adapters.noise_files.par_writing_tempo2 import Tempo2NoiseWriter
from ...adapters.releases.array_file import read_array_file
from ...adapters.releases.merging import split
from ...adapters.timing_files.pair import TimShifter
from ...adapters.timing_files.par import ParFile, is_noise_key, read_par
from ...adapters.timing_files.par_dialect import Dialect
from ...adapters.timing_files.tim import TimData, read_tim
from ...data.pulsar import Pulsar, keeping, origins_of
from ...data.units import DAY, DEFAULT_GAMMA
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.selection import Selection
from ...support.errors import Note, require
from ...support.phrases import counted
from ...support.storage import atomic_folder, check_new_folder
from ...support.types import Array, PathLike
from ..noise_choice.release_noise import share_of_release


def check_has_par_files(pulsars: Sequence[Pulsar]) -> None:
    for pulsar in pulsars:
        require(
            all(each.timing in ("pint", "tempo2") and each.files for each in origins_of([pulsar])),
            f"{pulsar.name} is not from par and tim files; `write_par` needs those",
        )


def write_par_copies(pulsars: Sequence[Pulsar], model: NoiseModel, out: PathLike) -> list[Note]:
    """Returns a warning for each term that a file's dialect cannot hold, or holds with a difference."""
    check_new_folder(out)
    check_has_par_files(pulsars)
    copies, notes, array, model = [], [], None, model.with_marks_as_outliers()
    for pulsar in pulsars:
        for release, part in split(pulsar).items() if pulsar.origin.parts else [(None, pulsar)]:
            paths = [Path(name) for name in part.origin.files]
            array = array or (read_array_file(paths[-1]) if release else None)
            noise = (
                share_of_release(model[pulsar.name], pulsar, release.name)
                if release and len(pulsar.origin.parts) > 1
                else model[pulsar.name]
            )
            files, own_notes = _copy(part, paths[0], paths[1], noise, model, model.outliers.get(pulsar.name))
            copies.append((release, files))
            notes += [replace(note, subject=pulsar.name) for note in own_notes]
    if model.common_shape:
        notes.append(
            Note(
                "warning",
                "",
                "the written par files lack the common process, as it is no power law",
                "noise",
            )
        )
    if any(pulsar.origin.cut_toas for pulsar in pulsars):
        text = "the copied tim files keep the TOAs that were cut, whose noise the par files may lack; cut them again"
        notes.append(Note("warning", "", text, "noise"))
    if array:
        stated = (
            replace(entry, release=entry.release._replace(noise=("par",), noise_model=None)) for entry in array.entries
        )
        array = replace(array, entries=tuple(stated))
    with atomic_folder(out) as folder:
        write_tree(folder, laid_out(copies, (), array, Path(out)))
    return [*notes, Note("info", "", f"a copy of the data set, with the noise in its par files, is in {out}")]


def _copy(
    pulsar: Pulsar, par_path: Path, tim_path: Path, noise: PulsarNoise, model: NoiseModel, outliers: Selection | None
) -> tuple[dict[str, bytes], list[Note]]:
    tempo, tempo2 = pulsar.origin.tempo_dialect, pulsar.origin.tempo2_dialect
    par = read_par(par_path, "tempo" if tempo else "pint")
    tim = read_tim(tim_path, "tempo2" if tempo2 else "tempo" if tempo else "pint")
    check_relative_includes(tim)
    for file in (par.file, *tim.files.values()):
        require(
            pulsar.origin.files.get(str(file.path)) == file.sha256, f"{file.path} changed while it was read; run again"
        )
    require(
        not tim.noise_lines, f"{tim_path} states noise itself, which would count twice; move its lines to the par file"
    )
    junk = outliers.mask(pulsar) if outliers else np.zeros(len(pulsar.times), dtype=bool)
    cut_files, pulsar = _cut_files(pulsar, tim, junk), keeping(pulsar, ~junk)
    files = {os.path.abspath(file.path): file.path.read_bytes() for file in tim.files.values()} | cut_files
    files[os.path.abspath(par_path)], notes = par_with_noise(par, pulsar, noise, model)
    text = f"the written tim file has {counted(int(junk.sum()), 'outlier')} commented out"
    return files, notes + [Note("info", pulsar.name, text, "", "outliers are commented out")] * bool(junk.any())


def par_with_noise(par: ParFile, pulsar: Pulsar, noise: PulsarNoise, model: NoiseModel) -> tuple[bytes, list[Note]]:
    """The file with this noise and the model's common process, and a warning for each term that it cannot state."""
    dialect, mjds = Dialect(par, [each.key for each in par.statements]), (pulsar.observations or pulsar).times / DAY
    span, flow_span = (dialect.fit_span(mjds, as_written=each) or pulsar.span for each in (False, True))
    timing_model = {key: statement.word for key, statement in dialect.model.items()}
    writer = TempoNoiseWriter if pulsar.origin.tempo_dialect else PintNoiseWriter
    stated: ParNoiseWriter = writer(pulsar, noise, span, timing_model)
    if pulsar.origin.tempo2_dialect:
        stated = Tempo2NoiseWriter(pulsar, noise, span, timing_model, flow_span)
    stated.write()
    common = []
    if model.common_amplitude:
        common = [f"GWBAMP {math.log10(model.common_amplitude)!r}", f"GWBGAM {model.common_gamma or DEFAULT_GAMMA!r}"]
    faults = [(f"lacks {term}, as {why}", f"not in the par file, as {why}", term) for term, why in stated.missing]
    faults += [
        (f"changes the meaning of {term}: {how}", "changed in the par file", term) for term, how in stated.inexact
    ]
    notes = [
        Note("warning", pulsar.name, f"the written par file {text}", "noise", code, {"name": term})
        for text, code, term in faults
    ]
    return _with_noise(par, stated.lines + common, keep=dialect.model), notes


def _cut_files(pulsar: Pulsar, tim: TimData, junk: Array) -> dict[str, bytes]:
    """The tim files with these of the pulsar's TOAs as comments, each found by its date and frequency at the site."""
    if not junk.any():
        return {}
    seen, megahertz = pulsar.observations or pulsar, tim.column("frequency")
    times = (
        (tim.column("day") + tim.column("fraction")) * DAY + tim.column("time_offset") + tim.flag_sum("to", "addsat")
    )
    kept = np.ones(len(times), dtype=bool)
    for time, frequency in zip(seen.times[junk], seen.frequencies[junk], strict=True):
        candidates = kept & np.isclose(np.where(megahertz > 0, megahertz, np.inf), frequency, rtol=1e-9, atol=0)
        kept[np.argmin(np.where(candidates, np.abs(times - time), np.inf))] = False
    contents = TimShifter(tim, np.flatnonzero(kept)).shifted(np.zeros(kept.sum()))[0]
    return {os.path.abspath(tim.files[key].path): content for key, content in contents.items()}


def _with_noise(par: ParFile, lines: Sequence[str], keep: Collection[str]) -> bytes:
    """`keep` are keys that the timing model needs too."""
    restated = {line.split()[0].upper() for line in lines}
    old = {
        each.line
        for each in par.statements
        if is_noise_key(each.key)
        and not each.key.startswith("TNSUBTRACT")
        and (each.key not in keep or each.key in restated)
    }
    kept = [line for number, line in enumerate(par.file.lines, 1) if number not in old]
    ending = kept[0][len(kept[0].rstrip("\r\n")) :] or "\n"
    kept[-1] += "" if kept[-1].endswith(("\n", "\r")) or not lines else ending
    return par.file.encode([*kept, *(line + ending for line in lines)])
