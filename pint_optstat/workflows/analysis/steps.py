"""The steps of an analysis, each from values to a value: noise, a chain, its draws, and the reduction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ...data.pulsar import Pulsar, sorted_by_name
from ...engine.array import ArrayModel, Reducer, resolve_array
from ...engine.plan import check_pulsar_count, plan_array
from ...noise.model import NoiseModel
from ...noise.stated_priors import StatedPriors
from ...statistics.inputs.analysed_array import AnalysedArray
from ...statistics.inputs.draw_set import DrawSet
from ...statistics.part import TYPICAL_DRAW
from ...support.errors import Note
from ...support.parallel import on_cluster, single_threaded
from ...support.progress import one_job, stage
from ..noise_choice.chosen import chosen_noise
from ..noise_choice.common_process import MOST_LIKELY, CommonProcessChoice, choose_common
from ..noise_choice.conventions import misread_conventions
from ..noise_choice.fixed_noise import amplitude_range, contradiction_notes, fill_missing_terms_from_chain, typical_draw
from ..noise_choice.noise_draws import chains_noise_notes, draw_set, given_chain, models_to_sample, with_chains_noise
from ..settings import Settings
from ..timing.gain import joining_advice
from .durations import FITTING, SAMPLING
from .splitting import split_by


class PreparedAnalysis(NamedTuple):
    """All that the statistics are computed from."""

    analysed: AnalysedArray
    settings: Settings
    amplitude_source: str  # where the common amplitude at fixed noise came from
    notes: list[Note]
    priors: dict[str, Any]  # of each column that was fitted or sampled
    kept: dict[object, Any]  # from one result to the next


def analyse(
    pulsars: Sequence[Pulsar], settings: Settings, rerun: Callable[[Sequence[Pulsar]], Any] | None = None
) -> PreparedAnalysis:
    """Choose the noise, read or sample its draws if any are asked for, and reduce the array at fixed noise.

    `rerun` gives the result of the same analysis for other data.
    """
    check_pulsar_count(given := pulsars)
    settings.check_size(len(pulsars))
    pulsars, chain, reducer, draws = sorted_by_name(pulsars), given_chain(settings), Reducer(), None
    priors, models, correlated = StatedPriors.of(settings.prior), None, None
    with single_threaded(), one_job(), on_cluster(settings.scheduler):
        with stage(FITTING):
            noise = choose_noise(pulsars, with_chains_noise(settings, chain), priors)
        pulsars, common = noise.without_outliers(pulsars), choose_common(noise, settings)
        if settings.sampling:
            with stage(SAMPLING):
                models = models_to_sample(pulsars, noise, common, settings, reducer, priors)
                chain = models.uncorrelated
                correlated = models.correlated if settings.correlated else None
        if chain is not None:
            draws = draw_set(pulsars, noise, chain, common, settings, reducer)
            noise = fill_missing_terms_from_chain(noise, draws)
        model = fixed_model(pulsars, noise, common, settings, reducer)
        source, notes = common.source, [*settings.idle_notes(), *common.notes]
        if draws and source == MOST_LIKELY and not _within_the_draws(model, draws):
            typical, source = typical_draw(noise, draws, settings.gamma), TYPICAL_DRAW
            text = (
                f"every fixed-noise part uses draw {typical.row + 1}, a typical one: under the stated noise the "
                f"most likely common amplitude is {model.amplitude:.3g}, outside the draws' 90% range"
            )
            notes.append(Note("info", "", text))
            model = fixed_model(pulsars, typical.noise, choose_common(typical.noise, settings), settings, reducer)
        has_spin_noise = any(own.intrinsic for own in noise.pulsars.values())
        analysed = AnalysedArray(
            model,
            settings.pattern,
            settings.seed,
            draws,
            models=models,
            correlated=correlated,
            split_by=rerun and partial(split_by, given, model.pulsars, rerun),
            misread=tuple(misread_conventions(model)),
            common_is_left_over=source == MOST_LIKELY and has_spin_noise and not draws,
        )
        if draws and source != TYPICAL_DRAW:
            notes += contradiction_notes(model, analysed.estimate, draws)
    in_force = priors.described() | dict(chain.sampler.column_priors if chain else {})
    notes += [*chains_noise_notes(settings, chain), *(correlated.notes if correlated else ())]
    return PreparedAnalysis(analysed, settings, source, notes + _closing_notes(analysed, noise, settings), in_force, {})


def _within_the_draws(model: ArrayModel, draws: DrawSet) -> bool:
    """Noise that was fitted one pulsar at a time leaves a common amplitude far below that of the draws."""
    low, high = amplitude_range(draws, model.gamma)
    return low <= model.amplitude <= high


def _closing_notes(analysed: AnalysedArray, noise: NoiseModel, settings: Settings) -> list[Note]:
    notes = joining_advice(analysed.model.pulsars, analysed.model.noise, settings.jobs)
    if analysed.common_is_left_over and not analysed.model.amplitude:
        text = "the pulsars' own red noise leaves no common process, and may have absorbed one; `draws` samples both"
        notes.append(Note("info", "", text))
    if settings.red_modes and not (settings.fitting or settings.marginalising or noise.schemes):
        notes.append(Note("warning", "", "`red_modes` has no effect without a dictionary, a fit or draws", "option"))
    return notes


def fixed_model(
    pulsars: Sequence[Pulsar], noise: NoiseModel, common: CommonProcessChoice, settings: Settings, reducer: Reducer
) -> ArrayModel:
    """Reduce the array at fixed noise. A common amplitude that nothing states takes its most likely value."""
    plan = plan_array(pulsars, noise, gamma=common.gamma, modes=common.modes, span=common.span, jobs=settings.jobs)
    if common.amplitude is None and noise.common_shape:
        return resolve_array(plan, replace(noise.common_shape, basis=plan.basis), reducer)
    return resolve_array(plan, common.amplitude, reducer)


def choose_noise(pulsars: Sequence[Pulsar], settings: Settings, priors: StatedPriors) -> NoiseModel:
    """The noise model that the settings name. With "fit" among its sources, the others say which terms to fit."""
    request = settings.noise_request(replace(priors, more_to_come=settings.sampling))
    return chosen_noise(pulsars, request)
