"""The noise draws of an analysis: a chain that is read or sampled, matched to the pulsars, and an engine for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...adapters.chains.files import load_chain, of_one_model
from ...adapters.chains.terms import ChainReading, MatchedChain, match_chain, own_draws
from ...adapters.noise_files.key_conventions import load_key_convention
from ...adapters.noise_files.sources import as_sources
from ...adapters.noise_files.terms import BasisDefaults
from ...data.pulsar import Pulsar, time_range
from ...data.units import DEFAULT_GAMMA, DEFAULT_RED_MODES
from ...engine.array import Reducer, reduce_array
from ...engine.batched.draws import DrawEngine
from ...engine.batched.split_kernel import can_split
from ...engine.plan import KernelSizer, plan_array, uses_exact_red
from ...engine.resolution import MOST_MODES, modes_in_use
from ...inference.chain import Chain, spread_rows
from ...inference.evidence.models import CommonModels
from ...inference.sampling.diagnostics import check_mixing
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel, common_power_law
from ...noise.process import Process
from ...noise.stated_priors import StatedPriors
from ...statistics.inputs.draw_set import DrawSet
from ...support.errors import Note, require
from ..options import SAMPLER_OPTIONS
from ..settings import Settings
from .common_process import CommonProcessChoice
from .sampling import models_as_stated, rebased

# With a kernel for each draw the cost goes as the cube of this. It binds only for spectra near the flattest.
_MOST_MODES_FOR_FREE_GAMMA = 256


def given_chain(settings: Settings) -> Chain | None:
    """The chain that the user gave, if any, after its burn-in and of one model."""
    if settings.chain is None:
        return None
    return of_one_model(load_chain(settings.chain, burn=settings.burn), settings.nmodel)


def _takes_chains_noise(settings: Settings, chain: Chain | None) -> bool:
    ready = any(isinstance(each, NoiseModel) for each in as_sources(settings.noise))
    return bool(chain and chain.fixed_white) and not (ready or settings.fitting)


def with_chains_noise(settings: Settings, chain: Chain | None) -> Settings:
    """The white noise that is stored with a chain holds over the data files' own, and under any that the user names."""
    if chain is None or not _takes_chains_noise(settings, chain):
        return settings
    sources = as_sources(settings.noise)
    return replace(settings, noise=["par", chain.fixed_white] if sources == ["par"] else [chain.fixed_white, *sources])


def chains_noise_notes(settings: Settings, chain: Chain | None) -> list[Note]:
    if not (chain and chain.fixed_white):
        return []
    text = f"the {len(chain.fixed_white)} white-noise values that are stored with the chain"
    if _takes_chains_noise(settings, chain):
        return [Note("info", "", f"{text} are used, where `noise` states no others")]
    return [Note("warning", "", f"{text} are not used, as `noise` is a fit or a ready model", "chain")]


def _overrides_bases(noise: NoiseModel, settings: Settings) -> bool:
    """A dictionary has taken `red_modes` and `span` into account already; a par file or a ready model has not."""
    ready = isinstance(as_sources(settings.noise)[0], NoiseModel)
    return bool(settings.red_modes or settings.span) and (ready or not noise.schemes)


def models_to_sample(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    common: CommonProcessChoice,
    settings: Settings,
    reducer: Reducer,
    priors: StatedPriors,
) -> CommonModels:
    """With every process of the noise model and the common one free, on any bases that the settings ask for."""
    if _overrides_bases(noise, settings):
        noise = rebased(noise, settings.red_modes, settings.span)
    if noise.common_shape and common.modes:
        basis = fourier_basis(common.modes, common.span or time_range(pulsars)[1])
        noise = replace(noise, common_shape=replace(noise.common_shape, basis=basis))
    shared = {name: getattr(settings, name) for name in SAMPLER_OPTIONS}
    gamma = None if settings.free_gamma else common.gamma
    return models_as_stated(
        pulsars, noise, settings.draws or 0, gamma=gamma, modes=common.modes, reducer=reducer, priors=priors, **shared
    )


def _how_to_read(
    chain: Chain, array_span: float, noise: NoiseModel, common: CommonProcessChoice, settings: Settings
) -> tuple[ChainReading, list[Note]]:
    """The bases that a chain's columns stand on, and the common process to use where it has no column for one.

    Only our own chains state the bases that they were sampled on. The settings override those.
    """
    sampled_on = fourier_basis(chain.sampler.red_modes or DEFAULT_RED_MODES, chain.sampler.span or array_span)
    red = fourier_basis(settings.red_modes or sampled_on.modes, common.span or sampled_on.span)
    notes, rebase = [], _overrides_bases(noise, settings)
    if chain.is_ours:
        rebase = red.modes != sampled_on.modes or abs(red.span / sampled_on.span - 1) > 1e-3
        if rebase:
            text = "the chain was sampled on another red-noise basis than it is used on"
            notes.append(Note("warning", "", text, "chain"))
    common_basis = fourier_basis(common.modes or DEFAULT_RED_MODES, red.span)
    if noise.common_shape and common.amplitude is None:
        fixed_common = replace(noise.common_shape, basis=common_basis)
    else:
        fixed_common = common_power_law(common_basis, common.amplitude or 0.0, common.gamma)
    reading = ChainReading(
        BasisDefaults(red.span, red.span if chain.is_ours or common.span else None, red.modes),
        rebased=rebase,
        common=fixed_common,
        template_gamma=common.gamma if settings.gamma is not None else None,
        gamma=common.gamma,
        convention=load_key_convention(settings.noise_model) if settings.noise_model else None,
        bayesephem=settings.bayesephem,
    )
    return reading, notes


def _common_modes(common: Process, asked: int | None, source: str) -> int | None:
    """A power law goes on any basis, but any other spectrum only on the frequencies that it has values for."""
    if common.is_power_law:
        return asked
    modes = common.fourier.modes
    require(asked in (None, modes), f"{source}: its common process has {modes} frequencies; give `modes={modes}`")
    return modes


def draw_set(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    whole: Chain,
    common: CommonProcessChoice,
    settings: Settings,
    reducer: Reducer,
) -> DrawSet:
    """Thin the chain, match its columns to the pulsars' noise terms, and reduce the array with the rest held fixed."""
    rows, notes = spread_rows(len(whole), settings.draws or len(whole)), list(whole.notes)
    if settings.draws and settings.draws > len(whole):
        notes.append(Note("info", "", f"the chain has only {len(whole)} draws; all are used"))
    reading, basis_notes = _how_to_read(whole, time_range(pulsars)[1], noise, common, settings)
    chain = whole.take(rows)
    matched = own_draws(chain, pulsars, reading) if settings.sampling else match_chain(chain, pulsars, noise, reading)
    chain = replace(chain, files={**chain.files, **matched.files})
    engine_on = partial(
        _engine,
        matched=matched,
        span=reading.common.fourier.span,
        source=chain.source,
        jobs=settings.jobs,
        reducer=reducer,
    )
    engine = engine_on(pulsars, _common_modes(matched.draws.common.process, common.modes, chain.source))
    # A Bayes factor holds only on the basis that was sampled on, so that engine is made if one is asked for.
    as_sampled = cache(lambda: engine_on(engine.model.pulsars, whole.sampler.common_modes))
    if sampled_with_pattern := chain.sampler.pattern != "uncorrelated":
        text = f"{chain.source} is of the correlated model, but the statistic's draws and p-values need its null; give "
        notes.append(Note("warning", "", text + "the uncorrelated chain", "chain"))
    mixing = check_mixing(chain, matched.columns)
    return DrawSet(
        engine=_trimmed(engine),
        precise=engine,
        chain=chain,
        rows=rows,
        pattern=settings.pattern,
        notes=(*notes, *basis_notes, *matched.notes, *engine.model.notes, *mixing.notes),
        correlated=matched.correlated or sampled_with_pattern,
        mixed=mixing.mixed,
        as_sampled=as_sampled if settings.sampling else None,
    )


def _extremes(amplitudes: Any, gammas: Any) -> tuple[int, int]:
    """The draws with most power at high frequencies, all but the last per cent: a shallow one and a loud one."""
    shallow, loud = (int(np.argsort(key)[len(key) // 100]) for key in (gammas, -amplitudes))
    return shallow, loud


def _engine(
    pulsars: Sequence[Pulsar],
    modes: int | None,
    *,
    matched: MatchedChain,
    span: float,
    source: str,
    jobs: int | None,
    reducer: Reducer,
) -> DrawEngine:
    """Reduce the array for these draws: on `modes` Fourier modes, or on as much of the exact kernel as they need."""
    amplitudes, gammas = matched.draws.power_laws()
    require(
        modes is not None or np.all((gammas > 1) & (gammas < 7)),
        f"{source}: some draws have gw_gamma outside 1 to 7, where there is no exact kernel; give `modes`",
    )
    shallow, loud = _extremes(amplitudes, gammas)
    gamma, amplitude = (DEFAULT_GAMMA, 0.0) if modes else (float(gammas[shallow]), float(amplitudes[loud]))
    plan = plan_array(pulsars, matched.fixed, gamma=gamma, modes=modes, span=span, jobs=jobs)
    sizer = KernelSizer(plan, _MOST_MODES_FOR_FREE_GAMMA if np.ptp(gammas) else MOST_MODES)
    sized = sizer.on_eigenfunctions(amplitude)
    if sized.notes and not modes:  # the verdict rests on the median draw, so a cut matters only if it matters there
        sized = replace(sized, notes=sizer.cut_notes(float(np.median(amplitudes)), float(np.median(gammas))))
    bases = {
        pulsar.name: [term.process.resolved_basis for term in own]
        for pulsar, own in zip(plan.pulsars, matched.draws.own, strict=True)
    }
    return DrawEngine(reduce_array(sized, amplitude, (), reducer, bases), matched.draws)


def _trimmed(engine: DrawEngine) -> DrawEngine:
    """On as few eigenfunctions of the exact kernel as the sum over pairs turns out to need."""
    model = engine.model
    if engine.fourier or uses_exact_red(model.noise, model.pulsars) or (np.ptp(engine.gammas) and can_split(engine)):
        return engine
    rows = [*_extremes(engine.amplitudes, engine.gammas), *spread_rows(engine.draws.size, 4)]
    samples = zip(engine.packing.unpack(engine.filters(np.array(rows))[1]), engine.amplitudes[rows], strict=True)
    needed = max(modes_in_use(Z, model.positions, amplitude) for Z, amplitude in samples)
    return DrawEngine(model.replanned(replace(model.plan, kernel=replace(model.kernel, modes=needed))), engine.draws)
