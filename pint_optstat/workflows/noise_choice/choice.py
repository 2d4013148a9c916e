"""The choice of noise, all made here: the sources are read, by release if need be, and then fitted if "fit" is one."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...adapters.loading import load
from ...adapters.noise_files.key_conventions import load_key_convention
from ...adapters.noise_files.sources import (
    NoiseOptions,
    NoiseSource,
    as_sources,
    on_exact_kernel,
    read_noise,
    usual_terms,
)
from ...data.patterns import Pattern
from ...data.quantities import span_seconds
from ...data.units import DEFAULT_GAMMA
from ...engine.plan import prepare
from ...inference.chain import Chain
from ...inference.fit.array_fit import NoiseFit
from ...noise.model import NoiseModel
from ...noise.stated_priors import PriorSource, StatedPriors
from ...support.errors import Note, require
from ...support.types import PathLike
from ..data import Data, as_pulsars
from ..keywords import passing_on
from .fitting import fit_as_stated
from .release_noise import by_release, goes_by_release, join_releases
from .sampling import models_as_stated, rebased


@passing_on(load)
def load_noise(
    source: NoiseSource,
    pulsars: Data,
    *,
    red_modes: int | None = None,
    span: Any = None,
    exact_red: bool = False,
    waive: Collection[str] = (),
    noise_model: PathLike | None = None,
    jobs: int | None = None,
    **loading: Any,
) -> NoiseModel:
    """The noise model that one source, or a list of them, states for these pulsars.

    Args:
        source: "par" (what the par, feather or array file states), "none", "fit", "auto", a file, a folder or a
            dictionary. A list is merged in order, and the later key holds.
        pulsars: as `load` gives them, or paths for it.
        red_modes: Fourier modes of a dictionary's processes, where it states none.
        span: their period, in seconds or as a quantity.
        exact_red: put achromatic red noise on the exact kernel.
        waive: par-file noise keys that may be left out.
        noise_model: what a dictionary's keys mean: "enterprise", "ppta-dr3", "epta-dr2" or a TOML file. By default
            it is recognised from the keys.
        jobs: workers, for any fit.
        **loading: keywords of `load`, for paths.

    Returns:
        Each pulsar's terms by its name, and the common process if the source states one.
    """
    pulsars = as_pulsars(pulsars, waive=waive, jobs=jobs, **loading)
    span, sources = span_seconds(span), as_sources(source)
    shared: dict[str, Any] = {"red_modes": red_modes, "span": span, "waive": waive, "jobs": jobs}
    if "fit" in sources or "auto" in sources:
        model = fit_noise(
            pulsars, noise=[each for each in sources if each != "fit"], noise_model=noise_model, **shared
        ).model
    elif goes_by_release(sources, pulsars):
        models = {
            release: load_noise(own_sources, own, noise_model=noise_model or release.noise_model, **shared)
            for release, own, own_sources in by_release(sources, pulsars)
        }
        model = next(iter(models.values())) if len(models) == 1 else join_releases(pulsars, models, span, jobs)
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
    notes += [note for pulsar in pulsars for note in model.lost_outlier_notes(pulsar)]
    if model.schemes and not isinstance(sources[0], NoiseModel):
        text = "no white-noise key covers its TOAs; they keep their tim-file errors"
        bare = (name for name in model.schemes if model[name].terms and not model[name].white)
        notes += [Note("warning", name, text, "noise") for name in bare]
    return model.with_notes(notes)


@passing_on(load)
def fit_noise(
    pulsars: Data,
    *,
    joint: bool = True,
    gamma: float | None = DEFAULT_GAMMA,
    free_gamma: bool = False,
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
    checkpoint: PathLike | None = None,
    **loading: Any,
) -> NoiseFit:
    """Fit each pulsar's noise by maximum likelihood: by default EFAC, EQUAD and ECORR by backend, and red noise.

    Args:
        pulsars: as `load` gives them, or paths for it.
        joint: fit a common process too, if there are two pulsars or more. It takes the peak of the likelihood
            integrated over each pulsar's red noise.
        gamma: its spectral index.
        free_gamma: fit that too. `gamma=None` is the older way to say so.
        amplitude: fixes its amplitude.
        dm_noise: fit DM noise too.
        modes: Fourier modes of the common process; by default as many as the red noise has.
        red_modes: those of the red and DM noise.
        span: their period, in seconds or as a quantity.
        jobs: worker processes.
        noise: sources, as for `load_noise`, whose terms are fitted in place of the usual ones. "auto" finds
            the terms from the data.
        noise_model: what their keys mean. Without `noise`, a feather file's own dictionary says which of this
            model's terms a pulsar has, and any other pulsar gets those that are not optional.
        waive: par-file noise keys that may be left out.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. The fit keeps within these bounds.
        checkpoint: a folder in which "auto" keeps each pulsar's progress, so that an interrupted call resumes.
        **loading: keywords of `load`, for paths.

    Returns:
        The fit, which serves wherever a `noise` is taken.
    """
    pulsars, gamma = as_pulsars(pulsars, waive=waive, jobs=jobs, **loading), _freed(gamma, free_gamma)
    pulsars, span = prepare(pulsars, exact=modes is None, fewest=1), span_seconds(span)
    model, search = None, bool(noise) and "auto" in as_sources(noise)
    if search:
        require(
            len(as_sources(noise)) == 1 and not noise_model,
            "`noise='auto'` finds the terms from the data alone; leave out the other `noise` and any `noise_model`",
        )
    elif noise or (noise_model and all(pulsar.origin.noise_dictionary for pulsar in pulsars)):
        model = load_noise(
            noise or "par", pulsars, red_modes=red_modes, span=span, noise_model=noise_model, waive=waive, jobs=jobs
        )
        model = replace(model, notes=tuple(note for note in model.notes if note.topic != "noise"))
    elif noise_model:
        model = usual_terms(pulsars, NoiseOptions(red_modes, span, load_key_convention(noise_model)))
    bases: dict[str, Any] = {"modes": modes, "red_modes": red_modes, "span": span, "jobs": jobs}
    return fit_as_stated(
        pulsars,
        model,
        StatedPriors.of(prior),
        search=search,
        joint=joint,
        gamma=gamma,
        amplitude=amplitude,
        dm_noise=dm_noise,
        checkpoint=Path(checkpoint) if checkpoint else None,
        **bases,
    )


@passing_on(load)
def explain_noise(
    pulsars: Data,
    noise: NoiseSource,
    out: PathLike,
    *,
    chain: Chain | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **loading: Any,
) -> list[Note]:
    """Write noise.html with a page for each pulsar, events.csv, noise_values.json and enterprise_noise.json.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: a fit, or anything that `load_noise` takes.
        out: the folder. Only files that an earlier call wrote are replaced.
        chain: from `sample_noise`, for the errors and the corner plots. Without it each pulsar gets a short one.
        seed: of those short chains.
        jobs: worker processes.
        **loading: keywords of `load`, for paths.

    Returns:
        A warning that names each term which the file for enterprise cannot carry, if there is any.
    """
    from .explain import write_pages

    pulsars = as_pulsars(pulsars, jobs=jobs, **loading)
    return write_pages(pulsars, load_noise(noise, pulsars, jobs=jobs), out, chain, seed, jobs)


@passing_on(load)
def sample_noise(
    pulsars: Data,
    noise: NoiseSource,
    draws: int = 1000,
    *,
    gamma: float | None = DEFAULT_GAMMA,
    free_gamma: bool = False,
    modes: int | None = None,
    red_modes: int | None = None,
    span: Any = None,
    seed: int = 0,
    jobs: int | None = None,
    checkpoint: PathLike | None = None,
    prior: PriorSource | None = None,
    sample_white: bool = False,
    correlated: bool = False,
    pattern: Pattern = "hd",
    common_spectrum: str | None = None,
    **loading: Any,
) -> Chain:
    """Draw every process of `noise` and the common process. Waveforms are held fixed, and by default white noise.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: a fit, or anything that `load_noise` takes. A pulsar without red noise gets it, unless an array's noise
            model says that it has none.
        draws: rows to return. The chains run until the common amplitude has about as many effective samples.
        gamma: the common process's spectral index.
        free_gamma: sample that too. `gamma=None` is the older way to say so.
        modes: its Fourier modes; by default `red_modes`.
        red_modes: Fourier modes of the red noise, in place of those that `noise` has.
        span: the period of both, in seconds or as a quantity.
        seed: the draws depend on it alone, not on `jobs`.
        jobs: worker processes.
        checkpoint: a folder in which the draws so far are kept, so that the same call resumes after an interruption.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. NAME is a column of the chain, with * for any text.
        sample_white: draw each EFAC, EQUAD and ECORR too, which takes far longer.
        correlated: sample the model whose common process has the correlations of `pattern`. The optimal statistic
            needs a chain without them.
        pattern: "hd", "monopole", "dipole", "legendreN" or a function of angle.
        common_spectrum: "free", "turnover", "corner" or "power_law"; by default the noise model's, else a power law.
        **loading: keywords of `load`, for paths.

    Returns:
        The chain, with an array for each parameter under enterprise's name for it.
    """
    pulsars, span = as_pulsars(pulsars, jobs=jobs, **loading), span_seconds(span)
    settings: dict[str, Any] = {
        "gamma": _freed(gamma, free_gamma),
        "modes": modes,
        "red_modes": red_modes,
        "span": span,
        "seed": seed,
        "jobs": jobs,
        "priors": StatedPriors.of(prior),
        "sample_white": sample_white,
        "pattern": pattern,
        "common_spectrum": common_spectrum,
    }
    stated = rebased(load_noise(noise, pulsars), red_modes, span)
    models = models_as_stated(pulsars, stated, draws, checkpoint=checkpoint, **settings)
    return models.correlated if correlated else models.uncorrelated


def _freed(gamma: float | None, free_gamma: bool) -> float | None:
    require(
        not free_gamma or gamma in (None, DEFAULT_GAMMA), "`gamma` fixes what `free_gamma=True` frees; give one of them"
    )
    return None if free_gamma else gamma
