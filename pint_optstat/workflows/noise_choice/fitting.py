"""A fit of the terms that have been chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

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
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel
from ...noise.spectra.power_law import check_amplitude, check_gamma
from ...noise.stated_priors import StatedPriors
from ...support.errors import InputError, Note
from .usual_terms import default_basis, with_spin_noise


def fit_as_stated(
    pulsars: Sequence[Pulsar],
    stated: NoiseModel | None,
    priors: StatedPriors,
    *,
    search: bool,
    joint: bool,
    gamma: float | None,
    amplitude: float | None,
    dm_noise: bool,
    modes: int | None,
    red_modes: int | None,
    span: float | None,
    jobs: int | None,
    checkpoint: Path | None,
) -> NoiseFit:
    """The terms that a `search` finds; or those `stated`, with spin noise unless they say which pulsars have it."""
    basis = default_basis(pulsars, red_modes, span)
    common_basis = basis if modes is None else fourier_basis(modes, basis.span)
    check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=False)
    check_amplitude(amplitude or 0.0)
    model = stated or NoiseModel()
    for pulsar in pulsars:
        own = with_spin_noise(model[pulsar.name], basis)
        lacks_dm = not any(each.weight.chromatic_index == 2 and not each.weight.solar_wind for each in own.processes)
        model = model.with_pulsars(
            {pulsar.name: own.with_terms(terms.dm_noise(basis)) if dm_noise and lacks_dm else own}
        )
    model = model.with_notes(_unfitted_notes(pulsars, model) if stated is None and not search else [])
    common = searched_power_law(common_basis, gamma)
    if amplitude is not None:
        common = terms.common_power_law(common_basis, max(amplitude, 1e-30), common.gamma)
        common = replace(common, priors=(("log10_A", (common.values[0],) * 2),))
    elif model.common_shape:
        common = model.common(common_basis) or common
    if search:
        return search_noise(pulsars, basis, common if joint else None, priors, jobs, checkpoint)
    return fit_terms(pulsars, replace(model, span=basis.span), common if joint else None, priors, jobs)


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
