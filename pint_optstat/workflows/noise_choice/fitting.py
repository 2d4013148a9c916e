"""A fit of the terms that have been chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...adapters.noise_files.sources import (
    NoiseOptions,
    read_noise,
)
from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_GAMMA
from ...inference.fit.array_fit import NoiseFit, fit_terms
from ...inference.posterior.common_search import searched_power_law
from ...inference.search.array_search import search_noise
from ...noise import model as terms
from ...noise.bases import FourierBasis, fourier_basis
from ...noise.model import NoiseModel
from ...noise.process import Process
from ...noise.spectra.power_law import check_amplitude, check_gamma
from ...support.errors import InputError, Note
from ..noise_request import NoiseRequest
from .usual_terms import default_basis, with_spin_noise


def fit_as_stated(pulsars: Sequence[Pulsar], stated: NoiseModel | None, request: NoiseRequest) -> NoiseFit:
    """The terms that a search finds; or those `stated`, with spin noise unless they say which pulsars have it."""
    basis = default_basis(pulsars, request.red_modes, request.span)
    model = stated or NoiseModel()
    common = _common_to_fit(model, basis, request) if request.joint else None
    if request.step == "search":
        return search_noise(
            pulsars, stated, basis, common, request.priors, request.steering, request.jobs, request.checkpoint
        )
    for pulsar in pulsars:
        own = with_spin_noise(model[pulsar.name], basis)
        lacks_dm = not any(each.weight.chromatic_index == 2 and not each.weight.solar_wind for each in own.processes)
        own = own.with_terms(terms.dm_noise(basis)) if request.dm_noise and lacks_dm else own
        model = model.with_pulsars({pulsar.name: own})
    model = model.with_notes(_unfitted_notes(pulsars, model) if stated is None else [])
    return fit_terms(pulsars, replace(model, span=basis.span), common, request.priors, request.jobs)


def _common_to_fit(stated: NoiseModel, red_basis: FourierBasis, request: NoiseRequest) -> Process:
    check_gamma(DEFAULT_GAMMA if request.gamma is None else request.gamma, exact=False)
    check_amplitude(request.amplitude or 0.0)
    basis = red_basis if request.modes is None else fourier_basis(request.modes, red_basis.span)
    searched = searched_power_law(basis, request.gamma)
    if request.amplitude is not None:
        held = terms.common_power_law(basis, max(request.amplitude, 1e-30), searched.gamma)
        return replace(held, priors=(("log10_A", (held.values[0],) * 2),))
    return (stated.common_shape and stated.common(basis)) or searched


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
        "give `noise='par'` too, or find them with `noise='auto'`"
    )
    return [Note("warning", "", text, "noise")] if names else []
