"""Noise for a whole array: each pulsar alone, and then all with a common process in every auto-covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...data.pulsar import Pulsar
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.stated_priors import StatedPriors
from ...noise.waveforms import Waveform
from ...noise.white import WhiteTerm
from ...support.errors import Note
from ...support.parallel import parallel_map
from ..bounds import bound_notes
from ..posterior.common_search import CommonSearch
from ..posterior.grid import has_grid
from ..posterior.likelihood import PulsarLikelihood
from ..posterior.posterior import Posterior
from .process_fits import best_power_law, best_shape
from .pulsar_fit import PulsarFit, fit_pulsar
from .usual_white import usual_white, with_equads_as

_NO_EVIDENCE = 1.0  # in ln L, over the faintest common process


class NoiseFit(NamedTuple):
    """`model` is the result. The log-likelihoods are each pulsar's, G-projected, under it."""

    model: NoiseModel
    log_likelihoods: dict[str, float]
    converged: bool


def model_of(noise: NoiseModel | NoiseFit) -> NoiseModel:
    """The model itself, or that of a fit."""
    return noise.model if isinstance(noise, NoiseFit) else noise


def fit_terms(
    pulsars: Sequence[Pulsar], terms: NoiseModel, common: Process | None, priors: StatedPriors, jobs: int | None
) -> NoiseFit:
    """Fit these terms, and with them whichever parameters of the common process are free, within their priors.

    A pulsar without white noise or waveforms gets the usual white noise. A common power law takes the peak of the
    likelihood integrated over each pulsar's spin noise. Maximising over those instead lets each pulsar's own noise take
    the signal, and biases the common amplitude low.

    Args:
        pulsars: the data.
        terms: each pulsar's, at the values to start from.
        common: the common process, or None to fit without one.
        priors: the user's.
        jobs: workers.
    """
    pulsars = terms.without_outliers(pulsars)
    usual = {
        each.name: usual_white(each) for each in pulsars if not (terms[each.name].white or terms[each.name].waveforms)
    }
    stated = {each.name: terms[each.name] for each in pulsars} | {
        name: terms[name].with_white(own) for name, own in usual.items()
    }
    varied = {
        name: priors.on_noise(name, own.with_named_white(), WhiteTerm, Process, Waveform)
        for name, own in stated.items()
    }
    varied |= {name: with_equads_as("tnequad", varied[name]) for name in usual}
    stated_common, common = common, priors.on("", common) if common and len(pulsars) > 1 else None
    priors.check_used()
    longest_first = sorted(pulsars, key=lambda pulsar: -pulsar.design_matrix.size)

    def fit_each(common: Process | None, starts: Mapping[str, PulsarNoise], label: str) -> dict[str, PulsarFit]:
        def fit_one(index: int) -> PulsarFit:
            name = longest_first[index].name
            likelihood = PulsarLikelihood(longest_first[index], varied[name], common)
            return fit_pulsar(likelihood, starts.get(name), thorough=name in usual)

        fits = parallel_map(fit_one, range(len(pulsars)), jobs, label)
        return dict(sorted(zip((pulsar.name for pulsar in longest_first), fits, strict=True)))

    fits = fit_each(None, {name: own for name, own in varied.items() if terms[name].white}, "Fitting noise")
    model = NoiseModel(
        source="fit", span=terms.span, files=terms.files, schemes=terms.schemes, assumptions=terms.assumptions
    )
    model = replace(model, outliers=terms.outliers, timing_columns=terms.timing_columns, made_by="fit")
    model, notes = model.with_pulsars({name: fit.noise for name, fit in fits.items()}), list(terms.notes)
    if common and stated_common:
        common, common_notes = best_common(pulsars, model, common, jobs)
        notes += common_notes
        fits = fit_each(common, model.pulsars, "Fitting with the common process")
        model = with_common(model, stated_common.at(common.values))
    notes += [note for fit in fits.values() for note in fit.notes]
    notes += bound_notes((each for fit in fits.values() for each in fit.on_bounds), "fit")
    fitted = {name: with_equads_as("t2equad", fit.noise) if name in usual else fit.noise for name, fit in fits.items()}
    return NoiseFit(
        model.with_pulsars({name: as_stated(own, stated[name]) for name, own in fitted.items()}).with_notes(notes),
        {name: fit.log_likelihood for name, fit in fits.items()},
        all(fit.converged for fit in fits.values()),
    )


def best_common(
    pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process, jobs: int | None
) -> tuple[Process, list[Note]]:
    """The common process at its best values, and warnings of any that the data hardly fix.

    Args:
        pulsars: the data.
        noise: their own. Under a power law its spin noise is integrated out, and all else is held.
        common: with its priors.
        jobs: workers.
    """
    if not common.is_power_law:
        return best_shape(pulsars, noise, common, jobs), []
    if not common.parameters[0].free:
        return common, []
    search = CommonSearch(Posterior(pulsars, noise, common, spin_noise_on_a_grid, jobs=jobs))
    common = common.at(best_power_law(search))
    return common, _common_notes(search, common.values)


def spin_noise_on_a_grid(pulsar: Pulsar, noise: PulsarNoise) -> list[Process]:
    """For a `Posterior` that varies the spin noise alone, where that can be integrated out."""
    return [each for each in noise.processes if each is noise.intrinsic and has_grid(each)]


def as_stated(fitted: PulsarNoise, stated: PulsarNoise) -> PulsarNoise:
    """The fitted values in the terms as they came, so that one run's priors do not stay in a noise file."""
    terms = (
        replace(each, name=old.name, priors=old.priors)
        for each, old in zip(fitted.by_kind, stated.by_kind, strict=True)
    )
    return replace(fitted, terms=tuple(terms))


def with_common(model: NoiseModel, common: Process) -> NoiseModel:
    """The model, stating this common process and its modes."""
    model = replace(model, common_modes=common.fourier.modes, span=common.fourier.span)
    if common.is_power_law:
        return replace(model, common_amplitude=common.amplitude, common_gamma=common.gamma)
    return replace(model, common_shape=common)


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
