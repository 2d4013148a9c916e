"""Models of the shared signal, each sampled on the full likelihood, with their Bayes factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...data.patterns import pattern_values
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, sorted_by_name
from ...data.quantities import in_unit
from ...engine.array import Reducer
from ...engine.plan import check_pulsar_count
from ...inference.evidence.comparison import ModelSet, Shared
from ...inference.evidence.links import Sampled
from ...inference.evidence.models import CommonModels
from ...noise.model import NoiseModel
from ...noise.stated_priors import StatedPriors
from ...report.model_comparison import ModelComparison
from ...statistics.amplitude.reference import LEVELS, strain_at
from ...support.errors import Note, require
from ...support.parallel import on_cluster, single_threaded
from ...support.progress import one_job
from ..data import Data, as_pulsars, loading_among, refuse_other_keywords
from ..keywords import passing_on
from ..noise_choice.chosen import chosen_noise
from ..noise_choice.common_process import choose_common
from ..noise_choice.noise_draws import models_to_sample
from ..notes import cut_entries, gathered_notes
from ..options import NOISE_OPTIONS
from ..settings import Settings
from .fit_check import absorbed_tail_notes, misfit_notes, truncation_notes
from .stating import ModelSource, StatedModel, read_model, shared_of

SAMPLING_OPTIONS = (*NOISE_OPTIONS, "seed", "sample_white", "population")
_ANGLES = np.linspace(0, np.pi, 37)


def sampling_settings(
    noise: NoiseSource, draws: int | None, options: dict[str, Any], **more: Any
) -> tuple[Settings, dict[str, Any]]:
    """The keywords that choose and sample the noise, and those of `load`."""
    loading = loading_among(options, "jobs", "waive")
    refuse_other_keywords(options, *SAMPLING_OPTIONS)
    return Settings(noise=noise, draws=draws, fourier_only=True, **(options | more)), loading


def noise_and_models(
    pulsars: Sequence[Pulsar], settings: Settings, priors: StatedPriors
) -> tuple[NoiseModel, CommonModels]:
    """The uncorrelated power law is the reference, whatever spectrum the noise model has."""
    noise = replace(chosen_noise(pulsars, settings.noise_request(priors)), common_shape=None)
    kept = noise.without_outliers(pulsars)
    return noise, models_to_sample(kept, noise, choose_common(noise, settings), settings, Reducer(), priors)


@passing_on(load)
def compare_models(
    pulsars: Data,
    noise: NoiseSource = "par",
    *,
    models: ModelSource | Sequence[ModelSource],
    draws: int,
    reference_frequency: Any = None,
    **options: Any,
) -> ModelComparison:
    """Sample each model of the shared signal, and give its Bayes factor over an uncorrelated power law.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: as for `Analysis`. Each pulsar's red noise is sampled in every model.
        models: "none", or processes joined by +, each PATTERN or PATTERN:SPECTRUM; a TOML file; or a dictionary like
            one, in which a pattern or a spectrum may be a function.
        draws: how many to keep of each model.
        reference_frequency: at which to give the first process's strain, in Hz or as a quantity.
        **options: keywords of `load`, and those of `Analysis` that choose and sample the noise.

    Returns:
        A row for each model, with the uncorrelated one among them.
    """
    settings, loading = sampling_settings(noise, draws, options)
    listed: Any = models if isinstance(models, list | tuple) else [models]
    stated = list(map(read_model, listed))
    names = [each.name for each in stated]
    require(names and len(set(names)) == len(names), "give one model or more, each with a name of its own")
    require(draws >= 40, f"`draws` is {draws}; a Bayes factor needs 40 at least, and is good from some hundreds")
    frequency = (
        None if reference_frequency is None else float(in_unit(reference_frequency, "Hz", "reference_frequency"))
    )
    require(frequency is None or 1e-11 < frequency < 1e-4, f"`reference_frequency` is {frequency}; give it in Hz")
    stated = [read_model("uncorrelated")] * ("uncorrelated" not in names) + stated
    loaded, priors = sorted_by_name(as_pulsars(pulsars, **loading)), StatedPriors.of(settings.prior)
    check_pulsar_count(loaded)
    with single_threaded(), one_job(), on_cluster(settings.scheduler):
        model, reference = noise_and_models(loaded, settings, replace(priors, more_to_come=True))
        every = ModelSet(reference)
        shared = [shared_of(each, every.base[0], priors) for each in stated]
        priors.check_used()
        rows = [_row(every, each, own, frequency) for each, own in zip(stated, shared, strict=True)]
        violins = _free_spectrum(every, shared, priors)
        base = every.sampled(every.base)
        notes = [*misfit_notes(base.posterior, base.likeliest), *absorbed_tail_notes(base), *settings.idle_notes()]
        for each, own in (pair for pair in zip(stated, shared, strict=True) if pair[1]):
            of_model = [*every.sampled(own).chain.notes, *truncation_notes(every.sampled(own))]
            notes += [replace(note, text=f"{each.name}: {note.text}") for note in of_model]
    files = [model.files, *(each.files for each in stated)]
    if settings.amplitude is not None:
        notes.append(
            Note("warning", "", "`amplitude` has no effect, as each model's is sampled; see `prior`", "option")
        )
    return ModelComparison.create(
        models=rows,
        **violins,
        pulsars=[each.name for each in loaded],
        noise=model.describe(),
        priors=priors.described(),
        **cut_entries(loaded),
        notes=gathered_notes(loaded, model, notes),
        provenance=provenance(loaded, {"draws": draws, "seed": settings.seed, "modes": settings.modes}, *files),
    )


def _row(every: ModelSet, model: StatedModel, shared: Shared, frequency: float | None) -> dict[str, Any]:
    found, base = every.evidence(shared), every.sampled(every.base)
    row = {
        "name": model.name,
        "log10_bayes_factor": found.log_factor / np.log(10),
        "error": found.error / np.log(10),
        "bound": found.bound,
    }
    if not shared:
        return row | {"posterior": {}, "owed_to_prior": {key: -each for key, each in _occam_factors(base).items()}}
    sampled, in_both = every.sampled(shared), _occam_factors(base)
    posterior, chain, first = sampled.posterior, sampled.chain, shared[0]
    places = [*posterior.signal_places, *(posterior.population.free_places if posterior.population else ())]
    row["posterior"] = {posterior.columns[at]: chain[posterior.columns[at]] for at in places}
    row["owed_to_prior"] = {key: each for key, each in _occam_factors(sampled).items() if key not in in_both}
    variances = posterior.shared_variances(sampled.states).sum(axis=0)[:, ::2]
    row["spectrum"] = _band(first.fourier.frequencies, np.log10(variances) / 2)
    if block := posterior.patterns.get(posterior.common):
        row["curve"] = _band(_ANGLES, np.array([pattern_values(block.at(state), _ANGLES) for state in sampled.states]))
    if frequency and not first.spectrum.is_free:
        row["reference_amplitude"] = strain_at(first.spectrum, sampled.states[:, posterior.common.place], frequency)
    return row


def _band(places: np.ndarray, draws: np.ndarray) -> dict[str, Any]:
    return {"at": places, **dict(zip(("low", "median", "high"), np.quantile(draws, LEVELS, axis=0), strict=True))}


def _occam_factors(sampled: Sampled) -> dict[str, float]:
    """By column, log10 of the prior's range over the posterior's. A prior that narrow would add so much to log10 B."""
    posterior = sampled.posterior
    widths = np.diff(np.quantile(sampled.states, [0.005, 0.995], axis=0), axis=0)[0]
    return {
        posterior.columns[at]: float(np.log10(np.ptp(posterior.bounds[at]) / max(widths[at], 1e-12)))
        for at in posterior.signal_places
    }


def _free_spectrum(every: ModelSet, shared: Sequence[Shared], priors: StatedPriors) -> dict[str, Any]:
    """To draw the others over, if any is not a power law."""
    if all(each.is_power_law for own in shared for each in own):
        return {}
    given = [own for own in shared if len(own) == 1 and own[0].spectrum.is_free]
    sampled = every.sampled(given[0] if given else shared_of(read_model("uncorrelated:free"), every.base[0], priors))
    return {"free_spectrum": sampled.states[:, sampled.posterior.common.place].T}
