"""Write a simulated background into tim files, changing the MJD fields and nothing else."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..adapters.loading import PathLike, as_paths, load_options, load_sources
from ..adapters.noise_files.sources import NoiseSource, load_noise
from ..adapters.options import LoadOptions
from ..adapters.pint.refit import refit as refit_par
from ..adapters.pint.session import pint_session
from ..adapters.pint.timer import Timer
from ..adapters.timing_files.pair import read_pair, shifted_files
from ..adapters.timing_files.pairing import Source, find_sources
from ..adapters.timing_files.phase import check_still_connected
from ..conventions import Array
from ..errors import Note, require
from ..noise.model import NoiseModel
from ..parallel import parallel_map
from ..provenance import provenance
from ..pulsar import Pulsar, sorted_by_name
from ..simulation.background import Background
from ..simulation.synthesis import background_series, noise_series
from ..storage import atomic_folder, check_new_folder, json_text, plain, stamp, write_arrays

RECORD_NAME = "injection.json"
SERIES_NAME = "injection.npz"
_NOTABLE_ROUNDING = 1e-10


@dataclass(frozen=True, repr=False)
class Injection:
    """`signal` is each pulsar's background, and `shift` what was added to its TOAs, in seconds and in tim order."""

    folder: Path
    signal: dict[str, Array]
    shift: dict[str, Array]
    record: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Injection into {len(self.signal)} pulsars, in {self.folder}>"


class _Written(NamedTuple):
    files: dict[str, bytes]
    shift: Array
    notes: list[Note]


def inject(
    paths: PathLike | Iterable[PathLike],
    background: Background,
    *,
    seed: int,
    out: PathLike,
    replace_noise: NoiseSource | None = None,
    refit: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    **loading: Any,
) -> Injection:
    """Write a copy of the par and tim files with a background in their TOAs, under the new folder `out`.

    `replace_noise` takes the real residuals out and puts a draw from that noise model in. `refit` writes refitted
    par files. Other keywords are those of `load`.
    """
    check_new_folder(out)
    given, options = as_paths(paths), load_options(**loading)
    sources = find_sources(given)
    for source in sources:
        require(source.tim, f"{source.path}: a feather file has no tim file to write into; give par and tim files")
    pulsars = load_sources(sources, options, jobs=jobs, cache=cache)
    noise = None if replace_noise is None else load_noise(replace_noise, sorted_by_name(pulsars), waive=options.waive)
    settings = {
        "paths": [os.path.abspath(path) for path in given],
        "replace_noise": _source_name(replace_noise),
        "refit": refit,
        **{key: getattr(options, key) for key in ("ephem", "clock_dir", "offline", "timing", "waive")},
    }
    record: dict[str, Any] = {"provenance": provenance(pulsars, settings, noise.files if noise else {})}
    record["provenance"]["inputs"] = {
        os.path.abspath(path): digest for path, digest in record["provenance"]["inputs"].items()
    }
    return write_injection(sources, pulsars, background, noise, options, seed, Path(out), refit, jobs, record, given)


def _source_name(source: NoiseSource | None) -> str | None:
    if isinstance(source, Mapping | NoiseModel):
        return "a model in memory"
    return None if source is None else str(source) if source in ("par", "none") else os.path.abspath(source)


def write_injection(
    sources: Sequence[Source],
    pulsars: Sequence[Pulsar],
    background: Background,
    noise: NoiseModel | None,
    options: LoadOptions,
    seed: int,
    out: Path,
    refit: bool,
    jobs: int | None,
    record: dict[str, Any],
    given: Sequence[Path] = (),
) -> Injection:
    signal = background_series(pulsars, background, seed=seed)
    notes = [note for pulsar in pulsars for note in pulsar.origin.notes] + list(noise.notes if noise else ())
    shifts = []
    for pulsar in pulsars:
        shift = signal[pulsar.name]
        if noise is not None:
            shift = shift + noise_series(pulsar, noise[pulsar.name], seed=seed) - pulsar.residuals
            if pulsar.dm is not None:
                notes.append(Note("warning", pulsar.name, "the wideband DM measurements keep their real noise"))
        check_still_connected(pulsar, shift)
        shifts.append(shift)
    jobs_in = list(zip(sources, pulsars, shifts, strict=True))
    written = parallel_map(partial(_rewrite, jobs_in, options, refit), range(len(jobs_in)), jobs, "Writing tim files")
    contents: dict[str, bytes] = {}
    for each in written:
        for path, content in each.files.items():
            require(
                contents.setdefault(path, content) == content, f"{path} holds TOAs of two pulsars; give each its own"
            )
        notes += each.notes
    contents = _relative(contents, [path for path in given if path.is_dir()])
    applied = {pulsar.name: each.shift for pulsar, each in zip(pulsars, written, strict=True)}
    signal = applied if noise is None else signal
    record = plain(
        {
            **stamp("injection"),
            "seed": seed,
            "background": background.describe(),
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
        _write_tree(folder, contents)
        write_arrays(folder / SERIES_NAME, stamp("series"), series)
        (folder / RECORD_NAME).write_text(json_text(record), encoding="utf-8")
    return Injection(out, signal, applied, record)


def _relative(contents: dict[str, bytes], folders: Sequence[Path] = ()) -> dict[str, bytes]:
    """Paths from the deepest folder that holds them all, so that an INCLUDE of ../ stays inside the output."""
    root = os.path.commonpath([*map(os.path.dirname, contents), *map(os.path.abspath, folders)])
    return {os.path.relpath(path, root): content for path, content in contents.items()}


def _write_tree(folder: Path, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _rewrite(jobs: Sequence[tuple[Source, Pulsar, Array]], options: LoadOptions, refit: bool, index: int) -> _Written:
    source, pulsar, shift = jobs[index]
    assert source.tim is not None
    par, tim = read_pair(source.path, source.tim, options)
    for file in (par.file, *tim.files.values()):
        require(
            pulsar.origin.files.get(str(file.path)) == file.sha256, f"{file.path} changed while it was read; run again"
        )
    require(
        len(tim.entries) == len(shift), f"{source.tim}: tempo2 reads other TOAs from it than we do; use --timing pint"
    )
    for key in tim.files:
        require(
            not os.path.isabs(key),
            f"{source.tim}: {key} is included by an absolute path or through a link, so the copy would read the "
            "original; make the INCLUDE relative",
        )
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
            relative = _relative(files)
            _write_tree(Path(scratch), relative)
            place = {path: Path(scratch, name) for path, name in zip(files, relative, strict=True)}
            par, tim = read_pair(place[par_path], place[os.path.abspath(source.tim)], options)
            par, _, fit_notes = refit_par(Timer(par, tim, replace(options, timing="pint")), par)
        files[par_path] = par.file.encode(par.file.lines)
        notes += fit_notes
    return _Written(files, applied, notes)
