"""Draws of a noise model that has been chosen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...data.patterns import Pattern
from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_GAMMA
from ...engine.array import Reducer
from ...engine.plan import prepare
from ...inference.evidence.models import CommonModels
from ...inference.fit.usual_white import usual_white
from ...inference.posterior.common_search import searched_power_law
from ...inference.posterior.posterior import Posterior
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.population import Population
from ...noise.process import Process
from ...noise.spectra.base import Spectrum, spectrum_named
from ...noise.spectra.power_law import check_gamma
from ...noise.stated_priors import StatedPriors
from ...noise.white import WhiteTerm
from ...support.errors import check_count, require
from ...support.types import PathLike
from ..settings import MOST_DRAWS
from .usual_terms import default_basis, with_spin_noise


def rebased(noise: NoiseModel, red_modes: int | None, span: float | None) -> NoiseModel:
    """With spin noise on the modes that the caller asks for, unless an array's noise model has fixed them."""

    def moved(own: PulsarNoise) -> PulsarNoise:
        term = own.intrinsic
        if own.complete or not term or not term.is_diagonal or term.fourier.cycles or term.spectrum.is_free:
            return own
        basis = replace(term.fourier, modes=red_modes or term.fourier.modes, span=span or term.fourier.span)
        return own.with_terms(replace(term, basis=basis))

    return noise.with_pulsars({name: moved(own) for name, own in noise.pulsars.items()}) if red_modes or span else noise


def models_as_stated(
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
    pattern: Pattern = "hd",
    common_spectrum: str | None = None,
    population: bool = False,
    reducer: Reducer | None = None,
) -> CommonModels:
    """Each process that `noise` has stays on its own basis. Nothing is sampled until a chain is asked for."""
    check_count("draws", draws, MOST_DRAWS)
    check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=False)
    pulsars = prepare(noise.without_outliers(pulsars), exact=modes is None)
    basis = default_basis(pulsars, red_modes, span or noise.span)
    common_basis = basis if modes is None else fourier_basis(modes, basis.span)
    common = noise.common_shape or searched_power_law(common_basis, gamma)
    if common_spectrum and common_spectrum != common.spectrum.name:
        common = with_spectrum(searched_power_law(common_basis, gamma), spectrum_named(common_spectrum), noise)
    varied = {pulsar.name: with_spin_noise(noise[pulsar.name], basis).in_enterprise_units() for pulsar in pulsars}
    if sample_white:
        varied |= {each.name: _with_white_to_sample(each, varied[each.name]) for each in pulsars}
    kinds = (Process, WhiteTerm) if sample_white else (Process,)
    noise = noise.with_pulsars({name: priors.on_noise(name, own, *kinds) for name, own in varied.items()})
    common, drawn_from = priors.on("", common), priors.on("", Population()) if population else None
    posterior = Posterior(pulsars, noise, common, white=sample_white, population=drawn_from, jobs=jobs, reducer=reducer)
    require(
        not population or len(posterior.members) > 2,
        "`population=True` needs three pulsars or more whose red noise is a power law with both parameters free",
    )
    priors.check_used()
    spins = (own.intrinsic for own in noise.pulsars.values())
    counts = Counter(each.fourier.modes for each in spins if each and each.is_diagonal)
    red_modes = red_modes or max(counts, key=counts.__getitem__, default=basis.modes)
    return CommonModels(posterior, pattern, int(draws), seed, Path(checkpoint) if checkpoint else None, red_modes)


def with_spectrum(power_law: Process, spectrum: Spectrum, noise: NoiseModel) -> Process:
    """It starts close to the noise model's power law, and keeps that one's priors on A and γ."""
    power_law = power_law.at((np.log10(max(noise.common_amplitude or 0, 1e-15)), power_law.gamma))
    parameters = spectrum.parameters(power_law.fourier.modes)
    if spectrum.is_free:
        return Process(power_law.name, power_law.basis, spectrum, tuple(np.log10(power_law.variances()[::2]) / 2))
    shared = dict(zip((each.name for each in power_law.parameters), power_law.values, strict=True))
    values = tuple(shared.get(each.name, float(np.mean(each.prior))) for each in parameters)
    priors = tuple(pair for pair in power_law.priors if pair[0] in {each.name for each in parameters})
    return Process(power_law.name, power_law.basis, spectrum, values, priors)


def _with_white_to_sample(pulsar: Pulsar, noise: PulsarNoise) -> PulsarNoise:
    """Its white terms that touch any data, or the usual ones if it has none."""
    white = noise.white or usual_white(pulsar)
    felt = (term for term in white if (term.has_epochs(pulsar) if term.kind == "ecorr" else len(term.rows(pulsar))))
    return noise.with_white(felt).with_named_white()
