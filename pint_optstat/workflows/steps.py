"""The steps of an analysis, each from values to a value: noise, a chain, its draws, and the reduction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..adapters.chains.files import load_chain, of_one_model
from ..adapters.chains.terms import ChainReading, MatchedChain, match_chain
from ..adapters.noise_files.key_conventions import load_key_convention
from ..adapters.noise_files.sources import as_sources
from ..adapters.noise_files.terms import BasisDefaults
from ..data.pulsar import Pulsar, sorted_by_name, time_range
from ..data.units import DEFAULT_GAMMA, DEFAULT_RED_MODES
from ..engine.array import ArrayModel, Reducer, reduce_array, resolve_array
from ..engine.batched.draws import DrawEngine
from ..engine.batched.split_kernel import can_split
from ..engine.plan import KernelSizer, check_pulsar_count, plan_array, uses_exact_red
from ..engine.resolution import MOST_MODES, modes_in_use
from ..inference.chain import Chain, spread_rows
from ..inference.sampling.diagnostics import check_mixing
from ..noise.bases import fourier_basis
from ..noise.model import NoiseModel, common_power_law
from ..statistics.inputs.analysed_array import AnalysedArray
from ..statistics.inputs.draw_set import DrawSet
from ..statistics.part import TYPICAL_DRAW
from ..support.errors import Note, require
from ..support.parallel import single_threaded
from ..support.progress import one_job, stage
from .conventions import misread_conventions
from .durations import FITTING, SAMPLING
from .fixed_noise import amplitude_range, contradiction_notes, fill_missing_terms_from_chain, typical_draw
from .noise import fit_noise, load_noise, rebased, sample_as_stated
from .settings import Settings

# With a kernel for each draw the cost goes as the cube of this. It binds only for spectra near the flattest.
_MOST_MODES_FOR_FREE_GAMMA = 256
MOST_LIKELY = "maximum likelihood"


class CommonProcessChoice(NamedTuple):
    """What the settings and the noise model together say of the common process."""

    gamma: float
    modes: int | None
    span: float | None
    amplitude: float | None
    source: str
    notes: list[Note]


class PreparedAnalysis(NamedTuple):
    analysed: AnalysedArray
    settings: Settings
    amplitude_source: str
    notes: list[Note]


def analyse(pulsars: Sequence[Pulsar], settings: Settings) -> PreparedAnalysis:
    check_pulsar_count(pulsars)
    settings.check_size(len(pulsars))
    pulsars, chain = sorted_by_name(pulsars), given_chain(settings)
    with single_threaded(), one_job():
        with stage(FITTING):
            noise = choose_noise(pulsars, settings)
        common, reducer, draws = choose_common(noise, settings), Reducer(), None
        if settings.sampling:
            with stage(SAMPLING):
                chain = sampled_chain(pulsars, noise, common, settings, reducer)
        if chain is not None:
            draws = draw_set(pulsars, noise, chain, common, settings, reducer)
            noise = fill_missing_terms_from_chain(noise, draws)
        model, notes = fixed_model(pulsars, noise, common, settings, reducer), [*settings.idle_notes(), *common.notes]
        source = common.source
        if draws and source == MOST_LIKELY:
            low, high = amplitude_range(draws, model.gamma)
            if not low <= model.amplitude <= high:
                typical, source = typical_draw(noise, draws, settings.gamma), TYPICAL_DRAW
                text = (
                    f"every fixed-noise part uses draw {typical.row + 1}, a typical one: under the stated noise the "
                    f"most likely common amplitude is {model.amplitude:.3g}, outside the draws' 90% range"
                )
                notes.append(Note("info", "", text))
                model = fixed_model(pulsars, typical.noise, choose_common(typical.noise, settings), settings, reducer)
        left_over = source == MOST_LIKELY and any(own.intrinsic for own in noise.pulsars.values())
        analysed = AnalysedArray(
            model,
            settings.pattern,
            settings.seed,
            draws,
            misread=tuple(misread_conventions(model)),
            common_is_left_over=left_over and not draws,
        )
        if draws and source != TYPICAL_DRAW:
            notes += contradiction_notes(model, analysed.estimate, draws)
    if analysed.common_is_left_over and not model.amplitude:
        text = "the pulsars' own red noise leaves no common process, and may have absorbed one; `draws` samples both"
        notes.append(Note("info", "", text))
    if settings.red_modes and not (settings.fitting or settings.marginalising or noise.schemes):
        notes.append(Note("warning", "", "`red_modes` has no effect without a dictionary, a fit or draws", "option"))
    return PreparedAnalysis(analysed, settings, source, notes)


def fixed_model(
    pulsars: Sequence[Pulsar], noise: NoiseModel, common: CommonProcessChoice, settings: Settings, reducer: Reducer
) -> ArrayModel:
    """Reduce the array at fixed noise. A common amplitude that nothing states takes its most likely value."""
    plan = plan_array(pulsars, noise, gamma=common.gamma, modes=common.modes, span=common.span, jobs=settings.jobs)
    if common.amplitude is None and noise.common_shape:
        return resolve_array(plan, replace(noise.common_shape, basis=plan.basis), reducer)
    return resolve_array(plan, common.amplitude, reducer)


def given_chain(settings: Settings) -> Chain | None:
    if settings.chain is None:
        return None
    return of_one_model(load_chain(settings.chain, burn=settings.burn), settings.nmodel)


def choose_noise(pulsars: Sequence[Pulsar], settings: Settings) -> NoiseModel:
    shared = {name: getattr(settings, name) for name in ("red_modes", "span", "waive", "noise_model", "jobs")}
    source = settings.noise
    if settings.fitting:
        gamma = None if settings.free_gamma else DEFAULT_GAMMA if settings.gamma is None else settings.gamma
        terms = [each for each in as_sources(source) if each != "fit"]
        source = fit_noise(
            pulsars,
            gamma=gamma,
            amplitude=settings.amplitude,
            dm_noise=settings.dm_noise,
            modes=settings.modes,
            noise=terms,
            **shared,
        ).model
    return load_noise(source, pulsars, exact_red=settings.exact_red, **shared)


def choose_common(noise: NoiseModel, settings: Settings) -> CommonProcessChoice:
    given, stated, modes, notes = settings.gamma, noise.common_gamma, settings.modes, []
    gamma = given if given is not None else DEFAULT_GAMMA if stated is None else stated
    if stated is not None and abs(stated - (DEFAULT_GAMMA if given is None else given)) > 0.01:
        notes.append(
            Note("info", "", f"gamma {stated:.4g} is the noise model's gw_gamma")
            if given is None
            else Note("warning", "", f"the noise model's common amplitude was fitted at gamma {stated:.4g}", "noise")
        )
    amplitude, source = settings.amplitude, "given" if settings.amplitude is not None else MOST_LIKELY
    if amplitude is None and noise.common_amplitude is not None:
        amplitude, source = noise.common_amplitude, "joint fit" if settings.fitting else "noise file"
    if amplitude is None and (shape := noise.common_shape):
        modes, source = modes or shape.fourier.modes, f"equivalent to the {shape.spectrum.name} spectrum"
        require(
            len(shape.spectrum.parameters(modes)) == len(shape.values),
            f"the noise model's common process has {shape.fourier.modes} frequencies; give "
            f"`modes={shape.fourier.modes}`",
        )
    if modes is None and 1 <= gamma <= 7:  # a fit may end on a bound of its range, where the kernel just fails to exist
        gamma = float(np.clip(gamma, 1.001, 6.999))
    return CommonProcessChoice(gamma, modes, settings.span or noise.span, amplitude, source, notes)


def _overrides_bases(noise: NoiseModel, settings: Settings) -> bool:
    """A dictionary has taken `red_modes` and `span` into account already; a par file or a ready model has not."""
    ready = isinstance(as_sources(settings.noise)[0], NoiseModel)
    return bool(settings.red_modes or settings.span) and (ready or not noise.schemes)


def sampled_chain(
    pulsars: Sequence[Pulsar], noise: NoiseModel, common: CommonProcessChoice, settings: Settings, reducer: Reducer
) -> Chain:
    if _overrides_bases(noise, settings):
        noise = rebased(noise, settings.red_modes, settings.span)
    if noise.common_shape and common.modes:
        basis = fourier_basis(common.modes, common.span or time_range(pulsars)[1])
        noise = replace(noise, common_shape=replace(noise.common_shape, basis=basis))
    shared = {name: getattr(settings, name) for name in ("red_modes", "span", "seed", "jobs", "checkpoint")}
    gamma = None if settings.free_gamma else common.gamma
    return sample_as_stated(
        pulsars, noise, settings.draws or 0, gamma=gamma, modes=common.modes, reducer=reducer, **shared
    )


def draw_set(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    whole: Chain,
    common: CommonProcessChoice,
    settings: Settings,
    reducer: Reducer,
) -> DrawSet:
    rows, notes, details = spread_rows(len(whole), settings.draws or len(whole)), list(whole.notes), whole.details
    if settings.draws and settings.draws > len(whole):
        notes.append(Note("info", "", f"the chain has only {len(whole)} draws; all are used"))
    stated = fourier_basis(details.get("red_modes", DEFAULT_RED_MODES), details.get("span", time_range(pulsars)[1]))
    chosen = fourier_basis(settings.red_modes or stated.modes, common.span or stated.span)
    differs = bool(details) and (chosen.modes != stated.modes or abs(chosen.span / stated.span - 1) > 1e-3)
    if differs:
        notes.append(
            Note("warning", "", "the chain was sampled on another red-noise basis than it is used on", "chain")
        )
    basis = fourier_basis(common.modes or DEFAULT_RED_MODES, chosen.span)
    fallback = common_power_law(basis, common.amplitude or 0.0, common.gamma)
    reading = ChainReading(
        BasisDefaults(chosen.span, chosen.span if details or common.span else None, chosen.modes),
        rebased=differs if details else _overrides_bases(noise, settings),
        common=replace(noise.common_shape, basis=basis)
        if noise.common_shape and common.amplitude is None
        else fallback,
        template_gamma=common.gamma if settings.gamma is not None else None,
        gamma=common.gamma,
        convention=load_key_convention(settings.noise_model) if settings.noise_model else None,
        bayesephem=settings.bayesephem,
    )
    chain = whole.take(rows)
    matched = match_chain(chain, pulsars, noise, reading)
    chain = replace(chain, files={**chain.files, **matched.files})
    shape, modes = matched.draws.common.process, common.modes
    if not shape.is_power_law:
        require(
            modes in (None, shape.fourier.modes),
            f"{chain.source}: its common process has {shape.fourier.modes} frequencies; give "
            f"`modes={shape.fourier.modes}`",
        )
        modes = shape.fourier.modes
    engine_on = partial(_engine, matched=matched, span=chosen.span, jobs=settings.jobs, reducer=reducer)
    precise = engine_on(pulsars, modes, source=chain.source)
    as_sampled = cache(lambda: engine_on(precise.model.pulsars, details["common_modes"], source=chain.source))
    notes += [*matched.notes, *precise.model.notes]
    mixing = check_mixing(chain, matched.columns)
    return DrawSet(
        engine=_trimmed(precise),
        precise=precise,
        chain=chain,
        rows=rows,
        pattern=settings.pattern,
        notes=(*notes, *mixing.notes),
        correlated=matched.correlated,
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
