"""A fit of the noise, and its posterior if draws are asked for, without any statistic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...adapters.noise_files.sources import as_sources
from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_GAMMA
from ...inference.chain import Chain
from ...inference.fit.array_fit import NoiseFit
from ...noise.stated_priors import StatedPriors
from ...statistics.noise_checks.truncation import tail_of
from ..options import SAMPLER_OPTIONS
from ..settings import Settings
from .choice import fit_noise
from .sampling import models_as_stated
from .usual_terms import default_basis


class NoiseRun(NamedTuple):
    fit: NoiseFit
    chain: Chain | None
    priors: dict[str, Any]


def _gamma(settings: Settings) -> float | None:
    return None if settings.free_gamma else DEFAULT_GAMMA if settings.gamma is None else settings.gamma


def fit_as_set(pulsars: Sequence[Pulsar], settings: Settings, priors: StatedPriors, *, joint: bool = True) -> NoiseFit:
    """The sources beside "fit" say which terms to fit."""
    names = ("amplitude", "dm_noise", "modes", "red_modes", "span", "waive", "noise_model", "jobs", "checkpoint")
    return fit_noise(
        pulsars,
        joint=joint,
        gamma=_gamma(settings),
        noise=[each for each in as_sources(settings.noise) if each != "fit"],
        prior=replace(priors, more_to_come=settings.sampling),
        **{name: getattr(settings, name) for name in names},
    )


def fit_and_sample(pulsars: Sequence[Pulsar], settings: Settings, *, joint: bool) -> NoiseRun:
    priors, chain = StatedPriors.of(settings.prior), None
    fit = fit_as_set(pulsars, settings, priors, joint=joint)
    if settings.draws:
        shared = {name: getattr(settings, name) for name in ("modes", *SAMPLER_OPTIONS)}
        models = models_as_stated(pulsars, fit.model, settings.draws, gamma=_gamma(settings), priors=priors, **shared)
        chain = models.correlated if settings.correlated else models.uncorrelated
    if (
        common := fit.model.common(default_basis(pulsars, fit.model.common_modes, fit.model.span))
    ) and common.is_power_law:
        tail = tail_of(pulsars, fit.model, common.fourier, common.amplitude, common.gamma)
        if tail and tail.is_plain:
            warning = tail.warning("and the pulsars' own noise has taken that up")
            fit = fit._replace(model=fit.model.with_notes([warning]))
    return NoiseRun(fit, chain, priors.described())
