"""Paths to pulsars: find the files, then take each from the cache or load it in a worker."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

from ..parallel import parallel_map
from ..pulsar import Pulsar, sorted_by_name
from .cache import CacheEntry
from .options import LoadOptions
from .pint.session import import_pint
from .resources import is_kernel_path
from .timing_files.pairing import Source, find_sources

PathLike = str | os.PathLike[str]


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]


def load_options(
    ephem: PathLike | None = None,
    clock_dir: PathLike | None = None,
    offline: bool = False,
    timing: str = "pint",
    waive: str | Iterable[str] = (),
    refit: bool = False,
    fix_positions: bool = False,
    verbose: bool = False,
) -> LoadOptions:
    name = None if ephem is None else os.fspath(ephem)
    return LoadOptions(
        ephem=os.path.abspath(os.path.expanduser(name)) if name and is_kernel_path(name) else name,
        clock_dir=None if clock_dir is None else Path(clock_dir).expanduser().absolute(),
        offline=offline,
        timing=timing,
        waive=(waive,) if isinstance(waive, str) else tuple(waive),
        refit=refit,
        fix_positions=fix_positions,
        verbose=verbose,
    )


def load(
    paths: PathLike | Iterable[PathLike],
    *,
    ephem: PathLike | None = None,
    clock_dir: PathLike | None = None,
    offline: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    timing: str = "pint",
    waive: str | Iterable[str] = (),
    refit: bool = False,
    fix_positions: bool = False,
    verbose: bool = False,
) -> list[Pulsar]:
    """Load folders, par files or feather files, and return the pulsars sorted by name.

    `ephem` is a name or a .bsp path and overrides the par files. `clock_dir` is a checkout of the IPTA clock
    repository or a flat folder. `waive` names par-file terms that may be left out. Each pulsar's `origin.notes`
    tell what was mended or ignored.
    """
    options = load_options(ephem, clock_dir, offline, timing, waive, refit, fix_positions, verbose)
    return sorted_by_name(load_sources(find_sources(as_paths(paths)), options, jobs=jobs, cache=cache))


def load_sources(sources: Sequence[Source], options: LoadOptions, *, jobs: int | None, cache: bool) -> list[Pulsar]:
    """One pulsar for each source, in their order."""
    loaded: dict[Source, Pulsar] = {}
    pending: list[tuple[Source, CacheEntry | None]] = []
    for source in sources:
        if source.tim is None:
            from .feather import read_feather

            loaded[source] = read_feather(source.path, options)
            continue
        # tempo2 reads clocks and ephemerides of its own, which the cache cannot vouch for.
        entry = CacheEntry(source.path, source.tim, options) if cache and options.timing == "pint" else None
        if entry and (pulsar := entry.read()):
            loaded[source] = pulsar
        else:
            pending.append((source, entry))
    if pending:
        pending.sort(key=lambda job: -os.path.getsize(job[0].tim or job[0].path))  # the longest job goes first
        if options.timing == "pint":
            import_pint(options)
        fresh = parallel_map(partial(_load_pair, options), pending, jobs, "Loading pulsars")
        loaded.update(zip((source for source, _ in pending), fresh, strict=True))
    return [loaded[source].with_notes(*source.notes) for source in sources]


def _load_pair(options: LoadOptions, job: tuple[Source, CacheEntry | None]) -> Pulsar:
    source, entry = job
    assert source.tim is not None
    if options.timing == "tempo2":
        from .tempo2 import load_with_tempo2

        return load_with_tempo2(source.path, source.tim, options)
    from .pint.refit import refit
    from .pint.session import pint_session
    from .pint.timer import Timer
    from .timing_files.pair import read_pair
    from .timing_files.phase import poor_fit_notes

    par, tim = read_pair(source.path, source.tim, options)
    with pint_session(offline=options.offline, verbose=options.verbose):
        timer = Timer(par, tim, options)
        pulsar = refit(timer, par).pulsar if options.refit else timer.connected_pulsar(par)
    pulsar = pulsar.with_notes(*poor_fit_notes(pulsar))
    if entry:
        entry.write(pulsar, {key: file.sha256 for key, file in list(tim.files.items())[1:]})
    return pulsar
