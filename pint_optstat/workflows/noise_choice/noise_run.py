"""A fit of the noise, and its posterior if draws are asked for, without any statistic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...data.pulsar import Pulsar
from ...inference.chain import Chain
from ...inference.fit.array_fit import NoiseFit
from ...noise.stated_priors import StatedPriors
from ...statistics.noise_checks.truncation import tail_of
from ...support.parallel import on_cluster
from ..options import SAMPLER_OPTIONS
from ..settings import Settings
from .chosen import fitted_noise
from .sampling import models_as_stated
from .usual_terms import default_basis


class NoiseRun(NamedTuple):
    fit: NoiseFit
    chain: Chain | None
    priors: dict[str, Any]


def fit_and_sample(pulsars: Sequence[Pulsar], settings: Settings, *, joint: bool) -> NoiseRun:
    with on_cluster(settings.scheduler):
        return _fit_and_sample(pulsars, settings, joint)


def _fit_and_sample(pulsars: Sequence[Pulsar], settings: Settings, joint: bool) -> NoiseRun:
    priors, chain = StatedPriors.of(settings.prior), None
    request = settings.noise_request(replace(priors, more_to_come=settings.sampling))
    fit = fitted_noise(pulsars, replace(request, joint=joint))
    if settings.draws:
        shared = {name: getattr(settings, name) for name in ("modes", *SAMPLER_OPTIONS)}
        models = models_as_stated(pulsars, fit.model, settings.draws, gamma=request.gamma, priors=priors, **shared)
        chain = models.correlated if settings.correlated else models.uncorrelated
    if (
        common := fit.model.common(default_basis(pulsars, fit.model.common_modes, fit.model.span))
    ) and common.is_power_law:
        tail = tail_of(pulsars, fit.model, common)
        if tail and tail.is_plain:
            warning = tail.warning("and the pulsars' own noise has taken that up")
            fit = fit._replace(model=fit.model.with_notes([warning]))
    return NoiseRun(fit, chain, priors.described())
