"""Write a simulated background into tim files, changing the MJD fields and nothing else."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..adapters.copies import check_relative_includes, laid_out, relative_names, write_tree
from ..adapters.loading import Loaded, as_paths, load, load_members, load_options
from ..adapters.noise_files.sources import NoiseSource, as_sources
from ..adapters.pint.refit import refit as refit_par
from ..adapters.pint.session import pint_session
from ..adapters.pint.timer import Timer
from ..adapters.pulsar_files.reading import shifted_pulsar_file
from ..adapters.releases.array_file import ArrayFile, array_file_among
from ..adapters.releases.merging import group_members, merge
from ..adapters.text_files.binary_tables import BinarySource, load_binaries
from ..adapters.timing_files.pair import read_pair, shifted_files
from ..adapters.timing_files.phase import check_still_connected
from ..data.provenance import provenance
from ..data.pulsar import Pulsar, sorted_by_name
from ..noise.model import NoiseModel
from ..simulation.background import Background
from ..simulation.signals import Signal
from ..simulation.synthesis import noise_series
from ..support.errors import Note, require
from ..support.parallel import parallel_map
from ..support.storage import atomic_folder, check_new_folder, json_text, plain, stamp, write_arrays
from ..support.types import Array, PathLike
from .keywords import passing_on
from .noise import load_noise

RECORD_NAME = "injection.json"
SERIES_NAME = "injection.npz"
IN_MEMORY = "a model in memory"
_NOTABLE_ROUNDING = 1e-10


@dataclass(frozen=True, repr=False)
class Injection:
    """What `inject` or `simulate` wrote."""

    folder: Path
    """Where the files are."""
    signal: dict[str, Array]
    """Each pulsar's gravitational-wave signal, in seconds and in the order of its tim file."""
    shift: dict[str, Array]
    """All that was added to its TOAs, likewise."""
    record: dict[str, Any]
    """What injection.json holds."""

    def __repr__(self) -> str:
        return f"<Injection into {len(self.signal)} pulsars, in {self.folder}>"


class _Written(NamedTuple):
    files: dict[str, bytes]
    shift: Array
    notes: list[Note]


class Target(NamedTuple):
    """A pulsar's files, and the name and rows that it has in the array once releases are merged."""

    loaded: Loaded
    name: str
    rows: slice


@passing_on(load)
def inject(
    paths: PathLike | Iterable[PathLike],
    background: Background | None,
    *,
    seed: int,
    out: PathLike,
    replace_noise: NoiseSource | None = None,
    refit: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    noise_model: PathLike | None = None,
    binaries: BinarySource | None = None,
    **loading: Any,
) -> Injection:
    """Write a copy of a data set with a background, binaries or both in its TOAs.

    Par and tim files are copied with only their MJDs changed, and feather and HDF5 files with only their residuals.
    An array file gets a folder for each release, and a copy of itself. Other keywords are those of `load`.

    Args:
        paths: the data, as for `load`.
        background: what to inject, or None for binaries alone.
        seed: of the background's realisation, and of any new noise.
        out: a new folder.
        replace_noise: take the real residuals out, and put a draw from this noise in.
        refit: write par files that are refitted to the new TOAs.
        jobs: worker processes.
        cache: read and write the cache of loaded pulsars.
        noise_model: what the keys of `replace_noise` mean.
        binaries: a CSV file, a table, or what `load_binaries` gives.
        **loading: keywords of `load`.

    Returns:
        The `folder`, each pulsar's `signal` and whole `shift` in seconds, and the `record` of injection.json.

    Examples:
        >>> inject("testdata/demo", Background.power_law(2e-15), seed=1, out="injected", offline=True)
        <Injection into 36 pulsars, in injected>
    """
    check_new_folder(out)
    require(background or binaries is not None, "there is nothing to inject; give a background or `binaries`")
    signal = Signal.of(background, None if binaries is None else load_binaries(binaries))
    given, options = as_paths(paths), load_options(**loading)
    array = array_file_among(given)
    pulsars, targets = _targets(load_members(given, array, options, jobs=jobs, cache=cache))
    require(
        replace_noise is not None or not noise_model, "`noise_model` is for `replace_noise`; add that, or leave it out"
    )
    noise = None
    if replace_noise is not None:
        noise = load_noise(
            replace_noise, sorted_by_name(pulsars), waive=options.waive, noise_model=noise_model, jobs=jobs
        )
    settings = {
        "paths": [os.path.abspath(path) for path in given],
        "replace_noise": _source_name(replace_noise),
        "refit": refit,
        "clock_dir": options.clock_dirs if len(options.clock_dirs) > 1 else next(iter(options.clock_dirs), None),
        **{key: getattr(options, key) for key in ("ephem", "offline", "timing", "waive")},
        **({"fix_positions": True} if options.fix_positions else {}),
        **(
            {"noise_model": os.path.abspath(noise_model) if os.path.exists(noise_model) else noise_model}
            if noise_model
            else {}
        ),
    }
    record: dict[str, Any] = {"provenance": provenance(pulsars, settings, noise.files if noise else {})}
    record["provenance"]["inputs"] = {
        os.path.abspath(path): digest for path, digest in record["provenance"]["inputs"].items()
    }
    return write_injection(targets, pulsars, signal, noise, seed, Path(out), refit, jobs, record, given, array)


def _targets(members: Sequence[Loaded]) -> tuple[list[Pulsar], list[Target]]:
    """Every copy of an observation takes the signal, so none is left out here."""
    by_pulsar = {id(member.pulsar): member for member in members}
    groups = group_members((member.release, member.pulsar) for member in members if member.release)
    pulsars = [merge(group) for group in groups] or [member.pulsar for member in members]
    targets = [Target(member, member.pulsar.name, slice(None)) for member in members if not member.release]
    for pulsar, group in zip(pulsars, groups, strict=False):
        ends = np.cumsum([len(part.times) for _, part in group]).tolist()
        targets += [
            Target(by_pulsar[id(part)], pulsar.name, slice(end - len(part.times), end))
            for (_, part), end in zip(group, ends, strict=True)
        ]
    return pulsars, targets


def _source_name(source: NoiseSource | None) -> str | list[str] | None:
    if source is None:
        return None
    sources = as_sources(source)
    names = [
        str(each) if each in ("par", "none", "fit") else os.path.abspath(each)
        for each in sources
        if isinstance(each, str | os.PathLike)
    ]
    return IN_MEMORY if len(names) < len(sources) else names if len(names) > 1 else names[0]


def write_injection(
    targets: Sequence[Target],
    pulsars: Sequence[Pulsar],
    injected: Signal,
    noise: NoiseModel | None,
    seed: int,
    out: Path,
    refit: bool,
    jobs: int | None,
    record: dict[str, Any],
    given: Sequence[Path] = (),
    array: ArrayFile | None = None,
) -> Injection:
    """Write each pulsar's shifted files and the injection's record, whole or not at all."""
    signal = injected.series(pulsars, seed=seed, jobs=jobs)
    notes = [note for pulsar in pulsars for note in pulsar.origin.notes] + list(noise.notes if noise else ())
    if injected.binaries is not None:
        notes += [*injected.binaries.notes, *injected.binaries.distances(pulsars)[1]]
        record = {"binaries": injected.binaries.describe(pulsars), **record}
        record["provenance"]["inputs"] |= injected.binaries.files
    shifts = dict(signal)
    for pulsar in pulsars if noise else ():
        assert noise is not None
        shifts[pulsar.name] = (
            signal[pulsar.name] + noise_series(pulsar, noise[pulsar.name], seed=seed) - pulsar.residuals
        )
        if pulsar.dm is not None:
            notes.append(Note("warning", pulsar.name, "the wideband DM measurements keep their real noise", "noise"))
    jobs_in = [(target.loaded, shifts[target.name][target.rows]) for target in targets]
    for loaded, shift in jobs_in:
        if loaded.source.tim:
            check_still_connected(loaded.pulsar, shift)
    written = parallel_map(partial(_rewrite, jobs_in, refit), range(len(jobs_in)), jobs, "Writing TOAs")
    contents = laid_out(
        [(target.loaded.release, each.files) for target, each in zip(targets, written, strict=True)], given, array, out
    )
    notes += [note for each in written for note in each.notes]
    applied = {pulsar.name: np.empty(len(pulsar.times)) for pulsar in pulsars}
    for target, each in zip(targets, written, strict=True):
        applied[target.name][target.rows] = each.shift
    signal = applied if noise is None else signal
    record = plain(
        {
            **stamp("injection", 2 if "binaries" in record else 1),
            "seed": seed,
            "background": injected.background.describe(),
            "pulsars": sorted(signal),
            "signal_rms": {name: signal[name].std() for name in sorted(signal)},
            "files": sorted(contents),
            "series": SERIES_NAME,
            "notes": notes,
            **record,
        }
    )
    series = signal | {f"times/{pulsar.name}": pulsar.times for pulsar in pulsars}
    series |= {f"shift/{name}": shift for name, shift in applied.items()}
    with atomic_folder(out) as folder:  # all is at hand by now, so the set appears whole or not at all
        write_tree(folder, contents)
        write_arrays(folder / SERIES_NAME, stamp("series"), series)
        (folder / RECORD_NAME).write_text(json_text(record), encoding="utf-8")
    return Injection(out, signal, applied, record)


def _rewrite(jobs: Sequence[tuple[Loaded, Array]], refit: bool, index: int) -> _Written:
    (_, source, options, pulsar), shift = jobs[index]
    if source.tim is None:
        require(not refit, f"{source.path}: this file holds no timing model to refit; leave out `refit=True`")
        return _Written({os.path.abspath(source.path): shifted_pulsar_file(source.path, shift)}, shift, [])
    par, tim = read_pair(source.path, source.tim, options)
    for file in (par.file, *tim.files.values()):
        require(
            pulsar.origin.files.get(str(file.path)) == file.sha256, f"{file.path} changed while it was read; run again"
        )
    require(
        len(tim.entries) == len(shift), f"{source.tim}: tempo2 reads other TOAs from it than we do; use `timing='pint'`"
    )
    check_relative_includes(tim)
    by_key, applied = shifted_files(tim, shift)
    files = {os.path.abspath(tim.folder / key): content for key, content in by_key.items()}
    par_path = os.path.abspath(source.path)
    files[par_path] = source.path.read_bytes()
    notes = []
    if (rounding := np.abs(applied - shift).max()) > _NOTABLE_ROUNDING:
        notes.append(
            Note("warning", pulsar.name, f"fixed-width MJDs round the shifts by up to {rounding * 1e9:.1f} ns")
        )
    if refit:
        with tempfile.TemporaryDirectory() as scratch, pint_session(offline=options.offline, verbose=options.verbose):
            relative = relative_names(files)
            write_tree(Path(scratch), relative)
            place = {path: Path(scratch, name) for path, name in zip(files, relative, strict=True)}
            par, tim = read_pair(place[par_path], place[os.path.abspath(source.tim)], options)
            par, _, fit_notes = refit_par(Timer(par, tim, replace(options, timing="pint")), par)
        files[par_path] = par.file.encode(par.file.lines)
        notes += fit_notes
    return _Written(files, applied, notes)
