"""Noise for an array: read, fitted or sampled."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...adapters.noise_files.key_conventions import load_key_convention
from ...adapters.noise_files.sources import (
    NoiseOptions,
    NoiseSource,
    as_sources,
    on_exact_kernel,
    read_noise,
    usual_terms,
)
from ...data.pulsar import Pulsar, time_range
from ...data.quantities import span_seconds
from ...data.units import DEFAULT_GAMMA, DEFAULT_RED_MODES
from ...engine.array import Reducer
from ...engine.plan import prepare
from ...inference.chain import Chain
from ...inference.fit.array_fit import NoiseFit, fit_terms
from ...inference.fit.usual_white import usual_white
from ...inference.posterior.common_search import searched_power_law
from ...inference.posterior.posterior import Posterior
from ...inference.sampling.sampler import sample
from ...noise import model as terms
from ...noise.bases import FourierBasis, fourier_basis
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.spectra.power_law import check_amplitude, check_gamma
from ...noise.stated_priors import PriorSource, StatedPriors
from ...noise.white import WhiteTerm
from ...support.errors import InputError, Note, check_count
from ...support.types import PathLike
from ..settings import MOST_DRAWS
from .release_noise import goes_by_release, noise_of_releases


def load_noise(
    source: NoiseSource,
    pulsars: Sequence[Pulsar],
    *,
    red_modes: int | None = None,
    span: Any = None,
    exact_red: bool = False,
    waive: Collection[str] = (),
    noise_model: PathLike | None = None,
    jobs: int | None = None,
) -> NoiseModel:
    """The noise model that one source, or a list of them, states for these pulsars.

    Args:
        source: "par" (what the par, feather or array file states), "none", "fit", a file, a folder or a dictionary.
            A list is merged in order, and the later key holds.
        pulsars: as `load` gives them.
        red_modes: Fourier modes of a dictionary's processes, where it states none.
        span: their period, in seconds or as a quantity.
        exact_red: put achromatic red noise on the exact kernel.
        waive: par-file noise keys that may be left out.
        noise_model: what a dictionary's keys mean: "enterprise", "ppta-dr3", "epta-dr2" or a TOML file. By default
            it is recognised from the keys.
        jobs: workers, for any fit.

    Returns:
        Each pulsar's terms by its name, and the common process if the source states one.
    """
    span, sources = span_seconds(span), as_sources(source)
    shared: dict[str, Any] = {"red_modes": red_modes, "span": span, "waive": waive, "jobs": jobs}
    if "fit" in sources:
        model = fit_noise(
            pulsars, noise=[each for each in sources if each != "fit"], noise_model=noise_model, **shared
        ).model
    elif goes_by_release(sources, pulsars):
        model = noise_of_releases(sources, pulsars, noise_model, partial(load_noise, **shared), span, jobs)
    else:
        model = read_noise(
            sources,
            pulsars,
            NoiseOptions(red_modes, span, load_key_convention(noise_model) if noise_model else None, waive),
        )
    if exact_red:
        idle = not any(own.intrinsic for own in model.pulsars.values())
        model = model.with_pulsars({name: on_exact_kernel(name, own) for name, own in model.pulsars.items()})
        model = model.with_notes(
            [Note("warning", "", "`exact_red=True` has no effect without red noise", "option")] if idle else []
        )
    notes = [note for pulsar in pulsars for note in model[pulsar.name].coverage_notes(pulsar)]
    if model.schemes and not isinstance(sources[0], NoiseModel):
        text = "no white-noise key covers its TOAs; they keep their tim-file errors"
        bare = (name for name in model.schemes if model[name].terms and not model[name].white)
        notes += [Note("warning", name, text, "noise") for name in bare]
    return model.with_notes(notes)


def default_basis(pulsars: Sequence[Pulsar], red_modes: int | None, span: float | None) -> FourierBasis:
    """The red-noise basis where nothing states another: 30 modes of the array's span."""
    return fourier_basis(
        DEFAULT_RED_MODES if red_modes is None else red_modes, span or time_range(pulsars)[1], "red_modes"
    )


def with_spin_noise(own: PulsarNoise, basis: FourierBasis) -> PulsarNoise:
    """A fit or a sampler needs it on Fourier modes, and in every pulsar unless the noise model says which have it."""
    if own.intrinsic:
        return own if own.intrinsic.basis else own.with_terms(replace(own.intrinsic, basis=basis))
    return own if own.complete else replace(own, terms=(terms.spin_noise(basis), *own.terms))


def fit_noise(
    pulsars: Sequence[Pulsar],
    *,
    joint: bool = True,
    gamma: float | None = DEFAULT_GAMMA,
    amplitude: float | None = None,
    dm_noise: bool = False,
    modes: int | None = None,
    red_modes: int | None = None,
    span: Any = None,
    jobs: int | None = None,
    noise: NoiseSource = (),
    noise_model: PathLike | None = None,
    waive: Collection[str] = (),
    prior: PriorSource | StatedPriors | None = None,
) -> NoiseFit:
    """Fit each pulsar's noise by maximum likelihood: by default EFAC, EQUAD and ECORR by backend, and red noise.

    Args:
        pulsars: as `load` gives them.
        joint: fit a common process too, if there are two pulsars or more. It takes the peak of the likelihood
            integrated over each pulsar's red noise.
        gamma: its spectral index; None frees it.
        amplitude: fixes its amplitude.
        dm_noise: fit DM noise too.
        modes: Fourier modes of the common process; by default as many as the red noise has.
        red_modes: those of the red and DM noise.
        span: their period, in seconds or as a quantity.
        jobs: worker processes.
        noise: sources, as for `load_noise`, whose terms are fitted in place of the usual ones.
        noise_model: what their keys mean. Without `noise`, a feather file's own dictionary says which of this
            model's terms a pulsar has, and any other pulsar gets those that are not optional.
        waive: par-file noise keys that may be left out.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. The fit keeps within these bounds.

    Returns:
        The fit, whose `model` serves wherever a `noise` is taken.
    """
    pulsars, span = prepare(pulsars, exact=modes is None, fewest=1), span_seconds(span)
    basis = default_basis(pulsars, red_modes, span)
    common_basis = basis if modes is None else fourier_basis(modes, basis.span)
    check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=False)
    check_amplitude(amplitude or 0.0)
    model = NoiseModel()
    if noise or (noise_model and all(pulsar.origin.noise_dictionary for pulsar in pulsars)):
        model = load_noise(
            noise or "par", pulsars, red_modes=red_modes, span=span, noise_model=noise_model, waive=waive, jobs=jobs
        )
        model = replace(model, notes=tuple(note for note in model.notes if note.topic != "noise"))
    elif noise_model:
        model = usual_terms(pulsars, NoiseOptions(red_modes, span, load_key_convention(noise_model)))
    for pulsar in pulsars:
        own = with_spin_noise(model[pulsar.name], basis)
        lacks_dm = not any(each.weight.chromatic_index == 2 and not each.weight.solar_wind for each in own.processes)
        model = model.with_pulsars(
            {pulsar.name: own.with_terms(terms.dm_noise(basis)) if dm_noise and lacks_dm else own}
        )
    model = model.with_notes([] if noise or noise_model else _unfitted_notes(pulsars, model))
    common = searched_power_law(common_basis, gamma)
    if amplitude is not None:
        common = terms.common_power_law(common_basis, max(amplitude, 1e-30), common.gamma)
        common = replace(common, priors=(("log10_A", (common.values[0],) * 2),))
    elif model.common_shape:
        common = model.common(common_basis) or common
    return fit_terms(pulsars, replace(model, span=basis.span), common if joint else None, StatedPriors.of(prior), jobs)


def _unfitted_notes(pulsars: Sequence[Pulsar], fitted: NoiseModel) -> list[Note]:
    """What the files' own model has and the usual terms lack would end up in the common process."""
    try:
        stated = read_noise("par", pulsars, NoiseOptions())
    except InputError:
        return []
    names = {
        term.name or "n_earth"
        for name, own in stated.pulsars.items()
        for term in own.by_kind[len(own.white) :]
        if term is not own.intrinsic and not fitted[name].find(term.name)
    }
    text = (
        f"the files' own noise model has {', '.join(sorted(names))}, which this fit leaves out; to fit those terms "
        "give `noise='par'` too"
    )
    return [Note("warning", "", text, "noise")] if names else []


def rebased(noise: NoiseModel, red_modes: int | None, span: float | None) -> NoiseModel:
    """With spin noise on the modes that the caller asks for, unless an array's noise model has fixed them."""

    def moved(own: PulsarNoise) -> PulsarNoise:
        term = own.intrinsic
        if own.complete or not term or not term.is_diagonal or term.fourier.cycles or term.spectrum.is_free:
            return own
        basis = replace(term.fourier, modes=red_modes or term.fourier.modes, span=span or term.fourier.span)
        return own.with_terms(replace(term, basis=basis))

    return noise.with_pulsars({name: moved(own) for name, own in noise.pulsars.items()}) if red_modes or span else noise


def sample_noise(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    draws: int = 1000,
    *,
    gamma: float | None = DEFAULT_GAMMA,
    modes: int | None = None,
    red_modes: int | None = None,
    span: Any = None,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    prior: PriorSource | None = None,
    sample_white: bool = False,
) -> Chain:
    """Draw every process of `noise` and the common process. Waveforms are held fixed, and by default white noise.

    Args:
        pulsars: as `load` gives them.
        noise: from `load_noise` or `fit_noise`. A pulsar without red noise gets it, unless an array's noise model
            says that it has none.
        draws: rows to return. The chains run until the common amplitude has about as many effective samples.
        gamma: the common process's spectral index; None samples it.
        modes: its Fourier modes; by default `red_modes`.
        red_modes: Fourier modes of the red noise, in place of those that `noise` has.
        span: the period of both, in seconds or as a quantity.
        seed: the draws depend on it alone, not on `jobs`.
        jobs: worker processes.
        checkpoint: a folder in which the draws so far are kept, so that the same call resumes after an interruption.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. NAME is a column of the chain, with * for any text.
        sample_white: draw each EFAC, EQUAD and ECORR too, which takes far longer.

    Returns:
        The chain, with an array for each parameter under enterprise's name for it.
    """
    span = span_seconds(span)
    settings: dict[str, Any] = {
        "gamma": gamma,
        "modes": modes,
        "red_modes": red_modes,
        "span": span,
        "seed": seed,
        "jobs": jobs,
        "priors": StatedPriors.of(prior),
        "sample_white": sample_white,
    }
    return sample_as_stated(
        pulsars, rebased(load_noise(noise, pulsars), red_modes, span), draws, checkpoint=checkpoint, **settings
    )


def sample_as_stated(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    draws: int,
    *,
    gamma: float | None,
    modes: int | None,
    red_modes: int | None,
    span: float | None,
    seed: int,
    jobs: int | None,
    checkpoint: PathLike | None,
    priors: StatedPriors,
    sample_white: bool,
    reducer: Reducer | None = None,
) -> Chain:
    """Each process that `noise` has stays on its own basis."""
    check_count("draws", draws, MOST_DRAWS)
    check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=False)
    pulsars = prepare(pulsars, exact=modes is None)
    basis = default_basis(pulsars, red_modes, span or noise.span)
    common_basis = basis if modes is None else fourier_basis(modes, basis.span)
    common = noise.common_shape or searched_power_law(common_basis, gamma)
    varied = {pulsar.name: with_spin_noise(noise[pulsar.name], basis) for pulsar in pulsars}
    if sample_white:
        varied |= {each.name: _with_white_to_sample(each, varied[each.name]) for each in pulsars}
    kinds = (Process, WhiteTerm) if sample_white else (Process,)
    noise = noise.with_pulsars({name: priors.on_noise(name, own, *kinds) for name, own in varied.items()})
    posterior = Posterior(pulsars, noise, priors.on("", common), white=sample_white, jobs=jobs, reducer=reducer)
    priors.check_used()
    chain = sample(posterior, int(draws), seed=seed, checkpoints=Path(checkpoint) if checkpoint else None)
    spins = (own.intrinsic for own in noise.pulsars.values())
    counts = Counter(each.fourier.modes for each in spins if each and each.is_diagonal)
    return replace(
        chain,
        details={**chain.details, "red_modes": red_modes or max(counts, key=counts.__getitem__, default=basis.modes)},
    )


def _with_white_to_sample(pulsar: Pulsar, noise: PulsarNoise) -> PulsarNoise:
    """Its white terms that touch any data, or the usual ones if it has none."""
    white = noise.white or usual_white(pulsar)
    felt = (term for term in white if (term.has_epochs(pulsar) if term.kind == "ecorr" else len(term.rows(pulsar))))
    return noise.with_white(felt).with_named_white()
