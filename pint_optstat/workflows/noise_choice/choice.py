"""The public functions that read, fit, explain and sample the noise."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ...adapters.loading import load
from ...adapters.noise_files.sources import (
    NoiseSource,
)
from ...data.patterns import Pattern
from ...data.quantities import span_seconds
from ...data.units import DEFAULT_GAMMA
from ...inference.chain import Chain
from ...inference.fit.array_fit import NoiseFit
from ...inference.search.steering import Steering
from ...noise.model import NoiseModel
from ...noise.stated_priors import PriorSource, StatedPriors
from ...support.errors import Note, require
from ...support.parallel import on_cluster
from ...support.types import PathLike
from ..data import Data, as_pulsars
from ..keywords import passing_on
from ..noise_request import NoiseRequest
from .chosen import chosen_noise, fitted_noise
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
    reading: dict[str, Any] = {"red_modes": red_modes, "span": span_seconds(span), "noise_model": noise_model}
    return chosen_noise(pulsars, NoiseRequest.of(source, exact_red=exact_red, waive=waive, jobs=jobs, **reading))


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
    require: str | Collection[str] = (),
    forbid: str | Collection[str] = (),
    scheduler: str | None = None,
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
            the terms from the data, and starts from those of any other sources.
        noise_model: what their keys mean. Without `noise`, a feather file's own dictionary says which of this
            model's terms a pulsar has, and any other pulsar gets those that are not optional.
        waive: par-file noise keys that may be left out.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. The fit keeps within these bounds.
        checkpoint: a folder in which "auto" keeps each pulsar's progress, so that an interrupted call resumes.
        require: "PULSAR=TERM" or a list of those, with * for any text: terms that "auto" always keeps.
        forbid: likewise, terms that it never uses.
        scheduler: the address of a Dask scheduler, on whose workers the pulsars are fitted.
        **loading: keywords of `load`, for paths.

    Returns:
        The fit, which serves wherever a `noise` is taken.
    """
    request = NoiseRequest.of(
        noise,
        at_least="fit",
        noise_model=noise_model,
        red_modes=red_modes,
        span=span_seconds(span),
        waive=waive,
        joint=joint,
        gamma=_freed(gamma, free_gamma),
        amplitude=amplitude,
        modes=modes,
        dm_noise=dm_noise,
        priors=StatedPriors.of(prior),
        steering=Steering.of(require, forbid),
        jobs=jobs,
        checkpoint=checkpoint,
    )
    pulsars = as_pulsars(pulsars, waive=waive, jobs=jobs, **loading)
    with on_cluster(scheduler):
        return fitted_noise(pulsars, request)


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
    population: bool = False,
    scheduler: str | None = None,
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
        common_spectrum: "free", "turnover", "corner", "broken", "running" or "power_law"; by default the noise
            model's, else a power law.
        population: draw the pulsars' red noise from a normal population, whose means and widths are sampled too.
        scheduler: the address of a Dask scheduler, on whose workers the chains run.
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
        "population": population,
    }
    stated = rebased(load_noise(noise, pulsars), red_modes, span)
    models = models_as_stated(pulsars, stated, draws, checkpoint=checkpoint, **settings)
    with on_cluster(scheduler):
        return models.correlated if correlated else models.uncorrelated


def _freed(gamma: float | None, free_gamma: bool) -> float | None:
    require(
        not free_gamma or gamma in (None, DEFAULT_GAMMA), "`gamma` fixes what `free_gamma=True` frees; give one of them"
    )
    return None if free_gamma else gamma
