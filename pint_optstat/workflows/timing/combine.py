"""An array file's releases, joined in phase into one data set."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.loading import Loaded, as_paths, groups_without_repeats, load, load_members, load_sources, options_of
from ...adapters.noise_files.sources import NoiseSource
from ...adapters.options import LoadOptions
from ...adapters.pairing import Source
from ...adapters.pint.session import import_pint
from ...adapters.releases.array_file import ArrayFile, array_file_among
from ...adapters.releases.merging import Member, merge
from ...data.flags import FlagColumn, Flags
from ...data.provenance import provenance
from ...data.pulsar import Pulsar
from ...noise.model import NoiseModel
from ...noise.stated_priors import StatedPriors
from ...report.combination import Combination
from ...support.errors import InputError, Note, require
from ...support.parallel import on_cluster, parallel_map, single_threaded
from ...support.storage import check_new_folder, safe_file_name
from ...support.types import PathLike
from ..keywords import passing_on
from ..noise_choice.chosen import chosen_noise
from ..notes import cut_entries, gathered_notes
from .fit import solution_entries, starts_of, stated_common, timing_settings, with_stated_amplitude, write_data_set
from .gain import USUAL_AMPLITUDE, expected_snr
from .joining import Job, joined_one
from .one_solution import Outcome, Task

_ROW_FLAG = "row in its tim file"


@passing_on(load)
def combine(
    array_file: PathLike, noise: NoiseSource = "par", *, out: PathLike | None = None, **options: Any
) -> Combination:
    """Join the releases of an array file in phase, into one timing solution for each pulsar.

    Args:
        array_file: names the releases, and may state `reference`, `dm` and each release's `jump`.
        noise: as for `load_noise`; "par" is what the array file says of each release.
        out: a new folder for a par and a tim file a pulsar, noise.json, and report/.
        **options: keywords of `load`, and those of `Analysis` that choose the noise.

    Returns:
        The joint solutions, and how far each release lies from them. A pulsar among its `failures` is not written.
    """
    settings, loading = timing_settings(noise, options)
    given, load_options = as_paths(array_file), replace(options_of(loading), refit=False)
    array = array_file_among(given)
    require(array, f"{given[0]} is no array file; give a .toml file that names the releases")
    assert array
    if out is not None:
        check_new_folder(out)
    members = load_members(
        given, array, load_options, jobs=settings.jobs, cache=loading.get("cache", True), read=_connected
    )
    groups = groups_without_repeats(list(map(_with_rows, members)), array)
    stacked = [_without_rows(merge(group)) for group in groups]
    request = settings.noise_request(StatedPriors.of(settings.prior))
    with single_threaded(), on_cluster(settings.scheduler):
        model = with_stated_amplitude(chosen_noise(stacked, request), request)
    jobs = [
        job
        for group, each in zip(groups, stacked, strict=True)
        if (job := _job(each.name, group, members, array, model))
    ]
    joint_options = _one_frame(load_options, [member for job in jobs for member in job.members])
    task = Task(
        joint_options, replace(model, outliers={}), stated_common(model, stacked, request), quick=True, writes=True
    )
    import_pint(joint_options)
    jobs.sort(key=lambda job: -sum(len(member.pulsar.times) for member in job.members))
    with tempfile.TemporaryDirectory() as scratch:
        joined = parallel_map(partial(joined_one, task, Path(scratch), array.shares_dm), jobs, settings.jobs, "Joining")
    joined.sort(key=lambda each: (not any(row["cause"] for row in each.releases), each.outcome.name))
    outcomes, solved = [each.outcome for each in joined], [each for each in joined if not each.outcome.failure]
    unjoined = [each for each in stacked if each.name not in {job.name for job in jobs}]
    joint_model = model.with_pulsars({each.outcome.name: each.noise for each in solved})
    written = [*(each.pulsar for each in outcomes if each.pulsar), *model.without_outliers(unjoined)]
    joint_model = replace(joint_model, outliers={})
    result = Combination.create(
        **solution_entries(sorted(outcomes, key=lambda each: each.name), joint_model),
        pulsars=[
            {"pulsar": each.outcome.name, "reference": each.releases[0]["release"], "releases": each.releases}
            for each in solved
        ],
        stacked=[each.name for each in unjoined],
        **_gain(stacked, model, written, joint_model, settings.modes, settings.jobs),
        **cut_entries(stacked),
        notes=_notes(stacked, model, outcomes, unjoined, joint_options),
        provenance=provenance(stacked, {"ephem": joint_options.ephem, "clock": joint_options.clock}, model.files),
    )
    if out is not None and written:
        files = {Path(path).name: content for each in outcomes for path, content in each.files.items()}
        as_they_are = [Outcome(each.name, pulsar=each) for each in model.without_outliers(unjoined)]
        files |= {f"{safe_file_name(each.name)}.feather": _feather(each.pulsar) for each in as_they_are if each.pulsar}
        write_data_set(out, files, joint_model, [*outcomes, *as_they_are], result._files(pages=True))
    return result


def _connected(sources: Sequence[Source], options: LoadOptions, *, jobs: int | None, cache: bool) -> list[Pulsar]:
    """As `fit` does, this counts the turns first where a solution's spin is so far off that it drifts through them."""
    starts, failures = starts_of([each for each in sources if each.tim], replace(options, cuts=()), jobs, cache)
    for cause in filter(None, [*(each.cause for each in failures), *(each.fault for each in starts)]):
        raise InputError(cause)
    timed = {each.source: each.pulsar for each in starts}
    others = iter(load_sources([each for each in sources if not each.tim], options, jobs=jobs, cache=cache))
    return [timed[each] if each.tim else next(others) for each in sources]


def _with_rows(member: Loaded) -> Loaded:
    """A flag follows each TOA through the search for repeated observations."""
    count = len(member.pulsar.times)
    rows = np.arange(count) if member.rows is None else member.rows
    column = FlagColumn(_ROW_FLAG, rows.astype(str), np.arange(count, dtype=np.int32))
    return member._replace(pulsar=replace(member.pulsar, flags=Flags([*member.pulsar.flags.columns, column])))


def _without_rows(pulsar: Pulsar) -> Pulsar:
    return replace(pulsar, flags=Flags([each for each in pulsar.flags.columns if each.name != _ROW_FLAG]))


def _job(
    name: str, group: Sequence[Member], members: Sequence[Loaded], array: ArrayFile, model: NoiseModel
) -> Job | None:
    """None if a release has no timing model for it."""
    own, junk = [], model.outliers.get(name)
    for release, pulsar in group:
        member = next(each for each in members if (each.release, each.pulsar.name) == (release, pulsar.name))
        rows = pulsar.flags[_ROW_FLAG].astype(int)
        own.append(member._replace(pulsar=pulsar, rows=rows[~junk.mask(pulsar)] if junk else rows))

    def rank(member: Loaded) -> tuple[bool, float]:
        """The best timing is that with most weight over the longest span."""
        is_named = member.release is not None and member.release.name == array.reference
        return is_named, float(np.sum(member.pulsar.errors**-2.0)) * member.pulsar.span**2

    own.sort(key=rank, reverse=True)
    jumps = {entry.release: entry.jump for entry in array.entries}
    job = Job(name, own, [jumps[each.release] for each in own if each.release], model[name])
    return job if all(each.source.tim for each in own) else None


def _one_frame(options: LoadOptions, members: Sequence[Loaded]) -> LoadOptions:
    """Unless they are stated, the newest ephemeris and time standard that any release has."""
    ephemerides = {
        str(each.pulsar.origin.ephemeris): each.options.ephem or each.pulsar.origin.ephemeris for each in members
    }
    clocks = (clock for each in members if (clock := each.pulsar.origin.clock or "").startswith("TT(BIPM"))
    return replace(
        options,
        ephem=options.ephem or ephemerides.get(max(ephemerides, key=str.upper, default="")),
        clock=options.clock or max(clocks, default="TT(TAI)"),
        clock_dirs=tuple(
            dict.fromkeys([*options.clock_dirs, *(path for each in members for path in each.options.clock_dirs)])
        ),
        waive=tuple(dict.fromkeys(name for each in members for name in each.options.waive)),
        dialect=None,
        cuts=(),
    )


def _gain(
    stacked: Sequence[Pulsar],
    model: NoiseModel,
    written: Sequence[Pulsar],
    joint: NoiseModel,
    modes: int | None,
    jobs: int | None,
) -> dict[str, Any]:
    if len(written) < 2:
        return {}
    amplitude = model.common_amplitude or USUAL_AMPLITUDE
    before = model.without_outliers([each for each in stacked if each.name in {other.name for other in written}])
    snrs = (expected_snr(*each, amplitude, modes, jobs) for each in ((before, model), (written, joint)))
    return {"expected_snr": {"amplitude": amplitude, **dict(zip(("stacked", "joined"), snrs, strict=True))}}


def _notes(
    stacked: Sequence[Pulsar],
    model: NoiseModel,
    outcomes: Sequence[Outcome],
    unjoined: Sequence[Pulsar],
    options: LoadOptions,
) -> list[Note]:
    text = "a release of feather or HDF5 files has no solution to join, so its releases are stacked in a feather file"
    own = [Note("info", "", f"the joint files are in {Path(options.ephem or 'no ephemeris').name} and {options.clock}")]
    own += [Note("warning", each.name, text, "timing") for each in unjoined]
    notes = gathered_notes(stacked, model, *(each.notes for each in outcomes), own)
    # The releases' own solutions and frames have been replaced.
    return [
        each for each in notes if each.topic != "convergence" and (each.subject or each.topic != "clock" or unjoined)
    ]


def _feather(pulsar: Pulsar) -> bytes:
    from ...adapters.pulsar_files.feather import write_feather

    with tempfile.TemporaryDirectory() as folder:
        write_feather(pulsar, path := Path(folder, "pulsar.feather"))
        return path.read_bytes()
