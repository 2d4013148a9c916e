"""The timing solutions of a data set, under its real noise."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.copies import laid_out, write_tree
from ...adapters.cuts import apply_cuts
from ...adapters.loading import as_paths, load, options_of
from ...adapters.noise_files.sources import NoiseSource
from ...adapters.noise_files.writing import dictionary_from_model
from ...adapters.options import LoadOptions
from ...adapters.pairing import Source, find_sources
from ...adapters.pint.session import import_pint
from ...adapters.releases.array_file import array_file_among
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, keeping, sorted_by_name
from ...data.units import DEFAULT_GAMMA
from ...engine.design import post_fit
from ...noise.model import NoiseModel
from ...noise.process import Process
from ...noise.stated_priors import StatedPriors
from ...report.solution_pages import page_name
from ...report.solutions import TimingFit
from ...support.errors import Note, require
from ...support.parallel import on_cluster, parallel_map
from ...support.storage import atomic_folder, check_new_folder, json_text
from ...support.types import PathLike
from ..data import loading_among, refuse_other_keywords
from ..keywords import passing_on
from ..noise_choice.chosen import chosen_noise
from ..noise_choice.usual_terms import default_basis
from ..noise_request import NoiseRequest
from ..notes import cut_entries, gathered_notes
from ..options import NOISE_OPTIONS
from ..settings import Settings
from .one_solution import Failure, Outcome, Start, Task, solved_one, started, timed_start
from .vetting import site_mjds, with_shared_steps

REPORT_FOLDER = "report"
_MOST_ROUNDS = 3
_AGREED = 0.1  # of a TOA's error: how far the residuals may lie from those that the noise was found from


@passing_on(load)
def fit_timing(
    paths: PathLike | Iterable[PathLike],
    noise: NoiseSource = "par",
    *,
    out: PathLike | None = None,
    adopt: bool = False,
    cut_outliers: bool = False,
    quick: bool = False,
    since: float | None = None,
    **options: Any,
) -> TimingFit:
    """Solve each pulsar's timing model by generalised least squares, test its parameters, and write a data set.

    Args:
        paths: folders, or par files.
        noise: as for `load_noise`. With "fit" or "auto" the noise and the solutions are iterated until they agree.
        out: a new folder for the par and tim files, noise.json, and report/ with a page for each pulsar.
        adopt: add and drop parameters as the tests advise.
        cut_outliers: leave out the TOAs that are more likely junk than noise.
        quick: skip the tests and the pages.
        since: an MJD. Each later epoch is scored against what the earlier TOAs predict.
        **options: keywords of `load`, and those of `Analysis` that choose the noise. A common process counts only if
            the noise or `amplitude` states one.

    Returns:
        The solutions. A pulsar that cannot be solved is among its `failures`, and is not written.
    """
    settings, loading = timing_settings(noise, options)
    load_options = options_of(loading)
    require(since is None or 30000 < since < 100000, f"`since` is {since}; give an MJD")
    given = as_paths(paths)
    require(
        not array_file_among(given),
        f"{given[0]}: an array file has a solution for each release; see the combine command",
    )
    if out is not None:
        check_new_folder(out)
    sources, as_stated = find_sources(given), replace(load_options, refit=False)
    request = replace(settings.noise_request(StatedPriors.of(settings.prior)), joint=settings.amplitude is not None)
    task = Task(as_stated, NoiseModel(), None, since, adopt, cut_outliers, quick, out is not None)
    task = replace(
        task, restates_noise=request.sources != ("par",) or bool(request.step) or request.amplitude is not None
    )
    if task.restates_noise or as_stated.cuts:
        starts, failures = starts_of(sources, as_stated, settings.jobs, loading.get("cache", True))
        model, outcomes = _agreed(starts, request, task, settings.scheduler) if starts else (NoiseModel(), [])
    else:
        starts, failures, outcomes = _each_in_one_pass(sources, request, task)
        model = chosen_noise([each.pulsar for each in starts], request) if starts else NoiseModel()
    outcomes = sorted([*outcomes, *(Outcome(*each) for each in failures)], key=lambda each: each.name)
    result = _result(starts, model, outcomes, since)
    if out is not None and any(each.files for each in outcomes):
        files = laid_out([(None, each.files) for each in outcomes], given, None, Path(out))
        write_data_set(out, files, model, outcomes, result._files(settings.jobs, pages=not quick))
    return result


def timing_settings(noise: NoiseSource, options: dict[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The keywords that choose the noise, and those of `load`."""
    loading = loading_among(options, "jobs", "waive")
    refuse_other_keywords(options, *NOISE_OPTIONS)
    require(loading.get("timing") != "tempo2", "the fit is our own, in each par file's dialect; leave out `timing`")
    return Settings(noise=noise, fourier_only=True, **options), loading


def with_stated_amplitude(model: NoiseModel, request: NoiseRequest) -> NoiseModel:
    if request.amplitude is None:
        return model
    gamma = request.gamma or DEFAULT_GAMMA
    return replace(model, common_amplitude=request.amplitude, common_gamma=gamma, common_modes=request.modes)


def starts_of(
    sources: Sequence[Source], options: LoadOptions, jobs: int | None, cache: bool
) -> tuple[list[Start], list[Failure]]:
    import_pint(options)
    found = parallel_map(partial(started, replace(options, cuts=()), cache), sources, jobs, "Loading pulsars")
    failures = [each for each in found if isinstance(each, Failure)]
    cut = [each.pulsar for each in failures if any(cut.removes_pulsar(each.pulsar) for cut in options.cuts)]
    starts = [each for each in found if isinstance(each, Start)]
    sorted_by_name([each.pulsar for each in starts])
    if options.cuts and starts:
        left = apply_cuts([each.pulsar for each in starts], options.cuts, cut)
        starts = [
            replace(
                start,
                kept=kept.rows,
                pulsar=replace(
                    start.pulsar,
                    origin=replace(start.pulsar.origin, cuts=kept.pulsar.origin.cuts, notes=kept.pulsar.origin.notes),
                ),
            )
            for start, kept in zip(starts, left, strict=True)
            if kept
        ]
    return starts, [each for each in failures if each.pulsar not in cut]


def _each_in_one_pass(
    sources: Sequence[Source], request: NoiseRequest, task: Task
) -> tuple[list[Start], list[Failure], list[Outcome]]:
    """Under the par files' own noise no pulsar waits for another, which halves the work."""
    import_pint(task.options)
    longest_first = sorted(sources, key=lambda each: -os.path.getsize(each.tim or each.path))
    found = dict(
        zip(
            longest_first,
            parallel_map(partial(_in_one_pass, request, task), longest_first, request.jobs, "Fitting"),
            strict=True,
        )
    )
    in_order = [found[each] for each in sources]
    fitted = [each for each in in_order if not isinstance(each, Failure)]
    sorted_by_name([start.pulsar for start, _ in fitted])  # which refuses one that is there twice
    failures = [each for each in in_order if isinstance(each, Failure)]
    return [start for start, _ in fitted], failures, [outcome for _, outcome in fitted]


def _in_one_pass(request: NoiseRequest, task: Task, source: Source) -> tuple[Start, Outcome] | Failure:
    if isinstance(start := timed_start(task.options, source), Failure):
        return start
    outcome = solved_one(replace(task, noise=chosen_noise([start.pulsar], request)), start)
    return replace(start, timed=None), outcome


def _for_the_noise(start: Start, since: float | None) -> Pulsar | None:
    """The TOAs that the noise is read for or found from, or None if the timing model would absorb them all."""
    rows = np.arange(len(start.pulsar.times))
    kept = np.isin(rows, rows if start.kept is None else start.kept)
    older = kept & (site_mjds(start.pulsar) <= (since or np.inf))
    pulsar = keeping(start.pulsar, older if older.any() else kept)
    return pulsar if since is None or len(pulsar.data) > len(pulsar.parameters) else None


def _agreed(
    starts: list[Start], request: NoiseRequest, task: Task, scheduler: str | None
) -> tuple[NoiseModel, list[Outcome]]:
    """Noise that is found from the data is found again for as long as the solutions change more than linearly."""
    usable = [
        each
        for each in starts
        if not request.step or (not each.fault and len(each.pulsar.data) > len(each.pulsar.parameters))
    ]
    pulsars = list(filter(None, (_for_the_noise(each, task.since if request.step else None) for each in usable)))
    longest_first = sorted(starts, key=lambda each: -len(each.pulsar.times))
    for _ in range(_MOST_ROUNDS):
        with on_cluster(scheduler):
            model = with_stated_amplitude(chosen_noise(pulsars, request) if pulsars else NoiseModel(), request)
        task = replace(task, noise=model, common=stated_common(model, pulsars, request))
        outcomes = parallel_map(partial(solved_one, task), longest_first, request.jobs, "Fitting")
        solved = {each.name: each.pulsar for each in outcomes if each.pulsar}
        if (
            not request.step
            or task.since is not None
            or all(_agrees(each, solved.get(each.name), model) for each in pulsars)
        ):
            break
        pulsars = [solved.get(each.name, each) for each in pulsars]
        task = replace(task, cut_outliers=task.cut_outliers or bool(model.outliers))
    return model, outcomes


def stated_common(model: NoiseModel, pulsars: Sequence[Pulsar], request: NoiseRequest) -> Process | None:
    if not (model.common_amplitude or model.common_shape):
        return None
    return model.common(default_basis(pulsars, request.modes or model.common_modes, request.span or model.span))


def _agrees(before: Pulsar, after: Pulsar | None, model: NoiseModel) -> bool:
    if after is None:
        return True
    before = model.without_outliers([before])[0]
    if len(before.times) != len(after.times):
        return False
    change = post_fit(before.design_matrix, after.residuals - before.residuals, after.errors)
    return bool(np.sqrt(np.mean((change / after.errors) ** 2)) < _AGREED)


def _result(starts: Sequence[Start], model: NoiseModel, outcomes: Sequence[Outcome], since: float | None) -> TimingFit:
    pulsars = [each.pulsar for each in starts]
    names = {each.name for each in outcomes if each.pulsar}
    stated = [
        replace(
            each,
            origin=replace(each.origin, notes=tuple(note for note in each.origin.notes if note.topic != "convergence")),
        )
        for each in pulsars
    ]
    notes = gathered_notes(stated, model, *(each.notes for each in outcomes), _error_notes(pulsars, model, names))
    new_toas = with_shared_steps([row for each in outcomes for row in each.new_toas])
    if since is not None and not new_toas:
        notes.append(
            Note("warning", "", "`since` has no effect, as no pulsar has TOAs both before and after it", "option")
        )
    return TimingFit.create(
        **solution_entries(outcomes, model),
        **({} if since is None else {"new_toas": new_toas}),
        **cut_entries(pulsars),
        notes=notes,
        provenance=provenance(pulsars, {}, model.files),
    )


def solution_entries(outcomes: Sequence[Outcome], model: NoiseModel) -> dict[str, Any]:
    unsolved: dict[str, Any] = {"converged": False, "chi2": None, "degrees_of_freedom": None, "parameters": []}
    return {
        "solutions": [each.row or {"pulsar": each.name, **unsolved} for each in outcomes],
        "failures": [{"pulsar": each.name, "cause": each.failure} for each in outcomes if each.failure],
        "tests": [row for each in outcomes for row in each.tests],
        "noise": model.describe(),
        **({"noise_choice": model.choice} if model.choice else {}),
    }


def _error_notes(pulsars: Sequence[Pulsar], model: NoiseModel, solved: set[str]) -> list[Note]:
    texts = {
        True: "the errors of F0 and F1 include the red noise below 1/T, down to an eighth of it",
        False: "the errors of F0 and F1 leave out the red noise below 1/T, as in PINT and tempo2",
    }
    red = (each for each in pulsars if each.name in solved and model[each.name].intrinsic)
    return [Note("info", each.name, texts[each.origin.tempo_dialect]) for each in red]


def write_data_set(
    out: PathLike,
    files: Mapping[str, bytes],
    model: NoiseModel,
    outcomes: Sequence[Outcome],
    report: Mapping[str, bytes],
) -> None:
    """The outliers are comments in the tim files now, and a parameter that has been adopted is lacking no more."""
    pulsars = [each.pulsar for each in outcomes if each.pulsar]
    lacking = {
        each.name: tuple(name for name in model.timing_columns.get(each.name, ()) if name not in each.parameters)
        for each in pulsars
    }
    noise = dictionary_from_model(replace(model, outliers={}, timing_columns=lacking), pulsars)
    pages = {page_name(each.name): each.page.encode("utf-8", "backslashreplace") for each in outcomes if each.page}
    with atomic_folder(out) as folder:
        write_tree(folder, {**files, "noise.json": json_text(noise).encode()})
        write_tree(folder / REPORT_FOLDER, {**report, **pages})
