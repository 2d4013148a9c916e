"""Par and tim files to pulsars, with tempo2's own residuals and design matrix."""

import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Origin, Pulsar
from ...data.units import DAY
from ...support.errors import InputError, Note, require, waived_note
from ...support.memory import without_collections
from ...support.parallel import worker_count
from ...support.progress import with_progress
from ..noise_files.par_noise import centred
from ..options import LoadOptions
from ..pairing import Source
from ..par_fit import poor_fit_notes
from ..pint.sites import with_site_name
from ..resources import is_kernel_path, resource_hash, tempo2_ephemeris
from ..timing_files.pair import stated_origin
from ..timing_files.par import Statement, is_noise_key, read_par
from ..timing_files.par_traits import ParTraits
from ..timing_files.phase import require_connected
from ..timing_files.tim import TimData, read_tim
from ..timing_files.tim_notes import tim_notes
from .export import Export, read_export
from .log import Log
from .plugin import Tempo2, find_tempo2, plugin_for
from .process import finished_jobs, lay_out_job
from .restating import Restated, reading_notes
from .runtime import ephemeris_word, overlay
from .wideband import dm_measurements


class _Job(NamedTuple):
    """A pulsar's files as we read them. Its TOAs are not kept: tempo2's reading of those is the one that counts."""

    traits: ParTraits
    stated: Origin
    tim: Path
    included: set[Path]
    toas: int
    lines: int
    ephemeris: Path | None
    restated: Restated


def load_with_tempo2(sources: Sequence[Source], options: LoadOptions, jobs: int | None) -> list[Pulsar]:
    """One pulsar for each source, in their order."""
    installed = find_tempo2()
    with tempfile.TemporaryDirectory(prefix="optstat-") as name:
        scratch = Path(name)
        clocks = overlay(installed.runtime, options, scratch / "runtime")
        prepared = [
            _prepare(source, options, installed.runtime, scratch / str(number)) for number, source in enumerate(sources)
        ]
        finished = finished_jobs(
            Tempo2(installed.program, scratch / "runtime"),
            plugin_for(installed, scratch),
            scratch,
            len(sources),
            most_toas=max(job.lines for job in prepared),
            workers=worker_count(jobs),
            refit=options.refit,
            words=sources[0].tempo2_options,
        )
        pulsars = {}
        with closing(finished):
            for number, status in with_progress(finished, "Loading pulsars", len(sources)):
                pulsars[number] = _finish(prepared[number], scratch / str(number), status, clocks, options)
    return [pulsars[number] for number in range(len(sources))]


@without_collections()  # a tim file becomes a great many small objects
def _prepare(source: Source, options: LoadOptions, runtime: Path, folder: Path) -> _Job:
    assert source.tim is not None
    par, tim = read_par(source.path, options.dialect), read_tim(source.tim)
    for file in tim.files.values():
        require(
            not (file.compressed or file.mark or file.encoding.startswith("utf-16")),
            f"{file.path}: tempo2 reads plain text only; save it as such, or use `timing='pint'`",
        )
    traits = ParTraits(par)
    restated = Restated(traits, tim)
    text, ephemeris, notes = _par_for_tempo2(restated, options, runtime)
    top, *parts = restated.tim_files(tim, folder / "toas")
    lay_out_job(folder, text, top)
    notes += reading_notes(traits, options.waive)
    stated = stated_origin(traits, tim, _mjds_in_range(traits, tim))
    stated = replace(stated, notes=(*stated.notes, *notes, *tim_notes(tim, traits.name)))
    included = {path.resolve() for path in parts}
    lines = len(tim.entries) + len(tim.ignored)
    return _Job(traits, stated, source.tim, included, len(tim.entries), 2 * lines, ephemeris, restated)


def _mjds_in_range(traits: ParTraits, tim: TimData) -> np.ndarray:
    return np.clip(tim.column("day") + tim.column("fraction"), traits.start or 0, traits.finish or np.inf)


def _par_for_tempo2(restated: Restated, options: LoadOptions, runtime: Path) -> tuple[str, Path | None, list[Note]]:
    """The timing model alone. tempo2 would put the noise into the errors and the design matrix, to count twice."""
    traits = restated.traits
    par, waived = traits.par, {name.upper() for name in options.waive}

    def is_waived(statement: Statement) -> bool:
        return bool({statement.key, statement.written_key.upper()} & waived) and not is_noise_key(statement.key)

    replaced = ("EPHEM", "EPH_FILE") if options.ephem else ("EPHEM",)
    clock = {"CLK": options.clock} if options.clock else {}
    lines = [
        restated.par_line(each)
        for each in par.statements
        if not (is_waived(each) or each.key in (*replaced, *clock, "DMJUMP"))
        and (each.key == "TNCHROMIDX" or not is_noise_key(each.key))
    ]
    notes = [
        waived_note(traits.name, key)
        for key in dict.fromkeys(each.written_key for each in par.statements if is_waived(each))
    ]
    lines += map(" ".join, clock.items())
    written, path = traits.last.get("EPHEM"), None
    if ephem := options.ephem or (None if "EPH_FILE" in traits.last else written.word if written else "DE405"):
        where = par.where(written) if written and not options.ephem else str(par.file.path)
        lines.append(f"EPHEM {ephemeris_word(ephem, runtime, where)}")
        path = Path(ephem) if is_kernel_path(ephem) else tempo2_ephemeris(ephem, runtime)
        notes += traits.ephemeris_notes(ephem)
    return "\n".join(lines) + "\n", path, notes


def _finish(job: _Job, folder: Path, status: int, clocks: Mapping[str, Path], options: LoadOptions) -> Pulsar:
    log, par, name = Log(folder / "log"), job.traits.par, job.traits.name
    if options.verbose:
        print("\n".join(log.lines), file=sys.stderr)
    if status or not (folder / "about").is_file():
        cause = log.cause(status).replace(str(folder / "par"), par.file.path.name)
        raise InputError(f"{par.file.path}: tempo2 stopped ({cause}); correct that, or use `timing='pint'`")
    export = read_export(folder)
    require(len(export.times), f"{job.tim}: tempo2 keeps none of its TOAs; check START, FINISH and any selection")
    require(
        log.included_files() == job.included,
        f"{job.tim}: tempo2 looks for an INCLUDE beside a link's target, and finds other files there than those "
        "beside the link; name the real tim file",
    )
    # DMMODEL's common mode would absorb a background.
    columns = {key: own for key, own in export.columns.items() if not key.startswith("CMOFF_")}
    export = export._replace(
        columns=job.restated.original_columns(columns), flags=job.restated.original_flags(export.flags)
    )
    dm, jumps = dm_measurements(export, par)
    columns = export.columns | jumps
    pulsar = Pulsar(
        name=name,
        position=export.position,
        times=export.times,
        residuals=export.residuals,
        errors=export.errors,
        frequencies=export.frequencies,
        design_matrix=np.column_stack(list(columns.values())),
        flags=export.flags,
        parameters=tuple(columns),
        observations=export.seen,
        sun=export.sun,
        dm=dm,
        origin=_origin(job, export, log, clocks, options),
    )
    pulsar = require_connected(centred(pulsar))
    complaints = Log(folder.with_name("log")).complaints_of(log.clock_files())
    notes = [Note("warning", name, f"tempo2 warns: {text}", "clock") for text in complaints]
    return pulsar.with_notes(*notes, *poor_fit_notes(pulsar))


def _origin(job: _Job, export: Export, log: Log, clocks: Mapping[str, Path], options: LoadOptions) -> Origin:
    name, about, par = job.traits.name, export.about, job.traits.par
    notes = [*job.stated.notes, *log.notes(name, par)]
    uncorrected, clock_notes = _gaps_in_clocks(export, name)
    notes += clock_notes
    if left_out := int(about["read"]) - len(export.times):
        notes.append(
            Note(
                "ignored",
                name,
                f"{left_out} TOAs that tempo2 leaves out of its fit",
                "",
                "TOAs that tempo2 leaves out of its fit",
            )
        )
    if int(about["read"]) < job.toas:
        text = f"tempo2 reads {about['read']} TOAs from {job.tim.name}, where we count {job.toas}; check its format"
        notes.append(Note("warning", name, text, "timing"))
    if options.refit:
        notes.append(Note("mend", name, "refitted by weighted least squares, in tempo2"))
    ephemeris = Path(about["ephemeris"]).name if job.ephemeris is None else job.ephemeris.name
    if job.ephemeris and not is_kernel_path(options.ephem or ""):
        ephemeris = ephemeris.split(".")[0]
    files = {file: clocks[file] for file in log.clock_files() if file in clocks}
    files |= {ephemeris: job.ephemeris} if job.ephemeris else {}
    return replace(
        job.stated,
        timing="tempo2",
        ephemeris=ephemeris,
        clock=about["clock"],
        resources={file: resource_hash(path) for file, path in files.items()},
        toas_beyond_clocks=uncorrected,
        tempo2_dialect=not job.traits.tempo,
        spin_frequency=float(about["spin"]),
        pulse_numbers="pn" in export.flags and "TRACK" in job.traits.last,
        added_columns=("Offset",),
        noise_lines=tuple(map(with_site_name, job.stated.noise_lines)),
        notes=tuple(dict.fromkeys(notes)),
    )


def _gaps_in_clocks(export: Export, name: str) -> tuple[int, list[Note]]:
    """How many TOAs tempo2 could not correct, and which. Its own warning tells of the first alone."""
    sites, wanted = export.seen.sites, export.about["clock"].upper()
    no_site_clock = (export.first_clocks == "TAI") & ~np.isin(sites, ("geocenter", "axis"))
    no_standard = ~np.isin(export.last_clocks, (wanted, ""))
    gaps = [
        (no_site_clock & (sites == site), f"for site {site}", "takes its clock for UTC") for site in np.unique(sites)
    ]
    gaps.append((no_standard, f"to {wanted}", "uses TT(TAI)"))
    notes = []
    for rows, which, instead in gaps:
        if len(mjds := export.seen.times[rows] / DAY):
            text = (
                f"tempo2 has no clock correction {which} at {len(mjds)} TOAs (MJD {mjds.min():.0f} to "
                f"{mjds.max():.0f}) and {instead} there, which may leave a step of microseconds; give `clock_dir` "
                "clock files that cover them"
            )
            notes.append(Note("warning", name, text, "clock", f"no clock correction {which}", {"toas": len(mjds)}))
    return int(np.sum(no_site_clock | no_standard)), notes
