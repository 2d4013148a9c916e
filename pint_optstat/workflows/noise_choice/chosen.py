"""A noise request, met: the sources are read, by release if need be, and then any fit or search is made."""

from collections.abc import Sequence
from dataclasses import replace

from ...adapters.noise_files.key_conventions import load_key_convention
from ...adapters.noise_files.sources import NoiseOptions, on_exact_kernel, read_noise, usual_terms
from ...data.pulsar import Pulsar, Release
from ...engine.plan import prepare
from ...inference.fit.array_fit import NoiseFit
from ...noise.model import NoiseModel
from ...support.errors import Note
from ..noise_request import NoiseRequest
from .fitting import fit_as_stated
from .release_noise import by_release, goes_by_release, join_releases


def chosen_noise(pulsars: Sequence[Pulsar], request: NoiseRequest) -> NoiseModel:
    """With a note of each term that has no effect, and of the TOAs that none covers."""
    model = fitted_noise(pulsars, request).model if request.step else _read(pulsars, request)
    if request.exact_red:
        idle = not any(own.intrinsic for own in model.pulsars.values())
        model = model.with_pulsars({name: on_exact_kernel(name, own) for name, own in model.pulsars.items()})
        model = model.with_notes(
            [Note("warning", "", "`exact_red=True` has no effect without red noise", "option")] * idle
        )
    notes = [note for pulsar in pulsars for note in model[pulsar.name].coverage_notes(pulsar)]
    notes += [note for pulsar in pulsars for note in model.lost_outlier_notes(pulsar)]
    if model.schemes and not any(isinstance(each, NoiseModel) for each in request.sources) and not request.step:
        text = "no white-noise key covers its TOAs; they keep their tim-file errors"
        bare = (name for name in model.schemes if model[name].terms and not model[name].white)
        notes += [Note("warning", name, text, "noise") for name in bare]
    return model.with_notes(notes)


def fitted_noise(pulsars: Sequence[Pulsar], request: NoiseRequest) -> NoiseFit:
    """The sources, if there are any, say which terms a fit has, and where a search starts."""
    pulsars, stated = prepare(pulsars, exact=request.modes is None, fewest=1), None
    has_dictionaries = all(pulsar.origin.noise_dictionary for pulsar in pulsars)
    if request.sources or (request.noise_model and has_dictionaries):
        stated = chosen_noise(
            pulsars, replace(request, sources=request.sources or ("par",), step=None, exact_red=False)
        )
        stated = replace(stated, notes=tuple(note for note in stated.notes if note.topic != "noise"))
    elif request.noise_model:
        stated = usual_terms(pulsars, _options(request))
    return fit_as_stated(pulsars, stated, request)


def _options(request: NoiseRequest) -> NoiseOptions:
    convention = load_key_convention(request.noise_model) if request.noise_model else None
    return NoiseOptions(request.red_modes, request.span, convention, request.waive)


def _read(pulsars: Sequence[Pulsar], request: NoiseRequest) -> NoiseModel:
    if not goes_by_release(request.sources, pulsars):
        return read_noise(list(request.sources), pulsars, _options(request))
    models = release_models(pulsars, request)
    return (
        next(iter(models.values())) if len(models) == 1 else join_releases(pulsars, models, request.span, request.jobs)
    )


def release_models(pulsars: Sequence[Pulsar], request: NoiseRequest) -> dict[Release, NoiseModel]:
    """Each release's noise, on its own part of each pulsar."""
    shared = {name: getattr(request, name) for name in ("red_modes", "span", "waive", "jobs")}
    return {
        release: chosen_noise(
            own, NoiseRequest.of(sources, noise_model=request.noise_model or release.noise_model, **shared)
        )
        for release, own, sources in by_release(request.sources, pulsars)
    }
