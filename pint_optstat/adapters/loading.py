"""Paths to pulsars: find the files, then take each from the cache or load it in a worker."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ..data.pulsar import Pulsar, Release, sorted_by_name
from ..support.errors import InputError, Note, require
from ..support.memory import without_collections
from ..support.parallel import parallel_map, threaded_map
from ..support.types import Array, PathLike
from .cache import CacheEntry, prune_cache
from .cuts import Cut, CutSource, apply_cuts, parse_cuts
from .options import LoadOptions
from .pairing import Source, find_sources
from .pint.session import PINT_LOCK, check_precision, import_pint
from .releases.array_file import ArrayFile, array_file_among
from .releases.merging import Member, group_members, labelled_flags, merge, without_repeats
from .resources import is_kernel_path, shipped_clock_notes


class Loaded(NamedTuple):
    """A pulsar as its own files have it."""

    release: Release | None
    source: Source
    options: LoadOptions
    pulsar: Pulsar
    rows: Array | None = None  # of the files' TOAs, if cuts have left only some


def as_paths(paths: PathLike | Iterable[PathLike]) -> list[Any]:
    """One path or several, as a list. A `Source` is a pair that is already made, and stays as it is."""
    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [path if isinstance(path, Source) else Path(path).expanduser() for path in listed]


def load_options(
    ephem: PathLike | None = None,
    clock_dir: PathLike | Iterable[PathLike] | None = None,
    offline: bool = False,
    timing: str = "pint",
    waive: str | Iterable[str] = (),
    refit: bool = False,
    fix_positions: bool = False,
    verbose: bool = False,
    only: CutSource | None = None,
    drop: CutSource | None = None,
    dialect: str | None = None,
    clock: str | None = None,
) -> LoadOptions:
    """The keywords of `load` that change what a pulsar is, checked and in their usual form."""
    name = None if ephem is None else os.fspath(ephem)
    return LoadOptions(
        ephem=os.path.abspath(os.path.expanduser(name)) if name and is_kernel_path(name) else name,
        clock_dirs=tuple(path.absolute() for path in as_paths(clock_dir or ())),
        offline=offline,
        timing=timing,
        waive=(waive,) if isinstance(waive, str) else tuple(waive),
        refit=refit,
        fix_positions=fix_positions,
        verbose=verbose,
        cuts=parse_cuts(only, drop),
        dialect=dialect,
        clock=clock and clock.upper(),
    )


def options_of(loading: Mapping[str, Any]) -> LoadOptions:
    """From any keywords of `load`."""
    return load_options(**{key: value for key, value in loading.items() if key not in ("jobs", "cache")})


def load(
    paths: PathLike | Iterable[PathLike],
    *,
    ephem: PathLike | None = None,
    clock_dir: PathLike | Iterable[PathLike] | None = None,
    offline: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    timing: str = "pint",
    waive: str | Iterable[str] = (),
    refit: bool = False,
    fix_positions: bool = False,
    verbose: bool = False,
    only: CutSource | None = None,
    drop: CutSource | None = None,
    dialect: str | None = None,
    clock: str | None = None,
) -> list[Pulsar]:
    """Load the pulsars, sorted by name. Each one's `origin.notes` tell what was mended or ignored.

    Args:
        paths: folders, par files, feather files or HDF5 pulsars; or one array file.
        ephem: an ephemeris name, a .bsp kernel or one of tempo2's ephemeris files, which overrides the par files.
        clock_dir: a checkout of the IPTA clock repository, tempo2's clock folder or a flat folder; or a list
            of them to search in order.
        offline: never touch the network.
        jobs: worker processes.
        cache: read and write the cache of loaded pulsars.
        timing: "pint", or "tempo2" for the residuals and design matrix of the tempo2 on the PATH.
        waive: par-file terms that may be left out.
        refit: iterate the timing fit first.
        fix_positions: take a feather file's position from its timing model.
        verbose: show PINT's log.
        only: keep just the TOAs that match "KEY=VALUE", or a list of those. KEY is pulsar, site, backend, a flag's
            name, or mjd or mhz with LOW,HIGH; * is any text.
        drop: leave out those that match.
        dialect: "pint" or "tempo": whose meaning a par file has unless it is marked as tempo2's. By default
            tempo's files are recognised.
        clock: a time standard, such as "TT(BIPM2021)", which overrides the par files.

    Returns:
        A `Pulsar` for each.

    Examples:
        >>> load("testdata/demo", offline=True)[0]
        <Pulsar J0018-7002: 108 TOAs over 9.9 yr, 5 parameters>
    """
    options, given = (
        load_options(
            ephem, clock_dir, offline, timing, waive, refit, fix_positions, verbose, only, drop, dialect, clock
        ),
        as_paths(paths),
    )
    array = array_file_among(given)
    members = load_members(given, array, options, jobs=jobs, cache=cache)
    pulsars = sorted_by_name(merged_pulsars(members, array) if array else [member.pulsar for member in members])
    return [pulsars[0].with_notes(*_idle_notes(members, options)), *pulsars[1:]]


def count_pulsars(paths: PathLike | Iterable[PathLike]) -> int:
    """How many pulsars `load` would give at least, found without loading any."""
    given = as_paths(paths)
    array = array_file_among(given)
    return max(len(find_sources(own)) for own in ([entry.paths for entry in array.entries] if array else [given]))


def load_members(
    paths: Sequence[Path],
    array: ArrayFile | None,
    options: LoadOptions,
    *,
    jobs: int | None,
    cache: bool,
    read: Callable[..., list[Pulsar]] | None = None,
) -> list[Loaded]:
    """Each pulsar as each release holds it, before any are merged. `read` may stand in for `load_sources`."""
    groups = (
        [(entry.release, entry.paths, entry.options(options)) for entry in array.entries]
        if array
        else [(None, paths, options)]
    )
    found = [(release, find_sources(own_paths), own_options) for release, own_paths, own_options in groups]
    members, unloaded = [], list[str]()
    for release, sources, own_options in found:
        if len(found) == 1:  # another release may know a pulsar by another name
            sources, unloaded = _without_cut_pulsars(sources, options.cuts)
        for source, pulsar in zip(
            sources, (read or load_sources)(sources, own_options, jobs=jobs, cache=cache), strict=True
        ):
            files = {**pulsar.origin.files, **({str(array.path): array.sha256} if array else {})}
            members.append(
                Loaded(release, source, own_options, replace(pulsar, origin=replace(pulsar.origin, files=files)))
            )
    return cut_members(members, options.cuts, unloaded)


def _without_cut_pulsars(sources: list[Source], cuts: Sequence[Cut]) -> tuple[list[Source], list[str]]:
    """The pairs that need loading, and the others' names. So a pulsar that will not load can be dropped."""
    if not any(cut.key == "pulsar" for cut in cuts):
        return sources, []
    from .timing_files.par import read_par
    from .timing_files.par_traits import ParTraits

    removed = {}
    for source in (each for each in sources if each.tim):
        try:
            name = ParTraits(read_par(source.path)).name
        except InputError:
            name = re.split(r"[._]", source.path.name)[0]
        if any(cut.removes_pulsar(name) for cut in cuts):
            removed[source] = name
    rest = [source for source in sources if source not in removed]
    require(
        rest, f"{' '.join(map(str, cuts))} leaves no pulsar; the values of pulsar are {', '.join(removed.values())}"
    )
    notes = tuple(note for source in removed for note in source.notes if note.topic == "file")
    return [rest[0]._replace(notes=rest[0].notes + notes), *rest[1:]], list(removed.values())


def cut_members(members: list[Loaded], cuts: Sequence[Cut], unloaded: Sequence[str] = ()) -> list[Loaded]:
    """Cuts come before merging, so that an observation that one release loses can still come from another."""
    if not cuts:
        return members
    pulsars = [
        replace(each.pulsar, flags=labelled_flags(each.release, each.pulsar)) if each.release else each.pulsar
        for each in members
    ]
    return [
        member._replace(pulsar=kept.pulsar, rows=kept.rows if len(kept.rows) < len(member.pulsar.times) else None)
        for member, kept in zip(members, apply_cuts(pulsars, cuts, unloaded), strict=True)
        if kept
    ]


def merged_pulsars(members: Sequence[Loaded], array: ArrayFile) -> list[Pulsar]:
    """One pulsar for each star, from all the releases that hold it."""
    return list(map(merge, groups_without_repeats(members, array)))


def groups_without_repeats(members: Sequence[Loaded], array: ArrayFile) -> Sequence[list[Member]]:
    """For each star, its pulsar in each release, less the observations that a preferred release has too."""
    groups = group_members((member.release, member.pulsar) for member in members if member.release)
    kept, undecided = zip(*(without_repeats(group, array.prefer) for group in groups), strict=True)
    names = list(dict.fromkeys([*array.prefer, *(entry.release.name for entry in array.entries)]))
    if repeats := [own for own in undecided if own]:
        others = f", and so in {len(repeats) - 1} more pulsars" if len(repeats) > 1 else ""
        raise InputError(
            f"{array.path}: {repeats[0][0]}{others}; an observation must not count twice, so say whose "
            f"copy to keep with a line prefer = {json.dumps(names[:-1])} at the top of the file"
        )
    return kept


def _idle_notes(members: Sequence[Loaded], options: LoadOptions) -> list[Note]:
    timed, idle = [member.pulsar for member in members if member.source.tim], []
    if options.clock_dirs and not timed:
        idle.append("`clock_dir` has no effect on feather or HDF5 files, whose residuals are fixed")
    if options.clock and len(timed) < len(members):
        idle.append("`clock` has no effect on feather or HDF5 files, whose residuals are fixed")
    if options.fix_positions and len(timed) == len(members):
        idle.append("`fix_positions=True` has no effect without feather or HDF5 files")
    if options.dialect and all(each.origin.tempo2_dialect for each in timed):
        idle.append("`dialect` has no effect, as there is no par file or all are read as tempo2's")
    used = {line.key for each in timed for line in each.origin.noise_lines}
    waivers = any(note.code == "waived" for each in timed for note in each.origin.notes)
    if options.waive and not waivers and not used & set(map(str.upper, options.waive)):
        idle.append(f"`waive` has no effect, as no par file needs it for {', '.join(options.waive)}")
    return [Note("warning", "", text, "option") for text in idle]


def load_sources(sources: Sequence[Source], options: LoadOptions, *, jobs: int | None, cache: bool) -> list[Pulsar]:
    """One pulsar for each source, in their order."""
    loaded: dict[Source, Pulsar] = {}
    downloaded = lru_cache(partial(_current_download, options))
    pending: list[tuple[Source, CacheEntry | None]] = []
    if whole := [source for source in sources if source.tim is None]:
        from .pulsar_files.reading import read_pulsar_file

        read = threaded_map(lambda source: read_pulsar_file(source.path, options), whole, jobs, "Loading pulsars")
        loaded.update(zip(whole, read, strict=True))
    for source in sources:
        if source.tim is None:
            continue
        if options.timing == "pint":
            check_precision()
        # tempo2 reads clocks and ephemerides of its own, which the cache cannot vouch for.
        entry = CacheEntry(source.path, source.tim, options) if cache and options.timing == "pint" else None
        if entry and (pulsar := entry.read(downloaded)):
            loaded[source] = pulsar
        else:
            pending.append((source, entry))
    if pending:
        pending.sort(key=lambda job: -os.path.getsize(job[0].tim or job[0].path))  # the longest job goes first
        if options.timing == "tempo2":
            from .tempo2.loading import load_with_tempo2

            fresh = load_with_tempo2([source for source, _ in pending], options, jobs)
        else:
            with PINT_LOCK:
                import_pint(options)
                fresh = parallel_map(partial(_load_pair, options), pending, jobs, "Loading pulsars")
        loaded.update(zip((source for source, _ in pending), fresh, strict=True))
        if cache:
            prune_cache()
    return [with_source_notes(loaded[source], source) for source in sources]


def with_source_notes(pulsar: Pulsar, source: Source) -> Pulsar:
    """What holds for where its files lie, and so is kept out of the cache."""
    return pulsar.with_notes(*source.notes, *shipped_clock_notes(source.path, pulsar.origin.resources))


def _current_download(options: LoadOptions, name: str) -> Path | None:
    """The copy of a clock file that a fresh load would use. No entry is good if that load would warn about it."""
    from .pint.downloads import downloaded_clock
    from .pint.session import pint_session

    with pint_session(offline=options.offline, verbose=options.verbose):
        found = downloaded_clock(name, offline=options.offline)
    require(not (found and found[1]), f"clock file {name} could not be refreshed")
    return found[0] if found else None


@without_collections()  # a tim file becomes a great many small objects
def _load_pair(options: LoadOptions, job: tuple[Source, CacheEntry | None]) -> Pulsar:
    source, entry = job
    assert source.tim is not None
    from .par_fit import poor_fit_notes
    from .pint.refit import refit
    from .pint.session import pint_session
    from .pint.timer import Timer
    from .timing_files.pair import read_pair

    par, tim = read_pair(source.path, source.tim, options)
    with pint_session(offline=options.offline, verbose=options.verbose) as session:
        timer = Timer(par, tim, options)
        pulsar = refit(timer, par).pulsar if options.refit else timer.connected_pulsar(par)
    pulsar = pulsar.with_notes(*(() if options.refit else poor_fit_notes(pulsar)), *session.notes(pulsar.name))
    if entry and not timer.site_data.clocks.outdated:
        entry.write(pulsar, tim, timer.site_data.clocks.lookups)
    return pulsar
