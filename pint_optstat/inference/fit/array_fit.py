"""Noise for a whole array: each pulsar alone, and then all with a common process in every auto-covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...data.pulsar import Pulsar
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...support.errors import Note
from ...support.parallel import parallel_map
from ..common import CommonSearch, best_shape
from ..grid import has_grid
from .backend_likelihood import BackendLikelihood
from .likelihood import Likelihood
from .model_likelihood import ModelLikelihood
from .pulsar_fit import PulsarFit, fit_pulsar

_NO_EVIDENCE = 1.0  # in ln L, over the faintest common process


class NoiseFit(NamedTuple):
    """`model` is the result. The log-likelihoods are each pulsar's, G-projected, under it."""

    model: NoiseModel
    log_likelihoods: dict[str, float]
    converged: bool


def likelihood_of(pulsar: Pulsar, noise: PulsarNoise, common: Process | None) -> Likelihood:
    """Terms without white noise get that of their backends."""
    if noise.white or noise.waveforms:
        return ModelLikelihood(pulsar, noise, common)
    return BackendLikelihood(pulsar, noise.processes, common)


def fit_terms(pulsars: Sequence[Pulsar], terms: NoiseModel, common: Process | None, jobs: int | None) -> NoiseFit:
    """Fit these terms, and with them whichever parameters of the common process are free.

    A common power law takes the peak of the likelihood integrated over each pulsar's spin noise. Maximising over
    those instead lets each pulsar's own noise take the signal, and biases the common amplitude low.
    """
    longest_first = sorted(pulsars, key=lambda pulsar: -pulsar.design_matrix.size)

    def fit_each(common: Process | None, starts: Mapping[str, PulsarNoise], label: str) -> dict[str, PulsarFit]:
        fits = parallel_map(partial(_fit_one, longest_first, terms, common, starts), range(len(pulsars)), jobs, label)
        return dict(sorted(zip((pulsar.name for pulsar in longest_first), fits, strict=True)))

    fits = fit_each(None, {name: own for name, own in terms.pulsars.items() if own.white}, "Fitting noise")
    model = NoiseModel(
        source="fit", span=terms.span, files=terms.files, schemes=terms.schemes, assumptions=terms.assumptions
    )
    model, notes = model.with_pulsars({name: fit.noise for name, fit in fits.items()}), list(terms.notes)
    if common and len(pulsars) > 1:
        if not common.is_power_law:
            common = best_shape(pulsars, model, common, jobs)
        elif common.parameters[0].free:
            own = [model[pulsar.name].intrinsic for pulsar in pulsars]
            search = CommonSearch(pulsars, model, [each if has_grid(each) else None for each in own], common, jobs)
            common = common.at(search.best())
            notes += _common_notes(search, common.values)
        fits = fit_each(common, model.pulsars, "Fitting with the common process")
        model = with_common(model, common)
    notes += [note for fit in fits.values() for note in fit.notes]
    return NoiseFit(
        model.with_pulsars({name: fit.noise for name, fit in fits.items()}).with_notes(notes),
        {name: fit.log_likelihood for name, fit in fits.items()},
        all(fit.converged for fit in fits.values()),
    )


def with_common(model: NoiseModel, common: Process) -> NoiseModel:
    model = replace(model, common_modes=common.fourier.modes, span=common.fourier.span)
    if common.is_power_law:
        return replace(model, common_amplitude=common.amplitude, common_gamma=common.gamma)
    return replace(model, common_shape=common)


def _fit_one(
    pulsars: Sequence[Pulsar], terms: NoiseModel, common: Process | None, starts: Mapping[str, PulsarNoise], index: int
) -> PulsarFit:
    pulsar = pulsars[index]
    return fit_pulsar(likelihood_of(pulsar, terms[pulsar.name], common), starts.get(pulsar.name))


def _common_notes(search: CommonSearch, point: Sequence[float]) -> list[Note]:
    notes = []
    gain = search.log_marginal(point) - search.log_marginal((search.lower[0], point[1]))
    if gain < _NO_EVIDENCE and point[0] < search.lower[0] + 1:
        notes.append("the auto-correlations show no common process, so its fitted amplitude is near its lower bound")
    elif gain < _NO_EVIDENCE:
        notes.append(
            f"the auto-correlations hardly constrain the common amplitude: {10 ** point[0]:.2g} fits best, but ln L is "
            f"only {gain:.2g} lower with none; `draws` allows for that"
        )
    if point[0] > search.upper[0] - 0.01:
        notes.append("the fitted common amplitude sits on its upper bound")
    if search.lower[1] < search.upper[1] and min(point[1] - search.lower[1], search.upper[1] - point[1]) < 0.02:
        notes.append("the fitted common gamma sits on a bound")
    return [Note("warning", "", text, "noise") for text in notes]
