"""The search for one binary, with its pulsar terms, and the limits on any."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...data import sky
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, sorted_by_name, time_range
from ...data.quantities import in_unit
from ...data.units import DEFAULT_RED_MODES
from ...engine.array import Reducer
from ...engine.plan import check_pulsar_count
from ...inference.evidence.comparison import ModelSet
from ...inference.evidence.links import Link
from ...inference.posterior.posterior import Posterior
from ...inference.source.geometry import Geometry
from ...inference.source.limits import strain_limits
from ...inference.source.noise import SourceNoise, reduced_on_nodes
from ...inference.source.prior import SourcePrior, strain_at_one_mpc
from ...inference.source.sampler import SourceSearch
from ...noise.model import NoiseModel
from ...noise.stated_priors import StatedPriors
from ...report.source import SourceResult
from ...support.errors import Note, require
from ...support.parallel import on_cluster, single_threaded
from ...support.progress import one_job
from ...support.types import Array, PathLike
from ..analysis.steps import fixed_model
from ..data import Data, as_pulsars
from ..keywords import passing_on
from ..noise_choice.chosen import chosen_noise
from ..noise_choice.common_process import choose_common
from ..notes import cut_entries, gathered_notes
from ..settings import Settings
from .comparing import noise_and_models, sampling_settings
from .fit_check import misfit_notes
from .source_findings import findings, injected_binary, truth_scores

_USUAL_BAND, _USUAL_DRAWS, _USUAL_NSIDE = (1e-9, 1e-7), 400, 2
_LIMITS_A_DECADE = 10
_PREFIX = "source_"


@passing_on(load)
def search_source(
    pulsars: Data,
    noise: NoiseSource = "par",
    *,
    draws: int | None = None,
    frequencies: Any = None,
    band: Any = None,
    target: Any = None,
    sky_map: int | None = None,
    chirp_mass: float = 1e9,
    correlated: bool = False,
    truth: PathLike | None = None,
    **options: Any,
) -> SourceResult:
    """Sample one circular, evolving binary with its pulsar terms; give its Bayes factor, and limits on any.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: as for `Analysis`.
        draws: sample the red noise and the common process too, and keep so many draws. Otherwise the noise is fixed.
        frequencies: the only ones that the wave may have, in Hz or as a quantity.
        band: or else its lowest and highest frequency; by default 1 to 100 nHz.
        target: a galaxy's right ascension and declination, in degrees or as a quantity.
        sky_map: the HEALPix nside of the limits; by default 2.
        chirp_mass: in solar masses, for the limits on the distance.
        correlated: give the common process Hellings-Downs correlations.
        truth: score the posterior against this injection record, or its folder.
        **options: keywords of `load`, and those of `Analysis` that choose and sample the noise. `prior` also takes
            source_frequency, source_distance, source_log10_mc, source_log10_h and source_cos_inclination.

    Returns:
        The Bayes factor, the posterior and the limits.
    """
    stated = StatedPriors.of(options.pop("prior", None)).patterns
    ranges = {
        name.removeprefix(_PREFIX): (ends[0], ends[1]) for name, ends in stated.items() if name.startswith(_PREFIX)
    }
    require(
        all(type(ends) in (tuple, list) for name, ends in stated.items() if name.startswith(_PREFIX)),
        "a `prior` for the source must be uniform; give LOW,HIGH",
    )
    priors = StatedPriors({name: each for name, each in stated.items() if not name.startswith(_PREFIX)})
    settings, loading = sampling_settings(noise, draws, options, prior=priors)
    require(
        not (settings.sample_white or settings.population),
        "beside a binary the white noise is fixed, and red noise has no population; leave those out",
    )
    require(
        draws is None or draws >= 40,
        f"`draws` is {draws}; a Bayes factor needs 40 at least, and is good from some hundreds",
    )
    require(1e5 <= chirp_mass <= 1e11, f"`chirp_mass` is {chirp_mass:g}; give solar masses, such as 1e9")
    listed, ends = _checked_frequencies(frequencies, band)
    places, injected = _places(target, sky_map, ranges), truth and injected_binary(truth)
    loaded = sorted_by_name(as_pulsars(pulsars, **loading))
    check_pulsar_count(loaded)
    prior = SourcePrior.of(ranges, ends, listed, time_range(loaded)[1])
    with single_threaded(), one_job(), on_cluster(settings.scheduler):
        model, backgrounds, hd_over_plain, notes = _backgrounds(loaded, settings, priors, correlated=correlated)
        plain, state = backgrounds[0][0], backgrounds[0][1][0]
        geometry = Geometry(plain.pulsars, prior.highest_frequency)
        grams, factors = reduced_on_nodes(plain, geometry), []
        for posterior, quiet in backgrounds:
            search = SourceSearch(SourceNoise(posterior, grams, quiet), geometry, prior, settings.seed)
            found = search.sample(draws or _USUAL_DRAWS, Path(settings.checkpoint) if settings.checkpoint else None)
            factors.append(search.evidence(found))
        entries, doubts = findings(search, found, factors, hd_over_plain)
        limits = _limits(search, *places, chirp_mass)
        notes += [*doubts, *misfit_notes(plain, state, explained=np.median(found.rows.gains, axis=0).clip(0) * 2)]
    return SourceResult.create(
        **entries,
        limits=limits,
        **({"truth": truth_scores(injected, entries["posterior"], geometry.middle)} if injected else {}),
        pulsars=[each.name for each in loaded],
        positions=geometry.positions,
        noise=model.describe() + ("; sampled" if draws else "; fixed"),
        priors=priors.described() | {_PREFIX + name: each for name, each in prior.ranges.items()},
        **cut_entries(loaded),
        notes=gathered_notes(loaded, model, notes, settings.idle_notes()),
        provenance=provenance(loaded, {"draws": draws, "seed": settings.seed, "modes": settings.modes}, model.files),
    )


def _checked_frequencies(frequencies: Any, band: Any) -> tuple[tuple[float, ...], tuple[float, float]]:
    require(frequencies is None or band is None, "give `frequencies` or `band`, not both")
    listed = () if frequencies is None else tuple(np.unique(in_unit(frequencies, "Hz", "frequencies")).tolist())
    ends = _USUAL_BAND if band is None else tuple(np.ravel(in_unit(band, "Hz", "band")).tolist())
    require(len(ends) == 2 and ends[0] < ends[1], f"`band` is {band}; give LOW,HIGH in Hz")
    require(
        all(1e-10 <= each <= 1e-6 for each in (*listed, *ends)), "a frequency lies outside 1e-10 to 1e-6; give it in Hz"
    )
    return listed, (ends[0], ends[1])


def _places(target: Any, nside: int | None, ranges: dict[str, tuple[float, float]]) -> tuple[Array, Array]:
    """The directions of the limits. A target also goes into the prior's `ranges`."""
    if target is None:
        sky.check_nside(nside or _USUAL_NSIDE, "sky_map")
        return sky.pixel_centres(nside or _USUAL_NSIDE)
    require(nside is None, "`target` fixes the direction; leave out `sky_map`")
    degrees = np.ravel(in_unit(target, "deg", "target"))
    require(len(degrees) == 2 and abs(degrees[1]) <= 90, f"`target` is {target}; give RA,DEC in degrees")
    ra, dec = float(np.radians(degrees[0] % 360)), float(np.radians(degrees[1]))
    ranges |= {"ra": (ra, ra), "dec": (dec, dec)}
    return np.array([ra]), np.array([dec])


def _backgrounds(
    pulsars: Sequence[Pulsar], settings: Settings, priors: StatedPriors, *, correlated: bool
) -> tuple[NoiseModel, list[tuple[Posterior, Array]], Link | None, list[Note]]:
    """The models without a binary and their draws: uncorrelated, and if asked Hellings-Downs, with its evidence."""
    if settings.sampling:
        noise, models = noise_and_models(pulsars, settings, priors)
        every, hd = ModelSet(models), (replace(models.posterior.common.term, pattern="hd"),)
        sampled = [every.sampled(each) for each in (every.base, hd)[: 1 + correlated]]
        notes = [note for each in sampled for note in each.chain.notes]
        return (
            noise,
            [(each.posterior, each.states) for each in sampled],
            every.evidence(hd) if correlated else None,
            notes,
        )
    noise = chosen_noise(pulsars, settings.noise_request(priors))
    choice = choose_common(noise, replace(settings, modes=settings.modes or noise.common_modes or DEFAULT_RED_MODES))
    model = fixed_model(noise.without_outliers(pulsars), noise, choice, settings, Reducer())
    common = model.common if model.amplitude else model.common.at((-30.0, model.gamma))
    held = replace(
        common,
        priors=tuple((each.name, (value, value)) for each, value in zip(common.parameters, common.values, strict=True)),
    )
    plain = Posterior(model.pulsars, noise, held, lambda pulsar, own: (), jobs=settings.jobs)
    both = [plain, plain.with_pattern("hd")] if correlated else [plain]
    gain = Link(float(np.diff([each.log_likelihood(plain.stated) for each in both])[0]), 0.0) if correlated else None
    notes = [
        *choice.notes,
        Note(
            "info",
            "",
            f"the common process is fixed at A = {model.amplitude:.3g}, on {common.fourier.modes} modes; `draws` "
            "samples it",
        ),
    ]
    return noise, [(each, plain.stated[None]) for each in both], gain, notes


def _limits(search: SourceSearch, ra: Array, dec: Array, chirp_mass: float) -> dict[str, Any]:
    low, high = search.prior.ranges["log10_frequency"]
    frequencies = np.array(
        search.prior.frequencies or np.logspace(low, high, 1 + int(np.ceil(_LIMITS_A_DECADE * (high - low) - 1e-6)))
    )
    strain, averaged = strain_limits(search, frequencies, ra, dec)
    distance = strain_at_one_mpc(np.log10(chirp_mass), frequencies)[:, None] / strain
    return {
        "frequency": frequencies,
        "ra": ra,
        "dec": dec,
        "strain": strain,
        "sky_averaged": averaged,
        "distance": distance,
        "chirp_mass": chirp_mass,
    }
